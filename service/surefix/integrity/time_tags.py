"""Steps in a receiver's time tags.

A step that is true to both code and phase goes into the epoch's free clocks unseen. Some
receivers step only one of them, and the code then no longer says when the signals were sampled.
Every range is off by its rate times the step, which is tested for like any other fault. A step of
whole milliseconds is undone. After a smaller one, RTK estimates the tags' error anew.
"""

from dataclasses import replace

from surefix.estimation.fit import Fit
from surefix.filter.equations import Equations
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.signals import LIGHT_M_S
from surefix.measurement.differencing import Measurements

_MS_M = LIGHT_M_S / 1000
_LARGEST_STEP_MS = 2  # anything more is a wrong time tag, which must not be carried forward
_LARGEST_FRACTION_MS = 1.0  # from one rounding error to another
_LEAST_W = 8.0
_EXPLAINED = 0.8  # the share of the overall statistic's excess that a step must account for


class Mistimed(Exception):
    """The epoch was sampled `milliseconds` later than its code says."""

    def __init__(self, milliseconds: int) -> None:
        super().__init__(milliseconds)
        self.milliseconds = milliseconds


def check_timing(
    fit: Fit, equations: Equations, measurements: Measurements, *, may_retime: bool
) -> float | None:
    """The statistic of a step of under a millisecond, if there is one. Whole ones are raised."""
    excess = fit.statistic - fit.redundancy
    if excess < _EXPLAINED * _LEAST_W**2:
        return None
    rates_m_s = measurements.sky.sat_rate_m_s[measurements.satellites[0]]
    test = fit.tests((rates_m_s / 1000 @ equations.satellite_signatures)[None])
    w, strength = float(test.w[0]), float(test.strength[0])
    if abs(w) <= _LEAST_W or w**2 <= _EXPLAINED * excess:
        return None
    step_ms = w / strength
    whole = round(step_ms)
    is_whole = abs(step_ms - whole) < max(0.05, 3 / strength) < 0.5
    if may_retime and is_whole and 0 < abs(whole) <= _LARGEST_STEP_MS:
        raise Mistimed(whole)
    return w if abs(step_ms) < _LARGEST_FRACTION_MS else None


def retimed(epoch: ObservationEpoch, late_ms: int) -> ObservationEpoch:
    """With a code that is true to the time of sampling."""
    return replace(epoch, code_m=epoch.code_m - late_ms * _MS_M) if late_ms else epoch
