// Saves a station's daily report. A plain link could not carry the token.

import { byId, html, setText } from "./dom.js";
import { token } from "./service.js";

export async function saveReport(station) {
  const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
  const response = await fetch(`api/v1/stations/${encodeURIComponent(station)}/report`, { headers }).catch(() => null);
  setText(byId("report-problem"), response?.ok ? "" : "There is no report now");
  if (!response?.ok) return;
  const href = URL.createObjectURL(await response.blob());
  html("a", { href, download: `${station}.html` }).click();
  URL.revokeObjectURL(href);
}
