"""Pseudorange corrections from a station of known coordinates, as RTCM 2.

A correction is the range to the satellite, less its clock and group delay, less the L1 C/A code and
the station's clock. No model of the ionosphere or the troposphere is applied, so it contains both,
and a user who adds it applies neither.
"""

import math

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.engine.settings import Settings
from surefix.estimation.thresholds import normal_critical
from surefix.formats.rtcm2 import Rtcm2Encoder
from surefix.gnss.events import ObservationEpoch, RangeCorrections, StationInfo, Xyz
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import GLONASS, GPS, SYSTEMS, sat_id, signal_id, system_of
from surefix.gnss.models.antennas import Antennas
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.station import Station
from surefix.gnss.time import GpsTime
from surefix.measurement.beacon import unmodelled_code_m
from surefix.measurement.range_model import RangeModel, Reduced, Site
from surefix.messages import SolutionRecord
from surefix.monitor.carrier_smoothing import CodeSmoother
from surefix.monitor.coordinates import Offset

INTERVAL_S = 1.0
STATION_EVERY_S = 10.0
MASK_DEG = 5.0
"""Below a user's own mask, so that every satellite which a user takes has a correction."""
MIN_SATELLITES = 3
"""Of a system. With fewer, a faulty one cannot be told from the station's clock."""

_L1_CA = signal_id("1C")
_TIME_TAG_S = 0.02
_IONOSPHERE_SHARE = 0.5  # the broadcast model is meant to remove half of the delay (IS-GPS-200)
_HARMLESS_M = 0.3  # an error of the station's coordinates that is lost in a user's code noise


class CorrectionsServer:
    """Serves GPS and GLONASS, which are all that RTCM 2 has room for."""

    def __init__(
        self,
        navigation: Navigation,
        settings: Settings,
        *,
        station_id: int = 0,
        known_ecef_m: Xyz | None = None,
        antennas: Antennas | None = None,
    ) -> None:
        self._settings, self._station_id = settings, station_id
        self._model = RangeModel(navigation, antennas)
        self._encoder = Rtcm2Encoder(station_id)
        self._smoother = CodeSmoother()
        self._systems = [each for each in (GPS, GLONASS) if SYSTEMS[each] in settings.systems]
        self._station = Station(known_ecef_m, settings.antenna_height_m, settings.antenna)
        self._served: Ints = np.zeros(0, dtype=np.int64)
        self._sent = self._station_sent = GpsTime(0)

    def describe(self, news: StationInfo) -> None:
        self._station.describe(news)

    def process(self, epoch: ObservationEpoch, record: SolutionRecord) -> bytes:
        """The messages for an epoch and its solution. Empty when none are due or can be made."""
        site = self._site()
        if site is None or abs(epoch.time - self._sent) < INTERVAL_S - _TIME_TAG_S:
            return b""
        self._sent = epoch.time
        corrections = self._corrections(epoch, site, _suspects(record, self._settings))
        frames = self._encoder.corrections(corrections, working=self._is_working(record, site))
        if frames and abs(epoch.time - self._station_sent) >= STATION_EVERY_S - _TIME_TAG_S:
            self._station_sent = epoch.time
            antenna_m = site.marker_m + np.dot(site.antenna_offset_enu_m, enu_axes(site.marker_m))
            frames += self._encoder.station(epoch.time, tuple(antenna_m.tolist()))
        return frames

    def _site(self) -> Site | None:
        station = self._station
        if station.marker_m is None:
            return None
        return Site(station.marker_m, station.offset_enu_m, station.antenna)

    def _is_working(self, record: SolutionRecord, site: Site) -> bool:
        """Not if its own solution is at fault, or puts it somewhere else."""
        position, precision = record["position"], record["precision"]
        if position is None or precision is None or record["integrity"]["model_error"]:
            return False
        offset = Offset(
            enu_axes(site.marker_m) @ (position["ecef_m"] - site.marker_m),
            precision["cov_enu_m2"] + _HARMLESS_M**2 * np.eye(3),
        )
        return offset.is_zero(self._settings.false_alarm_rate).passed

    def _corrections(
        self, epoch: ObservationEpoch, site: Site, suspects: list[int]
    ) -> RangeCorrections:
        wanted = np.isin(system_of(epoch.sat), self._systems) & (epoch.signal == _L1_CA)
        epoch = epoch.take(wanted & np.isfinite(epoch.code_m))
        selection = self._model.select(epoch.time, epoch.sat)
        reduced = self._model.reduce(epoch, selection, site, ionosphere=False, tides=False)
        index = reduced.sat_index
        high = reduced.elevation_rad[index] >= math.radians(MASK_DEG)
        trusted = high & ~np.isin(reduced.sat, suspects)
        smoothed = self._smoother.update(epoch.time, reduced, trusted)
        clock_m, consistent = self._check(reduced, smoothed.sigma_m, trusted)
        correction_m = clock_m - unmodelled_code_m(reduced) + smoothed.noise_m
        # One that was served and is still tracked, but is now unhealthy or low, is withdrawn.
        self._served = np.union1d(reduced.sat[high], np.intersect1d(self._served, epoch.sat))
        places = np.searchsorted(self._served, reduced.sat[high])

        def spread(values: Vector | Ints | Mask) -> Vector:
            by_satellite = np.zeros(len(self._served))
            by_satellite[places] = values[high]
            return by_satellite

        return RangeCorrections(
            time=epoch.time,
            station_id=self._station_id,
            sat=self._served,
            correction_m=spread(correction_m),
            rate_m_s=spread(-smoothed.rate_m_s),
            issue=spread(reduced.issue[index]).astype(np.int64),
            sigma_m=spread(smoothed.sigma_m),
            usable=spread(consistent).astype(np.bool_),
        )

    def _check(self, reduced: Reduced, noise_m: Vector, trusted: Mask) -> tuple[Vector, Mask]:
        """The station's clock for each row, and whether the range fits the known coordinates."""
        iono_m = reduced.iono_m[reduced.sat_index] * reduced.iono_factor
        misclosure_m = reduced.code_m - iono_m
        clock_m = np.full(len(misclosure_m), np.nan)
        for system in self._systems:
            rows = trusted & (system_of(reduced.sat) == system)
            if np.count_nonzero(rows) >= MIN_SATELLITES:
                clock_m[rows] = np.median(misclosure_m[rows])
        orbit_m = reduced.accuracy_m[reduced.sat_index]
        sigma_m = np.sqrt(noise_m**2 + orbit_m**2 + (_IONOSPHERE_SHARE * iono_m) ** 2)
        limit_m = normal_critical(self._settings.false_alarm_rate) * sigma_m
        return clock_m, np.abs(misclosure_m - clock_m) <= limit_m


def _suspects(record: SolutionRecord, settings: Settings) -> list[int]:
    """The satellites that the user excluded, and those whose code the engine does not trust."""
    names = {*settings.excluded}
    names.update(each["sat"] for each in record["satellites"] if each["quarantined"])
    for fault in record["adaptations"]:
        if fault["sat"] and fault["kind"] != "slip" and fault["signal"] in (None, "1C"):
            names.add(fault["sat"])
    return sorted(map(sat_id, names))
