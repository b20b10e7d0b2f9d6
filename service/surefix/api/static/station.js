// One station's own stream, and its recent past.

import { ask, nowS, Stream } from "./service.js";

const RECENT_S = 600;
const MAX_DISPLACEMENTS = 1000;
const MAX_EVENTS = 6;
const STORED_DISPLACEMENT_INTERVAL_S = 10;

const secondsOf = (item) => Date.parse(item.time_utc) / 1000;
const ratioOf = (statistic, critical) => (critical ? statistic / critical : null);

export class Station {
  record = null;
  noise = null;
  monitor = null;
  points = [];
  displacements = [];
  events = [];
  changed = true;
  #recordS = null;
  #route;
  #spanS;

  constructor(id, spanS, onMessage) {
    this.id = id;
    this.#route = `stations/${encodeURIComponent(id)}`;
    this.#spanS = spanS;
    this.stream = new Stream({ station: id, kind: "solution,event,noise,monitor" }, {
      opened: () => {
        this.#loadNewest();
        this.#loadPoints();
        this.loadDisplacements(this.#spanS);
      },
      message: (message) => {
        this.#note(message);
        this.changed = true;
        onMessage();
      },
    });
  }

  /** The status, brought up to date by the newest record, so that both tell one story. */
  freshen(status) {
    if (this.#recordS === null) return status;
    const { fix, integrity: { state, hpl_m, reason } } = this.record;
    return { ...status, fix, state, hpl_m, reason, data_age_s: nowS() - this.#recordS };
  }

  async loadDisplacements(spanS) {
    this.#spanS = spanS;
    const rows = await this.#past("displacements", spanS / STORED_DISPLACEMENT_INTERVAL_S);
    const past = rows.map((row) => ({
      timeS: secondsOf(row),
      enuM: [row.east_m, row.north_m, row.up_m],
      sigmaM: [row.sigma_east_m, row.sigma_north_m, row.sigma_up_m],
    }));
    this.displacements = joined(past, this.displacements, this.#spanS);
    this.changed = true;
  }

  /** For a station that is slow or silent. Only its status can say how old this record is. */
  async #loadNewest() {
    const record = await ask(`${this.#route}/solution`).catch(() => null);
    this.record ??= record;
    this.changed = true;
  }

  async #loadPoints() {
    const rows = await this.#past("history", RECENT_S);
    const past = rows.map((row) => ({
      timeS: secondsOf(row),
      place: row.lat_deg == null ? null : [row.x_m, row.y_m, row.z_m],
      state: row.state,
      ratio: ratioOf(row.test_statistic, row.test_critical),
      adapted: row.adaptations !== "",
    }));
    this.points = joined(past, this.points, RECENT_S);
    const firstLive = this.events[0]?.time_utc ?? "9";
    const events = rows
      .filter((row) => row.adaptations && row.time_utc < firstLive)
      .map((row) => ({ time_utc: row.time_utc, message: row.adaptations }));
    this.events = [...events, ...this.events].slice(-MAX_EVENTS);
    this.changed = true;
  }

  /** Without history, the plots simply begin now. */
  async #past(route, limit) {
    const path = `${this.#route}/${route}?order=newest&limit=${limit}`;
    const { items } = await ask(path).catch(() => ({ items: [] }));
    return items.reverse();
  }

  #note(message) {
    const timeS = secondsOf(message);
    if (message.kind === "noise") this.noise = message;
    if (message.kind === "event") this.events = [...this.events, message].slice(-MAX_EVENTS);
    if (message.kind === "monitor") {
      this.monitor = message;
      const { enu_m: enuM, sigma_enu_m: sigmaM } = message.displacement ?? {};
      const last = this.displacements.at(-1);
      if (enuM && !(last && Math.abs(timeS - last.timeS) < this.#spanS / MAX_DISPLACEMENTS)) {
        this.displacements = joined(this.displacements, [{ timeS, enuM, sigmaM }], this.#spanS);
      }
    }
    if (message.kind === "solution") {
      [this.record, this.#recordS] = [message, nowS()];
      const point = {
        timeS,
        place: message.position?.ecef_m ?? null,
        state: message.integrity.state,
        ratio: ratioOf(message.test?.statistic, message.test?.critical),
        adapted: message.adaptations.length > 0,
      };
      const last = this.points.at(-1);
      if (last && Math.floor(last.timeS) === Math.floor(timeS)) {
        // One point a second, which keeps the worst of its epochs.
        this.points.pop();
        point.adapted ||= last.adapted;
        if (last.ratio > point.ratio) point.ratio = last.ratio;
        if (last.state === "unsafe") point.state = last.state;
      }
      this.points = joined(this.points, [point], RECENT_S);
    }
  }
}

/** The last `spanS` of two series in time order. Where they overlap, the newer one counts. */
function joined(older, newer, spanS) {
  const all = [...older.filter((item) => !(item.timeS >= newer[0]?.timeS)), ...newer];
  return all.filter((item) => item.timeS >= all.at(-1).timeS - spanS);
}
