"""One range for each satellite, and the shift of the antenna that such ranges show."""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.algebra.small import inverse
from surefix.estimation.snapshot import snapshot
from surefix.estimation.thresholds import chi2_critical, estimated_critical, normal_critical
from surefix.frozen import frozen

FIT_SIGNIFICANCE = 1e-4
"""Of the tests that a range is an outlier, and that the noise is more than was assumed."""
OUTLIER_W = normal_critical(FIT_SIGNIFICANCE)
# A satellite's normal matrix of range and delay, then the last fields of its `Combination`.
_RANGE, _CROSS, _DELAY, _VALUE, _VARIANCE, _LEFT = range(6)


@frozen
class Combination:
    """Each satellite's signals as one range, as free of the ionosphere as their noise warrants."""

    sat_index: Ints
    member: Ints
    """Each signal's place among `sat_index`."""
    weight: Vector
    """Of each signal. A satellite's weights sum to one, and a signal with no value has none."""
    value_m: Vector
    variance_m2: Vector
    """Of the noise."""
    iono_m: Vector
    """The sigma of the delay that is left."""

    @classmethod
    def of(
        cls, sat_index: Ints, value_m: Vector, sigma_m: Vector, iono_factor: Vector, iono_m: Vector
    ) -> "Combination":
        """By least squares for a range, and for a delay on L1. `iono_m` has the sigma of that for
        each satellite of the sky."""
        count, signals = len(sat_index), (sat_index, value_m, sigma_m, iono_factor, iono_m)
        sats, member, weight = np.empty(count, np.int64), np.empty(count, np.int64), np.zeros(count)
        found = _combine(*signals, sats, member, weight, sums := np.zeros((6, count)))
        return cls(sats[:found], member, weight, *sums[_VALUE:, :found])

    def variance(self, independent_sigma: Vector) -> Vector:
        return np.asarray(np.bincount(self.member, (self.weight * independent_sigma) ** 2))


@compiled
def _combine(
    sat_index: Ints,
    value_m: Vector,
    sigma_m: Vector,
    iono_factor: Vector,
    iono_m: Vector,
    sats: Ints,
    member: Ints,
    weight: Vector,
    sums: Matrix,
) -> int:
    """The weights are the range's row of the inverse normal matrix, applied to each signal."""
    last = -1
    for i in range(len(sat_index)):
        if math.isfinite(value_m[i]):
            last += last < 0 or sat_index[i] != sats[last]
            sats[last], weight[i] = sat_index[i], 1 / sigma_m[i] ** 2
            sums[_RANGE, last] += weight[i]
            sums[_CROSS, last] += weight[i] * iono_factor[i]
            sums[_DELAY, last] += weight[i] * iono_factor[i] ** 2
        member[i] = max(last, 0)
    for i in range(len(sat_index)):
        if math.isfinite(value_m[i]):
            at, delay_m = member[i], iono_m[sat_index[i]]
            own, cross = sums[_RANGE, at], sums[_CROSS, at]
            delay = sums[_DELAY, at] + 1 / delay_m**2
            weight[i] *= (1 - cross / delay * iono_factor[i]) / (own - cross**2 / delay)
            sums[_VALUE, at] += weight[i] * value_m[i]
            sums[_VARIANCE, at] += (weight[i] * sigma_m[i]) ** 2
            sums[_LEFT, at] += weight[i] * iono_factor[i] * delay_m
    return last + 1


@frozen
class Shift:
    """Earth-fixed."""

    ecef_m: Vector
    cov_m2: Matrix

    @property
    def size_m(self) -> float:
        return math.hypot(*self.ecef_m.tolist())

    def __add__(self, independent: "Shift") -> "Shift":
        return Shift(self.ecef_m + independent.ecef_m, self.cov_m2 + independent.cov_m2)

    def statistic(self, against_m: Vector | float = 0.0) -> float:
        """A chi-square with three degrees of freedom, if the true shift is `against_m`."""
        off_m = self.ecef_m - against_m
        return float(off_m @ inverse(self.cov_m2) @ off_m)


@frozen
class Ranges:
    """Observed minus computed, for each satellite."""

    direction: Matrix
    clock: Ints
    """Those with one key share an unknown offset."""
    value_m: Vector
    variance_m2: Vector


@frozen
class Fitted:
    shift: Shift
    gain: Matrix
    """(3, satellites): the shift for a metre in each range."""
    cost: float
    """The squared whitened residuals, with each outlier counted at the outliers' limit."""
    inflation: float
    """The factor by which the residuals say that the variances must grow. The shift's has."""
    fits: bool


def fit_shift(ranges: Ranges, false_alarm_rate: float, least_redundancy: int) -> Fitted | None:
    """Up to a third of the ranges may be outliers. None if too few are left."""
    count, sigma_m = len(ranges.value_m), np.sqrt(ranges.variance_m2)
    clocks, outliers = np.array(sorted(set(ranges.clock.tolist()))), 0
    clock, redundancy = clocks.searchsorted(ranges.clock), count - 3 - len(clocks)
    if redundancy < least_redundancy:
        return None
    while True:
        found = snapshot(ranges.direction, clock, len(clocks), ranges.value_m, sigma_m)
        if math.isnan(found.cov[0, 0]):
            return None
        spare = redundancy > max(least_redundancy, 1) and 3 * (outliers + 1) <= count
        if not spare or found.worst_square < OUTLIER_W**2:
            break
        sigma_m[found.worst], outliers, redundancy = np.inf, outliers + 1, redundancy - 1
    fits = not redundancy or found.misfit < chi2_critical(FIT_SIGNIFICANCE, redundancy)
    cost = found.misfit + outliers * OUTLIER_W**2
    inflation = max(cost / (redundancy + outliers), 1.0) if redundancy else 1.0
    if not fits:  # then only these few residuals tell of the noise
        own = estimated_critical(false_alarm_rate, 3, redundancy)
        inflation *= own / chi2_critical(false_alarm_rate, 3)
    shift = Shift(found.coordinates, found.cov[:3, :3] * inflation)
    return Fitted(shift, found.gain / sigma_m, cost, inflation, fits)


def cost_at_rest(ranges: Ranges, pattern: Vector) -> float:
    """The cost with no shift: with clocks and outliers alone, or with some of `pattern` too."""
    _, clock = np.unique(ranges.clock, return_inverse=True)
    sigma_m = np.sqrt(ranges.variance_m2)
    design = np.column_stack([np.eye(clock.max() + 1)[clock], pattern]) / sigma_m[:, None]
    size = np.linalg.lstsq(design, ranges.value_m / sigma_m)[0][-1]
    costs = []
    for value_m in (ranges.value_m, ranges.value_m - size * pattern):
        medians_m = np.array([np.median(value_m[clock == each]) for each in range(clock.max() + 1)])
        w = (value_m - medians_m[clock]) / sigma_m
        costs.append(float(np.minimum(w**2, OUTLIER_W**2).sum()))
    return min(costs)
