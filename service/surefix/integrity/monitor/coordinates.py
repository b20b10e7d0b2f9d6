"""Where a station's marker is said to be, and the test of a position against that."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.thresholds import OverallTest, chi2_critical
from surefix.gnss.events import StationInfo, Xyz
from surefix.gnss.frames import enu_axes

_EARTH_RADII_M = (6.3e6, 6.4e6)


@dataclass(frozen=True, slots=True)
class Offset:
    """East, north and up from some origin, with its covariance."""

    enu_m: Vector
    cov_m2: Matrix

    def __sub__(self, independent: "Offset") -> "Offset":
        return Offset(self.enu_m - independent.enu_m, self.cov_m2 + independent.cov_m2)

    def is_zero(self, false_alarm_rate: float) -> OverallTest:
        statistic = float(self.enu_m @ np.linalg.solve(self.cov_m2, self.enu_m))
        return OverallTest(statistic, chi2_critical(false_alarm_rate, 3), 3)


def antenna_offset_enu_m(info: StationInfo, antenna_height_m: float | None) -> Xyz:
    """A configured height overrides the one that the station gives."""
    east_m, north_m, up_m = info.antenna_offset_enu_m or (0.0, 0.0, 0.0)
    return east_m, north_m, up_m if antenna_height_m is None else antenna_height_m


def broadcast_marker_m(info: StationInfo, antenna_height_m: float | None) -> Vector | None:
    """None until the station names a place on Earth. One that is not set up sends zeros."""
    stated_m = info.arp_ecef_m or info.marker_ecef_m
    if stated_m is None or not _EARTH_RADII_M[0] < np.linalg.norm(stated_m) < _EARTH_RADII_M[1]:
        return None
    marker_m = np.array(stated_m)
    if info.arp_ecef_m:
        marker_m -= np.dot(antenna_offset_enu_m(info, antenna_height_m), enu_axes(marker_m))
    return marker_m
