"""The monitor of one reference station: an epoch and its solution in, a report out."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Vector
from surefix.gnss.events import ObservationEpoch, StationInfo, Xyz
from surefix.gnss.keys import SAT_LIMIT, SIGNAL_LIMIT, sat_id, signal_id
from surefix.gnss.station import Station
from surefix.gnss.time import GpsTime
from surefix.messages import ChannelError, MonitorReport, NetworkPart, Reference, SolutionRecord
from surefix.monitor.channel_errors import channel_errors
from surefix.monitor.network.findings import Standing
from surefix.monitor.place import PlaceWatch
from surefix.monitor.tracking import CN0_HOLD_DB, Tracking

CONDITIONS = ("station_moved", "station_coordinates", "signal_loss")

SIGNAL_LOSS_DB = 6.0
SIGNAL_LOSS_AFTER_S = 10.0
MASK_DEG = 10.0
"""Tracking is judged above this, since every receiver loses signals near the horizon."""


@dataclass(frozen=True, slots=True)
class MonitorSettings:
    known_ecef_m: Xyz | None = None
    """The marker. Without it, the station is held to the coordinates that it broadcasts."""
    known_sigma_m: tuple[float, float] = (0.003, 0.008)
    """For each horizontal axis, and vertical. The default is a good geodetic survey's."""
    false_alarm_rate: float = 1e-6
    """For each epoch and alarm, at most, provided that the solutions' error bars are true."""
    antenna_height_m: float | None = None


class StationMonitor:
    """The solutions must be kinematic, since a static one hides a movement."""

    def __init__(self, station: str, settings: MonitorSettings) -> None:
        self.conditions: dict[str, str | None] = {}
        """By alarm code, the cause or None. A code is absent until it can be judged, so that an
        alarm from before a restart is not cleared unseen."""
        self._station, self._settings = station, settings
        known_m = settings.known_ecef_m
        self._configured_m = None if known_m is None else np.array(known_m)
        self._broadcast_m: Vector | None = None
        self._stated = Station(None, settings.antenna_height_m, None)
        self._place: PlaceWatch | None = None
        self._tracking = Tracking()
        self._high = np.ones(SAT_LIMIT, dtype=np.bool_)
        self._last: GpsTime | None = None
        self._weak_since: GpsTime | None = None
        self._signal_loss: str | None = None
        self._own_alarms: set[str] = set()

    def describe(self, news: StationInfo) -> None:
        before = self._antenna()
        self._stated.describe(news)
        # A file's header is often approximate: it serves only for want of anything better.
        if self._stated.info.arp_ecef_m or self._configured_m is None:
            self._broadcast_m = self._stated.marker_m
        if self._place is not None:
            self._place.expect(self._configured_m, self._broadcast_m)
            if self._antenna() != before:  # solutions now refer to another point
                self._place.start_afresh()

    def update(
        self,
        epoch: ObservationEpoch,
        record: SolutionRecord,
        latency_s: float | None = None,
        standing: Standing | None = None,
    ) -> MonitorReport:
        """`latency_s` is the time of the epoch's arrival less its own, where a clock tells it.
        `standing` is what the station's network has found, if it has one."""
        if self._last is not None and epoch.time < self._last:  # the stream has begun again
            self._tracking, self._weak_since = Tracking(), None
            if self._place is not None:
                self._place.start_afresh()
        if epoch.time != self._last:
            self._watch_tracking(epoch, record)
            self._watch_place(epoch.time, record)
        self._last = epoch.time
        self.conditions["signal_loss"] = self._signal_loss
        self._judge_place(standing)
        report = self._report(record, latency_s)
        if standing is not None:
            report["network"] = NetworkPart(name=standing.network, baselines=standing.baselines)
            if standing.displacement is not None:
                report["against"], report["displacement"] = "network", standing.displacement
                report["step"], report["broadcast"] = standing.step, standing.broadcast
        return report

    def _judge_place(self, standing: Standing | None) -> None:
        """A network's word is final. While it has none, the station's own solutions may raise an
        alarm and take it back, but they are too coarse to end one of the network's."""
        own: dict[str, str | None] = {}
        if self._place is not None and self._place.has_judged:
            own["station_moved"] = self._place.moved.message
            own["station_coordinates"] = self._place.misplaced.message
        if standing is None:
            self.conditions |= own
            return
        for code, cause in own.items():
            if code in standing.conditions:
                self._own_alarms.discard(code)
            elif standing.displacement is None and (cause or code in self._own_alarms):
                self.conditions[code] = cause
                self._own_alarms.add(code)
        self.conditions |= standing.conditions

    def _antenna(self) -> tuple[Xyz, str | None]:
        return self._stated.offset_enu_m, self._stated.antenna

    def _watch_place(self, time: GpsTime, record: SolutionRecord) -> None:
        if self._place and any(notice["code"] == "base_changed" for notice in record["notices"]):
            self._place.start_afresh()
        position, precision = record["position"], record["precision"]
        if position is None or precision is None or record["integrity"]["model_error"]:
            return
        if self._place is None:
            sigma_m, rate = self._settings.known_sigma_m, self._settings.false_alarm_rate
            self._place = PlaceWatch(np.array(position["ecef_m"]), sigma_m, rate)
            self._place.expect(self._configured_m, self._broadcast_m)
        corrections = record["corrections"]
        constant_up_m = corrections.get("antenna_sigma_m", 0.0) if corrections else 0.0
        solution = record["fix"], position["ecef_m"], precision["cov_enu_m2"]
        self._place.add(time.ns / 1e9, *solution, constant_up_m)

    def _watch_tracking(self, epoch: ObservationEpoch, record: SolutionRecord) -> None:
        if satellites := record["satellites"]:
            self._high[:] = False
            self._high[[sat_id(s["sat"]) for s in satellites if s["elevation_deg"] >= MASK_DEG]] = (
                True
            )
        slips = [
            sat_id(found["sat"]) * SIGNAL_LIMIT + signal_id(found["signal"])
            for found in record["adaptations"]
            if found["kind"] == "slip" and found["sat"] and found["signal"]
        ]
        self._tracking.update(epoch, self._high, slips)
        drop_db = self._tracking.cn0_drop_db
        if drop_db is None:
            return
        self._weak_since = (self._weak_since or epoch.time) if drop_db >= SIGNAL_LOSS_DB else None
        if self._weak_since and epoch.time - self._weak_since >= SIGNAL_LOSS_AFTER_S:
            self._signal_loss = (
                f"Most signals are {drop_db:.0f} dB weaker than usual: "
                "look for interference, or at the antenna and its cable"
            )
        elif drop_db < CN0_HOLD_DB:
            self._signal_loss = None

    def _reference(self) -> Reference | None:
        configured = self._configured_m is not None
        marker_m = self._configured_m if configured else self._broadcast_m
        if marker_m is None:
            return None
        return Reference(
            ecef_m=marker_m.round(4).tolist(),
            source="configured" if configured else "broadcast",
            sigma_m=list(self._settings.known_sigma_m),
        )

    def _channel_errors(self, record: SolutionRecord) -> list[ChannelError]:
        if self._place is None or record["position"] is None:
            return []
        displacement_m = self._place.from_reference_m(record["position"]["ecef_m"])
        return [] if displacement_m is None else channel_errors(record, displacement_m)

    def _report(self, record: SolutionRecord, latency_s: float | None) -> MonitorReport:
        tracking = self._tracking
        place = self._place if record["position"] else None
        jump, drop_db = tracking.last_clock_jump, tracking.cn0_drop_db
        return MonitorReport(
            station=self._station,
            time_utc=record["time_utc"],
            reference=self._reference(),
            against="neighbour" if record["corrections"] else "alone",
            network=None,
            displacement=place.displacement if place else None,
            step=place.step if place else None,
            broadcast=place.broadcast if place else None,
            channels=self._channel_errors(record),
            signals=tracking.signals(),
            window_s=round(tracking.window_s, 3),
            completeness=tracking.completeness,
            slips_per_1000=tracking.slips_per_1000,
            latency_s=None if latency_s is None else round(latency_s, 3),
            clock_jumps=tracking.clock_jumps,
            last_clock_jump_utc=jump.iso_utc() if jump else None,
            cn0_drop_db=None if drop_db is None else round(drop_db, 1),
            conditions=[code for code, cause in self.conditions.items() if cause],
        )
