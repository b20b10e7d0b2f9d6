"""Solution separation: for each of many hypotheses, the position that tolerates its fault.

A hypothesis gives some columns of the design a free unknown each. Eliminating those from the normal
equations leaves a position that owes nothing to the fault, whatever its size.
"""

import numpy as np
from scipy.linalg import lapack

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled

_DEPENDENT = 1e-10  # of a column's squared length: with less left, the others already span it
_WEAK_PRIOR = 1e-5  # of the position's information; it keeps every hypothesis solvable
_ROUNDING = 1e-13  # of a squared length: the elimination leaves so much of nothing, with any sign


def eliminated(normal: Matrix, count: int) -> Matrix:
    """The normal matrix of the other unknowns, once the first `count` are solved for."""
    factor, failed = lapack.dpotrf(normal[:count, :count], lower=1)
    if failed:
        return np.zeros((len(normal) - count,) * 2)
    half = lapack.dtrtrs(factor, normal[:count, count:], lower=1)[0]
    reduced: Matrix = normal[count:, count:] - half.T @ half
    return reduced


def tolerant_solutions(
    normal: Matrix, lengths: Vector, members: Mask
) -> tuple[Matrix, Matrix, Vector, Ints, Mask]:
    """For each row of `members`: position, covariance, squared residuals, the number of testable
    unknowns that the hypothesis added, and whether the position is still determined.

    `normal` has the faults' columns first, then three coordinates, then the observations. `lengths`
    holds the squared lengths of all but the last, before any unknown was eliminated.
    """
    return _solutions(normal, lengths, members.ravel().nonzero()[0], *members.shape)


@compiled
def _solutions(
    normal: Matrix, lengths: Vector, members: Ints, count: int, columns: int
) -> tuple[Matrix, Matrix, Vector, Ints, Mask]:
    """`members` has `hypothesis * columns + column` for each member, in ascending order."""
    position, cov = np.zeros((count, 3)), np.zeros((count, 3, 3))
    misfit, freedom = np.zeros(count), np.zeros(count, dtype=np.int64)
    determined = np.zeros(count, dtype=np.bool_)
    work, chosen = np.zeros((columns + 4, columns + 4)), np.zeros(columns + 4, dtype=np.int64)
    prior, at = 1e-30, 0
    for i in range(columns, columns + 3):
        prior += _WEAK_PRIOR * abs(normal[i, i]) / 3 + _ROUNDING * lengths[i]
    for h in range(count):
        size = 0
        while at < len(members) and members[at] < (h + 1) * columns:
            chosen[size], size, at = members[at] - h * columns, size + 1, at + 1
        for column in range(columns, columns + 4):
            chosen[size], size = column, size + 1
        for i in range(size):
            for j in range(i, size):
                work[i, j] = normal[chosen[i], chosen[j]]
        for i in range(size - 4):
            if work[i, i] > _DEPENDENT * lengths[chosen[i]] > 0:
                freedom[h] += 1
                for j in range(i + 1, size):
                    factor = work[i, j] / work[i, i]
                    for k in range(j, size):
                        work[j, k] -= factor * work[i, k]
        first, last = size - 4, size - 1
        _invert_block(work, first, prior, cov[h])
        misfit[h], lost = work[last, last], 0.0
        for i in range(3):
            for j in range(3):
                position[h, i] += cov[h, i, j] * work[first + j, last]
            misfit[h] -= position[h, i] * (work[first + i, last] + prior * position[h, i])
            lost += prior * cov[h, i, i]
        freedom[h], determined[h] = max(freedom[h] - round(lost), 0), lost < 0.5
    return position, cov, misfit, freedom, determined


@compiled
def _invert_block(upper: Matrix, at: int, prior: float, inverse: Matrix) -> None:
    """Of the symmetric three by three block at `at`, with `prior` added to its diagonal."""
    a, b, c = upper[at, at] + prior, upper[at, at + 1], upper[at, at + 2]
    d, e, f = upper[at + 1, at + 1] + prior, upper[at + 1, at + 2], upper[at + 2, at + 2] + prior
    scale = 1 / (a * (d * f - e * e) - b * (b * f - c * e) + c * (b * e - c * d))
    inverse[0, 0], inverse[1, 1] = (d * f - e * e) * scale, (a * f - c * c) * scale
    inverse[2, 2] = (a * d - b * b) * scale
    inverse[0, 1] = inverse[1, 0] = (c * e - b * f) * scale
    inverse[0, 2] = inverse[2, 0] = (b * e - c * d) * scale
    inverse[1, 2] = inverse[2, 1] = (b * c - a * e) * scale
