// The loop that redraws the engineer's view. A timer drives it, so silence shows too.

import { drawHistory, startHistory } from "./alarm_history.js";
import { activeAlarms, alarmChanges, drawAlarms, startAlarms } from "./alarms.js";
import { byId, setBadge } from "./dom.js";
import { drawFleet, firstRover, health, stations } from "./fleet.js";
import { saveReport } from "./report.js";
import { nowS } from "./service.js";
import { isConnected, isOperator, LOST_AFTER_S, openSession, RECONNECT_AFTER_S } from "./session.js";
import { Station } from "./station.js";
import { drawDetails, drawVerdict } from "./station_view.js";

const TICK_MS = 250;
const DETAILS_INTERVAL_S = 0.2;

let selected = null;
let detailsS = 0;
let frame = null;

const spanS = () => Number(byId("displacement-span").value);

function drawSoon() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    draw();
  });
}

function draw() {
  const connected = isConnected();
  const known = stations();
  select(known);
  const alarms = activeAlarms();
  const fleet = known
    .map((status) => (status.id === selected?.id ? selected.freshen(status) : status))
    .map((status) => ({
      ...status,
      verdict: health(status, connected),
      alarms: alarms.get(status.id) ?? [],
    }));
  drawLink(connected);
  byId("network-link").hidden = !known.some((status) => status.reference);
  drawFleet(fleet, selected?.id);
  drawAlarms(fleet, selected?.id, { isOperator: isOperator(), connected });
  drawHistory(selected?.id, alarmChanges());
  const status = fleet.find((each) => each.id === selected?.id);
  byId("station").hidden = !status;
  if (!status) return;
  drawVerdict(status);
  if (selected.changed && nowS() - detailsS > DETAILS_INTERVAL_S) {
    [selected.changed, detailsS] = [false, nowS()];
    drawDetails(selected, status);
  }
}

function drawLink(connected) {
  const starting = !connected && nowS() < LOST_AFTER_S && !stations().length;
  const word = starting ? "Connecting" : "No connection";
  setBadge(byId("link"), connected ? { state: "safe", word: "Live" } : { state: "stale", word });
  byId("lost").hidden = connected || starting;
  document.body.classList.toggle("disconnected", !connected);
}

/** The address names the station. It is never swapped for another behind the user's back. */
function select(known) {
  const named = known.find((each) => location.hash === `#${encodeURIComponent(each.id)}`);
  const id = named?.id ?? selected?.id ?? firstRover()?.id;
  if (id === selected?.id) return;
  selected?.stream.close();
  selected = new Station(id, spanS(), drawSoon);
  detailsS = 0;
}

function redrawDetails() {
  if (selected) selected.changed = true;
  drawSoon();
}

function start() {
  setInterval(() => {
    // The station's own connection is dead if it has missed epochs.
    const ageS = stations().find((each) => each.id === selected?.id)?.data_age_s ?? Infinity;
    if (selected?.stream.silentS > ageS + RECONNECT_AFTER_S) selected.stream.restart();
    draw();
  }, TICK_MS);
  startAlarms(isConnected);
  startHistory();
  byId("report").onclick = () => saveReport(selected.id);
  addEventListener("hashchange", drawSoon);
  addEventListener("resize", redrawDetails);
  byId("displacement-span").onchange = () => selected.loadDisplacements(spanS());
}

openSession({
  start,
  changed: redrawDetails,
  signedOut: () => setBadge(byId("link"), { state: "stale", word: "Signed out" }),
});
