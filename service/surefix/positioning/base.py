"""The base: where it is, whether it is still the same one, and whether it is where it says."""

import statistics

import numpy as np

from surefix.arrays import Vector
from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.gnss.frames import enu_axes
from surefix.gnss.time import GpsTime
from surefix.positioning.locate import locate
from surefix.positioning.ranges import RangeModel
from surefix.positioning.settings import Settings
from surefix.positioning.station import Station

MISPLACED_M = 25.0
"""Horizontally, and twice that in height: several times the error of the base's own fix."""
_MOVED_M = 0.001
_CHECK_S = 30.0
_CHECKS = 5  # the median of so many decides


class Base(Station):
    def __init__(self, settings: Settings) -> None:
        self.change: str | None = None
        """What has changed, until the engine has acted on it."""
        self._offsets_m: list[float] = []
        self._checked: GpsTime | None = None
        self._last_arp_m: Vector | None = None
        super().__init__(
            settings.base_ecef_m, settings.base_antenna_height_m, settings.base_antenna
        )

    def describe(self, news: StationInfo) -> bool:
        old_id, replaced = self.info.station_id, super().describe(news)
        arp_m = None
        if self.marker_m is not None:
            arp_m = self.marker_m + np.dot(self.offset_enu_m, enu_axes(self.marker_m))
        if replaced:
            self.change = f"the base changed from station {old_id} to {news.station_id}"
        elif arp_m is not None and self._last_arp_m is not None:
            if (moved_m := float(np.linalg.norm(arp_m - self._last_arp_m))) > _MOVED_M:
                self.change = f"the base's coordinates moved by {moved_m:.3f} m"
        if self.change:
            self._offsets_m, self._checked = [], None
        self._last_arp_m = arp_m
        return replaced

    def recheck(self) -> None:
        self._offsets_m, self._checked = [], None

    def misplacement(self, model: RangeModel, epoch: ObservationEpoch) -> str | None:
        """Now and then, position the base by its own code, and hold its coordinates against that."""
        due = self._checked is None or abs(epoch.time - self._checked) >= _CHECK_S
        if self.marker_m is not None and due:
            self._checked = epoch.time
            found_m = locate(model, epoch, model.select(epoch.time, epoch.sat), self.marker_m)
            if found_m is not None:
                east, north, up = enu_axes(found_m) @ (found_m - self.marker_m)
                offset_m = max(float(np.hypot(east, north)), abs(up) / 2)
                self._offsets_m = [*self._offsets_m[1 - _CHECKS :], offset_m]
        if self._offsets_m and (offset_m := statistics.median(self._offsets_m)) > MISPLACED_M:
            return (
                f"the base's coordinates are {offset_m:.0f} m or more from where its signals put it"
            )
        return None
