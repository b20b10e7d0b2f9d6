// What the plots share. They draw in CSS pixels, so their text is the same size on any screen.

import { byId, svg } from "../dom.js";
import { plain } from "../format.js";

/** `plot(size, ...data)` gives SVG nodes, or the reason why there is nothing to draw. */
export function draw(id, plot, ...data) {
  const node = byId(id);
  const { width, height } = node.getBoundingClientRect();
  const drawn = plot({ width, height }, ...data);
  const content = typeof drawn === "string" ? text(width / 2, height / 2, drawn, "empty") : drawn;
  node.replaceChildren(svg("g", {}, content));
}

export const text = (x, y, content, kind = "") => svg("text", { x, y, class: kind }, content);
export const circle = (cx, cy, r, kind) => svg("circle", { cx, cy, r, class: kind });
export const line = (x1, y1, x2, y2, kind) => svg("line", { x1, y1, x2, y2, class: kind });
export const shape = (x, y, outline, kind) => svg("path", { d: `M${x} ${y}${outline}`, class: kind });
export const TRIANGLE = "m0 -6l6 11h-12z";
export const DIAMOND = "m0 -6l6 6l-6 6l-6 -6z";

/** Through [x, y] pairs, with a gap at each null. */
export function curve(pairs, kind = "curve") {
  const steps = pairs.map((pair, index) =>
    pair ? `${pairs[index - 1] ? "L" : "M"}${pair[0].toFixed(1)} ${pair[1].toFixed(1)}` : "");
  return svg("path", { d: steps.join(""), class: kind });
}

/** The same points with a null wherever time jumps, so that no line bridges an outage. */
export function withGaps(points, leastStepS = 1) {
  const steps = points.slice(1).map((point, index) => point.timeS - points[index].timeS);
  const usualS = Math.max(leastStepS, [...steps].sort((a, b) => a - b)[(steps.length - 1) >> 1] ?? 0);
  return points.flatMap((point, index) => (steps[index - 1] > 1.5 * usualS ? [null, point] : [point]));
}

export const scale = (from, to, start, end) => (value) =>
  start + ((value - from) / (to - from || 1)) * (end - start);

export const largest = (values, least = 0) => values.reduce((a, b) => (b > a ? b : a), least);

/** The least of `steps` times a power of ten that is not below `value`. */
export function roundUp(value, steps = [1, 2, 3, 4, 6, 8, 10]) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * steps.find((step) => step * power >= value * (1 - 1e-9));
}

/** Grid lines with their values, across a box of left, right, top and bottom. */
export function valueAxis(box, low, high, ticks = [low, (low + high) / 2, high]) {
  const y = scale(low, high, box.bottom, box.top);
  const nodes = ticks.map((value) => [
    line(box.left, y(value), box.right, y(value), "grid"),
    text(box.left - 5, y(value), plain(value), "end"),
  ]);
  return [y, nodes];
}

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `11px ${getComputedStyle(document.body).fontFamily}`;
const widthOf = (label) => ruler.measureText(label).width;

/** `entries` are [a function that draws a sample at x and y, its label]. Rows are 15 px apart. */
export function legend(entries, left, right, top, sampleWidth = 12) {
  let [x, y] = [left, top];
  return entries.map(([sample, label]) => {
    const width = sampleWidth + 4 + widthOf(label);
    if (x + width > right && x > left) [x, y] = [left, y + 15];
    const nodes = [sample(x + sampleWidth / 2, y), text(x + sampleWidth + 4, y, label)];
    x += width + 10;
    return nodes;
  });
}
