"""Time-correlated errors as states of the filter. Roberts (1993), 4.15 and 7.3.

Each is a first-order Gauss-Markov process, with covariance `variance * exp(-lag / time_s)`. As a
state it is exact at any epoch rate and across gaps.
"""

import math
from dataclasses import field

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.compiled import compiled
from surefix.estimation.algebra.lookup import lookup
from surefix.estimation.srif import NO_KEYS, Information
from surefix.frozen import frozen

_SUDDEN_GROWTH = 1.5  # a variance that grows by more than this takes effect at once


@frozen
class Processes:
    keys: Ints = field(default_factory=NO_KEYS.copy)
    variance: Vector = field(default_factory=lambda: np.empty(0))
    time_s: Vector = field(default_factory=lambda: np.empty(0))
    """The lag at which the correlation is 1/e."""

    def without(self, keys: Ints) -> "Processes":
        kept = lookup(keys, self.keys) < 0
        return Processes(self.keys[kept], self.variance[kept], self.time_s[kept])


@frozen
class Advanced:
    information: Information
    processes: Processes
    """With the variance that the filter now holds, which follows the wanted one with a lag."""
    step_variance: Vector
    """What this step added. Zero for a new state."""


def advance(
    information: Information,
    carried: Processes,
    wanted: Processes,
    elapsed_s: float,
    spent: Ints = NO_KEYS,
) -> Advanced:
    """Move the `carried` states on in time, drop those no longer `wanted`, and add the new.

    The `spent` states belonged to the last epoch alone, and are dropped too.
    """
    found = lookup(carried.keys, wanted.keys)
    factor, step, variance = np.zeros(len(found)), np.zeros(len(found)), wanted.variance.copy()
    _step(found, carried.variance, wanted.time_s, float(elapsed_s), factor, step, variance)
    old = (found >= 0).nonzero()[0]
    if len(old) < len(carried.keys):
        spent = np.concatenate([spent, carried.without(wanted.keys).keys])
    information = information.decay(wanted.keys[old], factor[old], np.sqrt(step[old]), spent)
    if len(old) < len(found):
        information = information.add(wanted.keys[found < 0], np.sqrt(variance[found < 0]))
    return Advanced(information, Processes(wanted.keys, variance, wanted.time_s), step)


@compiled
def _step(
    found: Ints,
    carried: Vector,
    time_s: Vector,
    elapsed_s: float,
    factor: Vector,
    step: Vector,
    variance: Vector,
) -> None:
    """Each state's factor, and the variance that the step adds. `variance` comes as the wanted
    one, and leaves as that after the step."""
    for i in range(len(found)):
        if found[i] >= 0:
            factor[i] = math.exp(-elapsed_s / time_s[i])
            wanted, held, kept = variance[i], carried[found[i]], factor[i] ** 2
            sudden = wanted > _SUDDEN_GROWTH * held
            step[i] = wanted - kept * held if sudden else wanted * (1 - kept)
            variance[i] = kept * held + step[i]
