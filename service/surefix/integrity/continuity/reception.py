"""Jamming, the receiver's own warnings, and the probation that follows each."""

import numpy as np

from surefix.estimation.algebra.lookup import lookup
from surefix.gnss.events import Interference, ObservationEpoch, Suspicion
from surefix.gnss.keys import sat_signal_key
from surefix.gnss.time import GpsTime
from surefix.integrity.continuity.jamming import SignalLoss
from surefix.integrity.verdict import Objection

PROBATION_S = 10.0
"""A receiver that searches for its signals takes false ones as readily as true ones. In this time
it has found most of them, and the tests can compare."""
_BLACKOUT_S, _BLACKOUT_INTERVALS = 5.0, 2.5
_FLAG_LIFE_S = 60.0  # a flag that the receiver no longer repeats
_SEVERITY: tuple[Suspicion, ...] = ("none", "suspected", "certain")


class _Flag:
    """One of the receiver's detectors. Of an epoch's several messages the worst counts."""

    def __init__(self) -> None:
        self.state: Suspicion = "none"
        self.overruled = False
        self._said: Suspicion | None = None
        self._times: dict[Suspicion, GpsTime] = {}

    def hear(self, said: Suspicion | None) -> None:
        if said:
            self._said = max(said, self._said or said, key=_SEVERITY.index)

    def advance(self, time: GpsTime) -> bool:
        """Whether a suspicion is new."""
        said, self._said = self._said, None
        new = said == "suspected" and not self._is_recent(said, time)
        if said:
            self.state, self._times[said] = said, time
        elif self._times and not self._is_recent(self.state, time):
            self.state = "none"
        self.overruled = self.overruled and self._is_recent("certain", time)
        return new

    @property
    def is_certain(self) -> bool:
        return self.state == "certain" and not self.overruled

    def _is_recent(self, state: Suspicion, time: GpsTime) -> bool:
        return state in self._times and abs(time - self._times[state]) <= _FLAG_LIFE_S


class Reception:
    def __init__(self) -> None:
        self._loss = SignalLoss()
        self._jamming, self._spoofing = _Flag(), _Flag()
        self._last: ObservationEpoch | None = None
        self._interval_s = np.inf
        self._trouble: tuple[GpsTime | None, str] | None = None
        """Since when probation runs, or None until the trouble ends, and why."""

    def hear(self, report: Interference) -> None:
        self._jamming.hear(report.jamming)
        self._spoofing.hear(report.spoofing)

    def trust(self) -> None:
        """Take the reception as it now is for the usual one."""
        self._loss = SignalLoss()
        self._jamming.overruled = self._spoofing.overruled = True

    def test(self, epoch: ObservationEpoch) -> list[Objection]:
        time, objections = epoch.time, []
        if self._ends_blackout(epoch):
            self._trouble = time, "the receiver has just lost all its signals"
        for name, flag in (("jamming", self._jamming), ("spoofing", self._spoofing)):
            if flag.advance(time):
                self._trouble = time, f"the receiver has begun to suspect {name}"
        if self._spoofing.is_certain:
            objections.append(Objection("spoofing", "the receiver has detected spoofing"))
        loss = self._loss.test(epoch)
        if loss or self._jamming.is_certain:
            message = loss or "the receiver has detected jamming"
            objections.append(Objection("jamming", message, "caution"))
        if objections:
            self._trouble = None, f"{objections[0].code} has only just ended"
        elif self._trouble:
            since, message = self._trouble[0] or time, self._trouble[1]
            self._trouble = (since, message) if abs(time - since) < PROBATION_S else None
            if self._trouble:
                objections.append(Objection("probation", message, "caution"))
        return objections

    def _ends_blackout(self, epoch: ObservationEpoch) -> bool:
        """A receiver that hears nothing sends nothing. Behind a broken link it keeps its lock."""
        last, self._last = self._last, epoch
        if last is None:
            return False
        usual_s, self._interval_s = self._interval_s, abs(epoch.time - last.time)
        if self._interval_s < max(_BLACKOUT_S, _BLACKOUT_INTERVALS * usual_s):
            return False
        rows = lookup(*(sat_signal_key(each.sat, each.signal) for each in (last, epoch)))
        both = (rows >= 0) & np.isfinite(epoch.phase_cycles)
        return bool(both.any() and (last.arc[rows[both]] != epoch.arc[both]).all())
