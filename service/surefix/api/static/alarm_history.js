// Past transitions of alarms, newest first. They are fetched only while they are shown.

import { byId, html } from "./dom.js";
import * as format from "./format.js";
import { ask } from "./service.js";

const PAGE = 25;

let shown = null;
let rows = PAGE;
let busy = false;

export function startHistory() {
  byId("history-more").onclick = () => (rows *= 2);
}

/** `changes` is any value that differs after an alarm has changed. */
export async function drawHistory(station, changes) {
  const query = new URLSearchParams({ order: "newest", limit: rows });
  if (station && byId("history-own").checked) query.set("station", station);
  const wanted = `${query} ${changes}`;
  if (!byId("history").open || busy || wanted === shown) return;
  [busy, shown] = [true, wanted];
  try {
    const { items, next } = await ask(`alarms/history?${query}`);
    byId("history-list").replaceChildren(...items.map(row));
    byId("history-more").hidden = !next;
    byId("history-problem").textContent = "";
  } catch (error) {
    byId("history-problem").textContent = `No history: ${error.message}`;
  }
  setTimeout(() => (busy = false), 1000);
}

function row(alarm) {
  const by = alarm.acknowledged_utc === alarm.changed_utc && `Acknowledged by ${alarm.acknowledged_by}`;
  return html("li", {},
    html("p", { class: "quiet" }, `${format.dateAndClock(alarm.changed_utc)} UTC · ${alarm.station}`),
    html("p", {}, html("b", {}, format.words(alarm.code)), ` ${alarm.state}`),
    [alarm.message, by, alarm.note].filter(Boolean).map((text) => html("p", { class: "quiet" }, text)),
  );
}
