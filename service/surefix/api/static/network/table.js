// The watched stations, a row each. Rows are kept and only their text changes, so hundreds stay quick.

import { byId, html, setBadge, setText, syncList } from "../dom.js";
import * as format from "../format.js";

const GRAVITY = ["safe", "stale", "caution", "unsafe"];
const collator = new Intl.Collator(undefined, { numeric: true });

const millimetres = (metres) => (metres == null ? null : 1000 * metres);
const figure = (title, digits, value) => ({ title, digits, value });
const COLUMNS = [
  { title: "Station", value: (station) => station.name },
  { title: "Health", value: (station) => GRAVITY.indexOf(station.verdict.state) },
  figure("Across\nmm", 0, ({ displacement_enu_m: enu }) => millimetres(enu && Math.hypot(enu[0], enu[1]))),
  figure("Up\nmm", 0, (station) => millimetres(station.displacement_enu_m?.[2])),
  figure("Detectable\nmm", 0, (station) => millimetres(station.detectable_horizontal_m)),
  figure("Sats", 0, (station) => station.satellites),
  figure("Multipath\nm", 2, (station) => station.multipath_m),
  figure("Slips\n‰", 1, (station) => station.slips_per_1000),
  figure("Complete\n%", 1, (station) => station.completeness && 100 * station.completeness),
  figure("Latency\ns", 1, (station) => station.latency_s),
];
const [NAME, HEALTH, ...FIGURES] = COLUMNS;

let order = { column: HEALTH, sign: -1 };

/** A silent station's last figures must not pass for present ones. */
const valueOf = (column, station) =>
  station.verdict.state === "stale" && FIGURES.includes(column) ? null : column.value(station);

/** What is unknown comes last either way. The stations come by name, which settles ties. */
function compare(one, other) {
  const [a, b] = [one, other].map((station) => valueOf(order.column, station));
  if (a == null || b == null) return (a == null) - (b == null);
  return order.sign * (order.column === NAME ? collator.compare(a, b) : a - b);
}

export function startTable(draw) {
  byId("search").oninput = byId("troubled").onchange = draw;
  byId("columns").replaceChildren(...COLUMNS.map((column) => {
    const button = html("button", {}, column.title);
    button.onclick = () => {
      order = { column, sign: order.column === column ? -order.sign : column === NAME ? 1 : -1 };
      draw();
    };
    return html("th", { scope: "col" }, button);
  }));
}

export function drawTable(stations) {
  const isWell = (station) => station.verdict.state === "safe";
  const [sought, troubled] = [byId("search").value.trim().toLowerCase(), byId("troubled").checked];
  const shown = stations.filter((station) =>
    `${station.name} ${station.id}`.toLowerCase().includes(sought) && !(troubled && isWell(station)));
  setText(byId("count"), `${stations.filter(isWell).length} of ${stations.length} sound`);
  [...byId("columns").children].forEach((heading, index) => {
    if (COLUMNS[index] !== order.column) heading.removeAttribute("aria-sort");
    else heading.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
  });
  syncList(byId("stations"), shown.sort(compare), createRow, updateRow);
}

const createRow = (station) => html("tr", {},
  html("td", {}, html("a", { href: `./#${encodeURIComponent(station.id)}` })),
  html("td", {}, html("span", { class: "badge" })),
  FIGURES.map(() => html("td")));

function updateRow(row, station) {
  const [name, badge, ...cells] = row.children;
  setText(name.firstChild, station.name);
  setBadge(badge.firstChild, station.verdict);
  FIGURES.forEach((column, index) => setText(cells[index], format.fixed(valueOf(column, station), column.digits)));
}
