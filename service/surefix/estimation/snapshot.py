"""Least squares for three coordinates and a few offsets, with no memory."""

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import vectorised

_LEAST_SHARE = 1e-9  # of a row's variance in its residual; with less, nothing checks the row


def snapshot(
    lines: Matrix, offset: Ints, values: Vector, sigmas: Vector
) -> tuple[Vector, Matrix, Matrix, Vector, float]:
    """The coordinates, the covariance of all unknowns, the coordinates' gain for whitened values,
    each row's squared test statistic, and the squared residuals.

    Row i observes `lines[i] @ coordinates` plus the unknown numbered `offset[i]`, or none for -1.
    The covariance is NaN if the rows leave an unknown free. The method is modified Gram-Schmidt.
    """
    count, size = len(values), 4 + max(offset.tolist(), default=-1)
    estimate, cov = np.empty(3), np.zeros((size, size))
    gain, squares = np.zeros((3, count)), np.empty(count)
    basis = np.zeros((size + 1, count + size + 1))
    left = _orthogonalise(lines, offset, values, sigmas, basis, estimate, cov, gain, squares)
    return estimate, cov, gain, squares, left


@vectorised
def _orthogonalise(
    lines: Matrix,
    offset: Ints,
    values: Vector,
    sigmas: Vector,
    basis: Matrix,
    estimate: Vector,
    cov: Matrix,
    gain: Matrix,
    squares: Vector,
) -> float:
    """`basis` has a row for each column of the design, then one for the values. Beside each stands
    what it is made of."""
    count, size = len(values), len(cov)
    for i in range(count):
        for j in range(size):
            basis[j, i] = (lines[i, j] if j < 3 else 1.0 * (offset[i] == j - 3)) / sigmas[i]
        basis[size, i] = values[i] / sigmas[i]
    left = 0.0
    for j in range(size + 1):
        basis[j, count + j], taken = 1.0, 0.0
        for k in range(j + 1):
            left = 0.0
            for i in range(count):
                left += basis[j, i] * basis[k, i]
            if k < j:
                taken += left**2
                for i in range(basis.shape[1]):
                    basis[j, i] -= left * basis[k, i]
        scale = 1.0 if j == size else left**-0.5 if left > 1e-14 * (left + taken) else np.nan
        for i in range(basis.shape[1]):
            basis[j, i] *= scale
    for i in range(count):
        share = 1.0
        for k in range(size):
            share -= basis[k, i] ** 2
            for j in range(3):
                gain[j, i] += basis[k, count + j] * basis[k, i]
        squares[i] = basis[size, i] ** 2 / max(share, _LEAST_SHARE)
    for j in range(size):
        for i in range(size):
            for k in range(size):
                cov[j, i] += basis[k, count + j] * basis[k, count + i]
        if j < 3:
            estimate[j] = -basis[size, count + j]
    return left
