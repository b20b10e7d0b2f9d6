"""Numbering of the stretches over which a carrier phase is unbroken."""

import numpy as np

from surefix.arrays import Ints, Mask
from surefix.gnss.keys import SAT_LIMIT, SIGNAL_LIMIT


class Arcs:
    """An arc's number is the count of the epoch in which it began, so none is ever used again."""

    def __init__(self) -> None:
        self._epoch = 1
        # Pages of these tables that no satellite touches take no memory.
        self._seen = np.zeros(SAT_LIMIT * SIGNAL_LIMIT, np.int64)
        self._began = np.zeros(SAT_LIMIT * SIGNAL_LIMIT, np.int64)
        self._half_cycle = np.zeros(SAT_LIMIT * SIGNAL_LIMIT, np.bool_)

    def advance(self, sat: Ints, signal: Ints, has_phase: Mask, slip: Mask, half: Mask) -> Ints:
        """The arcs of the next epoch's rows.

        An arc ends at a flagged slip, at an epoch without its phase, and when the half-cycle flag
        changes, since the receiver may then add half a cycle.
        """
        key = sat * SIGNAL_LIMIT + signal
        unbroken = (self._seen[key] == self._epoch) & (self._half_cycle[key] == half) & ~slip
        self._epoch += 1
        arc: Ints = np.where(unbroken, self._began[key], self._epoch)
        self._began[key], self._half_cycle[key] = arc, half
        self._seen[key[has_phase]] = self._epoch
        return arc

    def break_all(self) -> None:
        """After a power failure, or an epoch whose flags could not be read."""
        self._epoch += 1
