"""Smoothing a resting receiver's code with its phase, for the corrections that it serves."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Mask, Vector
from surefix.estimation.thresholds import normal_critical
from surefix.gnss.keys import SAT_LIMIT
from surefix.gnss.time import GpsTime
from surefix.measurement.range_model import Reduced

SMOOTHING_S = 100.0
"""Longer would lag the ionosphere, which moves code and phase apart."""

_SCATTER_MEMORY_S = 300.0
_RATE_MEMORY_S = 30.0
_FIRST_SIGMA_M = 1.0  # until a satellite's own scatter is known
_FIRST_WEIGHT = 3.0  # in epochs
_RESTART_RATE = 1e-4
_MAX_RATE_M_S = 0.05  # far above the atmosphere's, so a larger one is a slip


@dataclass(frozen=True, slots=True)
class Smoothed:
    noise_m: Vector
    """To be subtracted from the code."""
    sigma_m: Vector
    """The raw code's scatter about the smoothed one, lag included: a bound on what is left."""
    rate_m_s: Vector
    """Of the range's error with the troposphere in it, less what all satellites share."""


class CodeSmoother:
    """A running mean of code less phase, for one signal of each satellite (Hatch's filter)."""

    def __init__(self) -> None:
        self._time = GpsTime(0)
        self._arc = np.zeros(SAT_LIMIT, dtype=np.int64)
        self._issue = np.zeros(SAT_LIMIT, dtype=np.int64)
        self._rate_m_s = np.zeros(SAT_LIMIT)
        self._mean_m = np.full(SAT_LIMIT, np.nan)
        self._phase_m = np.full(SAT_LIMIT, np.nan)
        self._epochs = np.zeros(SAT_LIMIT)
        self._variance_m2 = np.full(SAT_LIMIT, _FIRST_SIGMA_M**2)

    def update(self, time: GpsTime, reduced: Reduced, trusted: Mask) -> Smoothed:
        """A row that is not `trusted`, or whose code and phase have parted, starts again."""
        sat, step_s = reduced.sat, abs(time - self._time)
        difference_m = reduced.code_m - reduced.phase_m
        surprise_m = difference_m - self._mean_m[sat]
        locked = trusted & (reduced.arc == self._arc[sat]) & (step_s < SMOOTHING_S)
        variance_m2 = self._variance_m2[sat]
        limit_m = normal_critical(_RESTART_RATE) * np.sqrt(variance_m2)
        goes_on = locked & (np.abs(surprise_m) <= limit_m)

        epochs = np.where(goes_on, self._epochs[sat] + 1, 1.0)
        gain = np.maximum(1 / epochs, step_s / SMOOTHING_S)
        noise_m = np.where(goes_on, (1 - gain) * surprise_m, 0.0)
        learning = np.maximum(1 / (epochs + _FIRST_WEIGHT), step_s / _SCATTER_MEMORY_S)
        learned_m2 = variance_m2 + learning * (surprise_m**2 - variance_m2)
        variance_m2 = np.where(goes_on, learned_m2, np.maximum(variance_m2, _FIRST_SIGMA_M**2))
        rate_m_s = self._rates(reduced, locked, step_s)

        self._time = time
        self._mean_m[:] = np.nan
        self._mean_m[sat] = np.where(trusted, difference_m - noise_m, np.nan)
        self._arc[sat], self._epochs[sat], self._variance_m2[sat] = reduced.arc, epochs, variance_m2
        return Smoothed(noise_m, np.sqrt(variance_m2), rate_m_s)

    def _rates(self, reduced: Reduced, locked: Mask, step_s: float) -> Vector:
        """From the phase. Zero until it is known."""
        sat, issue = reduced.sat, reduced.issue[reduced.sat_index]
        phase_m = reduced.phase_m + reduced.troposphere_m[reduced.sat_index]
        rate_m_s = (phase_m - self._phase_m[sat]) / step_s
        known = locked & (issue == self._issue[sat]) & np.isfinite(rate_m_s)
        self._phase_m[:] = np.nan
        self._phase_m[sat], self._issue[sat] = phase_m, issue
        if known.any():
            rate_m_s -= np.median(rate_m_s[known])
        known &= np.abs(rate_m_s) < _MAX_RATE_M_S
        # One second's phase noise is several mm/s, and users would multiply it by the age.
        gain = min(step_s / _RATE_MEMORY_S, 1.0)
        before_m_s = self._rate_m_s[sat]
        self._rate_m_s[:] = 0.0
        self._rate_m_s[sat] = np.where(
            known, before_m_s + gain * (rate_m_s - before_m_s), before_m_s
        )
        return self._rate_m_s[sat]
