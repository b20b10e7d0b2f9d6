// The bridge view. A timer drives it, so silence shows too.

import { isLoud, openAlarms } from "../alarms.js";
import { byId, setText } from "../dom.js";
import { firstRover, stations, verdict } from "../fleet.js";
import * as format from "../format.js";
import { startHorn } from "../horn.js";
import { ask, nowS } from "../service.js";
import { isConnected, isOperator, LOST_AFTER_S, openSession, RECONNECT_AFTER_S } from "../session.js";
import { drawTrack } from "./track.js";
import { Vessel } from "./vessel.js";
import { alarmDetail, plainReason } from "./words.js";

const TICK_MS = 250;
const RANGES_M = [10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000];
const STEADY_DEG_MIN = 1;

let vessel = null;
let outline = [];
let rangeM = Number(localStorage.getItem("surefix.range")) || 200;
let trackShows = null;
let shownAlarm = null;

/** The address may name the station. It is never swapped for another behind the user's back. */
function ownStatus() {
  const known = stations();
  const named = known.find((each) => location.hash === `#${encodeURIComponent(each.id)}`);
  const id = location.hash ? named?.id : (vessel?.id ?? firstRover()?.id);
  if (id && id !== vessel?.id) {
    vessel?.stream.close();
    vessel = new Vessel(id, draw);
  }
  return known.find((each) => each.id === id);
}

/** Those of the vessel, and those of the service that runs it. */
function ownAlarms(status) {
  return openAlarms().filter((alarm) => [status?.id, status?.instance].includes(alarm.station));
}

function judge(status) {
  const connected = isConnected();
  if (status) return verdict(vessel.freshen(status), connected);
  return { state: "stale", word: "No data", reason: connected ? "There is no such station" : "Connecting" };
}

function draw() {
  const status = ownStatus();
  const { state, word, reason } = judge(status);
  const record = state === "stale" ? null : vessel.record;
  byId("lost").hidden = isConnected() || nowS() < LOST_AFTER_S;
  byId("verdict").dataset.state = byId("gauge").dataset.state = state;
  setText(byId("vessel"), status?.name ?? "");
  setText(byId("word"), word === "Stale" ? "No data" : word);
  setText(byId("reason"), record ? plainReason(record) : `${reason}.`);
  drawReadouts(record, status);
  drawAlarm(ownAlarms(status));
  drawChart(record, status ? vessel.points : []);
}

/** A position that is not valid is struck through, and nothing that follows from it is shown. */
function drawReadouts(record, status) {
  const isValid = Boolean(record) && record.integrity.state !== "unsafe";
  const { lat_deg: latDeg, lon_deg: lonDeg } = (status && vessel.record?.position) ?? {};
  const { speed_m_s: speedMS, course_deg: courseDeg } = (isValid && record.velocity) || {};
  const headingDeg = record?.attitude?.heading_deg;
  const levelM = record?.integrity.hpl_m;
  const show = (id, value, write) => setText(byId(id), value == null ? format.UNKNOWN : write(value));
  byId("readouts").classList.toggle("invalid", !isValid && latDeg != null);
  show("position", latDeg, () => `${format.angle(latDeg, "NS", 4)}\n${format.angle(lonDeg, "EW", 4)}`);
  setText(byId("fix"), record ? format.fixName(record.fix) : "");
  show("speed", speedMS, (speed) => format.knots(speed).replace(" kn", ""));
  show("course", courseDeg, format.bearing);
  show("heading", headingDeg, format.bearing);
  setText(byId("turn"), turn(record?.attitude));
  show("level", levelM, format.bound);
  setText(byId("limit"), status ? `Limit ${format.plain(status.alert_limit_m)} m` : "");
  const share = levelM == null ? 0 : Math.max(0.02, Math.min(1, levelM / status.alert_limit_m));
  byId("gauge").firstChild.style.width = `${100 * share}%`;
}

function turn(attitude) {
  const { rate_of_turn_deg_min: rate, rate_of_turn_sigma_deg_min: sigma } = attitude ?? {};
  if (rate == null) return "";
  if (Math.abs(rate) < Math.max(STEADY_DEG_MIN, 3 * sigma)) return "Steady";
  return `${Math.abs(rate).toFixed(0)}°/min ${rate < 0 ? "port" : "stbd"}`;
}

function drawAlarm([top, ...others]) {
  shownAlarm = top;
  byId("alarm").hidden = !top;
  if (!top) return;
  const state = !top.active ? "stale" : top.priority === "alarm" ? "unsafe" : "caution";
  Object.assign(byId("alarm").dataset, { state, alarm: top.state });
  setText(byId("alarm-name"), format.words(top.code) + (others.length ? ` (+${others.length} more)` : ""));
  setText(byId("alarm-detail"), alarmDetail(top));
  byId("acknowledge").hidden = !isOperator() || top.acknowledged || !isConnected();
}

/** An outline can be large, so it is drawn again only when something has changed. */
function drawChart(record, points) {
  const { clientWidth, clientHeight } = byId("chart");
  const shows = [record, points, outline, rangeM, clientWidth, clientHeight];
  if (shows.every((each, index) => each === trackShows?.[index])) return;
  trackShows = shows;
  const { state, hpl_m: levelM } = record?.integrity ?? {};
  const isLive = record?.position && state !== "unsafe";
  const live = isLive ? { state, levelM, headingDeg: record.attitude?.heading_deg } : null;
  drawTrack(byId("track"), { points, outline, live, rangeM });
}

function zoom(steps) {
  rangeM = RANGES_M[RANGES_M.indexOf(rangeM) + steps] ?? rangeM;
  localStorage.setItem("surefix.range", rangeM);
}

async function acknowledge() {
  const route = `alarms/${encodeURIComponent(shownAlarm.id)}/acknowledge`;
  const by = localStorage.getItem("surefix.operator") ?? "";
  const problem = await ask(route, { by }).then(() => "", (error) => `Not acknowledged: ${error.message}`);
  setText(byId("alarm-problem"), problem);
}

function start() {
  setInterval(() => {
    // The vessel's own connection is dead if it has missed epochs.
    const ageS = ownStatus()?.data_age_s ?? Infinity;
    if (vessel?.stream.silentS > ageS + RECONNECT_AFTER_S) vessel.stream.restart();
    draw();
  }, TICK_MS);
  startHorn(() => !isConnected() || ownAlarms(ownStatus()).some(isLoud));
  ask("outline").then((shapes) => (outline = shapes), () => {});
}

byId("acknowledge").onclick = acknowledge;
byId("zoom-in").onclick = () => zoom(-1);
byId("zoom-out").onclick = () => zoom(1);
byId("dimmer").value = localStorage.getItem("surefix.dimmer") ?? 1;
byId("dimmer").oninput = ({ target: { value } }) => {
  localStorage.setItem("surefix.dimmer", value);
  document.documentElement.style.setProperty("--dimmer", value);
};
openSession({ start, changed: draw });
