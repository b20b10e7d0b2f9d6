"""Numbering of the stretches over which a carrier phase is unbroken."""

import numpy as np

from surefix.arrays import Ints, Mask
from surefix.gnss.keys import SAT_LIMIT, SIGNAL_LIMIT
from surefix.gnss.time import GpsTime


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


class LockTimes:
    """An arc goes on only if the lock time has run without a break since its last phase.

    `slack_ms` is by how much an unbroken lock time may fall short of the time that has passed.
    """

    def __init__(self, slack_ms: int) -> None:
        self._slack_ms = slack_ms
        self._last: dict[int, tuple[int, int, int, int]] = {}
        """For each signal's last phase: its arc, time, lock time and half-cycle flags."""

    def arcs(
        self,
        time: GpsTime,
        keys: Ints,
        has_phase: Mask,
        lock_ms: Ints,
        longest_ms: Ints,
        half_cycle_flags: Ints,
    ) -> Ints:
        """`longest_ms` is where each row's count stops."""
        now_ms, arcs = time.ns // 1_000_000, []
        columns = keys, has_phase, lock_ms, longest_ms, half_cycle_flags
        for key, present, lock, longest, half in zip(*(c.tolist() for c in columns), strict=True):
            arc, seen_ms, last_lock, last_half = self._last.get(key, (0, 0, 0, 0))
            if present:
                elapsed_ms = now_ms - seen_ms
                due_ms = max(elapsed_ms, min(last_lock + elapsed_ms, longest))
                held = elapsed_ms > 0 and lock >= max(due_ms - self._slack_ms, 1)
                arc += not (held and half == last_half)
                self._last[key] = arc, now_ms, lock, half
            arcs.append(arc)
        return np.array(arcs, np.int64)
