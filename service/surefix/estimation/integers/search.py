"""Integer least squares by the LAMBDA method: decorrelate, then search. Tiberius (1998), 4.1.3.

The covariance is factored as `L diag(d) L'` with L unit lower triangular, so `d[i]` is the
variance of integer i once those before it are known. Decorrelation moves the precise ones to the
front, and every leading part of the result is an integer problem of its own.
"""

import math

import numpy as np
from scipy import special

from surefix.arrays import Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.srif import triangularise
from surefix.frozen import frozen

_RATIO_INTEGERS = 8
_MARGIN = 10.0  # candidates further than this beyond the second are too unlikely to count
_MOST_CANDIDATES = 2000
_MOST_STEPS = 200_000  # a search this long means that no candidate stands out


@frozen
class Candidates:
    best: Vector
    second: Vector
    best_distance: float
    """Squared, in the metric of the covariance."""
    second_distance: float
    failure_rate: float
    """The chance that the best is wrong, given the floats: the other candidates' share of the
    likelihood. A best that fits worse than the covariance allows flattens it accordingly."""
    log_density: float
    """Of the floats, were the best candidate true. Floats that have nothing to do with integers
    have a density of one, so this says how much the floats look like integers at all."""
    variance_factor: float
    """The best distance for each integer, and at least one."""

    @property
    def ratio(self) -> float:
        """The second distance over the best, as in a problem of at most eight integers.

        Each further integer adds about one to both distances, so the plain ratio tends to one
        however clear the choice.
        """
        best = self.best_distance * min(_RATIO_INTEGERS / len(self.best), 1.0)
        return 1 + (self.second_distance - self.best_distance) / max(best, 1e-12)


@frozen
class Decorrelated:
    transform: Matrix
    """Integer, with an integer inverse: `decorrelated = transform @ original`."""
    floats: Vector
    lower: Matrix
    variances: Vector

    @property
    def adop(self) -> float:
        """The ambiguity dilution of precision: the geometric mean of the conditional sigmas."""
        return float(np.exp(np.mean(np.log(self.variances)) / 2))

    def failure_rates(self, variance_factor: float = 1.0) -> Vector:
        """For each leading part, that of rounding in turn, which the search never exceeds."""
        each = special.erfc(1 / np.sqrt(8 * variance_factor * self.variances))
        rates: Vector = -np.expm1(np.cumsum(np.log1p(-np.minimum(each, 1 - 1e-12))))
        return rates

    def search(self, count: int | None = None) -> Candidates | None:
        """The two integer vectors nearest the first `count` floats. None if none stands out."""
        count = len(self.floats) if count is None else count
        found, path = np.zeros((2, count)), np.zeros((4, count))
        visited = np.empty(_MOST_CANDIDATES)
        met = _search(self.floats, self.lower, self.variances, _MOST_STEPS, path, found, visited)
        distances = visited[:met]
        if len(distances) < 2:
            return None
        best, second = np.partition(distances, 1)[:2].tolist()
        factor = max(best / count, 1.0)
        odds = float(np.exp((best - np.sort(distances)[1:]) / (2 * factor)).sum())
        log_density = -(best + float(np.log(2 * np.pi * self.variances[:count]).sum())) / 2
        return Candidates(found[0], found[1], best, second, odds / (1 + odds), log_density, factor)

    def original(self, integers: Vector) -> Vector:
        """A full vector of decorrelated integers as the original ones."""
        whole: Vector = np.rint(np.linalg.solve(self.transform, integers))
        return whole


def decorrelate(floats: Vector, root: Matrix) -> Decorrelated:
    """`root @ root.T` is the covariance of `floats`; it need not be square."""
    order = np.argsort(np.vecdot(root, root))
    factor = triangularise(root[order].T).T
    lower = np.ascontiguousarray(factor / factor.diagonal())
    variances = factor.diagonal() ** 2
    transform = np.eye(len(floats))[order]
    _reduce(lower, variances, transform)
    return Decorrelated(transform, transform @ floats, lower, variances)


@compiled
def _reduce(lower: Matrix, variances: Vector, transform: Matrix) -> None:
    """Integer Gauss steps and swaps of neighbours, until no swap makes the earlier one better."""
    size, i = len(variances), 1
    while i < size:
        for j in range(i - 1, -1, -1):
            whole = np.rint(lower[i, j])
            if whole != 0.0:
                for k in range(j + 1):
                    lower[i, k] -= whole * lower[j, k]
                for k in range(size):
                    transform[i, k] -= whole * transform[j, k]
        slope = lower[i, i - 1]
        first = variances[i] + slope**2 * variances[i - 1]
        if not first < 0.999 * variances[i - 1]:
            i += 1
            continue
        swapped_slope = slope * variances[i - 1] / first
        variances[i], variances[i - 1] = variances[i] * variances[i - 1] / first, first
        for k in range(i - 1):
            lower[i, k], lower[i - 1, k] = lower[i - 1, k], lower[i, k]
        for k in range(i + 1, size):
            on_second = lower[k, i - 1] - slope * lower[k, i]
            lower[k, i - 1], lower[k, i] = lower[k, i] + swapped_slope * on_second, on_second
        lower[i, i - 1] = swapped_slope
        for k in range(size):
            transform[i, k], transform[i - 1, k] = transform[i - 1, k], transform[i, k]
        i = max(i - 1, 1)


@compiled
def _search(
    floats: Vector,
    lower: Matrix,
    variances: Vector,
    steps: int,
    path: Matrix,
    found: Matrix,
    visited: Vector,
) -> int:
    """Finds the best two, and the distances of all candidates met. Counts none if it gave up.

    It goes depth first, each level zigzagging out from its estimate, within a shrinking bound.
    """
    centre, trial, stride, partial = path[0], path[1], path[2], path[3]
    size, level, entering, count, best, second = len(centre), 0, True, 0, np.inf, np.inf
    for _ in range(steps):
        if entering:
            centre[level] = floats[level]
            for j in range(level):
                centre[level] -= lower[level, j] * (centre[j] - trial[j])
            trial[level] = np.rint(centre[level])
            stride[level] = 1.0 if centre[level] >= trial[level] else -1.0
        else:
            trial[level] += stride[level]
            stride[level] = -stride[level] - math.copysign(1.0, stride[level])
        distance = partial[level] + (centre[level] - trial[level]) ** 2 / variances[level]
        entering = False
        if not distance < second + _MARGIN:
            if level == 0:
                return count
            level -= 1
        elif level < size - 1:
            level, entering = level + 1, True
            partial[level] = distance
        elif count == _MOST_CANDIDATES:
            break
        else:
            visited[count], count = distance, count + 1
            if distance >= second:
                continue
            place = 0 if distance < best else 1
            best, second = min(best, distance), max(best, distance)
            for j in range(size):
                found[1, j], found[place, j] = found[0, j], trial[j]
    return 0
