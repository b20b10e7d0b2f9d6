"""Numbering of the stretches over which a carrier phase is unbroken, by RINEX's flags."""

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.compiled import compiled
from surefix.estimation.algebra.lookup import find

_LOST_LOCK, _HALF_CYCLE = 1, 2  # bits of the loss-of-lock digit
_SEEN, _BEGAN, _HALF = range(3)


class Arcs:
    """An arc's number is the count of the epoch in which it began, so none is ever used again."""

    def __init__(self) -> None:
        self._epoch = 1
        self._keys, self._last = np.zeros(0, np.int64), np.zeros((0, 3), np.int64)

    def advance(self, key: Ints, phase: Vector, flag: Ints, squared: Mask) -> tuple[Ints, Mask]:
        """The arcs of the next epoch's rows, and where the phase may be half a cycle off.

        An arc ends at a flagged slip, at an epoch without its phase, and when the half-cycle flag
        changes, since the receiver may then add half a cycle. In RINEX 2 that flag means the
        opposite of what the header says of `squared` signals.
        """
        self._epoch += 1
        if new := find(self._keys, key, place := np.empty(len(key), np.int64)):
            keys = np.concatenate([self._keys, key[place < 0]])
            order = keys.argsort()
            self._keys, self._last = keys[order], np.pad(self._last, ((0, new), (0, 0)))[order]
            find(self._keys, key, place)
        arc, half = np.empty(len(key), np.int64), np.empty(len(key), np.bool_)
        _advance(self._last, self._epoch, place, phase, flag, squared, arc, half)
        return arc, half

    def break_all(self) -> None:
        """After a power failure, or an epoch whose flags could not be read."""
        self._epoch += 1


@compiled
def _advance(
    last: Ints,
    epoch: int,
    place: Ints,
    phase: Vector,
    flag: Ints,
    squared: Mask,
    arc: Ints,
    half: Mask,
) -> None:
    for row in range(len(place)):
        at, has_phase = place[row], phase[row] == phase[row]
        half[row] = has_phase and (flag[row] & _HALF_CYCLE > 0) != squared[row]
        if flag[row] & _LOST_LOCK or last[at, _SEEN] != epoch - 1 or last[at, _HALF] != half[row]:
            last[at, _BEGAN] = epoch
        arc[row], last[at, _HALF] = last[at, _BEGAN], half[row]
        if has_phase:
            last[at, _SEEN] = epoch
