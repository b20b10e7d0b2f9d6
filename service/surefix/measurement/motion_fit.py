"""A velocity from range rates, or a step from range changes: three coordinates and a clock."""

import math
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.snapshot import snapshot
from surefix.stochastic.components import Components

UNKNOWNS = 4
_MEMORY_EPOCHS = 30.0
_CELL, _ALL_NEW = np.zeros((1, 1), dtype=np.int64), np.ones(1)


@dataclass(frozen=True, slots=True)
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
        lines, variances = -directions, sigmas**2 * factor
        clock, spare, removed = np.zeros(len(values), dtype=np.int64), len(values) - UNKNOWNS, 0
        while True:
            cov, gain, share, residuals = snapshot(lines, clock, values, variances)
            if not cov[0, 0] > 0:
                return None
            squares = residuals**2 / np.maximum(share, 1e-9)
            consistent = bool(squares.max() <= self._critical**2)
            if consistent or removed >= spare // 3 or not self._edits:
                break
            variances[squares.argmax()], removed = np.inf, removed + 1
        ratio = float(residuals @ residuals) / (spare - removed)
        root = gain if consistent else gain * math.sqrt(ratio)
        estimate = gain @ (values / np.sqrt(variances))
        return Fitted(estimate, root, ratio * factor, spare - removed, consistent)

    def learn(self, fitted: Fitted) -> None:
        redundancy = np.array([float(fitted.redundancy)])
        self._noise.fade(1 - 1 / _MEMORY_EPOCHS, 1 - 1 / _MEMORY_EPOCHS)
        self._noise.learn(_CELL, fitted.misfit * redundancy, redundancy, _ALL_NEW)
