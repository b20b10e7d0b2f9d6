"""A base is at rest, so its own observations show when it moves, and when it comes back."""

import numpy as np

from surefix.arrays import Vector
from surefix.estimation.thresholds import chi2_critical
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.time import GpsTime
from surefix.integrity.base.differences import Differences, Step
from surefix.integrity.base.ranges import Shift
from surefix.measurement.base import newest_of_each_system
from surefix.measurement.range_model import RangeModel, Reduced, Selection, Site, joined

# A false alarm costs the base until an operator comes, so it is made this much rarer than others.
_RARER = 1e-3
_LONGEST_S = 900.0  # for so long one ephemeris of every system serves both epochs
_CREEP_EVERY_S, _CREEP_SPAN_S = 4.0, 30.0
_UNIT = np.eye(3)
_TURN_RAD_S = 2e-4  # of a line of sight, by which an error of the site looks like motion


class _Past:
    """Each system's data at some moment. It is reduced again only when the orbits change."""

    def __init__(self, epochs: list[ObservationEpoch]) -> None:
        self.epochs, self.time = epochs, epochs[-1].time
        self._key: tuple[object, bytes] | None = None
        self._parts: list[Reduced] = []

    def reduced(self, model: RangeModel, selection: Selection, site_m: Vector) -> list[Reduced]:
        if self._key != (key := (selection.constellation, site_m.tobytes())):
            self._key, site = key, Site(site_m)
            self._parts = [
                model.reduce(epoch, selection, site, ionosphere=False, tides=False)
                for epoch in self.epochs
            ]
        return self._parts


class Motion:
    """Holds each epoch against the last, for a jump, and against an older one, for a creep."""

    def __init__(self, model: RangeModel, false_alarm_rate: float) -> None:
        self._model, self._rate = model, false_alarm_rate * _RARER
        self._critical = chi2_critical(self._rate, 3)
        self.moved: Shift | None = None
        """From where it was at rest."""
        self.followed = False
        """Whether the last epoch could be compared with one before it."""
        self._last: _Past | None = None
        self._at_rest: _Past | None = None
        self._crept: GpsTime | None = None

    def settle(self) -> None:
        """Take the base to be at rest where it now is."""
        self.moved = self._at_rest = None

    def add(self, epoch: ObservationEpoch, site_m: Vector, doubt_m: float) -> None:
        """The antenna is within about `doubt_m` of `site_m`."""
        now, last = _Past([epoch]), self._last
        step = self._step(last, now, site_m, doubt_m)
        self.followed = step is not None
        if step and self._is_move(step):
            self._note(step.shift, last)
            self._last = now  # the other systems' data is of the old place
            return
        if last is None or step or not self._is_better(last, now):
            epochs = newest_of_each_system(last.epochs if last else [], epoch)
            self._last = _Past(epochs) if len(epochs) > 1 else now
        if self._crept is None or abs(epoch.time - self._crept) >= _CREEP_EVERY_S:
            self._crept = epoch.time
            if self._at_rest is not last or self.moved:
                self._test_whole_way(now, site_m, doubt_m)
        if step and step.innocent and not self.moved:
            self._at_rest = None  # whatever that was would spoil every comparison across it
        if not self.moved and (
            not self._at_rest or abs(epoch.time - self._at_rest.time) >= _CREEP_SPAN_S
        ):
            self._at_rest = self._last

    def _note(self, shift: Shift, before: _Past | None) -> None:
        if self.moved is None:
            self.moved, self._at_rest = shift, self._at_rest or before
        elif (total := self.moved + shift).statistic() < self._critical / 2:
            self.settle()
        else:
            self.moved = total

    def _test_whole_way(self, now: _Past, site_m: Vector, doubt_m: float) -> None:
        total = self._step(self._at_rest, now, site_m, doubt_m, codes=self.moved is not None)
        if total and self.moved:
            here, there = total.shift.statistic(), total.shift.statistic(self.moved.ecef_m)
            if here < self._critical / 4 and there - here > self._critical / 2:
                self.settle()
        elif total and self._is_move(total):
            self.moved, self._last = total.shift, now

    def _is_move(self, step: Step) -> bool:
        return not step.innocent and step.shift.statistic() > self._critical

    def _is_better(self, last: _Past, now: _Past) -> bool:
        """A receiver that starts again finds its satellites one by one. Wait for enough of them."""
        [epoch] = now.epochs
        rest = newest_of_each_system(last.epochs, epoch)
        fewer = sum(len(each.sat) for each in rest) < sum(len(each.sat) for each in last.epochs)
        return fewer and abs(now.time - last.time) <= _LONGEST_S

    def _step(
        self, past: _Past | None, now: _Past, site_m: Vector, doubt_m: float, *, codes: bool = True
    ) -> Step | None:
        if past is None or not 0 < abs(now.time - past.time) <= _LONGEST_S:
            return None
        selection = self._model.select(now.time, now.epochs[0].sat)
        if not len(selection.sat):
            return None
        before = past.reduced(self._model, selection, site_m)
        [after] = now.reduced(self._model, selection, site_m)
        elapsed_s = np.zeros(len(selection.sat))
        for epoch, part in zip(past.epochs, before, strict=True):
            elapsed_s[part.sat_index] = max(abs(now.time - epoch.time), 1e-3)
        step = Differences(joined(before), after, elapsed_s, self._rate).step(codes=codes)
        if step is None:
            return None
        turned_m = _TURN_RAD_S * doubt_m * max(elapsed_s.tolist())
        return Step(
            Shift(step.shift.ecef_m, step.shift.cov_m2 + turned_m**2 * _UNIT), step.innocent
        )
