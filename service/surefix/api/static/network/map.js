// The stations, their baselines and their displacements. It needs no tiles and no network.

import { byId, setText, svg, syncList } from "../dom.js";
import * as format from "../format.js";
import { DIAMOND, largest, line, roundUp, text, TRIANGLE } from "../plots/plot.js";

const DEGREE_M = 111_195;
const MARGIN_PX = 60;
const ARROW_PX = 50;
const ARROW_RANGE_M = [0.05, 0.5]; // of the scale, so that noise stays short and one outlier hides nothing
const MOST_LABELS = 40;
const CIRCLE = "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0 -10 0";
const OUTLINES = { safe: CIRCLE, caution: DIAMOND, unsafe: TRIANGLE, stale: CIRCLE };

const WHOLE = { zoom: 1, x: 0, y: 0 };
let view = WHOLE;
let redraw;

export function resetView() {
  view = WHOLE;
  redraw();
}

/** The point that stays put is given in pixels from the map's centre. */
function zoomBy(factor, x = 0, y = 0) {
  const zoom = Math.min(1000, Math.max(1, view.zoom * factor));
  const growth = zoom / view.zoom;
  view = { zoom, x: x + (view.x - x) * growth, y: y + (view.y - y) * growth };
  redraw();
}

export function startMap(draw) {
  const map = byId("map");
  redraw = draw;
  byId("zoom-in").onclick = () => zoomBy(2);
  byId("zoom-out").onclick = () => zoomBy(0.5);
  byId("zoom-all").onclick = resetView;
  map.addEventListener("wheel", (event) => {
    const box = map.getBoundingClientRect();
    event.preventDefault();
    zoomBy(event.deltaY < 0 ? 1.25 : 0.8, event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2);
  }, { passive: false });
  map.onpointermove = ({ buttons, movementX, movementY }) => {
    if (!buttons) return;
    view = { ...view, x: view.x + movementX, y: view.y + movementY };
    redraw();
  };
}

export function drawMap(stations) {
  const { width, height } = byId("map").getBoundingClientRect();
  const [placed, pixelsPerM] = project(stations.filter((each) => each.lat_deg != null), width, height);
  const measured = placed.filter((each) => each.displacement_enu_m && each.verdict.state !== "stale");
  const shiftsM = measured.map(({ displacement_enu_m: [east, north] }) => Math.hypot(east, north));
  const arrowM = roundUp(Math.min(largest(shiftsM, ARROW_RANGE_M[0]), ARROW_RANGE_M[1]), [1, 2, 5, 10]);
  const inView = placed.filter(({ x, y }) => x >= 0 && x <= width && y >= 0 && y <= height);

  byId("baselines").replaceChildren(...baselines(placed));
  byId("arrows").replaceChildren(...measured.map((station) => displacement(station, arrowM)));
  syncList(byId("markers"), placed, createMarker,
    (marker, station) => updateMarker(marker, station, inView.length <= MOST_LABELS));
  byId("scales").replaceChildren(...(placed.length
    ? scales(pixelsPerM, arrowM, width, height)
    : [text(width / 2, height / 2, "No watched station has coordinates", "empty")]));
}

/** Longitudes count from the first station's, so that a network may span the 180th meridian. */
function project(stations, width, height) {
  const span = (values) => [Math.min(...values), Math.max(...values)];
  const [south, north] = span(stations.map((each) => each.lat_deg));
  const eastM = (station) =>
    (((station.lon_deg - stations[0].lon_deg + 540) % 360) - 180) * DEGREE_M * Math.cos(((south + north) * Math.PI) / 360);
  const [westM, eastmostM] = span(stations.map(eastM));
  const fit = (pixels, metres) => Math.max(pixels - 2 * MARGIN_PX, MARGIN_PX) / Math.max(metres, 100);
  const pixelsPerM = view.zoom * Math.min(fit(width, eastmostM - westM), fit(height, (north - south) * DEGREE_M));
  const placed = stations.map((station) => ({
    ...station,
    x: width / 2 + view.x + (eastM(station) - (westM + eastmostM) / 2) * pixelsPerM,
    y: height / 2 + view.y - (station.lat_deg - (south + north) / 2) * DEGREE_M * pixelsPerM,
  }));
  return [placed, pixelsPerM];
}

/** Both ends list a baseline. It is drawn once, and only while both ends are heard. */
function baselines(placed) {
  const heard = new Map(placed.filter((each) => each.baselines.length && each.health !== "silent").map((each) => [each.id, each]));
  return [...heard.values()].flatMap((from) => from.baselines
    .filter(({ to }) => from.id < to && heard.has(to))
    .map(({ to, fix, used }) => svg("line", {
      x1: from.x, y1: from.y, x2: heard.get(to).x, y2: heard.get(to).y,
      class: "baseline", "data-fix": fix, "data-used": used,
    })));
}

function displacement({ id, x, y, displacement_enu_m: [east, north], verdict }, arrowM) {
  const lengthPx = Math.min(Math.hypot(east, north) / arrowM, 2) * ARROW_PX;
  const node = arrow(x, y, lengthPx, (Math.atan2(-north, east) * 180) / Math.PI);
  Object.assign(node.dataset, { station: id, state: verdict.state });
  return node;
}

function arrow(x, y, lengthPx, turnDeg) {
  const head = Math.min(6, lengthPx / 2);
  const d = `M0 0h${lengthPx}m${-head} ${-head / 1.5}l${head} ${head / 1.5}l${-head} ${head / 1.5}`;
  return svg("path", { d, class: "arrow", transform: `translate(${x} ${y}) rotate(${turnDeg})` });
}

const createMarker = (station) => svg("a", { class: "marker", href: `./#${encodeURIComponent(station.id)}` },
  svg("title"), svg("path"), text(0, -14, "", "halo middle"));

function updateMarker(marker, { x, y, name, verdict }, labelled) {
  const [title, outline, label] = marker.children;
  marker.dataset.state = verdict.state;
  marker.setAttribute("transform", `translate(${x} ${y})`);
  outline.setAttribute("d", `M0 0${OUTLINES[verdict.state]}`);
  setText(title, `${name}: ${verdict.word}`);
  setText(label, labelled || verdict.state === "unsafe" ? name : "");
}

function scales(pixelsPerM, arrowM, width, height) {
  const barM = roundUp(50 / pixelsPerM, [1, 2, 5, 10]);
  return [
    line(12, height - 12, 12 + barM * pixelsPerM, height - 12, "scale"),
    text(12, height - 24, format.distance(barM), "halo"),
    arrow(width - 12 - ARROW_PX, height - 12, ARROW_PX, 0),
    text(width - 12, height - 24, format.distance(arrowM), "halo end"),
  ];
}
