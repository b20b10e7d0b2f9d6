"""A velocity from range rates, or a step from range changes: three coordinates and a clock."""

import math

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.snapshot import snapshot
from surefix.frozen import frozen
from surefix.stochastic.components import Components

UNKNOWNS = 4
_MEMORY_EPOCHS = 30.0


@frozen
class Fitted:
    ecef: Vector
    root: Matrix
    """Times its transpose, the covariance."""
    misfit: float
    """The residuals' variance over the one that the caller gave."""
    redundancy: int
    consistent: bool
    """If not, too many values are off to leave them out, and `root` follows the residuals."""


class MotionFit:
    """Tests the values, leaves out up to a third of the spare ones, and learns their noise."""

    def __init__(self, critical: float, least_factor: float = 0.0, *, edits: bool = True) -> None:
        """The learned variance is at least `least_factor` times the given one."""
        self._critical, self._least_factor, self._edits = critical, least_factor, edits
        self._noise = Components(1)

    def fit(self, directions: Matrix, values: Vector, sigmas: Vector) -> Fitted | None:
        """One value for each satellite. None if the directions leave an unknown free."""
        factor = max(float(self._noise.factors[0]), self._least_factor)
        sigmas, clock = sigmas * math.sqrt(factor), np.zeros(len(values), np.int64)
        spare, removed = len(values) - UNKNOWNS, 0
        while True:
            found = snapshot(directions, clock, 1, values, sigmas)
            if not found.cov[0, 0] > 0:
                return None
            consistent = found.worst_square <= self._critical**2
            if consistent or removed >= spare // 3 or not self._edits:
                break
            sigmas[found.worst], removed = np.inf, removed + 1
        ratio = found.misfit / (spare - removed)
        root = found.gain if consistent else found.gain * math.sqrt(ratio)
        return Fitted(found.coordinates, root, ratio * factor, spare - removed, consistent)

    def learn(self, fitted: Fitted) -> None:
        redundancy = fitted.redundancy
        self._noise.follow(1 - 1 / _MEMORY_EPOCHS, fitted.misfit * redundancy, redundancy, 1.0)
