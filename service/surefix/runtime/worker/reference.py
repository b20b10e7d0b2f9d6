"""The further duties of a reference station: being watched, and serving corrections."""

import math
from dataclasses import replace

from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.gnss.navigation import Navigation
from surefix.gnss.time import GpsTime
from surefix.messages import SolutionRecord
from surefix.monitor.corrections_server import CorrectionsServer
from surefix.monitor.station import CONDITIONS, MonitorSettings, StationMonitor
from surefix.runtime.encoding import to_json
from surefix.runtime.protocol import Plan, Solved

_MESSAGE_INTERVAL_S = 1.0
_HISTORY_INTERVAL_S = 10.0


class ReferenceDuties:
    def __init__(self, plan: Plan, navigation: Navigation) -> None:
        self._monitor: StationMonitor | None = None
        self._server: CorrectionsServer | None = None
        self._last = GpsTime(0)
        if plan.watched:
            settings = MonitorSettings(
                known_ecef_m=plan.known_ecef_m,
                false_alarm_rate=plan.settings.false_alarm_rate,
                antenna_height_m=plan.settings.antenna_height_m,
            )
            if plan.known_sigma_m is not None:
                settings = replace(settings, known_sigma_m=plan.known_sigma_m)
            self._monitor = StationMonitor(plan.station, settings)
        if plan.rtcm2_station_id is not None:
            self._server = CorrectionsServer(
                navigation,
                plan.settings,
                station_id=plan.rtcm2_station_id,
                known_ecef_m=plan.known_ecef_m,
                antennas=plan.antennas,
            )

    def describe(self, news: StationInfo) -> None:
        for duty in (self._monitor, self._server):
            if duty is not None:
                duty.describe(news)

    def add_to(
        self, solved: Solved, epoch: ObservationEpoch, record: SolutionRecord, late_s: float | None
    ) -> None:
        if self._server is not None:
            solved.rtcm2 = self._server.process(epoch, record)
        if self._monitor is None:
            solved.conditions |= dict.fromkeys(CONDITIONS)
            return
        message = self._monitor.update(epoch, record, late_s)
        solved.conditions |= self._monitor.conditions
        last, self._last = self._last, epoch.time
        if _slot(last, _MESSAGE_INTERVAL_S) != _slot(epoch.time, _MESSAGE_INTERVAL_S):
            solved.monitor = to_json(message)
        moved = message["displacement"]
        if moved and _slot(last, _HISTORY_INTERVAL_S) != _slot(epoch.time, _HISTORY_INTERVAL_S):
            solved.displacement = (moved["enu_m"], moved["sigma_enu_m"])


def _slot(time: GpsTime, length_s: float) -> int:
    """Time tags may fall a few milliseconds short of the whole second."""
    return math.floor((time.ns / 1e9 + 0.02) / length_s)
