// The selected station: its verdict, readouts, plots and lists.

import { byId, html, setBadge, setText, tableRow } from "./dom.js";
import * as format from "./format.js";
import { bounds, track } from "./plots/plan.js";
import { draw } from "./plots/plot.js";
import { detectable, noise } from "./plots/signals.js";
import { sky } from "./plots/sky.js";
import { displacement, ratio } from "./plots/time.js";

const MODES = { spp: "single point", dgnss: "DGNSS", rtk: "RTK", ppp: "PPP" };

export function drawVerdict(status) {
  const role = status.role === "reference" ? "Reference station" : "Rover";
  byId("station").classList.toggle("stale", status.verdict.state === "stale" || !(status.data_age_s <= status.stale_after_s));
  byId("station").dataset.state = status.verdict.state;
  setText(byId("station-name"), status.name);
  setText(byId("station-about"), [role, MODES[status.mode], status.motion, status.id].join(" · "));
  setBadge(byId("station-state"), status.verdict);
  setText(byId("station-alarms"), format.alarmList(status.alarms));
  setText(byId("station-reason"), format.words(status.verdict.reason ?? ""));
}

export function drawDetails(station, status) {
  const { record, monitor } = station;
  const isReference = status.role === "reference";
  byId("track-panel").hidden = isReference;
  byId("displacement-panel").hidden = !isReference;
  byId("readouts").replaceChildren(...readouts(record, monitor, status).map(readout));
  if (isReference) draw("displacement", displacement, station.displacements);
  else draw("track", track, record, station.points);
  const atRest = isReference || status.motion === "static";
  draw("bounds", bounds, record, atRest ? station.points : [], monitor?.reference?.ecef_m);
  draw("sky", sky, record);
  draw("ratio", ratio, station.points);
  draw("mdb", detectable, record);
  draw("noise", noise, station.noise);
  drawEvents(station.events);
  drawInputs(status);
  drawQuality(monitor);
}

const readout = ([name, value, ...notes]) => html("div", {},
  html("dt", {}, name),
  html("dd", {}, value),
  notes.filter(Boolean).map((note) => html("dd", { class: "quiet" }, note)),
);

function readouts(record, monitor, status) {
  const { position, precision, integrity, corrections, satellites = [] } = record ?? {};
  const used = satellites.filter((satellite) => satellite.used).length;
  return [
    [
      record ? `Position at ${format.clock(record.time_utc)} UTC` : "Position",
      position
        ? `${format.angle(position.lat_deg, "NS")}\n${format.angle(position.lon_deg, "EW")}`
        : `${format.UNKNOWN}\n `,
    ],
    [
      "Protection level",
      format.bound(integrity?.hpl_m),
      `Alert limit ${format.plain(status.alert_limit_m)} m`,
      `95% within ${format.bound(precision?.ellipse95.semi_major_m)}`,
    ],
    [
      "Fix",
      format.fixName(record?.fix),
      record && `${used} of ${satellites.length} satellites`,
      record && (corrections ? `Corrections ${format.age(Math.abs(corrections.age_s))} old` : "No corrections"),
    ],
    status.role === "reference" ? movement(monitor) : overGround(record?.velocity, record?.attitude),
    [
      "Ellipsoidal height",
      format.fixed(position?.height_m, 2, " m"),
      `Protection ${format.bound(integrity?.vpl_m)}`,
    ],
  ];
}

function heading(attitude) {
  if (attitude.heading_deg == null) return `No heading: ${attitude.reason}`;
  const { heading_deg: degrees, heading_protection_deg: levelDeg, separation_m: apartM } = attitude;
  return `Heading ${degrees.toFixed(1)}° ± ${levelDeg.toFixed(1)}° over ${apartM.toFixed(2)} m`;
}

function overGround(velocity, attitude) {
  const course = velocity?.course_deg == null ? format.UNKNOWN : format.bearing(velocity.course_deg);
  const speed = velocity ? format.knots(velocity.speed_m_s) : format.UNKNOWN;
  return ["Speed over ground", speed, `Course ${course}`, attitude && heading(attitude)];
}

function movement(monitor) {
  const moved = monitor?.displacement;
  if (!moved) return ["Displacement", format.UNKNOWN];
  return [
    "Displacement",
    `${Math.hypot(...moved.enu_m).toFixed(3)} m`,
    moved.passed ? "Within its error bar" : "Beyond its error bar",
    `Detectable ${format.bound(moved.detectable_m)}`,
  ];
}

function drawEvents(events) {
  const rows = events.map((event) =>
    tableRow(`${format.clock(event.time_utc)} UTC`, format.words(event.message)));
  byId("events").replaceChildren(...(rows.length ? rows.reverse() : [tableRow("None lately", "")]));
}

function drawInputs(status) {
  const source = ({ role, name, connected, error, skipped }) => tableRow(format.words(role), [
    `${name} · ${connected ? "connected" : "not connected"}`,
    skipped > 0 && ` · ${skipped} frames skipped`,
    error && html("p", { class: connected ? "quiet" : "problem" }, error),
  ]);
  byId("inputs").replaceChildren(
    ...status.sources.map(source),
    tableRow("Receiver", status.receiver ?? format.UNKNOWN),
    tableRow("Epochs", `${status.epochs} solved, ${status.dropped_epochs} dropped`),
  );
}

function drawQuality(monitor) {
  byId("quality-panel").hidden = !monitor;
  if (!monitor) return;
  setText(byId("quality-summary"), [
    `${format.percent(monitor.completeness)} of epochs`,
    `latency ${format.age(monitor.latency_s)}`,
    `${monitor.clock_jumps} clock jumps`,
  ].join(" · "));
  byId("quality").replaceChildren(...monitor.signals.map((signal) => tableRow(
    `${signal.system} ${signal.signal}`,
    format.fixed(signal.cn0_dbhz, 1, " dB-Hz"),
    format.fixed(signal.multipath_m, 2, " m"),
    format.fixed(signal.slips_per_1000, 1),
    format.percent(signal.completeness),
  )));
}
