// The satellites, each marked by the largest slippage test statistic among its channels.

import { svg } from "../dom.js";
import { circle, DIAMOND, legend, line, shape, text, TRIANGLE } from "./plot.js";

const MARKS = {
  quiet: [(x, y) => circle(x, y, 4.5, "solid hue-safe"), "< 2.5"],
  raised: [(x, y) => shape(x, y, DIAMOND, "solid hue-caution"), "< 3.3"],
  high: [(x, y) => shape(x, y, TRIANGLE, "solid hue-unsafe"), "More"],
  untested: [(x, y) => circle(x, y, 4, "hollow"), "No test"],
  excluded: [(x, y) => shape(x, y, "m-4 -4l8 8m0 -8l-8 8", "cross"), "Barred"],
};

function markOf(satellite, w) {
  if (satellite.quarantined) return MARKS.excluded;
  if (!satellite.used || w == null) return MARKS.untested;
  return w < 2.5 ? MARKS.quiet : w < 3.3 ? MARKS.raised : MARKS.high;
}

export function sky({ width, height }, record) {
  if (!record?.satellites.length) return "No satellites";
  const worst = new Map();
  for (const { sat, w } of record.channels) {
    if (w != null) worst.set(sat, Math.max(worst.get(sat) ?? 0, Math.abs(w)));
  }
  const [x, y] = [width / 2, (height - 20) / 2];
  const radius = Math.min(x, y) - 4;
  const placed = record.satellites.map((satellite) => {
    const reach = radius * (1 - Math.max(satellite.elevation_deg, 0) / 90);
    const azimuth = (satellite.azimuth_deg * Math.PI) / 180;
    return { satellite, x: x + reach * Math.sin(azimuth), y: y - reach * Math.cos(azimuth) };
  });
  return [
    [1, 2 / 3, 1 / 3].map((share) => circle(x, y, radius * share, "grid")),
    line(x - radius, y, x + radius, y, "grid"),
    line(x, y - radius, x, y + radius, "grid"),
    text(x, y - radius + 2, "N", "middle title halo"),
    text(x + radius + 8, y, "E", "middle"),
    text(x - radius - 9, y, "W", "middle"),
    placed.map(({ satellite, x, y }) => {
      const w = worst.get(satellite.sat);
      const title = `${satellite.sat}: elevation ${satellite.elevation_deg.toFixed(0)}°, |w| ${w?.toFixed(1) ?? "unknown"}`;
      return svg("g", { class: "satellite" }, svg("title", {}, title), markOf(satellite, w)[0](x, y));
    }),
    labels(placed),
    legend(Object.values(MARKS), 0, Infinity, height - 8, 10),
  ];
}

/** Each name goes on the side of its mark where it covers least. */
function labels(placed) {
  const taken = placed.map(({ x, y }) => ({ x, y, half: 5 }));
  const overlap = (box) => taken.reduce((sum, other) => sum +
    Math.max(0, box.half + other.half - Math.abs(box.x - other.x)) *
    Math.max(0, 9.5 - Math.abs(box.y - other.y)), 0);
  return placed.map(({ satellite, x, y }) => {
    const best = [[0, 11], [0, -11], [16, 0], [-16, 0], [13, 9], [-13, 9], [13, -9], [-13, -9]]
      .map(([right, down]) => ({ x: x + right, y: y + down, half: 10 }))
      .reduce((a, b) => (overlap(b) < overlap(a) ? b : a));
    taken.push(best);
    return text(best.x, best.y, satellite.sat, "middle small halo");
  });
}
