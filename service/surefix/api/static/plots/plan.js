// Views from above: the track, and a close-up of the position with its bounds.

import { svg } from "../dom.js";
import { distance } from "../format.js";
import { circle, curve, largest, legend, line, roundUp, shape, text, TRIANGLE, withGaps } from "./plot.js";

const LEGEND_HEIGHT = 22;
const LEAST_TRACK_M = 20;

/** Turns an ECEF place into metres east and north of `position`. */
function localFrame({ lat_deg, lon_deg, ecef_m }) {
  const [lat, lon] = [lat_deg, lon_deg].map((degrees) => (degrees * Math.PI) / 180);
  return (place) => {
    const [x, y, z] = place.map((value, axis) => value - ecef_m[axis]);
    const outward = Math.cos(lon) * x + Math.sin(lon) * y;
    return [Math.cos(lon) * y - Math.sin(lon) * x, Math.cos(lat) * z - Math.sin(lat) * outward];
  };
}

/** A gridded window on the plane, which cuts off what lies outside it. */
function chart({ width, height }, origin, pixelsPerM, content) {
  const stepM = roundUp(36 / pixelsPerM, [1, 2, 5, 10]);
  const step = stepM * pixelsPerM;
  const marks = (start, length) =>
    Array.from({ length: length / step + 2 }, (_, index) => (start % step) + index * step);
  return svg("svg", { width, height },
    marks(origin[0], width).map((x) => line(x, 0, x, height, "grid")),
    marks(origin[1], height).map((y) => line(0, y, width, y, "grid")),
    svg("rect", { x: 0.5, y: 0.5, width: width - 1, height: height - 1, class: "grid" }),
    content,
    shape(8, height - 12, `v4h${step}v-4`, "scale"),
    text(8 + step / 2, height - 19, distance(stepM), "middle halo"),
  );
}

function errorBounds({ precision: { ellipse95 }, integrity }, [x, y], pixelsPerM) {
  return [
    integrity.hpl_m != null && circle(x, y, integrity.hpl_m * pixelsPerM, "protection"),
    svg("ellipse", {
      class: "ellipse",
      rx: ellipse95.semi_minor_m * pixelsPerM,
      ry: ellipse95.semi_major_m * pixelsPerM,
      transform: `translate(${x} ${y}) rotate(${ellipse95.azimuth_deg})`,
    }),
  ];
}

export function track(size, record, points) {
  if (!record?.position) return "No position";
  const area = { width: size.width, height: size.height - LEGEND_HEIGHT };
  const local = localFrame(record.position);
  const places = points.filter((point) => point.place).map((point) => local(point.place));
  const extent = (axis) => [-largest(places.map((p) => -p[axis])), largest(places.map((p) => p[axis]))];
  const [[west, east], [south, north]] = [extent(0), extent(1)];
  const pixelsPerM = Math.min(
    (area.width - 50) / Math.max(east - west, LEAST_TRACK_M),
    (area.height - 50) / Math.max(north - south, LEAST_TRACK_M),
  );
  const at = ([e, n]) => [
    area.width / 2 + (e - (east + west) / 2) * pixelsPerM,
    area.height / 2 - (n - (north + south) / 2) * pixelsPerM,
  ];
  const here = at([0, 0]);
  const unsafe = (x, y) => shape(x, y, TRIANGLE, "solid hue-unsafe");
  const course = record.velocity?.course_deg;
  return [
    chart(area, here, pixelsPerM, [
      curve(withGaps(points).map((point) => point?.place && at(local(point.place)))),
      points.filter((p) => p.place && p.state === "unsafe").map((p) => unsafe(...at(local(p.place)))),
      errorBounds(record, here, pixelsPerM),
      course == null
        ? circle(...here, 5, "own-ship")
        : svg("path", {
          class: "own-ship",
          d: "M0 -12L7.5 9L0 5L-7.5 9z",
          transform: `translate(${here}) rotate(${course})`,
        }),
    ]),
    legend([
      [(x, y) => line(x - 6, y, x + 6, y, "curve"), "Track"],
      [unsafe, "Unsafe position"],
    ], 0, size.width, size.height - 8),
  ];
}

export function bounds(size, record, points, knownPlace) {
  if (!record?.position) return "No position";
  const area = { width: size.width, height: size.height - LEGEND_HEIGHT };
  const { hpl_m: hplM, alert_limit_m: limitM } = record.integrity;
  const local = localFrame(record.position);
  const known = knownPlace && local(knownPlace);
  const reachM = largest([hplM, record.precision.ellipse95.semi_major_m, known && Math.hypot(...known)], 1e-3);
  // The scale moves in steps, so that a bound that grows is seen to grow.
  const halfM = 1.5 ** Math.ceil(Math.log(1.1 * reachM) / Math.log(1.5));
  const pixelsPerM = Math.min(area.width, area.height) / 2 / halfM;
  const at = ([e, n]) => [area.width / 2 + e * pixelsPerM, area.height / 2 - n * pixelsPerM];
  const here = at([0, 0]);
  const limitShows = limitM * pixelsPerM < Math.hypot(...here);
  const mark = (x, y) => shape(x, y, "m-6 0h12m-6 -6v12", "scale");
  return [
    chart(area, here, pixelsPerM, [
      points.filter((p) => p.place).map((p) => circle(...at(local(p.place)), 1.5, "scatter")),
      errorBounds(record, here, pixelsPerM),
      limitShows && circle(...here, limitM * pixelsPerM, "limit"),
      known && mark(...at(known)),
      circle(...here, 3.5, "own-ship"),
    ]),
    legend([
      [(cx, cy) => svg("ellipse", { cx, cy, rx: 6, ry: 4, class: "ellipse" }), "95%"],
      [(x, y) => circle(x, y, 5, "protection"), "Protection"],
      limitShows && [(x, y) => line(x - 8, y, x + 8, y, "limit"), "Alert limit"],
      known && [mark, "Known"],
    ].filter(Boolean), 0, size.width, size.height - 8),
  ];
}
