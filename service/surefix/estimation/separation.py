"""Solution separation: for each of many hypotheses, the position that tolerates its fault.

A hypothesis gives some columns of the design a free unknown each. Eliminating those from the normal
equations leaves a position that owes nothing to the fault, whatever its size.
"""

from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled, subroutine
from surefix.estimation.algebra.lanes import LANES, Lanes, get, load, put, store, strip, zeros

_DEPENDENT = 1e-10  # of a column's squared length: with less left, the others already span it
_WEAK_PRIOR = 1e-5  # of the position's information; it keeps every hypothesis solvable
_ROUNDING = 1e-13  # of a squared length: the elimination leaves so much of nothing, with any sign
_NO_LENGTH = np.zeros(1)
_POSITION, _COVARIANCE, _MISFIT, _TESTED, _LOST = 0, 3, 12, 13, 14  # rows of the solutions


def eliminated(normal: Matrix, count: int) -> Matrix:
    """The normal matrix of the other unknowns, once the first `count` are solved for.

    `normal` is used up. The result is zero if they cannot be solved for.
    """
    _eliminate(normal, reduced := np.zeros((len(normal) - count,) * 2))
    return reduced


@compiled
def _eliminate(normal: Matrix, reduced: Matrix) -> None:
    """Gauss's method on the upper triangle. An unknown meets few others, and zeros are skipped."""
    size, count = len(normal), len(normal) - len(reduced)
    for j in range(count):
        if not normal[j, j] > 0:
            return
        row, pivot = normal[j], 1 / normal[j, j]
        for i in range(j + 1, size):
            factor = row[np.uintp(i)] * pivot
            if factor != 0.0:
                for k in range(i - i % LANES, size, LANES):
                    store(normal, i, k, load(normal, i, k) - factor * load(normal, j, k))
    for i in range(len(reduced)):
        for k in range(i, len(reduced)):
            reduced[i, k] = reduced[k, i] = normal[count + i, count + k]


class Members(NamedTuple):
    """The columns of each hypothesis: those of h are `columns[ends[h] : ends[h + 1]]`."""

    columns: Ints
    ends: Ints

    @classmethod
    def of(cls, chosen: Mask) -> "Members":
        """From a row for each hypothesis."""
        cells, (count, width) = chosen.ravel().nonzero()[0], chosen.shape
        return cls(cells % width, cells.searchsorted(width * np.arange(count + 1)))

    def of_one(self, hypothesis: int) -> Ints:
        return self.columns[self.ends[hypothesis] : self.ends[hypothesis + 1]]


def tolerant_solutions(
    normal: Matrix, lengths: Vector, members: Members, combinations: Matrix
) -> tuple[Matrix, Matrix, Vector, Ints, Mask]:
    """For each hypothesis: position, covariance, squared residuals, the number of testable
    unknowns that it added, and whether the position is still determined.

    `normal` has the faults' columns first, then three coordinates, then the observations. `lengths`
    holds the squared lengths of all but the last, before any unknown was eliminated. Each row of
    `combinations` makes one more fault's column from the first few, and is numbered after them.
    """
    count, first = len(members.ends) - 1, combinations.shape[1]
    products = np.concatenate([normal, combinations @ normal[:first]])
    lengths = np.concatenate([lengths, _NO_LENGTH, np.square(combinations) @ lengths[:first]])
    found, tests = np.empty((_LOST + 1, count)), (np.empty(count, np.int64), np.empty(count, bool))
    room = strip(len(products) ** 2), np.empty(len(products), np.int64)
    _solutions(products, combinations, lengths, *members, *room, found, *tests)
    cov = found[_COVARIANCE:_MISFIT].T.reshape(count, 3, 3)
    return found[_POSITION:_COVARIANCE].T, cov, found[_MISFIT], *tests


@compiled
def _solutions(
    products: Matrix,
    combinations: Matrix,
    lengths: Vector,
    members: Ints,
    ends: Ints,
    work: Matrix,
    chosen: Ints,
    found: Matrix,
    freedom: Ints,
    determined: Mask,
) -> None:
    """`products` is the normal matrix, with a further row for each combination.

    Each lane of `work` holds a hypothesis's lower triangle, from the observations back to its first
    fault and then zeros. The faults' lengths stand in the first row.
    """
    count, width, prior = len(freedom), products.shape[1], 1e-30
    for i in range(4):
        chosen[i] = at = width - 1 - i
        prior += (i > 0) * (_WEAK_PRIOR * abs(products[at, at]) / 3 + _ROUNDING * lengths[at])
    for first in range(0, count, LANES):
        end, size = min(first + LANES, count), 4
        for h in range(first, end):
            size = max(size, 4 + ends[h + 1] - ends[h])
        for i in range(size):
            put(work, i, zeros())
            for j in range(i + 1):
                shared = products[chosen[i], chosen[j]] if i < 4 else 0.0
                put(work, i * size + j, zeros() + shared)
        for h in range(first, end):
            lane = np.uintp(h - first)
            for i in range(4, 4 + ends[h + 1] - ends[h]):
                row = members[np.uintp(ends[h + 1] + 3 - i)]
                chosen[i] = row = row + 4 * (row >= width - 4)
                work[i, lane] = lengths[np.uintp(row)]
                for j in range(i + 1):
                    product = _product(products, combinations, row, chosen[j])
                    work[np.uintp(i * size + j), lane] = product
        _solve(work, size, prior, found, first)
    for h in range(count):
        determined[h] = found[_LOST, h] < 0.5
        freedom[h] = max(int(found[_TESTED, h]) - int(found[_LOST, h] + 0.5), 0)


@subroutine
def _solve(work: Matrix, size: int, prior: float, found: Matrix, first: int) -> None:
    """Eliminate the faults that can be tested, and solve for the position."""
    rounding = tested = zeros()
    for fault in range(size - 1, 3, -1):
        length, left = get(work, fault), get(work, fault * size + fault)
        rounding += _ROUNDING * length  # a satellite's with phases can outweigh a later one's codes
        testable = 1.0 * (length > 0.0) * (left > _DEPENDENT * length + rounding)
        tested, pivot = tested + testable, testable / (testable * left + (1.0 - testable))
        for j in range(fault):
            factor = get(work, fault * size + j) * pivot
            for k in range(j + 1):
                at = j * size + k
                put(work, at, get(work, at) - factor * get(work, fault * size + k))
    x, y, z = 3 * size, 2 * size, size
    cov = _inverse(
        (get(work, x + 3) + prior, get(work, x + 2), get(work, x + 1)),
        (get(work, y + 2) + prior, get(work, y + 1), get(work, z + 1) + prior),
    )
    misfit = get(work, 0)
    for i in range(3):
        along = zeros()
        for j in range(3):
            store(found, _COVARIANCE + 3 * i + j, first, cov[3 * i + j])
            along += cov[3 * i + j] * get(work, (3 - j) * size)
        store(found, _POSITION + i, first, along)
        misfit -= along * (get(work, (3 - i) * size) + prior * along)
    store(found, _MISFIT, first, misfit)
    store(found, _TESTED, first, tested)
    store(found, _LOST, first, prior * (cov[0] + cov[4] + cov[8]))


@subroutine
def _product(products: Matrix, combinations: Matrix, row: int, column: int) -> float:
    width, total = products.shape[1], 0.0
    if column < width:
        return float(products[np.uintp(row), np.uintp(column)])
    for k in range(combinations.shape[1]):
        total += products[row, k] * combinations[column - width, k]
    return total


@subroutine
def _inverse(first_row: tuple[Lanes, ...], rest: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """Row by row, of the symmetric three by three matrix with this upper triangle."""
    (a, b, c), (d, e, f) = first_row, rest
    xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
    scale = 1.0 / (a * xx + b * xy + c * xz)
    xx, xy, xz = xx * scale, xy * scale, xz * scale
    yy, yz, zz = (a * f - c * c) * scale, (b * c - a * e) * scale, (a * d - b * b) * scale
    return xx, xy, xz, xy, yy, yz, xz, yz, zz
