// The fleet: what the instances last said of their stations, judged against the clock.

import { byId, html, setBadge, setText, syncList } from "./dom.js";
import * as format from "./format.js";
import { nowS } from "./service.js";

const STATUS_DUE_S = 1.5;
const SILENT_AFTER_S = 5;
const FILTER_FROM = 8;

const statuses = new Map();

export const forgetStatuses = () => statuses.clear();
export const noteStatus = (status) => statuses.set(status.instance, { ...status, heardS: nowS() });

/** Every station, by name. Of two instances that claim one, the one that is online wins. */
export function stations() {
  const found = new Map();
  for (const status of statuses.values()) {
    const waitedS = nowS() - status.heardS;
    const online = status.online && waitedS < SILENT_AFTER_S;
    const overdueS = Math.max(0, waitedS - STATUS_DUE_S);
    for (const station of status.stations) {
      const ageS = station.data_age_s == null ? null : station.data_age_s + overdueS;
      if (online || !found.has(station.id)) {
        found.set(station.id, { ...station, online, data_age_s: ageS });
      }
    }
  }
  return [...found.values()].sort((a, b) => collator.compare(a.name, b.name));
}

/** In the order of the configuration. */
export function firstRover() {
  const all = [...statuses.values()].sort((a, b) => b.online - a.online).flatMap((status) => status.stations);
  return all.find((station) => station.role === "rover") ?? all[0];
}

const collator = new Intl.Collator(undefined, { numeric: true });

/** A station is given its own state only while its data is fresh and we can see that it is. */
export function verdict(station, connected) {
  const stale = (word, reason) => ({ state: "stale", word, reason });
  if (!connected) return stale("Stale", "No connection to the service");
  if (!station.online) return stale("Offline", `Instance ${station.instance} is offline`);
  if (station.data_age_s == null || station.state == null) return stale("No data", "No solution yet");
  if (station.data_age_s > station.stale_after_s) {
    return stale("Stale", `No solution for ${format.age(station.data_age_s)}`);
  }
  return { state: station.state, word: format.words(station.state), reason: station.reason };
}

const HEALTHS = {
  sound: ["safe", "Sound", "Where it should be"],
  unchecked: ["caution", "Unchecked", "Its place is not confirmed"],
  degraded: ["caution", "Degraded", "See its alarms"],
  suspect: ["caution", "Suspect", "It or a neighbour has moved"],
  moved: ["unsafe", "Moved", "Do not use its corrections"],
  misplaced: ["unsafe", "Misplaced", "It broadcasts wrong coordinates"],
  spoofed: ["unsafe", "Spoofed", "Do not use its corrections"],
  silent: ["stale", "Silent", "It sends no observations"],
  shelved: ["stale", "Shelved", "Under maintenance"],
};

/** A watched station is judged as a station. Its own position can be safe after it has moved. */
export function health(station, connected) {
  const own = verdict(station, connected);
  if (!station.reference) return own;
  const [state, word, reason] = HEALTHS[station.reference.health];
  const outlastsSilence = state === "unsafe" && connected && station.online;
  return own.state === "stale" && !outlastsSilence ? own : { state, word, reason };
}

export function drawFleet(fleet, selectedId) {
  const isWell = (station) => station.verdict.state === "safe" && !station.alarms.length;
  const unwell = fleet.length - fleet.filter(isWell).length;
  const all = `${fleet.length} ${fleet.length === 1 ? "station" : "stations"}`;
  setText(byId("fleet-count"), unwell ? `${unwell} of ${fleet.length} in trouble` : all);
  byId("fleet-filter").hidden = fleet.length < FILTER_FROM;
  const [sought, troubled] = [byId("search").value.trim().toLowerCase(), byId("troubled").checked];
  const matches = (station) =>
    `${station.name} ${station.id}`.toLowerCase().includes(sought) &&
    !(troubled && isWell(station));
  const shown = fleet.length < FILTER_FROM ? fleet : fleet.filter(matches);
  syncList(byId("fleet-list"), shown, createRow, (row, station) => {
    updateRow(row, station);
    row.firstChild.setAttribute("aria-current", station.id === selectedId);
  });
}

function createRow(station) {
  const part = (name) => html("span", { class: name });
  return html("li", {}, html("a", { href: `#${encodeURIComponent(station.id)}` },
    html("div", { class: "line" }, html("b", { class: "name" }), part("badge")),
    part("active-alarms"),
    html("div", { class: "line quiet" }, part("fix"), part("age")),
    html("div", { class: "gauge" }, html("div")),
    html("div", { class: "line quiet" }, part("level"), part("alert")),
  ));
}

function updateRow(row, station) {
  const part = (name) => row.querySelector(`.${name}`);
  const fresh = station.verdict.state !== "stale";
  const hplM = fresh ? station.hpl_m : null;
  const role = station.role === "reference" ? "Reference station" : "Rover";
  row.dataset.state = station.verdict.state;
  setText(part("name"), station.name);
  setBadge(part("badge"), station.verdict);
  setText(part("active-alarms"), format.alarmList(station.alarms));
  setText(part("fix"), fresh ? `${role} · ${format.fixName(station.fix)}` : role);
  setText(part("age"), `Age ${format.age(station.data_age_s)}`);
  setText(part("level"), `Protection ${format.bound(hplM)}`);
  setText(part("alert"), `Limit ${format.plain(station.alert_limit_m)} m`);
  part("gauge").firstChild.style.width = `${Math.min(100, (100 * hplM) / station.alert_limit_m)}%`;
}
