"""Loops over triangular matrices, which skip the zeros that LAPACK would work through.

Unsigned indices spare the compiler the test for negative ones, which keeps it from vectorising.
"""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled, vectorised

_LANES = 4  # a processor takes so many numbers at a time, and is slow over what is left


def to_fold(size: int, rows: int) -> tuple[Matrix, Ints]:
    """Zeros, to be filled in as the last two arguments of `fold`."""
    return np.zeros((size, rows + -rows % _LANES)), np.zeros(size, np.int64)


def fold(triangle: Matrix, columns: Matrix, reach: Ints) -> Vector:
    """Take rows into an upper triangle by Householder reflections. Returns its squared columns.

    `columns` is the transpose of the rows, and is used up. Only the first `reach[j]` rows have
    begun by column j.
    """
    _fold(triangle, columns, reach, np.zeros(len(triangle)), lengths := np.zeros(len(triangle)))
    return lengths


def invert_upper(upper: Matrix, size: int) -> Matrix:
    """The inverse of the leading block of an upper triangular matrix."""
    _invert_upper(upper, inverse := np.zeros((size, size)))
    return inverse


@vectorised
def _fold(triangle: Matrix, columns: Matrix, reach: Ints, owed: Vector, lengths: Vector) -> None:
    """One reflection is applied in the same pass in which the next is measured."""
    size = len(triangle)
    for j in range(size):
        rows, last, squares = np.uintp(reach[j] + -reach[j] % _LANES), max(j - 1, 0), 0.0
        for i in range(rows):
            columns[j, i] += owed[j] * columns[last, i]
            squares += columns[j, i] ** 2
        head = scale = 0.0
        if squares != 0.0:
            pivot = -math.copysign(math.sqrt(triangle[j, j] ** 2 + squares), triangle[j, j])
            head, triangle[j, j] = triangle[j, j] - pivot, pivot
            scale = 1 / (pivot * head)
        lengths[j] += triangle[j, j] ** 2
        for k in range(np.uintp(j + 1), np.uintp(size)):
            along, before = head * triangle[j, k], owed[k]
            for i in range(rows):
                entry = columns[k, i] + before * columns[last, i]
                columns[k, i], along = entry, along + entry * columns[j, i]
            owed[k] = along * scale
            triangle[j, k] += owed[k] * head
            lengths[k] += triangle[j, k] ** 2


@vectorised
def _invert_upper(upper: Matrix, inverse: Matrix) -> None:
    """From the last row up."""
    size, end = len(inverse), np.uintp(len(inverse))
    for row in range(size - 1, -1, -1):
        i, grouped = np.uintp(row), size - (size - row - 1) % 4
        pivot = inverse[i, i] = 1 / upper[i, i]
        for j in range(row + 1, grouped, 4):  # four at a time, so that row i is written less often
            a, b, c, d = upper[i, j], upper[i, j + 1], upper[i, j + 2], upper[i, j + 3]
            for k in range(np.uintp(j), end):
                pair = a * inverse[j, k] + b * inverse[j + 1, k]
                inverse[i, k] -= pivot * (pair + c * inverse[j + 2, k] + d * inverse[j + 3, k])
        for j in range(grouped, size):
            for k in range(j, size):
                inverse[i, k] -= pivot * upper[i, j] * inverse[j, k]


@compiled
def decay_root(
    root: Matrix,
    mean: Vector,
    factor: Vector,
    sigma: Vector,
    kept: Ints,
    triangle: Matrix,
    columns: Matrix,
    reach: Ints,
) -> None:
    """A root of the covariance of `factor * states + sigma * noise`, as the arguments of `fold`.

    With the last state first, the transpose of the `kept` states' part of `root` is upper
    triangular. The noise, and the other states' columns, are rows to fold in. A first row and
    column go before them all, and hold one and the negative mean.
    """
    size, j, rows = len(triangle), 1, 0
    triangle[0, 0] = 1.0
    for state in range(len(root) - 1, -1, -1):
        if j == size or kept[-j] != state:
            for k in range(j, size):
                columns[k, rows] = factor[kept[-k]] * root[kept[-k], state]
            rows += 1
            continue
        triangle[0, j] = -factor[state] * mean[state]
        for k in range(j, size):
            triangle[j, k] = factor[kept[-k]] * root[kept[-k], state]
        if sigma[state] != 0.0:
            columns[j, rows], rows = sigma[state], rows + 1
        reach[j], j = rows, j + 1


@compiled
def rotate_forward(rows: Matrix, column: int, place: int) -> None:
    """Move a column of a triangular array forward to `place`, and mend it by Givens rotations."""
    for i in range(column + 1):
        moved = rows[i, column]
        for k in range(column, place, -1):
            rows[i, k] = rows[i, k - 1]
        rows[i, place] = moved
    for i in range(column, place, -1):
        length = math.hypot(rows[i - 1, place], rows[i, place])
        if length == 0.0:
            continue
        cos, sin = rows[i - 1, place] / length, rows[i, place] / length
        rows[i - 1, place], rows[i, place] = length, 0.0
        for k in range(np.uintp(i), np.uintp(rows.shape[1])):
            above, below = rows[i - 1, k], rows[i, k]
            rows[i - 1, k], rows[i, k] = cos * above + sin * below, cos * below - sin * above
