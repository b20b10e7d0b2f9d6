"""Numbering of the stretches over which a carrier phase is unbroken."""

import numpy as np

from surefix.arrays import Ints, Mask
from surefix.gnss.time import GpsTime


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
