"""The receiver's clock against what an oscillator can do.

False signals bring their own time, and the receiver's clock then seems to step or to run off. A
receiver also steps its clock itself, by whole milliseconds or towards GPS time.
"""

import math

from surefix.frozen import frozen
from surefix.gnss.signals import LIGHT_M_S

_MS_M = LIGHT_M_S / 1000
_JITTER_M = LIGHT_M_S * 1e-6  # steering, and the error of the two positions
# The cheapest crystals are within 100 ppm of their frequency. Heat and shock change that by under
# 0.1 ppm in a second, and by under 5 ppm in all.
_ANY_DRIFT_M_S, _DRIFT_RATE_M_S2, _DRIFT_CHANGE_M_S = (
    LIGHT_M_S * part for part in (1e-4, 1e-7, 5e-6)
)
KEPT_WITHIN_M = LIGHT_M_S * 0.1
"""A receiver that sets its clock sets it at least this close to GPS time."""


@frozen
class Drift:
    m_s: float = 0.0
    tolerance_m_s: float = _ANY_DRIFT_M_S


@frozen
class ClockStep:
    drift: Drift
    """At the end of the step."""
    size_m: float = 0.0
    """What no drift explains."""
    tolerance_m: float = 0.0

    def is_impossible(self, offset_m: float, *, kept_lock: bool) -> bool:
        """`offset_m` is the clock's after the step. Without lock, it may have been restarted."""
        if not self.size_m or abs(offset_m) <= abs(offset_m - self.size_m):
            return False
        whole = abs(math.remainder(self.size_m, _MS_M)) <= self.tolerance_m
        return min(abs(offset_m), abs(self.size_m)) > KEPT_WITHIN_M or (kept_lock and not whole)


def clock_step(changes_m: tuple[float, float], elapsed_s: float, drift: Drift) -> ClockStep:
    """`changes_m` are the least and the greatest change of the codes."""
    if elapsed_s <= 0:
        return ClockStep(Drift())
    change_m, spread_m = sum(changes_m) / 2, changes_m[1] - changes_m[0]
    wander_m_s = min(_DRIFT_RATE_M_S2 * elapsed_s, _DRIFT_CHANGE_M_S)
    tolerance_m = _JITTER_M + spread_m + (drift.tolerance_m_s + wander_m_s) * elapsed_s
    size_m = change_m - drift.m_s * elapsed_s
    if abs(size_m) > tolerance_m:
        return ClockStep(Drift(drift.m_s, 2 * tolerance_m / elapsed_s), size_m, tolerance_m)
    if tolerance_m > _MS_M / 2:  # the step may hide whole milliseconds, which are no drift
        return ClockStep(Drift())
    return ClockStep(Drift(change_m / elapsed_s, (_JITTER_M + spread_m) / elapsed_s))
