"""What a base says of itself, held against what its signals show."""

import math

import numpy as np

from surefix.arrays import Vector
from surefix.engine.settings import Settings
from surefix.estimation.thresholds import chi2_critical
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.time import GpsTime
from surefix.integrity.base.motion import Motion
from surefix.integrity.base.position import Position, misplacement
from surefix.integrity.base.ranges import Shift
from surefix.integrity.verdict import Objection
from surefix.measurement.base import Base, newest_of_each_system
from surefix.measurement.range_model import RangeModel

# A base that is surveying itself changes its coordinates by less than this from one message to the
# next. Phases that run on then keep their integers.
WANDER_M = 0.1
_DATUM_M = 2.0  # plates have carried national frames, such as ETRS89, up to so far from the orbits'
_ANNOUNCED_S = 10.0  # the usual interval of a base's coordinates, and so how early they may come
_DESCRIBED_S = 60.0  # a stream has sent all its station's messages within this time
_HIGHEST_M = 6.5535  # that message 1006 can give

_ARRIVED = "the base has come to its coordinates"
_HEADER = Objection(
    "base_header",
    "the base's coordinates are those of its RINEX header, which are often approximate or already "
    "include the antenna's height: check them, or give --base-ecef",
    "safe",
)
_NO_HEIGHT = Objection(
    "base_height",
    "the base has not yet given its antenna's height: set base_antenna_height_m to spare the wait",
    "caution",
    vertical_m=_HIGHEST_M,
)
_UNCONFIRMED = Objection(
    "base_unconfirmed", "the base has new coordinates, and its signals show no such move", "caution"
)


class Watch:
    def __init__(self, base: Base, model: RangeModel, settings: Settings) -> None:
        self._base, self._model, self._settings = base, model, settings
        self._begin()

    def _begin(self) -> None:
        rate = self._settings.false_alarm_rate
        self._motion, self._position = Motion(self._model, rate), Position(self._model, rate)
        self._epochs: list[ObservationEpoch] = []
        self._first: GpsTime | None = None
        self._announced_m: dict[bool, Vector] = {}
        """The last small and the last large change of the coordinates, which a move may follow."""
        self._unconfirmed: GpsTime | None = None
        self._told_m = 0.0

    def note_other_station(self) -> None:
        """Coordinates that the user gave still apply, so the new station must be at that place."""
        if self._base.coordinates != "configured":
            self._begin()
        self._first = None

    def note_new_coordinates(self, shift_m: Vector) -> str | None:
        """Returns why earlier data no longer serves, if these are what a move was waiting for."""
        moved, size_m = self._motion.moved, float(np.linalg.norm(shift_m))
        answered = moved if moved and size_m > moved.size_m / 2 else None
        if answered:
            self._motion.settle()
        else:
            self._announced_m[size_m > WANDER_M] = shift_m
        if self._base.coordinates != "configured" and not self._is_borne_out(shift_m, answered):
            self._unconfirmed = self._base.latest
        return _ARRIVED if answered else None

    def add(self, epoch: ObservationEpoch) -> str | None:
        """Returns why earlier data no longer serves, if the base has come to its coordinates."""
        motion, position = self._motion, self._position
        self._first = self._first or epoch.time
        before, followed = motion.moved, motion.followed
        if position.site_m is None:
            position.add([epoch])
        if position.site_m is not None:
            motion.add(epoch, position.site_m, position.doubt_m)
        if motion.moved is before:
            recent = [old for old in self._epochs if abs(epoch.time - old.time) <= _ANNOUNCED_S]
            self._epochs = newest_of_each_system(recent, epoch)
            position.add(self._epochs, at_once=followed and not motion.followed)
            return None
        if motion.moved and not before and self._was_due(motion.moved):
            motion.settle()
            self._announced_m, self._unconfirmed = {}, None
        self._epochs = [epoch]
        position.restart()
        position.add(self._epochs)
        return None if motion.moved else _ARRIVED

    @property
    def moved(self) -> str | None:
        """Why the base must not be used, if it has moved."""
        if not (moved := self._motion.moved):
            return None
        size = f"{moved.size_m:.0f}" if moved.size_m >= 10 else f"{moved.size_m:.2g}"
        return f"the base has moved by {size} m, and has no new coordinates"

    def objections(self) -> list[Objection]:
        """To a position that rests on the base's observations."""
        base, found = self._base, []
        if misplaced := self._misplaced():
            found.append(misplaced)
        if base.coordinates == "header":
            found.append(_HEADER)
        wait_s = _DESCRIBED_S if base.info.arp_ecef_m is None else _ANNOUNCED_S
        if base.height_is_unknown and self._within(wait_s, self._first):
            found.append(_NO_HEIGHT)
        if self._within(_ANNOUNCED_S, self._unconfirmed):
            found.append(_UNCONFIRMED)
        return found

    def _within(self, span_s: float, since: GpsTime | None) -> bool:
        return bool(since and self._base.latest and abs(self._base.latest - since) <= span_s)

    def _offset(self) -> Shift | None:
        antenna_m = self._base.antenna_m
        return None if antenna_m is None else self._position.offset(antenna_m)

    def _is_borne_out(self, shift_m: Vector, moved: Shift | None) -> bool:
        """Whether the signals show that change of the coordinates, as far as they can."""
        if moved is None:
            return bool(np.linalg.norm(shift_m) <= WANDER_M)
        critical = chi2_critical(self._settings.false_alarm_rate, 3)
        return math.dist(shift_m, moved.ecef_m) <= WANDER_M or moved.statistic(shift_m) < critical

    def _was_due(self, moved: Shift) -> bool:
        """Whether the move is to where the coordinates already were."""
        offset = self._offset()
        due_m = [*self._announced_m.values(), *([offset.ecef_m] if offset else [])]
        return any(math.dist(moved.ecef_m, each) < np.linalg.norm(each) / 2 for each in due_m)

    def _misplaced(self) -> Objection | None:
        """Protection levels are relative to the base, so this is held against the alert limit."""
        if not (offset := self._offset()):
            return None
        limit_m, least_m = self._settings.alert_limit_m, self._position.least_m(offset)
        if least_m <= min(limit_m, _DATUM_M):
            return None
        if not math.isclose(offset.size_m, self._told_m, rel_tol=0.1, abs_tol=1.0):
            self._told_m = offset.size_m  # so that the words last as long as the condition
        message = misplacement(self._told_m)
        if least_m > limit_m:
            return Objection("base_position", message)
        return Objection("base_position", message, "caution" if offset.size_m > limit_m else "safe")
