// The network view: the watched stations on a map and in a table. A timer drives it, so silence
// shows too.

import { openAlarms } from "../alarms.js";
import { byId, html, setBadge, setText, syncList } from "../dom.js";
import { health, stations } from "../fleet.js";
import { isConnected, openSession } from "../session.js";
import { drawMap, resetView, startMap } from "./map.js";
import { drawTable, startTable } from "./table.js";

const TICK_MS = 500;
const EVERY_NETWORK = "";

function draw() {
  const connected = isConnected();
  const watched = stations()
    .filter((status) => status.reference)
    .map((status) => ({ ...status.reference, id: status.id, name: status.name, verdict: health(status, connected) }));
  const networks = [...new Set(watched.map((station) => station.network).filter(Boolean))].sort();
  syncList(byId("network"), [EVERY_NETWORK, ...networks].map((id) => ({ id })),
    ({ id }) => html("option", { value: id }, id || "All reference stations"), () => {});
  const chosen = byId("network").value;
  const shown = watched.filter((station) => chosen === EVERY_NETWORK || station.network === chosen);

  setBadge(byId("link"), connected ? { state: "safe", word: "Live" } : { state: "stale", word: "No connection" });
  byId("lost").hidden = connected || !watched.length;
  document.body.classList.toggle("disconnected", !connected);
  drawNetworkAlarms(chosen === EVERY_NETWORK ? networks : [chosen]);
  drawMap(shown);
  drawTable(shown);
}

function drawNetworkAlarms(networks) {
  const active = openAlarms().filter((alarm) => alarm.active && networks.includes(alarm.station));
  syncList(byId("network-alarms"), active, () => html("li"),
    (item, alarm) => setText(item, `${alarm.station}: ${alarm.message}`));
}

openSession({
  start() {
    startMap(draw);
    startTable(draw);
    byId("network").onchange = resetView;
    setInterval(draw, TICK_MS);
  },
  changed() {},
  signedOut: () => setBadge(byId("link"), { state: "stale", word: "Signed out" }),
});
