"""The base: where it is, whether it is still the same one, and whether it is where it says."""

import numpy as np

from surefix.arrays import Vector
from surefix.engine.settings import Settings
from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import SYSTEMS, system_of
from surefix.gnss.station import Station, on_the_ground
from surefix.gnss.time import GpsTime
from surefix.measurement.locate import locate
from surefix.measurement.range_model import RangeModel
from surefix.messages import Coordinates

# The coordinates are wrong when the base's own fix is beyond both of these. The height counts a
# third, since an active ionosphere lifts a single-band fix by tens of metres.
_MISPLACED_M = 20.0
_MISPLACED_SIGMAS = 2.5
_MOVED_M = 0.001
_CHECK_S = 30.0
_CHECKS = 5  # the majority of so many decides


class Base(Station):
    def __init__(self, settings: Settings) -> None:
        self.change: str | None = None
        """What has changed, until the engine has acted on it."""
        self._verdicts: list[float] = []
        self._checked: GpsTime | None = None
        self._arp_m: Vector | None = None
        self._latest: GpsTime | None = None
        self._epochs: list[ObservationEpoch] = []
        super().__init__(
            settings.base_ecef_m, settings.base_antenna_height_m, settings.base_antenna
        )

    def describe(self, news: StationInfo) -> bool:
        old_id, old_m, change = self.info.station_id, self._arp_m, None
        replaced, self._arp_m = super().describe(news), None
        if self.marker_m is not None:
            self._arp_m = self.marker_m + np.dot(self.offset_enu_m, enu_axes(self.marker_m))
        if replaced:
            change = f"the base changed from station {old_id} to {news.station_id}"
        elif self._arp_m is not None and old_m is not None:
            moved_m = float(np.linalg.norm(self._arp_m - old_m))
            change = f"the base's antenna moved by {moved_m:.3f} m" if moved_m > _MOVED_M else None
        if change and self._latest:
            self.change, self._epochs = change, []
            self.doubt()
        return replaced

    @property
    def heard(self) -> bool:
        return self._latest is not None

    @property
    def coordinates(self) -> Coordinates | None:
        if self.marker_m is None:
            return None
        if self._marker_m:
            return "configured"
        return "broadcast" if on_the_ground(self.info.arp_ecef_m) else "header"

    def add(self, epoch: ObservationEpoch) -> bool:
        """Keep the newest data of each system. Returns whether the epoch is a new one.

        A system's rows all come from one epoch, because they share a clock only at one instant.
        """
        if epoch.time == self._latest:
            return False
        outdated = np.zeros(len(SYSTEMS), dtype=bool)
        outdated[system_of(epoch.sat)] = True
        rests = [(old, ~outdated[system_of(old.sat)]) for old in self._epochs]
        self._epochs = [*(old.take(rows) for old, rows in rests if rows.any()), epoch]
        self._latest = epoch.time
        return True

    def epochs(self, time: GpsTime, max_age_s: float) -> list[ObservationEpoch]:
        """Those that can serve a rover at `time`, the newest last. No two share a system."""
        return [epoch for epoch in self._epochs if abs(time - epoch.time) <= max_age_s]

    def lack(self, time: GpsTime, max_age_s: float) -> str | None:
        """Why the base cannot serve a rover at `time`, if it cannot."""
        if self._latest is None:
            return "nothing has come from the base"
        fresh = self.epochs(time, max_age_s)
        if not fresh and abs(age_s := time - self._latest) > max_age_s:
            return f"the base's data is {abs(age_s):.0f} s {'old' if age_s > 0 else 'ahead'}"
        if self.marker_m is None:
            return "the base has not given its coordinates"
        return None if fresh else "the new base has sent no observations yet"

    def doubt(self) -> None:
        """Forget the earlier checks of its coordinates, and make the next one at once."""
        self._verdicts, self._checked = [], None

    def misplacement(self, model: RangeModel, epoch: ObservationEpoch) -> str | None:
        """Now and then, hold the base's coordinates against a fix from its own code."""
        due = self._checked is None or abs(epoch.time - self._checked) >= _CHECK_S
        if self.marker_m is not None and due:
            self._checked, selection = epoch.time, model.select(epoch.time, epoch.sat)
            found = locate(model, epoch, selection, self.marker_m) or locate(
                model, epoch, selection
            )
            if found:
                offset_m = enu_axes(found.position_m) @ (found.position_m - self.marker_m)
                limit_m = max(_MISPLACED_M, _MISPLACED_SIGMAS * found.sigma_m)
                far = np.linalg.norm(offset_m * [1, 1, 1 / 3]) > limit_m
                verdict = float(np.linalg.norm(offset_m)) if far else 0.0
                self._verdicts = [*self._verdicts[1 - _CHECKS :], verdict]
        if self._verdicts and (
            distance_m := sorted(self._verdicts)[(len(self._verdicts) - 1) // 2]
        ):
            return f"the base's coordinates are {distance_m:.0f} m from where its signals put it"
        return None
