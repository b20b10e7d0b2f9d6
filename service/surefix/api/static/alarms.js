// The alarms of the whole fleet, and the horn.

import { byId, html, setBadge, setText, syncList } from "./dom.js";
import * as format from "./format.js";
import { startHorn } from "./horn.js";
import { ask } from "./service.js";

const OPERATOR = "surefix.operator";
const TRUST_QUESTION = "Have you checked the position by other means, such as radar or bearings?";
const URGENCY = ["alarm", "warning", "caution"];

const alarms = new Map();

export const forgetAlarms = () => alarms.clear();
export const isLoud = (alarm) => alarm.state === "raised" && alarm.priority !== "caution";

const canBeTrusted = (alarm) => alarm.active && alarm.code === "spoofing";

export function noteAlarm(alarm) {
  const key = `${alarm.station}/${alarm.code}`;
  const known = alarms.get(key);
  if (known?.id !== alarm.id || known.revision < alarm.revision) alarms.set(key, alarm);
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
  startHorn(() => !isConnected() || openAlarms().some(isLoud));
}

export function drawAlarms(fleet, { isOperator, connected }) {
  const open = openAlarms();
  const names = new Map(fleet.map((station) => [station.id, station.name]));
  const waiting = open.filter((alarm) => !alarm.acknowledged).length;
  const count = waiting ? `${waiting} to acknowledge` : "";
  setText(byId("alarm-count"), isOperator ? count : [count, "read only"].filter(Boolean).join(" · "));
  byId("signature").hidden = !isOperator || !(waiting || open.some(canBeTrusted));
  document.title = connected ? `${waiting ? `(${waiting}) ` : ""}Surefix` : "No connection · Surefix";
  syncList(byId("alarm-list"), open, createRow, (row, alarm) => {
    updateRow(row, alarm, names);
    row.querySelector(".actions").hidden = !isOperator || alarm.acknowledged;
    row.querySelector(".trust").hidden = !isOperator || !canBeTrusted(alarm);
    row.querySelector(".silence").hidden = alarm.state !== "raised";
    for (const button of row.querySelectorAll("button")) button.disabled = !connected;
  });
}

function createRow(alarm) {
  const button = (action, kind) => {
    const node = html("button", { class: kind }, format.words(action));
    node.onclick = () => act(`alarms/${encodeURIComponent(alarm.id)}`, action);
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
    html("a", { class: "where", href: `#${encodeURIComponent(alarm.station)}` }),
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
  setText(row.querySelector(".where"), `${where} · ${format.clock(alarm.raised_utc)} UTC`);
  setText(row.querySelector(".message"), alarm.active ? alarm.message : `Was: ${alarm.message}`);
  const progress = row.querySelector(".progress");
  setText(progress, progressOf(alarm));
  progress.hidden = !progress.textContent;
}

function progressOf(alarm) {
  if (alarm.acknowledged) {
    return `Acknowledged by ${alarm.acknowledged_by}, ${format.clock(alarm.acknowledged_utc)} UTC`;
  }
  if (alarm.state === "silenced") return "Silenced for 30 s";
  return alarm.cleared_utc ? `The cause ended at ${format.clock(alarm.cleared_utc)} UTC` : "";
}

async function act(subject, action) {
  const problem = byId("alarm-problem");
  problem.textContent = "";
  try {
    await ask(`${subject}/${action}`, { by: byId("operator").value });
  } catch (error) {
    problem.textContent = `Could not ${action}: ${error.message}`;
  }
}
