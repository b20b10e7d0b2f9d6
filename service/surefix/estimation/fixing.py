"""Which integers to accept, and the states given them."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.estimation.integers import Candidates, Decorrelated, decorrelate

_MOST_TRIALS = 10
_WORTH_SEARCHING = 0.4  # the failure rate of rounding, beyond which no search will convince


@dataclass(frozen=True, slots=True)
class Acceptance:
    failure_rate: float
    """The most that the chance of a wrong set may be, given the floats."""
    ratio: float
    """The least that the second candidate's distance may be, over the best one's."""
    misfit: float
    """The critical value for one float lying off its integer, given the rest."""


@dataclass(frozen=True, slots=True)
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
        return int(np.searchsorted(self.failure_rates, failure_rate, side="right"))

    def given(self, mean: Vector, root: Matrix, count: int | None = None) -> tuple[Vector, Matrix]:
        """Any linear functions of the states, given the first `count` integers.

        The root is projected and no covariance is subtracted, so the result is always valid.
        """
        axes = self.axes[:, :count]
        along = root @ axes
        return mean + along @ self.steps[:count], root - along @ axes.T


@dataclass(frozen=True, slots=True)
class Resolution:
    fix: IntegerFix | None
    adop: float
    ratio: float | None
    """Of the accepted set, or else of the first one tried."""
    success_rate: float
    """Of the accepted set, or else of the whole."""
    misfits: list[int]
    """The states that lie significantly off their integers."""


def resolve(estimate: Vector, root: Matrix, states: Ints, acceptance: Acceptance) -> Resolution:
    """Fix as much of these states as the model's failure rate and the data's ratio allow.

    The imprecise combinations, such as those of a rising satellite, stay float. So does a state
    that lies significantly off its integer, such as one with half a cycle in it.
    """
    whole = problem = decorrelate(estimate[states], root[states])
    count, first_ratio, dropped = len(states), None, []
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
        misfits = _misfits(problem, candidates)
        if misfits.max() > acceptance.misfit:
            dropped.append(int(states[np.argmax(misfits)]))
            states = np.delete(states, np.argmax(misfits))
            if len(states) == 0:
                break
            problem, count = decorrelate(estimate[states], root[states]), len(states)
        elif (
            candidates.ratio < acceptance.ratio or candidates.failure_rate > acceptance.failure_rate
        ):
            doubtful = int(np.argmax(candidates.best != candidates.second))
            sure = int(np.searchsorted(rates, acceptance.failure_rate))
            count = max(min(doubtful, (count + sure) // 2), count * 2 // 3)
        else:
            fix = _accept(problem, candidates, estimate, root, states)
            return Resolution(fix, whole.adop, fix.ratio, 1 - float(fix.failure_rates[-1]), dropped)
    return Resolution(None, whole.adop, first_ratio, 1 - float(whole.failure_rates()[-1]), dropped)


def _misfits(problem: Decorrelated, candidates: Candidates) -> Vector:
    """The slippage test of a bias in each original float."""
    count = len(candidates.best)
    factor = problem.lower[:count, :count] * np.sqrt(problem.variances[:count])
    offsets = problem.floats[:count] - candidates.best
    whitened = np.linalg.solve(factor, np.column_stack([problem.transform[:count], offsets]))
    signatures, residuals = whitened[:, :-1], whitened[:, -1]
    tests: Vector = np.abs(residuals @ signatures) / (np.linalg.norm(signatures, axis=0) + 1e-30)
    return tests


def _accept(
    problem: Decorrelated, candidates: Candidates, estimate: Vector, root: Matrix, states: Ints
) -> IntegerFix:
    count = len(candidates.best)
    combinations = np.zeros((count, len(estimate)))
    combinations[:, states] = problem.transform[:count]
    axes, triangle = np.linalg.qr((problem.transform[:count] @ root[states]).T)
    steps = np.linalg.solve(triangle.T, candidates.best - problem.floats[:count])
    rates = np.minimum(problem.failure_rates()[:count], candidates.failure_rate)
    rates[-1] = candidates.failure_rate
    return IntegerFix(combinations, candidates.best, rates, candidates.ratio, axes, steps)
