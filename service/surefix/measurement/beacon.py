"""Pseudorange corrections (RTCM 2) in place of a base's observations. Roberts (1993), 3.2.3."""

import math
from dataclasses import replace

import numpy as np

from surefix.arrays import Vector
from surefix.formats.rtcm2 import redate
from surefix.frozen import frozen
from surefix.gnss.events import RangeCorrections
from surefix.gnss.keys import signal_id
from surefix.gnss.time import GpsTime
from surefix.measurement.range_model import Reduced

_CIVIL_L1 = signal_id("1C")
_SIGMA_PER_UDRE = 0.5  # the UDRE is the top of a class; the filter learns the rest
_SCALE_HEIGHT_M = 7500.0  # of the troposphere's delay
_MOST_WAITING = 256


@frozen
class _Correction:
    time: GpsTime
    value_m: float
    rate_m_s: float
    sigma_m: float


@frozen
class Corrected:
    sky: Reduced
    age_s: Vector
    sigma_m: Vector


def unmodelled_code_m(reduced: Reduced) -> Vector:
    """The code of a reduction without ionosphere, as a correction expects it at both ends.

    Each end removes the satellite's group delay itself, as real stations do.
    """
    return reduced.code_m + reduced.troposphere_m[reduced.sat_index]


class Beacon:
    """Keeps each satellite's newest correction for its last two issues of data."""

    def __init__(self) -> None:
        self.station_id: int | None = None
        self._waiting: list[RangeCorrections] = []
        self._known: dict[int, dict[int, _Correction]] = {}

    def add(self, corrections: RangeCorrections) -> None:
        if corrections.station_id != self.station_id:  # another station has another clock
            self._waiting, self._known = [], {}
        self.station_id = corrections.station_id
        self._waiting = [*self._waiting[1 - _MOST_WAITING :], corrections]

    def issues(self, time: GpsTime, max_age_s: float) -> dict[int, list[int]]:
        """The satellites with a usable correction at `time`, and its issues, the newest first."""
        for corrections in self._waiting:
            self._file(redate(corrections, time))
        self._waiting = []
        fresh = {
            sat: [
                issue for issue, c in reversed(by_issue.items()) if abs(time - c.time) <= max_age_s
            ]
            for sat, by_issue in self._known.items()
        }
        return {sat: issues for sat, issues in fresh.items() if issues}

    def apply(self, sky: Reduced, time: GpsTime, rise_m: float) -> Corrected:
        """`sky` has only satellites of `issues`. The rover is `rise_m` above the station."""
        pairs = zip(sky.sats.tolist(), sky.issue.tolist(), strict=True)
        found = [self._known[sat][issue] for sat, issue in pairs]
        age_s = np.array([time - correction.time for correction in found])
        value_m, rate_m_s, sigma_m = np.array([(c.value_m, c.rate_m_s, c.sigma_m) for c in found]).T
        thinner_m = sky.troposphere_m * math.expm1(rise_m / _SCALE_HEIGHT_M)
        code_m = unmodelled_code_m(sky) + (value_m + rate_m_s * age_s + thinner_m)[sky.sat_index]
        corrected = replace(sky, code_m=np.where(sky.signal == _CIVIL_L1, code_m, np.nan))
        return Corrected(corrected, np.abs(age_s), _SIGMA_PER_UDRE * sigma_m)

    def _file(self, corrections: RangeCorrections) -> None:
        for row, sat in enumerate(corrections.sat.tolist()):
            by_issue, issue = self._known.pop(sat, {}), int(corrections.issue[row])
            if corrections.usable[row]:
                values = corrections.correction_m, corrections.rate_m_s, corrections.sigma_m
                others = [item for item in by_issue.items() if item[0] != issue]
                newest = _Correction(corrections.time, *(float(column[row]) for column in values))
                self._known[sat] = dict([*others[-1:], (issue, newest)])
