"""Noise where most signals arrive by reflection, as in a street canyon.

A reflection only ever lengthens a range. Its errors have one heavy tail, so a range that looks
too long is more likely wrong than one that looks too short.
"""

import numpy as np

from surefix.arrays import Vector
from surefix.stochastic.noise import Noise, Signals

_LOUD = 9.0  # in variance, over the prior
_WEAK_DBHZ = 38.0
_TAIL = 3.0


def are_rife(signals: Signals, noise: Noise) -> bool:
    """Most codes are far noisier than under an open sky, and most signals are weak."""
    loud = np.count_nonzero(noise.variance_m2 > _LOUD * signals.prior_m2)
    return bool(2 * min(loud, np.count_nonzero(signals.cn0_dbhz < _WEAK_DBHZ)) > len(signals.group))


def allowing_for(noise: Noise, residual_m: Vector) -> Noise:
    """One step of reweighting, as for a Student-t, on the long side alone."""
    excess_m2 = _TAIL * np.maximum(residual_m, 0.0) ** 2
    return Noise(noise.variance_m2 + excess_m2, noise.white_m2, noise.time_s)
