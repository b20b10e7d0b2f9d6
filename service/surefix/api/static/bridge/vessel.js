// The own vessel's newest position, and where it has been.

import { ask, nowS, Stream } from "../service.js";

const TRACK_S = 1800;

const secondsOf = (item) => Date.parse(item.time_utc) / 1000;
const pointOf = (item, { lon_deg, lat_deg }, state) =>
  ({ timeS: secondsOf(item), place: lat_deg == null ? null : [lon_deg, lat_deg], state });

export class Vessel {
  record = null;
  points = [];
  #recordS = null;

  constructor(id, changed) {
    this.id = id;
    this.stream = new Stream({ station: id, kind: "position" }, {
      opened: () => this.#loadTrack(),
      message: (record) => {
        [this.record, this.#recordS] = [record, nowS()];
        const point = pointOf(record, record.position ?? {}, record.integrity.state);
        const second = Math.floor(point.timeS);
        const isKept = ({ timeS }) => timeS < second && timeS > second - TRACK_S;
        this.points = [...this.points.filter(isKept), point];
        changed();
      },
    });
  }

  /** Only a record that this page has received can vouch for the numbers that it shows. */
  freshen(status) {
    if (!this.record) return { ...status, state: null };
    return { ...status, state: this.record.integrity.state, data_age_s: nowS() - this.#recordS };
  }

  /** Without history, the track simply begins now. */
  async #loadTrack() {
    const route = `stations/${encodeURIComponent(this.id)}/history?order=newest&limit=${TRACK_S}`;
    const { items } = await ask(route).catch(() => ({ items: [] }));
    const past = items.reverse().map((row) => pointOf(row, row, row.state));
    this.points = [...past.filter(({ timeS }) => !(timeS >= this.points[0]?.timeS)), ...this.points];
  }
}
