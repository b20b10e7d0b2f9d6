// Numbers and codes as a mariner reads them.

export const UNKNOWN = "–";
const KNOT_M_S = 1852 / 3600;

const FIXES = {
  none: "No fix",
  single: "Single point",
  dgnss: "DGNSS",
  float: "RTK float",
  fixed: "RTK fixed",
  ppp: "PPP",
};

export const fixName = (fix) => FIXES[fix] ?? UNKNOWN;
export const words = (code) => code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
export const alarmList = (names) => (names.length ? `Active: ${names.join(", ")}` : "");
export const plain = (value) => String(Number(value.toPrecision(6)));
export const clock = (timeUtc) => timeUtc.slice(11, 19);
export const dateAndClock = (timeUtc) => `${timeUtc.slice(0, 10)} ${clock(timeUtc)}`;
/** With its date unless that is today. */
export const when = (timeUtc) =>
  timeUtc.startsWith(new Date().toISOString().slice(0, 10)) ? clock(timeUtc) : dateAndClock(timeUtc);
export const fixed = (value, digits, unit = "") =>
  value == null ? UNKNOWN : value.toFixed(digits) + unit;
export const percent = (share) => (share == null ? UNKNOWN : `${(100 * share).toFixed(1)}%`);
export const knots = (speedMS) => `${(speedMS / KNOT_M_S).toFixed(1)} kn`;
export const bearing = (degrees) => `${String(Math.round(degrees) % 360).padStart(3, "0")}°`;

/** A bound is rounded up, so that what is shown is never smaller than what was computed. */
export function bound(metres) {
  if (metres == null) return UNKNOWN;
  const digits = metres < 0.1 ? 3 : metres < 10 ? 2 : metres < 100 ? 1 : 0;
  return `${(Math.ceil(metres * 10 ** digits - 1e-9) / 10 ** digits).toFixed(digits)} m`;
}

export function distance(metres) {
  if (metres >= 1000) return `${plain(metres / 1000)} km`;
  return metres < 0.01 ? `${plain(metres * 1000)} mm` : `${plain(metres)} m`;
}

export function age(seconds) {
  if (seconds == null) return UNKNOWN;
  if (seconds < 120) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** Degrees and minutes, whose fifth decimal is about 2 cm. `sides` is "NS" or "EW". */
export function angle(degrees, sides, decimals = 5) {
  const perDegree = 60 * 10 ** decimals;
  const steps = Math.round(Math.abs(degrees) * perDegree);
  const whole = String(Math.floor(steps / perDegree)).padStart(sides === "NS" ? 2 : 3, "0");
  const minutes = ((steps % perDegree) / 10 ** decimals).toFixed(decimals).padStart(decimals + 3, "0");
  const figureSpace = "\u2007";
  return `${whole.padStart(3, figureSpace)}° ${minutes}′ ${sides[degrees < 0 ? 1 : 0]}`;
}
