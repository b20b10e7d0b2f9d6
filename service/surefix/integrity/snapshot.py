"""The epoch solved once more without the filter's memory, under each hypothesis.

A fault that grows slowly passes into the filter's states for noise, orbits and atmosphere, and its
innovations then look sound. Here those states have only their stationary priors, so the whole fault
shows however long it took. Only the ambiguities are taken from the filter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.estimation.algebra.lookup import lookup
from surefix.estimation.algebra.sparse import Sparse
from surefix.estimation.separation import eliminated, tolerant_solutions
from surefix.estimation.srif import triangularise
from surefix.filter.equations import Equations
from surefix.frozen import frozen
from surefix.gnss import keys
from surefix.integrity.hypotheses import EVERY_SATELLITE, NO_FAULT, Hypotheses
from surefix.integrity.protection import sigmas_m
from surefix.kept import kept

PRIOR_FREEDOM = 8.0
"""The learned noise counts for as much as so many of an epoch's own residuals."""


@frozen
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

    columns: Ints
    """Of the design's terms. The observations have a last column."""
    shared: slice
    constants: slice
    shared_processes: Ints
    remembered: Ints
    """The states that keep the filter's estimate: the position, the constants, the clocks."""
    remembered_columns: Ints


@kept
def _unknowns(
    fault_columns: Ints, states: Ints, processes: Ints, signal_columns: Ints
) -> _Unknowns:
    constant, process = keys.is_constant(states), lookup(states, processes)
    shared = (~(keys.is_own_noise(states) | constant)[process]).nonzero()[0]
    clocks, constants = (keys.family_of(states) == keys.CLOCK).nonzero()[0], constant.nonzero()[0]
    nuisance = np.concatenate([clocks, process[shared], constants])
    place, rows = np.zeros(len(states), np.int64), fault_columns.shape[1]
    place[nuisance], faults = np.arange(len(nuisance)), len(nuisance) + fault_columns
    last = (faults.max() + np.arange(1, 5)).repeat(rows).reshape(4, rows)
    columns = np.concatenate([place[signal_columns[:-3, :rows]], faults, last])
    remembered = np.concatenate([lookup(states, keys.POSITION), constants, clocks])
    split = len(clocks) + len(shared)
    parts = slice(len(clocks), split), slice(split, len(nuisance))
    return _Unknowns(columns, *parts, shared, states[remembered], remembered)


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
        self._hypotheses, faults = hypotheses, hypotheses.columns
        rows, processes, signal = hypotheses.rows, equations.advanced.processes, equations.signal
        unknowns = _unknowns(faults.columns, equations.prior.keys, processes.keys, signal.columns)
        (mean, root), remembered = estimate_of(unknowns.remembered), np.zeros(signal.width)
        remembered[unknowns.remembered_columns] = mean
        constants = slice(3, 3 + unknowns.constants.stop - unknowns.constants.start)
        self.position = mean[:3], root[:3]
        self.constants = unknowns.remembered[constants], root[constants]
        """Their keys, and their root."""
        self._unknowns, self._shared_m2 = unknowns, processes.variance[unknowns.shared_processes]
        self._constants_root = triangularise(root[constants].T) if constants.stop > 3 else None

        white_m, measured = equations.sigma_m[:rows], len(equations.variance_m2)
        terms = [
            signal.values[:-3, :rows],
            faults.values / white_m,
            axes @ signal.values[-3:, :rows],
            (equations.observed - signal @ remembered)[None, :rows],
        ]
        width = unknowns.constants.stop + faults.width + 4
        self._design = Sparse(unknowns.columns, np.concatenate(terms), width)
        self._weight = np.ones(rows)
        self._weight[:measured] = white_m[:measured] / np.sqrt(equations.variance_m2)

    def solve(self, used: Mask) -> Snapshot:
        """With only the `used` rows."""
        normal = self._design.gram(self._weight * used)
        shared, constants = self._unknowns.shared, self._unknowns.constants
        # The constants' covariance may be singular, so they are counted in units of its root.
        if (root := self._constants_root) is not None:
            normal[constants] = root @ normal[constants]
            normal[:, constants] = normal[:, constants] @ root.T
        diagonal, nuisance = normal.ravel()[:: len(normal) + 1], constants.stop  # a view
        clocks = np.count_nonzero(of_clocks := diagonal[: shared.start])
        of_clocks[of_clocks == 0] = 1.0  # one without rows would make the matrix singular
        diagonal[shared] += 1 / self._shared_m2
        diagonal[constants] += 1.0
        hypotheses, lengths = self._hypotheses, diagonal[nuisance:-1].copy()
        solutions = tolerant_solutions(
            eliminated(normal, nuisance), lengths, hypotheses.members, hypotheses.combinations
        )
        redundancy = max(int(np.count_nonzero(used) - clocks) - 3, 0)
        return Snapshot(hypotheses, *solutions, redundancy, sigmas_m(solutions[1]))
