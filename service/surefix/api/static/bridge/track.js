// The track over the user's outline: north up, with the vessel in the middle.

import { svg } from "../dom.js";
import { distance } from "../format.js";
import { withGaps } from "../plots/plot.js";

const SEMI_MAJOR_M = 6378137;
const ECCENTRICITY2 = 0.00669438;
const RADIAN = Math.PI / 180;
const FAR_PX = 1e6; // browsers draw coordinates much beyond this wrongly

/** Turns longitude and latitude into pixels, on the plane that touches the Earth at `centre`. */
function projection([lonDeg, latDeg], [x, y], pixelsPerM) {
  const w2 = 1 - ECCENTRICITY2 * Math.sin(latDeg * RADIAN) ** 2;
  const normalM = SEMI_MAJOR_M / Math.sqrt(w2);
  const perLon = pixelsPerM * RADIAN * normalM * Math.cos(latDeg * RADIAN);
  const perLat = (pixelsPerM * RADIAN * normalM * (1 - ECCENTRICITY2)) / w2;
  const near = (pixels) => Math.max(-FAR_PX, Math.min(FAR_PX, pixels)).toFixed(1);
  return ([lon, lat]) =>
    `${near(x + (((lon - lonDeg + 540) % 360) - 180) * perLon)} ${near(y - (lat - latDeg) * perLat)}`;
}

function outlinePath({ closed, lines }, project) {
  const ending = (line) => (line.length === 1 ? "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0" : closed ? "z" : "");
  const d = lines.filter((line) => line.length).map((line) => `M${line.map(project).join("L")}${ending(line)}`);
  return svg("path", { d: d.join(""), class: closed ? "shore land" : "shore" });
}

/** A path for each state, so that what was not safe stays marked. */
function wake(points, project) {
  const paths = { safe: "", caution: "", unsafe: "" };
  withGaps(points).forEach((point, index, all) => {
    const before = all[index - 1];
    if (point?.place && before?.place) {
      const worse = ["unsafe", "caution", "safe"].find((state) => [before.state, point.state].includes(state));
      paths[worse] += `M${project(before.place)}L${project(point.place)}`;
    }
  });
  return Object.entries(paths).map(([state, d]) => svg("path", { d, class: "wake", "data-state": state }));
}

/** A hull when the heading is known, and otherwise a dot. */
function ownShip([x, y], headingDeg) {
  if (headingDeg == null) return svg("circle", { cx: x, cy: y, r: 6, class: "own" });
  const transform = `translate(${x} ${y}) rotate(${headingDeg})`;
  return svg("path", { d: "M0-18Q8-8 7 12H-7Q-8-8 0-18z", transform, class: "own" });
}

/** `live` is null unless the vessel's place is known now. `rangeM` reaches to the nearer edge. */
export function drawTrack(node, { points, outline, live, rangeM }) {
  const { width, height } = node.getBoundingClientRect();
  const last = points.findLast((point) => point.place);
  if (!last) return node.replaceChildren();
  const middle = [width / 2, height / 2];
  const pixelsPerM = Math.min(...middle) / rangeM;
  const project = projection(last.place, middle, pixelsPerM);
  const [cx, cy] = middle;
  const parts = [
    outline.map((shape) => outlinePath(shape, project)),
    wake(points, project),
    live?.levelM && svg("circle", { cx, cy, r: live.levelM * pixelsPerM, class: "bound", "data-state": live.state }),
    live && ownShip(middle, live.headingDeg),
    svg("path", { d: `M12 ${height - 16}v6h${(rangeM / 2) * pixelsPerM}v-6`, class: "scale" }),
    svg("text", { x: 12, y: height - 22 }, `${distance(rangeM / 2)} · north up`),
  ];
  node.replaceChildren(...parts.flat().filter(Boolean));
}
