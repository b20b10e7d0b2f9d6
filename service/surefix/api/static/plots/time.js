// Plots against time: the overall model test, and a reference station's displacement.

import { curve, largest, legend, line, roundUp, scale, shape, text, valueAxis, withGaps } from "./plot.js";

const STORED_STEP_S = 10; // of displacements, whose live ones come closer together

const TIME_STEPS_S = [30, 60, 120, 300, 600, 1200, 3600, 7200, 21600];
const LEAST_SPAN_S = 60;

function timeAxis(box, points) {
  const endS = points.at(-1).timeS;
  const startS = Math.min(points[0].timeS, endS - LEAST_SPAN_S);
  const x = scale(startS, endS, box.left, box.right);
  const stepS = TIME_STEPS_S.find((step) => x(startS + step) - box.left > 70) ?? 43200;
  const nodes = [];
  for (let timeS = Math.ceil(startS / stepS) * stepS; timeS <= endS; timeS += stepS) {
    const label = new Date(timeS * 1000).toISOString().slice(11, stepS < 60 ? 19 : 16);
    nodes.push(line(x(timeS), box.bottom, x(timeS), box.bottom + 4, "grid"));
    if (x(timeS) < box.right - 18) nodes.push(text(x(timeS), box.bottom + 12, label, "middle"));
  }
  return [x, nodes];
}

export function ratio({ width, height }, points) {
  if (!points.some((point) => point.ratio != null)) return "Nothing to test yet";
  const box = { left: 30, right: width - 6, top: 10, bottom: height - 42 };
  const worst = largest(points.map((point) => point.ratio));
  const high = worst <= 1.5 ? 1.5 : roundUp(worst);
  const [y, values] = valueAxis(box, 0, high, high === 1.5 ? [0, 0.5, 1, 1.5] : undefined);
  const [x, times] = timeAxis(box, points);
  const removal = (x, y) => shape(x, y, "m-1 -5h2v10h-2z", "solid hue-caution");
  return [
    values,
    times,
    curve(withGaps(points).map((point) => point?.ratio != null && [x(point.timeS), y(point.ratio)])),
    line(box.left, y(1), box.right, y(1), "limit"),
    points.filter((point) => point.adapted).map((point) => removal(x(point.timeS), box.bottom - 6)),
    legend([
      [(x, y) => line(x - 8, y, x + 8, y, "limit"), "Critical value"],
      [removal, "Fault removed"],
    ], 0, width, height - 8, 16),
  ];
}

export function displacement({ width, height }, points) {
  if (!points.length) return "No displacement yet";
  const stripHeight = (height - 36) / 3;
  const boxes = [0, 1, 2].map((axis) => ({
    left: 34,
    right: width - 6,
    top: axis * stripHeight + 17,
    bottom: (axis + 1) * stripHeight - 3,
  }));
  const [x, times] = timeAxis(boxes[2], points);
  return [
    boxes.map((box, axis) => strip(box, x, points, axis)),
    times,
    legend([
      [(x, y) => line(x - 6, y, x + 6, y, "curve"), "From the known position"],
      [(x, y) => shape(x, y, "m-6 -5h12v10h-12z", "band"), "±2 sigma"],
    ], 0, width, height - 8),
  ];
}

/** The scale holds every displacement, and the usual error bar but not a start-up's wide one. */
function strip(box, x, points, axis) {
  const usualM = points.map((point) => point.sigmaM[axis]).sort((a, b) => a - b)[points.length >> 1];
  const reachM = largest(points.map((point) => Math.abs(point.enuM[axis])), Math.max(2 * usualM, 1e-3));
  const [unit, perM] = reachM < 0.2 ? ["mm", 1000] : ["m", 1];
  const high = roundUp(1.1 * reachM * perM);
  const [y, values] = valueAxis(box, -high, high);
  const edge = (sign) => points.map((point) =>
    [x(point.timeS), y(sign * Math.min(high, 2 * point.sigmaM[axis] * perM))]);
  return [
    text(box.left, box.top - 8, `${["East", "North", "Up"][axis]}, ${unit}`, "title"),
    curve([...edge(1), ...edge(-1).reverse()], "band"),
    values,
    curve(withGaps(points, STORED_STEP_S).map((point) => point && [x(point.timeS), y(point.enuM[axis] * perM)])),
  ];
}
