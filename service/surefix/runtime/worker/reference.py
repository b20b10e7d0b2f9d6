"""The further duties of a reference station: being watched, and serving corrections."""

import math
from dataclasses import replace

import numpy as np

from surefix.gnss.events import ObservationEpoch, StationInfo, Xyz
from surefix.gnss.frames import enu_axes
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import GpsTime
from surefix.messages import SolutionRecord, to_json
from surefix.monitor import summary
from surefix.monitor.corrections_server import CorrectionsServer
from surefix.monitor.network.member import Enrolment
from surefix.monitor.network.network import Network
from surefix.monitor.station import CONDITIONS, MonitorSettings, StationMonitor
from surefix.runtime.protocol import Plan, Solved

_MESSAGE_INTERVAL_S = 1.0
_HISTORY_INTERVAL_S = 10.0
_DRIFT_M = 0.002  # by so much may a marker drift before its coordinates are brought up to date


class ReferenceDuties:
    def __init__(
        self, plan: Plan, navigation: Navigation, network: Network | None, time: GpsTime
    ) -> None:
        self._plan, self._network = plan, network
        self._monitor: StationMonitor | None = None
        self._server: CorrectionsServer | None = None
        self._last = GpsTime(0)
        self._drifted_m = plan.known_drift.since_epoch_m(time) if plan.known_drift else np.zeros(3)
        known_m = plan.known_ecef_m and self._drifted(plan.known_ecef_m)
        sigma_m = plan.known_sigma_m or MonitorSettings().known_sigma_m
        if plan.watched:
            rate, height_m = plan.settings.false_alarm_rate, plan.settings.antenna_height_m
            self._monitor = StationMonitor(
                plan.station, MonitorSettings(known_m, sigma_m, rate, height_m)
            )
        if network is not None:
            network.join(
                Enrolment(plan.station, plan.settings, navigation, plan.antennas, known_m, sigma_m)
            )
        if plan.rtcm2_station_id is not None:
            self._server = CorrectionsServer(
                navigation,
                plan.settings,
                station_id=plan.rtcm2_station_id,
                known_ecef_m=known_m,
                antennas=plan.antennas,
            )

    def is_outdated(self, time: GpsTime) -> bool:
        """The marker has drifted on. Starting over would forget a finding, so that comes first."""
        if (drift := self._plan.known_drift) is None or self._monitor is None:
            return False
        drifted = math.dist(drift.since_epoch_m(time), self._drifted_m) > _DRIFT_M
        return drifted and not any(self._monitor.conditions.values())

    def describe(self, news: StationInfo) -> None:
        """Coordinates that are broadcast at the epoch of the known ones drift with them."""
        arp_m, known_m = news.arp_ecef_m, self._plan.known_ecef_m
        if (
            arp_m
            and known_m
            and _across_m(arp_m, known_m) < _across_m(arp_m, self._drifted(known_m))
        ):
            news = replace(news, arp_ecef_m=self._drifted(arp_m))
        for duty in (self._monitor, self._server):
            if duty is not None:
                duty.describe(news)
        if self._network is not None:
            self._network.describe(self._plan.station, news)

    def add_to(
        self, solved: Solved, epoch: ObservationEpoch, record: SolutionRecord, late_s: float | None
    ) -> None:
        if self._server is not None:
            solved.rtcm2 = self._server.process(epoch, record)
        standing = None
        if self._network is None:
            solved.conditions["station_suspect"] = None
        else:
            self._network.add(solved.station, epoch, record)
            standing = self._network.standing(solved.station)
            if self._plan.settings.mode == "spp":  # nobody steers by its own position
                solved.conditions["protection_level"] = None
        if self._monitor is None:
            solved.conditions |= dict.fromkeys(CONDITIONS)
            return
        message = self._monitor.update(epoch, record, late_s, standing)
        solved.conditions |= self._monitor.conditions
        last, self._last = self._last, epoch.time
        if _slot(last, _MESSAGE_INTERVAL_S) != _slot(epoch.time, _MESSAGE_INTERVAL_S):
            solved.monitor, solved.reference = to_json(message), summary.of(message, record)
        moved = standing.displacement if standing else message["displacement"]
        if moved and _slot(last, _HISTORY_INTERVAL_S) != _slot(epoch.time, _HISTORY_INTERVAL_S):
            solved.displacement = (moved["enu_m"], moved["sigma_enu_m"])

    def _drifted(self, ecef_m: Xyz) -> Xyz:
        x_m, y_m, z_m = (self._drifted_m + ecef_m).tolist()
        return x_m, y_m, z_m


def _across_m(one_m: Xyz, other_m: Xyz) -> float:
    return math.hypot(*enu_axes(one_m)[:2] @ np.subtract(one_m, other_m))


def _slot(time: GpsTime, length_s: float) -> int:
    """Time tags may fall a few milliseconds short of the whole second."""
    return math.floor((time.ns / 1e9 + 0.02) / length_s)
