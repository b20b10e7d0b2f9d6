"""How far a base's antenna went between two of its epochs.

Differences in time are free of biases, and nearly free of the atmosphere. Phases that kept their
lock show centimetres. Those that lost it still differ by whole cycles, which are resolved as for a
baseline of no length. Failing that, the codes show metres.
"""

import math

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.estimation.integers.search import Decorrelated, decorrelate
from surefix.estimation.thresholds import chi2_critical
from surefix.filter.atmosphere import layer_patterns
from surefix.filter.disturbances import CLOCK_WALK_M_ROOT_S, IONOSPHERE_DRIFT_M_S
from surefix.frozen import frozen
from surefix.gnss.keys import GLONASS, system_of, system_signal_key
from surefix.integrity.base.ranges import (
    FIT_SIGNIFICANCE,
    Combination,
    Ranges,
    Shift,
    cost_at_rest,
    fit_shift,
)
from surefix.measurement.changes import changes
from surefix.measurement.range_model import Reduced

# Of the difference between two epochs of a strong signal, at a cheap antenna.
_PHASE_M, _CODE_M = 0.003, 0.4
_MULTIPATH_M, _MULTIPATH_S = 0.7, 20.0  # what the code adds once its reflections are all new
_ORBIT_TIME_S = 1000.0  # in which an orbit's error along the line of sight is all new
_TROPOSPHERE_M_S = 2e-5  # the model's error of 0.15 m, times the rate at which satellites rise
_LOWEST_RAD = np.radians(10.0)
_LEAST_REDUNDANCY = 2
_PARTIAL_RATES = np.array([1e-6, 1e-4, 1e-2, 0.2])  # of failure, for the sets that are tried
_BY_CHANCE = 1e-6


@frozen
class Step:
    shift: Shift
    innocent: bool = False
    """Slips, outliers or a step of the time tag explain the ranges as well as a shift does."""


class Differences:
    """Of the signals that two reductions share. They are for one site and one choice of orbits."""

    def __init__(self, before: Reduced, now: Reduced, elapsed_s: Vector, rate: float) -> None:
        """`elapsed_s` is by satellite, and `rate` is that of false alarms."""
        self._now, self._rate = now, rate
        high = (now.elevation_rad > _LOWEST_RAD)[now.sat_index]
        every = np.ones(len(before.sat), dtype=np.bool_)
        self._before, self._change = before, changes(before, every, now, high)
        self._rows, self._index = self._change.new, self._change.sat_index
        drift_m_s = np.hypot(now.accuracy_m / _ORBIT_TIME_S, _TROPOSPHERE_M_S * now.wet_mapping**2)
        multipath_m = _MULTIPATH_M * min(max(elapsed_s.tolist()) / _MULTIPATH_S, 1.0)
        self._code_sigma_m = math.hypot(_CODE_M, multipath_m)
        self._range_m2 = CLOCK_WALK_M_ROOT_S**2 * elapsed_s + (drift_m_s * elapsed_s) ** 2
        self._iono_m = IONOSPHERE_DRIFT_M_S * elapsed_s * now.iono_mapping

    def step(self, *, codes: bool) -> Step | None:
        """By the most precise means. None if the two epochs share too little."""
        change = self._change
        by_phase, fits = self._step(change.locked_phase_m, _PHASE_M)
        if fits or not codes:
            return by_phase
        by_code, _ = self._step(change.code_m, self._code_sigma_m)
        if by_code and (resolved := self._resolved(by_code.shift)):
            return Step(resolved)
        steps = [step for step in (by_phase, by_code) if step]
        return min(steps, key=lambda step: step.shift.cov_m2.trace(), default=None)

    def _step(self, values_m: Vector, sigma_m: float) -> tuple[Step | None, bool]:
        """And whether the ranges fit it."""
        now, noise_m = self._now, sigma_m * self._change.shape
        factor = now.iono_factor[self._rows]
        signals = Combination.of(self._index, values_m, noise_m, factor, self._iono_m)
        sats, left_m = signals.sat_index, signals.iono_m
        variance_m2 = signals.variance_m2 + left_m**2 + self._range_m2[sats]
        directions, systems = now.direction.take(sats, 0), system_of(now.sats[sats])
        ranges = Ranges(directions, systems, signals.value_m, variance_m2)
        if not (fitted := fit_shift(ranges, self._rate, _LEAST_REDUNDANCY)):
            return None, False
        shift, critical, innocent = fitted.shift, chi2_critical(self._rate, 3), False
        if shift.statistic() > critical:
            # A change of the whole ionosphere looks like a shift, and leaves no residuals.
            layer = layer_patterns(left_m, now.elevation_rad[sats], now.azimuth_rad[sats])
            root = fitted.gain @ np.column_stack(layer)
            shift += Shift(np.zeros(3), root @ root.T)
            innocent = cost_at_rest(ranges, now.sat_rate_m_s[sats]) - fitted.cost < critical
        return Step(shift, innocent), fitted.fits

    def _resolved(self, by_code: Shift) -> Shift | None:
        """The shift once the whole cycles are known, if they are known beyond doubt."""
        now, change = self._now, self._change
        half = now.half_cycle[change.new] | self._before.half_cycle[change.old]
        usable = np.isfinite(change.phase_m) & ~half
        used: Ints = np.flatnonzero(usable & (system_of(now.sat[self._rows]) != GLONASS))
        used = used[np.argsort(change.shape[used])]
        rows, index = self._rows[used], self._index[used]
        group = system_signal_key(now.sat[rows], now.signal[rows])
        _, first, place = np.unique(group, return_index=True, return_inverse=True)
        others = np.flatnonzero(first[place] != np.arange(len(used)))
        if len(np.unique(index[others])) < 3 + _LEAST_REDUNDANCY:
            return None
        unit = np.eye(len(used))
        to_cycles = (unit[others] - unit[first[place[others]]]) / now.wavelength_m[
            rows[others], None
        ]
        of_sat = index[:, None] == np.unique(index)
        code_root = np.linalg.cholesky(by_code.cov_m2)
        root = to_cycles @ np.hstack(
            [
                now.direction[index] @ code_root,
                np.diag(_PHASE_M * change.shape[used]),
                of_sat * np.sqrt(self._range_m2[index, None]),
                of_sat * (self._iono_m[index] * now.iono_factor[rows])[:, None],
            ]
        )
        floats = to_cycles @ (change.phase_m[used] + now.direction[index] @ by_code.ecef_m)
        problem = decorrelate(floats, root)
        if (whole := _sure_integers(problem, self._rate)) is None:
            return None
        root = problem.transform[: len(whole)] @ root
        cross = root[:, :3] @ code_root.T
        gain = np.linalg.solve(root @ root.T, cross).T
        shift_m = by_code.ecef_m - gain @ (problem.floats[: len(whole)] - whole)
        return Shift(shift_m, by_code.cov_m2 - gain @ cross)


def _sure_integers(problem: Decorrelated, rate: float) -> Vector | None:
    """As many of the leading integers as have no rival, and fit better than chance would."""
    rates = problem.failure_rates()
    for count in np.unique(rates.searchsorted(_PARTIAL_RATES))[::-1].tolist():
        found = problem.search(count) if count else None
        if not found or found.failure_rate > rate:
            continue
        # Phases that lock at any fraction of a cycle fit so well with the ellipsoid's volume.
        axes = np.pi * max(found.best_distance, 1.0) * problem.variances[:count]
        log_chance = np.log(axes).sum() / 2 - math.lgamma(count / 2 + 1)
        fits = found.best_distance < chi2_critical(FIT_SIGNIFICANCE, count)
        if fits and log_chance < math.log(_BY_CHANCE):
            return found.best[:count]
    return None
