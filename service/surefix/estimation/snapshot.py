"""Least squares for three coordinates and a few offsets, with no memory."""

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled


@compiled
def snapshot(
    lines: Matrix, offset: Ints, values: Vector, variances: Vector
) -> tuple[Matrix, Matrix, Vector, Vector]:
    """The covariance, the coordinates' gain, the redundancy numbers, and the residuals.

    Row i observes `lines[i] @ coordinates` plus the unknown numbered `offset[i]`, or none for -1.
    Gain and residuals are for whitened values. The covariance is NaN if the rows leave an unknown
    free. The method is modified Gram-Schmidt.
    """
    count, size = len(values), 3
    for i in range(count):
        size = max(size, 4 + offset[i])
    # The rows of `basis` are the design's columns, then the values.
    basis, inverse, share = (
        np.zeros((size + 1, count)),
        np.zeros((size + 1, size + 1)),
        np.ones(count),
    )
    for i in range(count):
        weight = variances[i] ** -0.5
        for j in range(size):
            basis[j, i] = weight * (lines[i, j] if j < 3 else 1.0 * (offset[i] == j - 3))
        basis[size, i] = weight * values[i]
    for j in range(size + 1):
        inverse[j, j], before = 1.0, _dot(basis[j], basis[j])
        for k in range(j):
            along = _dot(basis[j], basis[k])
            _combine(basis[j], 1.0, -along, basis[k])
            _combine(inverse[j], 1.0, -along, inverse[k])
        if j < size:
            left = _dot(basis[j], basis[j])
            scale = left**-0.5 if left > 1e-14 * before else np.nan
            _combine(basis[j], scale, 0.0, basis[j])
            _combine(inverse[j], scale, 0.0, inverse[j])
    cov, gain = np.zeros((size, size)), np.zeros((3, count))
    for k in range(size):
        for i in range(count):
            share[i] -= basis[k, i] ** 2
        for j in range(size):
            _combine(cov[j], 1.0, inverse[k, j], inverse[k])
            if j < 3:
                _combine(gain[j], 1.0, inverse[k, j], basis[k])
    return cov, gain, share, basis[size]


@compiled
def _dot(first: Vector, second: Vector) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@compiled
def _combine(target: Vector, scale: float, factor: float, source: Vector) -> None:
    for k in range(len(target)):
        target[k] = scale * target[k] + factor * source[k]
