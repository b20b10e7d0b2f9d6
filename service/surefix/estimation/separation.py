"""Solution separation: for each of many hypotheses, the position that tolerates its fault.

A hypothesis gives some columns of the design a free unknown each. Eliminating those from the normal
equations leaves a position that owes nothing to the fault, whatever its size.
"""

from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled, subroutine, vectorised

_DEPENDENT = 1e-10  # of a column's squared length: with less left, the others already span it
_WEAK_PRIOR = 1e-5  # of the position's information; it keeps every hypothesis solvable
_ROUNDING = 1e-13  # of a squared length: the elimination leaves so much of nothing, with any sign
_NO_LENGTH = np.zeros(1)


def eliminated(normal: Matrix, count: int) -> Matrix:
    """The normal matrix of the other unknowns, once the first `count` are solved for.

    `normal` is used up. The result is zero if they cannot be solved for.
    """
    _eliminate(normal, reduced := np.zeros((len(normal) - count,) * 2))
    return reduced


@vectorised
def _eliminate(normal: Matrix, reduced: Matrix) -> None:
    """Gauss's method on the upper triangle. An unknown meets few others, and zeros are skipped."""
    size, count = len(normal), len(normal) - len(reduced)
    for j in range(count):
        if not normal[j, j] > 0:
            return
        for i in range(j + 1, size):
            if normal[j, i] != 0.0:
                factor = normal[j, i] / normal[j, j]
                for k in range(np.uintp(i), np.uintp(size)):
                    normal[i, k] -= factor * normal[j, k]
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
    solutions = np.empty((count, 3)), np.empty((count, 3, 3)), np.empty(count)
    tests = np.zeros(count, np.int64), np.empty(count, np.bool_)
    room = np.empty((len(products),) * 2), np.empty(len(products), np.int64)
    _solutions(products, combinations, lengths, *members, *room, *solutions, *tests)
    return *solutions, *tests


@compiled
def _solutions(
    products: Matrix,
    combinations: Matrix,
    lengths: Vector,
    members: Ints,
    ends: Ints,
    work: Matrix,
    chosen: Ints,
    position: Matrix,
    cov: Matrix,
    misfit: Vector,
    freedom: Ints,
    determined: Mask,
) -> None:
    """`products` is the normal matrix, with a further row for each combination."""
    width, prior = products.shape[1], 1e-30
    for i in range(width - 4, width - 1):
        prior += _WEAK_PRIOR * abs(products[i, i]) / 3 + _ROUNDING * lengths[i]
    for h in range(len(misfit)):
        # The lower triangle of what is chosen, from the observations back to the first fault.
        size = 4 + ends[h + 1] - ends[h]
        for i in range(size):
            row = width - 1 - i if i < 4 else members[ends[h] + size - 1 - i]
            chosen[i] = row + 4 if i >= 4 and row >= width - 4 else row
            for j in range(i + 1):
                work[i, j] = _product(products, combinations, chosen[i], chosen[j])
        rounding = 0.0  # that of a satellite with phases can outweigh a later one's codes
        for fault in range(size - 1, 3, -1):
            at, length = np.uintp(fault), lengths[chosen[fault]]
            rounding += _ROUNDING * length
            if length > 0 and work[at, at] > _DEPENDENT * length + rounding:
                freedom[h], pivot = freedom[h] + 1, 1 / work[at, at]
                for j in range(fault):
                    factor = work[at, j] * pivot
                    for k in range(j + 1):
                        work[j, k] -= factor * work[at, k]
        inverse = _inverse(
            (work[3, 3] + prior, work[3, 2], work[3, 1]),
            (work[2, 2] + prior, work[2, 1], work[1, 1] + prior),
        )
        left, lost = work[0, 0], prior * (inverse[0] + inverse[4] + inverse[8])
        for i in range(3):
            along = 0.0
            for j in range(3):
                cov[h, i, j] = inverse[3 * i + j]
                along += cov[h, i, j] * work[3 - j, 0]
            position[h, i], left = along, left - along * (work[3 - i, 0] + prior * along)
        misfit[h], determined[h] = left, lost < 0.5
        freedom[h] = max(freedom[h] - int(lost + 0.5), 0)


@subroutine
def _product(products: Matrix, combinations: Matrix, row: int, column: int) -> float:
    width, total = products.shape[1], 0.0
    if column < width:
        return float(products[np.uintp(row), np.uintp(column)])
    for k in range(combinations.shape[1]):
        total += products[row, k] * combinations[column - width, k]
    return total


@subroutine
def _inverse(first_row: tuple[float, ...], rest: tuple[float, ...]) -> tuple[float, ...]:
    """Row by row, of the symmetric three by three matrix with this upper triangle."""
    (a, b, c), (d, e, f) = first_row, rest
    xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
    scale = 1 / (a * xx + b * xy + c * xz)
    xx, xy, xz = xx * scale, xy * scale, xz * scale
    yy, yz, zz = (a * f - c * c) * scale, (b * c - a * e) * scale, (a * d - b * b) * scale
    return xx, xy, xz, xy, yy, yz, xz, yz, zz
