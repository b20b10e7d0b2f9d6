"""The base as it describes itself, and the newest data that it has sent of each system."""

import math

import numpy as np

from surefix.arrays import Vector
from surefix.engine.settings import Settings
from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import SYSTEMS, system_of
from surefix.gnss.station import Station, on_the_ground
from surefix.gnss.time import GpsTime
from surefix.messages import Coordinates


class Base(Station):
    def __init__(self, settings: Settings, wander_m: float = 0.001) -> None:
        """Coordinates that change by more than `wander_m` at once are those of another place."""
        self.change: str | None = None
        """What has changed, until the engine has acted on it."""
        self.antenna_m: Vector | None = None
        """The antenna's reference point."""
        self.latest: GpsTime | None = None
        self._wander_m = wander_m
        self._epochs: list[ObservationEpoch] = []
        super().__init__(
            settings.base_ecef_m, settings.base_antenna_height_m, settings.base_antenna
        )

    def describe(self, news: StationInfo) -> bool:
        old_id, old_m = self.info.station_id, self.antenna_m
        replaced, self.antenna_m = super().describe(news), None
        if self.marker_m is not None:
            self.antenna_m = self.marker_m + np.dot(self.offset_enu_m, enu_axes(self.marker_m))
        if replaced:
            self.start_anew(f"the base changed from station {old_id} to {news.station_id}")
        elif self.antenna_m is not None and old_m is not None:
            moved_m = math.dist(self.antenna_m, old_m)
            if moved_m > self._wander_m:
                self.start_anew(f"the base's antenna moved by {moved_m:.3f} m")
        return replaced

    def start_anew(self, change: str) -> None:
        """What it has sent so far no longer serves."""
        if self.latest:
            self.change, self._epochs = change, []

    @property
    def height_is_unknown(self) -> bool:
        """The user gave the marker, and nobody has said how far above it the antenna is."""
        unsaid = self._height_m is None and self.info.antenna_offset_enu_m is None
        return unsaid and self.coordinates == "configured"

    @property
    def coordinates(self) -> Coordinates | None:
        if self.marker_m is None:
            return None
        if self._marker_m:
            return "configured"
        return "broadcast" if on_the_ground(self.info.arp_ecef_m) else "header"

    def add(self, epoch: ObservationEpoch) -> None:
        if epoch.time != self.latest:
            self._epochs, self.latest = newest_of_each_system(self._epochs, epoch), epoch.time

    def epochs(self, time: GpsTime, max_age_s: float) -> list[ObservationEpoch]:
        """Those that can serve a rover at `time`, the newest last. No two share a system."""
        return [epoch for epoch in self._epochs if abs(time - epoch.time) <= max_age_s]

    def lack(self, time: GpsTime, max_age_s: float) -> str | None:
        """Why the base cannot serve a rover at `time`, if it cannot."""
        if self.latest is None:
            return "nothing has come from the base"
        fresh = self.epochs(time, max_age_s)
        if not fresh and abs(age_s := time - self.latest) > max_age_s:
            return f"the base's data is {abs(age_s):.0f} s {'old' if age_s > 0 else 'ahead'}"
        if self.marker_m is None:
            return "the base has not given its coordinates"
        return None if fresh else "the new base has sent no observations yet"


def newest_of_each_system(
    older: list[ObservationEpoch], epoch: ObservationEpoch
) -> list[ObservationEpoch]:
    """A system's rows all come from one epoch, because they share a clock only at one instant."""
    if len(older) == 1 and older[0].sat.tobytes() == epoch.sat.tobytes():
        return [epoch]
    outdated = np.zeros(len(SYSTEMS), dtype=bool)
    outdated[system_of(epoch.sat)] = True
    rests = [(old, ~outdated[system_of(old.sat)]) for old in older]
    return [*(old.take(rows) for old, rows in rests if rows.any()), epoch]
