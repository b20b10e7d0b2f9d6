"""Loops over triangular and sparse matrices, at sizes where LAPACK's set-up outweighs the work."""

import math

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.compiled import compiled


@compiled
def _add_scaled(target: Vector, factor: float, source: Vector) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@compiled
def sparse_product(left: Matrix, right: Matrix, upper: bool) -> Matrix:
    """`left @ right`, for a `left` that is mostly zeros. `right` may be `upper` triangular."""
    product = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for j in range(left.shape[1]):
            if left[i, j] != 0.0:
                _add_scaled(product[i, j * upper :], left[i, j], right[j, j * upper :])
    return product


@compiled
def invert_upper(upper: Matrix, size: int) -> Matrix:
    """The inverse of the leading block of an upper triangular matrix, from the last row up."""
    inverse = np.zeros((size, size))
    for i in range(size - 1, -1, -1):
        pivot = 1 / upper[i, i]
        inverse[i, i], j = pivot, i + 1
        while j + 4 <= size:  # four rows at a time, so that the target is read and written less
            a, b = pivot * upper[i, j], pivot * upper[i, j + 1]
            c, d = pivot * upper[i, j + 2], pivot * upper[i, j + 3]
            target, first, second = inverse[i, j:], inverse[j, j:], inverse[j + 1, j:]
            third, fourth = inverse[j + 2, j:], inverse[j + 3, j:]
            for k in range(len(target)):
                target[k] -= a * first[k] + b * second[k] + c * third[k] + d * fourth[k]
            j += 4
        for rest in range(j, size):
            _add_scaled(inverse[i, rest:], -pivot * upper[i, rest], inverse[rest, rest:])
    return inverse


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
        above, below = rows[i - 1, i:], rows[i, i:]
        for k in range(len(above)):
            above[k], below[k] = cos * above[k] + sin * below[k], cos * below[k] - sin * above[k]
