// The alarms of the whole fleet, and the horn.

import { byId, html, setBadge, setText, syncList } from "./dom.js";
import * as format from "./format.js";
import { startHorn } from "./horn.js";
import { ask } from "./service.js";

const OPERATOR = "surefix.operator";
const TRUST_QUESTION = "Have you checked the position by other means, such as radar or bearings?";
const URGENCY = ["alarm", "warning", "caution"];

const alarms = new Map();
let changes = 0;

export const alarmChanges = () => changes;
export const forgetAlarms = () => alarms.clear();
export const isLoud = (alarm) => alarm.state === "raised" && alarm.priority !== "caution";

const isWaiting = (alarm) => !alarm.acknowledged && alarm.priority !== "caution";
const canBeTrusted = (alarm) => alarm.active && alarm.code === "spoofing";

export function noteAlarm(alarm) {
  const key = `${alarm.station}/${alarm.code}`;
  const known = alarms.get(key);
  if (known?.id !== alarm.id || known.revision <= alarm.revision) alarms.set(key, alarm);
  changes += 1;
}

/** What nobody has acknowledged comes first, then by priority, then the oldest. */
export function openAlarms() {
  return [...alarms.values()]
    .filter((alarm) => alarm.state !== "normal")
    .sort((a, b) =>
      a.acknowledged - b.acknowledged ||
      b.active - a.active ||
      URGENCY.indexOf(a.priority) - URGENCY.indexOf(b.priority) ||
      a.raised_utc.localeCompare(b.raised_utc));
}

/** A card for each alarm, but one for all of an origin that troubles several stations. */
function cards(open) {
  const byOrigin = new Map();
  for (const alarm of open) {
    const key = alarm.origin ?? alarm.id;
    if (!byOrigin.has(key)) byOrigin.set(key, []);
    byOrigin.get(key).push(alarm);
  }
  return [...byOrigin].flatMap(([origin, members]) =>
    members.some((alarm) => alarm.station !== members[0].station)
      ? [{ id: `group ${origin}`, members }]
      : members.map((alarm) => ({ id: alarm.id, members: [alarm] })));
}

/** For each station, the names of its active alarms. A position can be safe in spite of them. */
export function activeAlarms() {
  const names = new Map();
  for (const { station, code } of openAlarms().filter((alarm) => alarm.active)) {
    names.set(station, [...(names.get(station) ?? []), format.words(code)]);
  }
  return names;
}

/** The horn also sounds when the service is lost. */
export function startAlarms(isConnected) {
  const operator = byId("operator");
  operator.value = localStorage.getItem(OPERATOR) ?? "";
  operator.oninput = () => localStorage.setItem(OPERATOR, operator.value);
  const station = () => `stations/${encodeURIComponent(byId("shelving").dataset.station)}`;
  byId("shelve").onclick = () => act(station(), "shelve", { duration_s: Number(byId("shelve-for").value) });
  byId("unshelve").onclick = () => act(station(), "unshelve");
  startHorn(() => !isConnected() || openAlarms().some(isLoud));
}

export function drawAlarms(fleet, selectedId, { isOperator, connected }) {
  const open = openAlarms();
  const names = new Map(fleet.map((station) => [station.id, station.name]));
  const shown = cards(open);
  const waiting = shown.filter(({ members }) => members.some(isWaiting)).length;
  const count = waiting ? `${waiting} to acknowledge` : "";
  setText(byId("alarm-count"), isOperator ? count : [count, "read only"].filter(Boolean).join(" · "));
  byId("signature").hidden = byId("shelving").hidden = !isOperator;
  byId("shelving").dataset.station = selectedId;
  byId("unshelve").hidden = !alarms.get(`${selectedId}/shelved`)?.active;
  document.title = connected ? `${waiting ? `(${waiting}) ` : ""}Surefix` : "No connection · Surefix";
  syncList(byId("alarm-list"), shown, createRow, (row, { members }) => {
    const [alarm] = members;
    updateRow(row, alarm, names);
    if (members.length > 1) describeGroup(row, members, names);
    row.dataset.subject = `alarms/${members.length > 1 ? "groups/" : ""}${encodeURIComponent(alarm.id)}`;
    row.querySelector(".actions").hidden = !isOperator || !members.some(isWaiting);
    row.querySelector(".trust").hidden = !isOperator || !canBeTrusted(alarm);
    row.querySelector(".silence").hidden = !members.some(isLoud);
    for (const button of row.querySelectorAll("button")) button.disabled = !connected;
  });
}

function createRow({ members }) {
  const [alarm] = members;
  const button = (action, kind) => {
    const node = html("button", { class: kind }, format.words(action) + (members.length > 1 ? " all" : ""));
    node.onclick = () => act(node.closest("li").dataset.subject, action);
    return node;
  };
  const trust = html("button", { class: "trust" }, "Trust this position");
  trust.onclick = () => {
    if (confirm(TRUST_QUESTION)) act(`stations/${encodeURIComponent(alarm.station)}`, "trust");
  };
  return html("li", { class: "alarm" },
    html("div", { class: "line" },
      html("b", {}, format.words(alarm.code)),
      html("span", { class: "badge" })),
    members.length > 1
      ? html("details", {}, html("summary"), html("ul", { class: "members" }))
      : html("a", { class: "where", href: `#${encodeURIComponent(alarm.station)}` }),
    html("p", { class: "message quiet" }),
    html("p", { class: "progress quiet" }),
    html("div", { class: "line actions" },
      button("acknowledge", "primary"),
      button("silence", "silence")),
    trust,
  );
}

function updateRow(row, alarm, names) {
  const state = !alarm.active ? "over" : alarm.priority === "alarm" ? "unsafe" : "caution";
  const word = alarm.active ? format.words(alarm.priority) : "Rectified";
  const where = names.get(alarm.station) ?? `Instance ${alarm.station}`;
  Object.assign(row.dataset, { state, alarm: alarm.state, code: alarm.code });
  setBadge(row.querySelector(".badge"), { state, word });
  const link = row.querySelector(".where");
  if (link) setText(link, `${where} · ${format.when(alarm.raised_utc)} UTC`);
  setText(row.querySelector(".message"), alarm.active ? alarm.message : `Was: ${alarm.message}`);
  const progress = row.querySelector(".progress");
  setText(progress, [progressOf(alarm), alarm.note].filter(Boolean).join(": "));
  progress.hidden = !progress.textContent;
}

function describeGroup(row, members, names) {
  const codes = new Set(members.map((alarm) => format.words(alarm.code)));
  const stations = [...new Set(members.map((alarm) => alarm.station))].sort();
  setText(row.querySelector("b"), [...codes].join(", "));
  setText(row.querySelector("summary"), `${stations.length} stations · ${members[0].origin}`);
  const listed = row.querySelector("details").open ? stations.map((id) => ({ id })) : [];
  const link = ({ id }) => html("li", {}, html("a", { href: `#${encodeURIComponent(id)}` }, names.get(id) ?? id));
  syncList(row.querySelector(".members"), listed, link, () => {});
}

function progressOf(alarm) {
  if (alarm.code === "shelved") return `Shelved by ${alarm.acknowledged_by}`;
  if (alarm.acknowledged) {
    return `Acknowledged by ${alarm.acknowledged_by}, ${format.when(alarm.acknowledged_utc)} UTC`;
  }
  if (alarm.state === "silenced") return "Silenced for 30 s";
  return alarm.cleared_utc ? `The cause ended at ${format.when(alarm.cleared_utc)} UTC` : "";
}

async function act(subject, action, more = {}) {
  const problem = byId("alarm-problem");
  problem.textContent = "";
  try {
    await ask(`${subject}/${action}`, { by: byId("operator").value, note: byId("note").value, ...more });
    if (["acknowledge", "silence", "shelve"].includes(action)) byId("note").value = "";
  } catch (error) {
    problem.textContent = `Could not ${action}: ${error.message}`;
  }
}
