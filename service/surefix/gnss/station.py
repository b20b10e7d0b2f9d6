"""A receiver's site: what its stream and the user say of its marker and antenna."""

from typing import NamedTuple

import numpy as np

from surefix.arrays import Vector
from surefix.gnss.events import StationInfo, Xyz
from surefix.gnss.frames import enu_axes
from surefix.gnss.time import DAY_S, GpsTime

_SURFACE_M = 6.3e6, 6.4e6
_GPS_EPOCH_YR, _YEAR_S = 1980 + 5 / 366, 365.25 * DAY_S


class Drift(NamedTuple):
    """How a marker rides on its plate: the epoch of its coordinates, and its Earth-fixed speed."""

    epoch_yr: float
    velocity_m_yr: Xyz

    def since_epoch_m(self, time: GpsTime) -> Vector:
        elapsed_yr = _GPS_EPOCH_YR + time.ns / 1e9 / _YEAR_S - self.epoch_yr
        return np.array([elapsed_yr * each_m for each_m in self.velocity_m_yr])


class Station:
    """What the user says overrides what the stream says."""

    def __init__(self, marker_m: Xyz | None, height_m: float | None, antenna: str | None) -> None:
        self._marker_m, self._height_m, self._antenna = marker_m, height_m, antenna
        self.info = StationInfo()
        self.marker_m: Vector | None = None
        self.describe(StationInfo())

    @property
    def offset_enu_m(self) -> Xyz:
        if self._height_m is not None:
            return 0.0, 0.0, self._height_m
        return self.info.antenna_offset_enu_m or (0.0, 0.0, 0.0)

    @property
    def antenna(self) -> str | None:
        return self._antenna or self.info.antenna

    def describe(self, news: StationInfo) -> bool:
        """Returns whether this is another station. Nothing of the old one then applies."""
        replaced, self.info = self.info.is_replaced_by(news), self.info.followed_by(news)
        self.marker_m = None
        if self._marker_m:
            self.marker_m = np.array(self._marker_m)
        elif on_the_ground(self.info.arp_ecef_m):
            arp_m = np.array(self.info.arp_ecef_m)
            self.marker_m = arp_m - np.dot(self.offset_enu_m, enu_axes(arp_m))
        elif on_the_ground(self.info.marker_ecef_m):
            self.marker_m = np.array(self.info.marker_ecef_m)
        return replaced


def on_the_ground(ecef_m: Xyz | None) -> bool:
    """Streams and headers write zeros for a position that they do not know."""
    return ecef_m is not None and bool(_SURFACE_M[0] < np.linalg.norm(ecef_m) < _SURFACE_M[1])
