"""The epoch solved once more without the filter's memory, under each hypothesis.

A fault that grows slowly passes into the filter's states for noise, orbits and atmosphere, and its
innovations then look sound. Here those states have only their stationary priors, so the whole fault
shows however long it took. Only the ambiguities are taken from the filter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.estimation.lookup import lookup
from surefix.estimation.separation import eliminated, tolerant_solutions
from surefix.estimation.srif import triangularise
from surefix.filter.equations import Equations
from surefix.gnss import keys
from surefix.integrity.hypotheses import EVERY_SATELLITE, NO_FAULT, Hypotheses
from surefix.integrity.protection import sigmas_m
from surefix.kept import kept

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


class _Unknowns(NamedTuple):
    """Of the snapshot, in this order: clocks, shared errors, constants, faults and coordinates."""

    place: Ints
    """Of each of the filter's states. Those that are none of these have the observations' place."""
    shared: slice
    constants: slice
    shared_processes: Ints
    remembered: Ints
    """The states that keep the filter's estimate: the position, the constants, the clocks."""
    remembered_columns: Ints


@kept
def _unknowns(_rows: Ints, states: Ints, processes: Ints, faults: int) -> _Unknowns:
    constant, process = keys.is_constant(states), lookup(states, processes)
    shared = (~(keys.is_own_noise(states) | constant)[process]).nonzero()[0]
    clocks, constants = (keys.family_of(states) == keys.CLOCK).nonzero()[0], constant.nonzero()[0]
    nuisance, position = (
        np.concatenate([clocks, process[shared], constants]),
        lookup(states, keys.POSITION),
    )
    place = np.full(len(states), len(nuisance) + faults + 3)
    place[nuisance], place[position] = (
        np.arange(len(nuisance)),
        len(nuisance) + faults + keys.POSITION,
    )
    remembered, split = np.concatenate([position, constants, clocks]), len(clocks) + len(shared)
    parts = slice(len(clocks), split), slice(split, len(nuisance))
    return _Unknowns(place, *parts, shared, states[remembered], remembered)


class MemorylessModel:
    """The observation equations about the filter's estimate, with each row's whole variance."""

    def __init__(
        self,
        equations: Equations,
        hypotheses: Hypotheses,
        axes: Matrix,
        estimate_of: Callable[[Ints], tuple[Vector, Matrix]],
    ) -> None:
        """`estimate_of` gives the mean and the root of any of the filter's states."""
        self._hypotheses, geometry, faults = hypotheses, hypotheses.geometry, hypotheses.columns
        rows, processes, signal = geometry.rows, equations.advanced.processes, equations.signal
        unknowns = _unknowns(geometry.member, equations.prior.keys, processes.keys, len(faults))
        self._clocks, self._nuisance = unknowns.shared.start, unknowns.constants.stop
        (mean, root), remembered = estimate_of(unknowns.remembered), np.zeros(signal.width)
        remembered[unknowns.remembered_columns] = mean
        constants = slice(3, 3 + self._nuisance - unknowns.constants.start)
        self.position = mean[:3], root[:3]
        self.constants = unknowns.remembered[constants], root[constants]
        """Their keys, and their root."""
        white_m = equations.sigma_m[:rows]
        array = signal.scattered(unknowns.place, self._nuisance + len(faults) + 4)[:, :rows]
        array[unknowns.shared] *= np.sqrt(processes.variance[unknowns.shared_processes])[:, None]
        if constants.stop > constants.start:
            array[unknowns.constants] = triangularise(root[constants].T) @ array[unknowns.constants]
        np.divide(faults, white_m, out=array[self._nuisance : -4])
        array[-4:-1] = axes @ array[-4:-1]
        array[-1] = (equations.observed - signal @ remembered)[:rows]
        measured = len(equations.variance_m2)
        array[:, :measured] *= white_m[:measured] / np.sqrt(equations.variance_m2)
        self._array = array

    def solve(self, used: Mask) -> Snapshot:
        """With only the `used` rows."""
        rows, nuisance = int(np.count_nonzero(used)), self._nuisance
        array = self._array if rows == len(used) else self._array.compress(used, 1)
        normal = array @ array.T
        diagonal = normal.ravel()[:: len(normal) + 1]  # a view that can be written to
        clocks = np.count_nonzero(diagonal[: self._clocks])
        diagonal[: self._clocks] += _FREE_CLOCK
        diagonal[self._clocks : nuisance] += 1.0
        hypotheses, lengths = self._hypotheses, diagonal[nuisance:-4]
        combinations = hypotheses.combinations
        combined = lengths[: len(combinations)] @ np.square(combinations)
        solutions = tolerant_solutions(
            _with_combinations(eliminated(normal, nuisance), combinations),
            np.concatenate([lengths, combined, diagonal[-4:-1]]),
            hypotheses.members,
        )
        redundancy = max(rows - int(clocks) - 3, 0)
        return Snapshot(hypotheses, *solutions, redundancy, sigmas_m(solutions[1]))


def _with_combinations(normal: Matrix, combinations: Matrix) -> Matrix:
    """With further unknowns, whose columns combine the first ones. They go before the last four."""
    first = len(combinations)
    wide = np.concatenate([normal[:, :-4], normal[:, :first] @ combinations, normal[:, -4:]], 1)
    return np.concatenate([wide[:-4], combinations.T @ wide[:first], wide[-4:]])
