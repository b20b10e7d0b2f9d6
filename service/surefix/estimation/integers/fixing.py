"""Which integers to accept, and the states given them."""

import math

import numpy as np
from scipy import special

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import vectorised
from surefix.estimation.integers.search import Candidates, Decorrelated, decorrelate
from surefix.frozen import frozen

_MOST_TRIALS = 10
_MISFIT_PRIOR = 0.05  # the chance that one float has a bias
_WORTH_SEARCHING = 0.4  # the failure rate of rounding, beyond which no search will convince


@frozen
class Acceptance:
    failure_rate: float
    """The most that the chance of a wrong set may be, given the floats."""
    ratio: float
    """The least that the second candidate's distance may be, over the best one's."""
    misfit: float
    """The critical value for one float lying off its integer, given the rest."""
    doubt: float = 0.0
    """The prior odds that the model is so wrong that the floats say nothing of the integers."""


@frozen
class IntegerFix:
    """Accepted integer combinations of the states, the surest first."""

    combinations: Matrix
    """(accepted, states)."""
    values: Vector
    failure_rates: Vector
    """Of each leading part."""
    ratio: float
    axes: Matrix
    """(columns of the root, accepted): the directions of uncertainty that the integers remove."""
    steps: Vector
    """How far the solution moves along each."""

    def count_within(self, failure_rate: float) -> int:
        return int(self.failure_rates.searchsorted(failure_rate, "right"))

    def given(self, mean: Vector, root: Matrix, count: int | None = None) -> tuple[Vector, Matrix]:
        """Any linear functions of the states, given the first `count` integers.

        The root is projected and no covariance is subtracted, so the result is always valid.
        """
        mean, root = mean.copy(), root.copy(order="C")
        _condition(np.ascontiguousarray(self.axes.T[:count]), self.steps, mean, root)
        return mean, root

    def then(self, later: "IntegerFix") -> "IntegerFix":
        """With further integers, which were resolved given all of these."""
        return IntegerFix(
            np.vstack([self.combinations, later.combinations]),
            np.append(self.values, later.values),
            np.append(self.failure_rates, self.failure_rates[-1] + later.failure_rates),
            min(self.ratio, later.ratio),
            np.hstack([self.axes, later.axes]),
            np.append(self.steps, later.steps),
        )


@vectorised
def _condition(axes: Matrix, steps: Vector, mean: Vector, root: Matrix) -> None:
    """Each row of `root` loses its part along each row of `axes`, and the mean steps along it."""
    for i in range(len(mean)):
        for axis in range(len(axes)):
            along = 0.0
            for k in range(root.shape[1]):
                along += root[i, k] * axes[axis, k]
            mean[i] += along * steps[axis]
            for k in range(root.shape[1]):
                root[i, k] -= along * axes[axis, k]


@frozen
class Resolution:
    fix: IntegerFix | None
    adop: float
    ratio: float | None
    """Of the accepted set, or else of the first one tried."""
    success_rate: float
    """Of the accepted set, or else of the whole."""
    misfits: list[int]
    """The states that lie significantly off their integers."""
    evidence: float
    """The logarithm of how much likelier the floats are if they are integers than if not."""


def resolve(estimate: Vector, root: Matrix, states: Ints, acceptance: Acceptance) -> Resolution:
    """Fix as much of these states as the model's failure rate and the data's ratio allow.

    The imprecise combinations, such as those of a rising satellite, stay float. So does a state
    that lies significantly off its integer, such as one with half a cycle in it.
    """
    whole = problem = decorrelate(estimate[states], root[states])
    count, first_ratio, dropped, evidence = len(states), None, list[int](), 0.0
    for _ in range(_MOST_TRIALS):
        rates = problem.failure_rates()
        count = min(count, int(np.searchsorted(rates, _WORTH_SEARCHING)))
        if count == 0:
            break
        candidates = problem.search(count)
        if candidates is None:
            count = count * 2 // 3
            continue
        first_ratio = first_ratio or candidates.ratio
        excuses = _MISFIT_PRIOR ** len(dropped)
        evidence = max(evidence, candidates.log_density + math.log(excuses))
        misfits, doubt = _misfits(problem, candidates), acceptance.doubt / excuses
        failure_rate = candidates.failure_rate + _by_chance(candidates.log_density, doubt)
        if misfits.max() > acceptance.misfit:
            dropped.append(int(states[np.argmax(misfits)]))
            states = np.delete(states, np.argmax(misfits))
            if len(states) == 0:
                break
            problem, count = decorrelate(estimate[states], root[states]), len(states)
        elif candidates.ratio < acceptance.ratio or failure_rate > acceptance.failure_rate:
            doubtful = int(np.argmax(candidates.best != candidates.second))
            sure = int(np.searchsorted(rates, acceptance.failure_rate))
            count = max(min(doubtful, (count + sure) // 2), count * 2 // 3)
        else:
            fix = _accept(problem, candidates, root, states, doubt)
            success_rate = 1 - float(fix.failure_rates[-1])
            return Resolution(fix, whole.adop, fix.ratio, success_rate, dropped, evidence)
    success_rate = 1 - float(whole.failure_rates()[-1])
    return Resolution(None, whole.adop, first_ratio, success_rate, dropped, evidence)


def presume_zero(
    estimate: Vector, root: Matrix, state: int, prior_odds: float, prior_sigma: float
) -> tuple[IntegerFix, float]:
    """Fix at zero a state that is nearly always zero, and otherwise normal with `prior_sigma`.

    Also returns the logarithm of the odds that it is not zero, by Savage and Dickey's density
    ratio. That risk is the caller's to weigh, and is not in the fix's failure rate.
    """
    row = root[state]
    sigma = math.sqrt(row @ row)
    w, zero = float(estimate[state]) / sigma, np.zeros(1)
    combination, axes = np.zeros((1, len(estimate))), row[:, None] / sigma
    combination[0, state] = 1.0
    fix = IntegerFix(combination, zero, zero, math.inf, axes, np.array([-w]))
    return fix, math.log(prior_odds * sigma / prior_sigma) + w**2 / 2


def _misfits(problem: Decorrelated, candidates: Candidates) -> Vector:
    """The slippage test of a bias in each original float."""
    count = len(candidates.best)
    factor = problem.lower[:count, :count] * np.sqrt(problem.variances[:count])
    offsets = problem.floats[:count] - candidates.best
    whitened = np.linalg.solve(factor, np.column_stack([problem.transform[:count], offsets]))
    signatures, residuals = whitened[:, :-1], whitened[:, -1]
    tests: Vector = np.abs(residuals @ signatures) / (np.linalg.norm(signatures, axis=0) + 1e-30)
    return tests


def _by_chance(log_density: Vector | float, doubt: float) -> Vector:
    """The chance that floats of this density lie near integers only by accident."""
    chance: Vector = special.expit(math.log(max(doubt, 1e-300)) - np.asarray(log_density))
    return chance


def _accept(
    problem: Decorrelated, candidates: Candidates, root: Matrix, states: Ints, doubt: float
) -> IntegerFix:
    count = len(candidates.best)
    combinations = np.zeros((count, len(root)))
    combinations[:, states] = problem.transform[:count]
    axes, triangle = np.linalg.qr((problem.transform[:count] @ root[states]).T)
    steps = np.linalg.solve(triangle.T, candidates.best - problem.floats[:count])
    log_densities = -np.cumsum(steps**2 + np.log(2 * np.pi * problem.variances[:count])) / 2
    rates = problem.failure_rates(candidates.variance_factor)[:count]
    rates[-1] = candidates.failure_rate
    # A part is at least as sure as any set that contains it.
    rates = np.minimum.accumulate((rates + _by_chance(log_densities, doubt))[::-1])[::-1]
    return IntegerFix(combinations, candidates.best, rates, candidates.ratio, axes, steps)
