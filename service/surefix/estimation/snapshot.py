"""Least squares for three coordinates and a few offsets, with no memory."""

from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import vectorised

_LEAST_SHARE = 1e-9  # of a row's variance in its residual; with less, nothing checks the row


class Snapshot(NamedTuple):
    coordinates: Vector
    cov: Matrix
    """Of all the unknowns. It is NaN if the rows leave one free."""
    gain: Matrix
    """Of the coordinates, for whitened values."""
    misfit: float
    """The squared residuals."""
    worst: int
    """The row with the largest test statistic."""
    worst_square: float


def snapshot(
    directions: Matrix, offset: Ints, offsets: int, values: Vector, sigmas: Vector
) -> Snapshot:
    """Row i observes the unknown numbered `offset[i]`, less `directions[i] @ coordinates`."""
    count, size = len(values), 3 + offsets
    found = np.empty(3), np.zeros((size, size)), np.zeros((3, count))
    basis = np.zeros((size + 1, count + size + 1))
    return Snapshot(*found, *_orthogonalise(directions, offset, values, sigmas, basis, *found))


@vectorised
def _orthogonalise(
    directions: Matrix,
    offset: Ints,
    values: Vector,
    sigmas: Vector,
    basis: Matrix,
    estimate: Vector,
    cov: Matrix,
    gain: Matrix,
) -> tuple[float, int, float]:
    """By modified Gram-Schmidt. `basis` has a row for each column of the design, then one for the
    values. Beside each stands what it is made of."""
    count, size = len(values), len(cov)
    for i in range(count):
        for j in range(size):
            basis[j, i] = (-directions[i, j] if j < 3 else 1.0 * (offset[i] == j - 3)) / sigmas[i]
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
    worst, worst_square = 0, 0.0
    for i in range(count):
        share = 1.0
        for k in range(size):
            share -= basis[k, i] ** 2
            for j in range(3):
                gain[j, i] += basis[k, count + j] * basis[k, i]
        square = basis[size, i] ** 2 / max(share, _LEAST_SHARE)
        if not square <= worst_square:
            worst, worst_square = i, square
    for j in range(size):
        for i in range(size):
            for k in range(size):
                cov[j, i] += basis[k, count + j] * basis[k, count + i]
        if j < 3:
            estimate[j] = -basis[size, count + j]
    return left, worst, worst_square
