// Code above phase: the error that each satellite could hide, and the noise that has been learned.

import { svg } from "../dom.js";
import { curve, largest, legend, line, roundUp, scale, text, valueAxis } from "./plot.js";

const KINDS = {
  code: { title: "Code, m", perM: 1 },
  phase: { title: "Phase, mm", perM: 1000 },
};

/** A box for each kind that `items` hold, from the top down to `bottom`. */
function stacked(items, width, bottom) {
  const kinds = Object.keys(KINDS).filter((kind) => items.some((item) => item.kind === kind));
  const height = bottom / kinds.length;
  return kinds.map((kind, index) => ({
    ...KINDS[kind],
    items: items.filter((item) => item.kind === kind),
    box: { left: 34, right: width - 8, top: index * height + 19, bottom: (index + 1) * height - 4 },
  }));
}

export function detectable({ width, height }, record) {
  if (!record?.channels.length) return "No channels";
  const sats = [...new Set(record.channels.map((channel) => channel.sat))].sort();
  const strips = stacked(record.channels, width, height - 24);
  const { left, right, bottom } = strips.at(-1).box;
  const pitch = (right - left) / sats.length;
  const x = (sat) => left + (sats.indexOf(sat) + 0.5) * pitch;
  const named = sats.filter((_, index) => index % Math.ceil(8.5 / pitch) === 0);
  return [
    strips.map((strip) => bars(strip, x, Math.min(0.72 * pitch, 18))),
    named.map((sat) =>
      svg("text", { class: "end small", transform: `translate(${x(sat)} ${bottom + 4}) rotate(-90)` }, sat)),
  ];
}

/** A channel that nothing checks can hide any error: its bar is hollow and fills the height. */
function bars({ title, perM, items, box }, x, barWidth) {
  const worst = new Map();
  for (const { sat, mdb_m } of items) {
    worst.set(sat, Math.max(worst.get(sat) ?? 0, (mdb_m ?? Infinity) * perM));
  }
  const high = roundUp(largest([...worst.values()].filter(Number.isFinite), 1));
  const systems = [...new Set([...worst.keys()].map((sat) => sat[0]))].sort();
  const shade = (sat) => (systems.indexOf(sat[0]) % 2 ? "solid pale" : "solid");
  const caption = ([sat, size]) => `${sat}, ${size === Infinity ? "unchecked" : size.toFixed(1)}`;
  const weakest = [...worst].reduce((a, b) => (b[1] > a[1] ? b : a));
  const [y, values] = valueAxis(box, 0, high);
  return [
    text(box.left, box.top - 10, title, "title"),
    text(box.right, box.top - 10, `Weakest: ${caption(weakest)}`, "end"),
    values,
    [...worst].map(([sat, size]) => svg("rect", {
      class: `bar ${size === Infinity ? "hollow" : shade(sat)}`,
      x: x(sat) - barWidth / 2,
      y: y(Math.min(size, high)),
      width: barWidth,
      height: box.bottom - y(Math.min(size, high)),
    }, svg("title", {}, caption([sat, size])))),
  ];
}

export function noise({ width, height }, model) {
  if (!model?.signals.length) return "Nothing learned yet";
  const nameOf = ({ system, band }) => `${system}${band}`;
  const names = [...new Set(model.signals.map(nameOf))].sort();
  const styleOf = (name) => {
    const dash = names.filter((other) => other[0] === name[0]).indexOf(name) % 4;
    return `curve hue-${name[0]} dash-${dash}`;
  };
  const rows = Math.ceil(names.length / Math.floor(width / 46));
  const strips = stacked(model.signals, width, height - 18 - 15 * rows);
  const { left, right, bottom } = strips.at(-1).box;
  const x = scale(0, 90, left, right);
  const curves = strips.map(({ title, perM, items, box }) => {
    const high = roundUp(perM * largest(items.flatMap((item) => item.sigma_by_elevation_m), 1e-4));
    const [y, values] = valueAxis(box, 0, high);
    const through = (item) => item.sigma_by_elevation_m.map((sigmaM, index) =>
      sigmaM != null && [x(model.elevations_deg[index]), y(sigmaM * perM)]);
    return [
      text(box.left, box.top - 10, title, "title"),
      values,
      items.map((item) => curve(through(item), styleOf(nameOf(item)))),
    ];
  });
  const sample = (name) => [(x, y) => line(x - 8, y, x + 8, y, styleOf(name)), name];
  return [
    curves,
    [0, 30, 60, 90].map((degrees) => text(x(degrees), bottom + 11, `${degrees}°`, "middle")),
    legend(names.map(sample), 0, width, height + 7 - 15 * rows, 16),
  ];
}
