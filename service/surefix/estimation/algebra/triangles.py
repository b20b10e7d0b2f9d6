"""Loops over triangular matrices, which skip the zeros that LAPACK would work through.

Unsigned indices spare the compiler the test for negative ones, which keeps it from vectorising.
"""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled, subroutine
from surefix.estimation.algebra.lanes import LANES, get, load, put, store, strip, zeros

_HEAD, _SCALE, _CROSS, _LENGTH = range(4)
_NOTHING = 1e-290  # rounding can leave so little of a column that its inverse would overflow


def to_fold(size: int, rows: int) -> tuple[Matrix, Ints]:
    """Zeros, to be filled in as the `columns` and `reach` of `fold`. The columns come in pairs."""
    return np.zeros((size + size % 2, rows)), np.zeros(size, np.int64)


def fold(triangle: Matrix, columns: Matrix, reach: Ints, folded: Matrix) -> Vector:
    """Take rows into an upper triangle by Householder reflections. Returns its squared columns.

    `columns` is the transpose of the rows, and is used up. Only the first `reach[j]` rows have
    begun by column j. The result goes to `folded`, which may be the triangle itself.
    """
    by_column = np.empty((4, len(columns)))
    _fold(triangle, columns, reach, strip(columns.shape[1] + 2), by_column, folded)
    return by_column[_LENGTH, : len(triangle)]


def invert_upper(upper: Matrix, size: int) -> Matrix:
    """The inverse of the leading block of an upper triangular matrix."""
    _invert_upper(upper, strip(size), inverse := np.empty((size, size)))
    return inverse


@compiled
def _fold(
    triangle: Matrix, columns: Matrix, reach: Ints, rows: Matrix, by_column: Matrix, folded: Matrix
) -> None:
    """Each strip of the rows takes the earlier strips' reflections, then gives its own.

    They go in pairs, a and b, and one pair is applied in the same pass that measures the next.
    """
    size, spare = len(triangle), len(rows) - 2
    for first in range(0, size, LANES):
        end = min(first + LANES, size)
        owed_a = owed_b = lengths = zeros()
        for i in range(np.uintp(reach[end - 1])):
            put(rows, i, zeros())
            for k in range(np.uintp(end - first)):
                rows[i, k] = columns[np.uintp(first) + k, i]
        for j in range(0, end, 2):
            last, lane, second = max(j - 2, 0), j - first, min(j + 1, size - 1)
            old_a, old_b, a, b = columns[last], columns[last + 1], columns[j], columns[j + 1]
            if lane >= 0:
                put(rows, spare, owed_a)
                put(rows, spare + 1, owed_b)
                _reflect(triangle, columns, rows, j, second, reach[second], by_column)
            along_a = along_b = zeros()
            for i in range(np.uintp(reach[second])):
                row = get(rows, i) + old_a[i] * owed_a + old_b[i] * owed_b
                along_a, along_b = along_a + a[i] * row, along_b + b[i] * row
                put(rows, i, row)
            head_a, head_b = by_column[_HEAD, j], by_column[_HEAD, j + 1]
            top_a, top_b = load(triangle, j, first), load(triangle, second, first)
            owed_a = by_column[_SCALE, j] * (head_a * top_a + along_a)
            along_b += by_column[_CROSS, j] * owed_a
            owed_b = by_column[_SCALE, j + 1] * (head_b * top_b + along_b)
            top_a, top_b = top_a + head_a * owed_a, top_b + head_b * owed_b
            store(folded, second, first, top_b)
            store(folded, j, first, top_a)
            lengths += top_a * top_a + float(second - j) * top_b * top_b
        store(by_column, _LENGTH, first, lengths)
    for j in range(size):
        for k in range(np.uintp(j)):
            folded[j, k] = 0.0


@subroutine
def _reflect(
    triangle: Matrix, columns: Matrix, rows: Matrix, j: int, second: int, reach: int, found: Matrix
) -> None:
    """Find the pair for the columns from j on. The last two `rows` hold what the strip is owed."""
    last, k, aa, ab, bb, cross = max(j - 2, 0), np.uintp(j % LANES), 0.0, 0.0, 0.0, 0.0
    old_a, old_b, a, b = columns[last], columns[last + 1], columns[j], columns[j + 1]
    owed_a, owed_b = (rows[-2, k], rows[-2, k + 1]), (rows[-1, k], rows[-1, k + 1])
    for i in range(np.uintp(reach)):
        in_a = rows[i, k] + old_a[i] * owed_a[0] + old_b[i] * owed_b[0]
        in_b = rows[i, k + np.uintp(1)] + old_a[i] * owed_a[1] + old_b[i] * owed_b[1]
        a[i], b[i], aa, ab = in_a, in_b, aa + in_a * in_a, ab + in_a * in_b
    found[_HEAD, j], found[_SCALE, j] = head, scale = _reflection(triangle[j, j], aa)
    share = scale * (head * triangle[j, second] + ab) * (second - j)
    for i in range(np.uintp(reach)):
        b[i] += share * a[i]
        bb, cross = bb + b[i] * b[i], cross + a[i] * b[i]
    found[_HEAD, j + 1], found[_SCALE, j + 1] = _reflection(triangle[second, second], bb)
    found[_CROSS, j] = cross


@subroutine
def _reflection(diagonal: float, squares: float) -> tuple[float, float]:
    """The first entry of Householder's vector, and minus two over its squared length."""
    if squares < _NOTHING:
        return 0.0, 0.0
    pivot = -math.copysign(math.sqrt(diagonal**2 + squares), diagonal)
    return diagonal - pivot, 1 / (pivot * (diagonal - pivot))


@compiled
def _invert_upper(upper: Matrix, rows: Matrix, inverse: Matrix) -> None:
    """Each strip of the identity, by substitution from its last row up."""
    size = len(inverse)
    for first in range(0, size, LANES):
        end = min(first + LANES, size)
        for i in range(end, size):
            store(inverse, i, first, zeros())
        for i in range(end - 1, -1, -1):
            put(rows, i, zeros())
            if i >= first:
                rows[i, i - first] = 1.0
            row, j = upper[i], end - 1
            a = b = c = d = zeros()  # four sums, so that none waits for another
            while j - 3 > i:
                a += row[np.uintp(j)] * get(rows, j)
                b += row[np.uintp(j - 1)] * get(rows, j - 1)
                c += row[np.uintp(j - 2)] * get(rows, j - 2)
                d += row[np.uintp(j - 3)] * get(rows, j - 3)
                j -= 4
            known = a + b + c + d
            while j > i:
                known, j = known + row[np.uintp(j)] * get(rows, j), j - 1
            solved = 1 / row[i] * (get(rows, i) - known)
            put(rows, i, solved)
            store(inverse, i, first, solved)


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
        stays = j < size and kept[-j] == state
        for k in range(j, size):
            other = np.uintp(kept[np.uintp(size - 1 - k)])
            entry = factor[other] * root[other, np.uintp(state)]
            if stays:
                triangle[np.uintp(j), np.uintp(k)] = entry
            else:
                columns[np.uintp(k), np.uintp(rows)] = entry
        if not stays:
            rows += 1
            continue
        triangle[0, j] = -factor[state] * mean[state]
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
