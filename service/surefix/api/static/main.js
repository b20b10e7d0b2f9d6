// Signing in, and the loop that redraws the page. A timer drives it, so silence shows too.

import { activeAlarms, drawAlarms, forgetAlarms, noteAlarm, startAlarms } from "./alarms.js";
import { byId, setBadge } from "./dom.js";
import { drawFleet, forgetStatuses, noteStatus, stations, verdict } from "./fleet.js";
import { ask, keepToken, nowS, Stream, token } from "./service.js";
import { Station } from "./station.js";
import { drawDetails, drawVerdict } from "./station_view.js";

const TICK_MS = 250;
const DETAILS_INTERVAL_S = 0.2;
const LOST_AFTER_S = 3; // the service sends its status every second
const RECONNECT_AFTER_S = 8;

let session = null;
let stream = null;
let selected = null;
let detailsS = 0;
let frame = null;

const isConnected = () => nowS() - stream.heardS < LOST_AFTER_S;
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
      verdict: verdict(status, connected),
      alarms: alarms.get(status.id) ?? [],
    }));
  drawLink(connected);
  drawFleet(fleet, selected?.id);
  drawAlarms(fleet, { isOperator: session.role === "operator", connected });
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
  const first = known.find((each) => each.role === "rover") ?? known[0];
  const id = named?.id ?? selected?.id ?? first?.id;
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
  let isFirst = true;
  stream = new Stream({ kind: "status,alarm" }, {
    opened: () => (isFirst = true),
    message(message) {
      if (isFirst) {
        // The present state follows, and replaces whatever we knew.
        forgetStatuses();
        forgetAlarms();
        isFirst = false;
      }
      (message.kind === "status" ? noteStatus : noteAlarm)(message);
      redrawDetails();
    },
    closed() {
      draw();
      // A refused WebSocket does not say why. If it was the token, begin again at the sign-in.
      ask("session").then(
        (answer) => (session = answer),
        (error) => error.status === 401 && location.reload(),
      );
    },
  });
  setInterval(() => {
    // A connection can die without closing. The station's is dead if it has missed epochs.
    const ageS = stations().find((each) => each.id === selected?.id)?.data_age_s ?? Infinity;
    if (stream.silentS > RECONNECT_AFTER_S) stream.restart();
    if (selected?.stream.silentS > ageS + RECONNECT_AFTER_S) selected.stream.restart();
    draw();
  }, TICK_MS);
  startAlarms(isConnected);
  addEventListener("hashchange", drawSoon);
  addEventListener("resize", redrawDetails);
  byId("displacement-span").onchange = () => selected.loadDisplacements(spanS());
  byId("sign-out").hidden = !token();
  document.querySelector("main").hidden = false;
}

async function signIn() {
  try {
    session = await ask("session");
  } catch (error) {
    const refused = error.status === 401;
    byId("sign-in").hidden = !refused;
    byId("lost").hidden = refused;
    if (!refused) return void setTimeout(signIn, 1000);
    setBadge(byId("link"), { state: "stale", word: "Signed out" });
    byId("sign-in-problem").textContent = token() ? "That token was not accepted." : "";
    return keepToken(null);
  }
  byId("sign-in").hidden = true;
  byId("token").value = "";
  if (!stream) start();
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  byId("theme").textContent = theme === "night" ? "Day" : "Night";
}

setTheme(document.documentElement.dataset.theme);
byId("theme").onclick = () => {
  const theme = document.documentElement.dataset.theme === "night" ? "day" : "night";
  localStorage.setItem("surefix.theme", theme);
  setTheme(theme);
};
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  // A token is printable ASCII. Anything else could not go in a header, and is simply wrong.
  keepToken(byId("token").value.trim().replace(/[^!-~]/g, "?"), byId("remember").checked);
  signIn();
};
byId("sign-out").onclick = () => {
  keepToken(null);
  location.reload();
};
signIn();
