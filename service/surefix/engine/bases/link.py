"""All that the engine knows of one base: what it has sent, and whether to believe it."""

from collections import deque
from itertools import pairwise
from statistics import median_low

import numpy as np

from surefix.arrays import Vector
from surefix.engine.record import Origin
from surefix.engine.settings import Settings
from surefix.engine.solution import NoSolution, Solution
from surefix.gnss.events import ObservationEpoch, RangeCorrections, StationInfo
from surefix.gnss.station import Station
from surefix.gnss.time import GpsTime
from surefix.integrity.base.watch import WANDER_M, Watch
from surefix.integrity.verdict import Objection
from surefix.measurement.base import Base
from surefix.measurement.beacon import Beacon
from surefix.measurement.observer import (
    AgainstBase,
    Alone,
    View,
    WithCorrections,
    calibrated_antennas,
)
from surefix.measurement.range_model import RangeModel

# Data is late when it is older than both of these.
_LATE_S, _LATE_INTERVALS = 5.0, 2.5


class BaseLink:
    """Feed it with `describe`, `add_epoch` and `add_corrections`, whether or not it is in use.

    `lack` then says whether it can serve, `observer` differences a rover against it, and
    `objections` are what a position from it must own to.
    """

    def __init__(self, settings: Settings, model: RangeModel, rover: Station) -> None:
        self.watched = True
        """False for a network's baseline, which must go on measuring a base that has moved."""
        self._settings, self._model, self._rover = settings, model, rover
        self._base, self._beacon = Base(settings, WANDER_M), Beacon()
        self._watch = Watch(self._base, model, settings)
        self._wandered_m: Vector | None = None
        self._heard: deque[GpsTime] = deque(maxlen=6)

    @property
    def station(self) -> Base:
        return self._base

    def describe(self, news: StationInfo) -> None:
        """Take in what the stream says of the base's identity, position and antenna."""
        base, calibrations, old_m = self._base, self.calibrations(), self._base.antenna_m
        if base.describe(news):
            self._watch.note_other_station()
        elif old_m is not None and base.antenna_m is not None and (base.antenna_m != old_m).any():
            self._note_shift(base.antenna_m - old_m)
        if base.latest and not base.change and calibrations != self.calibrations():
            base.change = f"the base's antenna is now {base.antenna or 'unknown'}"

    def _note_shift(self, shift_m: Vector) -> None:
        if change := self._watch.note_new_coordinates(shift_m):
            self._base.start_anew(self._base.change or change)
        elif np.linalg.norm(shift_m) <= WANDER_M:
            self._wandered_m = shift_m + (0.0 if self._wandered_m is None else self._wandered_m)

    def add_epoch(self, epoch: ObservationEpoch) -> None:
        """It may hold only some of the systems, and may be given again."""
        if epoch.time != self._base.latest and self._settings.mode in ("rtk", "dgnss"):
            if self.watched and (change := self._watch.add(epoch)):
                self._base.start_anew(self._base.change or change)
            self._base.add(epoch)
            self._heard.append(epoch.time)

    def add_corrections(self, corrections: RangeCorrections) -> None:
        """RTCM 2 corrections serve while there are no observations."""
        self._beacon.add(corrections)
        if corrections.time not in self._heard:
            self._heard.append(corrections.time)

    def take_change(self) -> str | None:
        """Told once: why a filter that has used this base must start afresh."""
        change, self._base.change = self._base.change, None
        return change

    def take_wander_m(self) -> Vector | None:
        """Told once: a small change of its coordinates, which shifts every position as much."""
        shift_m, self._wandered_m = self._wandered_m, None
        return shift_m

    def lack(self, time: GpsTime) -> str | None:
        """Why it cannot serve a rover at `time`, if it cannot."""
        max_age_s = self._settings.max_age_s
        if moved := self._watch.moved:
            return moved
        lack = self._base.lack(time, max_age_s)
        if not lack or self._beacon.station_id is None:
            return lack
        if self._beacon.issues(time, max_age_s):
            return None
        return f"no usable correction is under {max_age_s:g} s old"

    def lateness(self, time: GpsTime) -> str | None:
        """Its data may still serve, but is older than its own rate explains."""
        intervals_s = [later - earlier for earlier, later in pairwise(self._heard)]
        limit_s = max(_LATE_S, _LATE_INTERVALS * median_low(intervals_s or [0.0]))
        age_s = time - self._heard[-1] if self._heard else 0.0
        return f"the base's data is {age_s:.0f} s old" if age_s > limit_s else None

    def doubt(self) -> Objection | None:
        """That it is not where it says, whether or not it is in use."""
        return next(
            (each for each in self._watch.objections() if each.code == "base_position"), None
        )

    def observer(self, view: View) -> Alone | NoSolution:
        time, max_age_s = view.epoch.time, self._settings.max_age_s
        if lack := self.lack(time):
            return NoSolution("no_corrections", lack)
        if not self._base.lack(time, max_age_s):
            return AgainstBase(view, self._base, self._base.epochs(time, max_age_s))
        return WithCorrections(view, self._base, self._beacon, self._beacon.issues(time, max_age_s))

    def objections(self, solution: Solution) -> list[Objection]:
        """To a solution that was made while this was the base in use."""
        if solution.differenced:
            return self._watch.objections()
        return [Objection("base_position", moved, "safe")] if (moved := self._watch.moved) else []

    def origin(self, solution: Solution) -> Origin:
        """Whose corrections the solution has."""
        station_id = self._base.info.station_id
        if not solution.differenced and self._beacon.station_id is not None:
            station_id = str(self._beacon.station_id)
        return Origin(station_id, self._base.coordinates)

    def calibrations(self) -> tuple[str | None, str | None]:
        """The antennas whose calibrations are applied, at the rover and at the base."""
        return calibrated_antennas(self._model, self._rover, self._base)
