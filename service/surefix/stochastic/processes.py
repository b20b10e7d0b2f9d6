"""Time-correlated errors as states of the filter. Roberts (1993), 4.15 and 7.3.

Each is a first-order Gauss-Markov process, with covariance `variance * exp(-lag / time_s)`. As a
state it is exact at any epoch rate and across gaps.
"""

from dataclasses import dataclass, field

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.estimation.lookup import lookup
from surefix.estimation.srif import Information

_SUDDEN_GROWTH = 1.5  # a variance that grows by more than this takes effect at once


@dataclass(frozen=True, slots=True)
class Processes:
    keys: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    variance: Vector = field(default_factory=lambda: np.empty(0))
    time_s: Vector = field(default_factory=lambda: np.empty(0))
    """The lag at which the correlation is 1/e."""

    def without(self, keys: Ints) -> "Processes":
        kept = lookup(keys, self.keys) < 0
        return Processes(self.keys[kept], self.variance[kept], self.time_s[kept])


@dataclass(frozen=True, slots=True)
class Advanced:
    information: Information
    processes: Processes
    """With the variance that the filter now holds, which follows the wanted one with a lag."""
    step_variance: Vector
    """What this step added. Zero for a new state."""


def advance(
    information: Information, carried: Processes, wanted: Processes, elapsed_s: float
) -> Advanced:
    """Move the `carried` states on in time, drop those no longer `wanted`, and add the new."""
    found = lookup(carried.keys, wanted.keys)
    old = found >= 0
    if np.count_nonzero(old) < len(carried.keys):
        information = information.remove(carried.without(wanted.keys).keys)
    held, target = carried.variance[found[old]], wanted.variance[old]
    factor = np.exp(-elapsed_s / wanted.time_s[old])
    kept = factor**2
    step = np.where(target > _SUDDEN_GROWTH * held, target - kept * held, target * (1 - kept))
    information = information.decay(wanted.keys[old], factor, np.sqrt(step))
    information = information.add(wanted.keys[~old], np.sqrt(wanted.variance[~old]))
    variance, step_variance = wanted.variance.copy(), np.zeros(len(old))
    variance[old], step_variance[old] = kept * held + step, step
    return Advanced(information, Processes(wanted.keys, variance, wanted.time_s), step_variance)
