"""A static baseline from beginning to end."""

from dataclasses import dataclass, replace

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.errors import InputError
from surefix.gnss.frames import enu_axes
from surefix.measurement.differencing import AntennaPair
from surefix.measurement.observer import antenna_pair
from surefix.measurement.range_model import RangeModel
from surefix.stochastic.weighting import sigma_shape
from surefix.survey.baseline import precision, stochastic
from surefix.survey.baseline.adjustment import Solution, Weighted, normal_equations, solve
from surefix.survey.baseline.ambiguities import Discrimination, discriminate
from surefix.survey.baseline.options import Options
from surefix.survey.baseline.preliminary import prepare
from surefix.survey.baseline.priors import Priors, engine_priors
from surefix.survey.baseline.screening import screen
from surefix.survey.baseline.segments import divide
from surefix.survey.baseline.series import recombine
from surefix.survey.baseline.session import Differences, Observer, Pair, tabulate
from surefix.survey.baseline.unknowns import Unknowns

JIN_MODELS = "equal", "baseline", "sine", "inverse-cosine", "cosine"
"""A to E of Jin, Wang and Park (2005), section 2."""
_MOST_ITERATIONS = 30
_BALANCED_AT = 2  # the iteration at which the segments' optimism is measured
_CONVERGED = 0.2
"""A step, over the position's sigma. Smaller steps only creep towards whichever segments happen
to fit best, which adds scatter."""
_LINEAR_M = 2.0
_LINEARISATIONS = 3


@dataclass(frozen=True, slots=True)
class Result:
    """The rover under one stochastic model."""

    model: str
    ecef_m: Vector
    budget_m2: dict[str, Matrix]
    formal_cov_enu_m2: Matrix
    discrimination: Discrimination | None
    parts: list[Weighted]
    estimate: Vector
    iterations: int = 1

    @property
    def cov_enu_m2(self) -> Matrix:
        return np.asarray(np.sum(list(self.budget_m2.values()), axis=0))


class Adjustment:
    """A session with its faults removed and its integers resolved, ready for any weights."""

    def __init__(
        self, raw: Differences, priors: Priors, options: Options, antennas: AntennaPair = "alike"
    ) -> None:
        settings = options.settings
        self.options = options
        self.screened = screen(raw, settings.weighting, settings.false_alarm_rate)
        self.data = data = self.screened.differences
        self.unknowns = unknowns = Unknowns.of(data, priors.wet)
        self.first = first = prepare(unknowns, recombine(data, priors, settings.weighting), options)
        self._free = first.integers.imposed_on(first.floating)
        epochs = np.arange(len(data.time_s))
        by_series = [divide(unknowns, one, epochs, options.window) for one in first.ranges]
        self._segments = [segments for segments in by_series if segments]
        self._others = normal_equations(first.others, unknowns.count)
        expected = precision.sources(unknowns, first.ranges, priors, antennas)
        self._errors = precision.calibrate(
            unknowns, first.ranges, expected, self._free, first.estimate
        )
        wet = next((e.factor for e in self._errors if e.name == precision.WET_DELAY), 1.0)
        self._prior = np.pad(unknowns.prior_weight(wet), (0, 1))

    def segmented(self) -> Result:
        """The paper's procedure B: correlations, covariances and solution in turn."""
        options, optimism, limit_m = self.options, 1.0, np.zeros(3)
        models = [[stochastic.initial(segment) for segment in own] for own in self._segments]
        parts = [part for own in models for part in own]
        solution = replace(self._solve(parts, optimism), estimate=self.first.estimate)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            models = [
                stochastic.remodel(own, solution, options.estimator, options.window)
                for own in models
            ]
            parts = [part for own in models for part in own]
            before, solution = solution, self._solve(parts, optimism)
            if iteration == _BALANCED_AT:
                optimism, sigma_m = self._optimism(parts, solution)
                limit_m = _CONVERGED * sigma_m
            elif np.all(np.abs(solution.estimate - before.estimate)[:3] < limit_m):
                break
        return replace(self._result("segmented", parts, optimism), iterations=iteration)

    def standard(self, weighting: str, length_m: float = 0.0) -> Result:
        """The paper's procedure A: no correlation in time, and a weighting model's variances."""
        parts = []
        for segments in self._segments:
            series = segments[0].series
            elevation_rad = self.data.elevation_rad[:, series.sat_index]
            shape = sigma_shape(weighting, elevation_rad, series.cn0_dbhz, length_m)
            variance_m2 = (series.sigma_m * shape) ** 2
            parts += [
                Weighted(one, np.zeros(len(one.sats) - 1), one.differenced(variance_m2))
                for one in segments
            ]
        whitened = np.concatenate([part.whitened(self.first.estimate) for part in parts])
        factor = max(float(np.mean(whitened**2)), stochastic.LEAST_FACTOR)
        parts = [replace(part, covariance_m2=factor * part.covariance_m2) for part in parts]
        return self._result(weighting, parts, self._optimism(parts, self._solve(parts, 1.0))[0])

    def _normal(self, parts: list[Weighted], optimism: float) -> Matrix:
        return normal_equations(parts, self.unknowns.count) + optimism * (
            self._others + self._prior
        )

    def _solve(self, parts: list[Weighted], optimism: float) -> Solution:
        return solve(self._normal(parts, optimism), self._free)

    def _budget_m2(self, parts: list[Weighted], solution: Solution) -> dict[str, Matrix]:
        gain = precision.gains(self.first.ranges, parts, solution)
        return precision.budget(self.data.time_s, self._errors, gain)

    def _optimism(self, parts: list[Weighted], solution: Solution) -> tuple[float, Vector]:
        """How many times the ranges' weights overstate them, and the position's sigmas.

        Code and the wet delay's prior are weighted up as many times, or they would be drowned.
        """
        budget_m2 = self._budget_m2(parts, solution)
        budget_m2.pop(precision.ANTENNAS, None)  # nothing else tells of them either
        true_m2 = np.sum(list(budget_m2.values()), axis=0).diagonal()
        formal_m2 = np.sum(solution.root[:3] ** 2, axis=1)
        return max(float(np.median(true_m2 / formal_m2)), 1.0), np.sqrt(true_m2)

    def _result(self, model: str, parts: list[Weighted], optimism: float) -> Result:
        solution = self._solve(parts, optimism)
        budget_m2 = self._budget_m2(parts, solution)
        pull = optimism * solution.root @ solution.root[:3].T
        budget_m2["code and float ambiguities"] = pull.T @ self._others[:-1, :-1] @ pull
        whitened = [part.whitened(solution.estimate) for part in [*parts, *self.first.others]]
        squares = np.concatenate(whitened) ** 2
        floating = solve(self._normal(parts, 1.0), self.first.floating)
        redundancy = len(squares) - self._free.basis.shape[1] + self.unknowns.nodes
        return Result(
            model,
            self.data.origin_m + solution.estimate[:3] @ enu_axes(self.data.origin_m),
            {name: (share + share.T) / 2 for name, share in budget_m2.items()},
            solution.root[:3] @ solution.root[:3].T,
            discriminate(floating, self.first.integers, float(squares.sum()), redundancy),
            parts,
            solution.estimate,
        )


@dataclass(frozen=True, slots=True)
class Baseline:
    base_m: Vector
    adjustment: Adjustment
    result: Result
    comparison: list[Result]
    notices: list[str]


def observe(observer: Observer, pairs: list[Pair], origin_m: Vector) -> tuple[Differences, Priors]:
    measured = [(pair.rover.time, observer.measure(pair, origin_m)) for pair in pairs]
    measured = [(time, rows) for time, rows in measured if rows.has_phase]
    if not measured:
        raise InputError("rover and base share no carrier phase of any usable satellite")
    times, epochs = map(list, zip(*measured, strict=True))
    return tabulate(times, epochs), engine_priors(epochs)


def solve_baseline(pairs: list[Pair], model: RangeModel, options: Options) -> Baseline:
    observer = Observer(model, options.settings)
    origin_m, base_m = observer.approximate(pairs), pairs[0].base_end.marker_m
    assert base_m is not None
    antennas, notices = _antennas(model, pairs[-1])
    for _ in range(_LINEARISATIONS):
        adjustment = Adjustment(*observe(observer, pairs, origin_m), options, antennas)
        shift_m = adjustment.first.estimate[:3]
        if np.linalg.norm(shift_m) < _LINEAR_M:
            break
        origin_m = origin_m + shift_m @ enu_axes(origin_m)
    result, length_m = adjustment.segmented(), float(np.linalg.norm(origin_m - base_m))
    compared = JIN_MODELS if options.compare_weights else ()
    comparison = [adjustment.standard(name, length_m) for name in compared]
    if result.iterations == _MOST_ITERATIONS:
        notices.append(f"the segments' models still changed after {_MOST_ITERATIONS} iterations")
    if result.discrimination and result.discrimination.f_ratio < 1:
        notices.append("the segmented model prefers other integers: compare with --float")
    return Baseline(base_m, adjustment, result, comparison, [*observer.notices, *notices])


def _antennas(model: RangeModel, pair: Pair) -> tuple[AntennaPair, list[str]]:
    """Whether the phase centres differ by an unknown amount, and what to say of it."""
    rover, base = pair.rover_end.antenna, pair.base_end.antenna
    antennas = antenna_pair(model, pair.rover_end, pair.base_end)
    if antennas in ("alike", "calibrated"):
        return "alike", []
    if antennas != "unknown":
        return antennas, [
            f"the antennas differ ({rover}; {base}) and are not both calibrated, which widens the "
            "height's sigma: add --antex"
        ]
    return "unknown", [
        "an antenna's type is unknown, so the phase centres are taken to be nearly alike: give "
        "--antenna and --base-antenna, and --antex if they differ"
    ]
