"""The solution under the a-priori model, which finds wild observations and the integers.

The segmented model cannot do that: float ambiguities take up the slow errors, so that a model
learned from float residuals knows nothing of the very errors that lead to wrong integers.
"""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.errors import InputError
from surefix.estimation.thresholds import normal_critical
from surefix.stochastic.components import CLIP
from surefix.survey.baseline import ambiguities
from surefix.survey.baseline.adjustment import Freedom, Weighted, normal_equations, solve
from surefix.survey.baseline.options import Options
from surefix.survey.baseline.screening import robust_sigma, row_medians
from surefix.survey.baseline.segments import Segment, divide
from surefix.survey.baseline.series import Series
from surefix.survey.baseline.session import Differences
from surefix.survey.baseline.unknowns import Unknowns

_STEP_S = 30.0, 300.0
_STEPS = 6  # to a correlation time, and to a session
_WINDOW = 60
_ROUNDS = 4
_WILD_PHASE_M = 0.05  # a smaller error is left to the segmented model


@dataclass(frozen=True, slots=True)
class Preliminary:
    ranges: list[Series]
    """The phase ranges, without their wild observations."""
    others: list[Weighted]
    """Code and geometry-free phase, which keep the a-priori model."""
    floating: Freedom
    integers: ambiguities.Integers
    candidates: int
    """How many ambiguities are whole numbers."""
    estimate: Vector
    wild_phases: int
    wild_codes: int


def prepare(unknowns: Unknowns, given: list[Series], options: Options) -> Preliminary:
    data, estimate = unknowns.data, np.zeros(unknowns.count)
    everything = np.arange(len(data.time_s))
    given = [one.without(_unsampled(data, one)) for one in given]
    ranges = [one for one in given if one.kind == "range"]
    linked = [segment for one in ranges for segment in divide(unknowns, one, everything, _WINDOW)]
    if not linked:
        raise InputError("rover and base share no unbroken carrier phase of two satellites")
    floating, whole = ambiguities.datum(unknowns, linked)
    critical = normal_critical(options.settings.false_alarm_rate)
    series = [
        one.without(_wild(unknowns, one, estimate, critical)) if one.kind == "code" else one
        for one in given
    ]
    prior, factors = np.pad(unknowns.prior_weight(), (0, 1)), np.ones(len(series))
    for _ in range(_ROUNDS):
        parts = [_a_priori(unknowns, s, f) for s, f in zip(series, factors, strict=True)]
        normal = prior + normal_equations((p for own in parts for p in own), unknowns.count)
        solution = solve(normal, floating)
        factors = np.maximum(factors * [_misfit(own, solution.estimate) for own in parts], 1.0)
        series = [one.without(_wild(unknowns, one, solution.estimate, critical)) for one in given]
    integers = ambiguities.fix(
        unknowns, solution, whole if options.fix else whole[:0], options.settings
    )

    def removed(kind: str) -> int:
        both = zip(given, series, strict=True)
        return sum(int(np.sum(a.present & ~b.present)) for a, b in both if a.kind == kind)

    return Preliminary(
        [one for one in series if one.kind == "range"],
        [part for own in parts for part in own if part.segment.series.kind != "range"],
        floating,
        integers,
        len(whole),
        solve(normal, integers.imposed_on(floating)).estimate,
        removed("range"),
        removed("code"),
    )


def _sampled(data: Differences, series: Series) -> tuple[Ints, float]:
    """Epochs so far apart that white noise does not hide the correlation, and their step."""
    step_s = np.clip(min(series.time_s, data.time_s[-1]) / _STEPS, *_STEP_S)
    every = max(round(step_s / data.interval_s), 1)
    return np.arange(0, len(data.time_s), every), every * data.interval_s


def _unsampled(data: Differences, series: Series) -> Mask:
    """The arcs that fall between those epochs."""
    epochs, _ = _sampled(data, series)
    seen = series.arcs[epochs][series.present[epochs]]
    return np.asarray(~np.isin(series.arcs, seen).all(axis=2))


def _a_priori(unknowns: Unknowns, series: Series, factor: float) -> list[Weighted]:
    epochs, step_s = _sampled(unknowns.data, series)
    correlation = np.exp(-step_s / series.time_s)
    variance_m2 = factor * (1 - correlation**2) * series.variance_m2

    def weighted(segment: Segment) -> Weighted:
        pairs = len(segment.sats) - 1
        return Weighted(segment, np.full(pairs, correlation), segment.differenced(variance_m2))

    return [weighted(segment) for segment in divide(unknowns, series, epochs, _WINDOW)]


def _misfit(parts: list[Weighted], estimate: Vector) -> float:
    """The variance factor. Its caller lets it raise the prior only, since smooth is not small."""
    if not parts:
        return 1.0
    whitened = np.concatenate([part.whitened(estimate) for part in parts])
    most = CLIP * max(robust_sigma(whitened), 1.0) ** 2
    return float(np.mean(np.minimum(whitened**2, most)))


def _wild(unknowns: Unknowns, series: Series, estimate: Vector, critical: float) -> Mask:
    """The slippage test against the epoch's median, which several faults do not drag."""
    residuals_m: Matrix = unknowns.residuals_m(series, estimate)
    residuals_m -= row_medians(residuals_m)[:, None]
    tests = residuals_m / np.sqrt(series.variance_m2)
    wild = np.abs(tests) > critical * max(robust_sigma(tests), 1.0)
    return wild & (np.abs(residuals_m) > _WILD_PHASE_M)
