"""The epoch solved once more without the filter's memory, under each hypothesis.

A fault that grows slowly passes into the filter's states for noise, orbits and atmosphere, and its
innovations then look sound. Here those states have only their stationary priors, so the whole fault
shows however long it took. Only the ambiguities are taken from the filter.
"""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.estimation.separation import eliminated, tolerant_solutions
from surefix.estimation.srif import triangularise
from surefix.filter.equations import Equations
from surefix.gnss import keys
from surefix.integrity.hypotheses import EVERY_SATELLITE, NO_FAULT, Hypotheses
from surefix.integrity.protection import sigmas_m

PRIOR_FREEDOM = 8.0
"""The learned noise counts for as much as so many of an epoch's own residuals."""
_FREE_CLOCK = 1e-12  # the information that keeps a clock without rows from being singular


@dataclass(frozen=True, slots=True)
class Snapshot:
    """Arrays by hypothesis."""

    hypotheses: Hypotheses
    shift_m: Matrix
    """From the filter's position to the one that tolerates the fault: east, north and up."""
    cov_m2: Matrix
    misfit: Vector
    """The squared residuals that the hypothesis leaves."""
    freedom: Ints
    """Of its test."""
    determined: Mask
    redundancy: int
    sigma_m: Matrix
    """From `cov_m2`: along the horizontal major axis, and vertical."""

    @property
    def statistic(self) -> Vector:
        """The likelihood ratio test of each hypothesis: chi-square if there is no fault."""
        statistic: Vector = np.maximum(self.misfit[NO_FAULT] - self.misfit, 0.0)
        return statistic

    @property
    def range_test(self) -> tuple[float, int]:
        """The statistic and redundancy of the satellites' ranges, each taken as a whole."""
        statistic = max(self.misfit[NO_FAULT] - self.misfit[EVERY_SATELLITE], 0.0)
        return float(statistic), int(self.freedom[EVERY_SATELLITE])


class MemorylessModel:
    """The observation equations about the filter's estimate, with each row's whole variance."""

    def __init__(
        self, equations: Equations, hypotheses: Hypotheses, axes: Matrix, mean: Vector, root: Matrix
    ) -> None:
        """`mean` and `root` are of the states of `equations.prior`, in their order."""
        self._hypotheses, prior, rows = hypotheses, equations.prior, hypotheses.geometry.rows
        family, processes = keys.family_of(prior.keys), equations.advanced.processes
        sigma_m = equations.sigma_m[:rows].copy()
        sigma_m[: len(equations.variance_m2)] = np.sqrt(equations.variance_m2)
        design, process = equations.design[:rows], prior.index(processes.keys)
        constant = keys.is_constant(prior.keys)
        shared = ~(equations.noise_states | constant)[process]
        remembered = mean.copy()
        remembered[process[~constant[process]]] = 0.0
        floats, clocks = constant.nonzero()[0], (family == keys.CLOCK).nonzero()[0]
        nuisance = [
            design.take(clocks, 1),
            design.take(process[shared], 1) * np.sqrt(processes.variance[shared]),
        ]
        if len(floats):
            nuisance.append(design.take(floats, 1) @ triangularise(root[floats].T).T)
        self._clocks, self._nuisance = len(clocks), sum(part.shape[1] for part in nuisance)
        white_m = equations.sigma_m[:rows, None]
        parts = [
            *nuisance,
            hypotheses.columns / white_m,
            design.take(prior.index(keys.POSITION), 1) @ axes.T,
            (equations.observed[:rows] - design @ remembered)[:, None],
        ]
        self._array = np.concatenate(parts, axis=1)
        self._array *= white_m / sigma_m[:, None]

    def solve(self, used: Mask) -> Snapshot:
        """With only the `used` rows."""
        array, nuisance = self._array if used.all() else self._array[used], self._nuisance
        normal = array.T @ array
        diagonal = normal.ravel()[:: len(normal) + 1]  # a view that can be written to
        clocks = np.count_nonzero(diagonal[: self._clocks])
        diagonal[: self._clocks] += _FREE_CLOCK
        diagonal[self._clocks : nuisance] += 1.0
        hypotheses, lengths = self._hypotheses, diagonal[nuisance:-4]
        combinations = hypotheses.combinations
        combined = lengths[: len(combinations)] @ combinations**2
        solutions = tolerant_solutions(
            _with_combinations(eliminated(normal, nuisance), combinations),
            np.concatenate([lengths, combined, diagonal[-4:-1]]),
            hypotheses.members,
        )
        redundancy = max(len(array) - int(clocks) - 3, 0)
        return Snapshot(hypotheses, *solutions, redundancy, sigmas_m(solutions[1]))


def _with_combinations(normal: Matrix, combinations: Matrix) -> Matrix:
    """With further unknowns, whose columns combine the first ones. They go before the last four."""
    first = len(combinations)
    wide = np.concatenate([normal[:, :-4], normal[:, :first] @ combinations, normal[:, -4:]], 1)
    return np.concatenate([wide[:-4], combinations.T @ wide[:first], wide[-4:]])
