"""Batch least squares on phase alone, in the four formulations of Strus and Sinko.

Each formulation is a matrix D that takes differences of the observations y = A x + e, and so
removes the receiver clocks, the ambiguities, both or neither. With the covariance D Q D' of the
differences all four give one answer. The paper weights the differences equally instead.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from surefix.arrays import Ints, Matrix, Vector
from surefix.survey.site.phase_arcs import Phases

Formulation: TypeAlias = Literal["toa", "tdoa", "edoa", "dd"]
Weights: TypeAlias = Literal["rigorous", "equal"]
Sparse: TypeAlias = Any  # scipy's stubs lose the shape of a product of sparse and dense arrays

FORMULATIONS: tuple[Formulation, ...] = ("toa", "tdoa", "edoa", "dd")

# The zenith wet delay and its east and north gradients are random walks, linear between knots.
_KNOT_S = 1800.0
_FIRST_SIGMA_M = np.array([0.15, 0.001, 0.001])
_WALK_M_ROOT_HOUR = np.array([0.006, 0.0003, 0.0003])
_GRADIENT_CONSTANT = 0.0032  # Chen and Herring (1997)
_FAR_M = 1e4  # a prior on the position that only keeps a hopeless problem solvable
_BATCH = 32  # columns made dense at a time


@dataclass(frozen=True, slots=True)
class Adjustment:
    shift_enu_m: Vector
    gain: Matrix
    """(3, rows): the shift as a linear function of the undifferenced phases."""
    prior_cov_m2: Matrix
    """The part of the shift's covariance that is due to the troposphere's wandering."""
    knot_s: Vector
    wet_delay_m: Vector
    """At the knots, beyond the a-priori model."""
    residual_m: Vector
    """Undifferenced, less the clocks and ambiguities that fit best."""
    redundancy: int


def connected(phases: Phases) -> Phases:
    """The rows that can tell something, with arcs renumbered from zero.

    A lone satellite only fixes its epoch's clock, and a lone epoch its arc's ambiguity. Where no
    arc joins two neighbouring epochs, all arcs end, so that every formulation sees the same links.
    """
    while len(phases):
        epoch = phases.epoch
        arc = phases.arc * (epoch[-1] + 1) + _stretch(phases)[epoch]
        phases = replace(phases, arc=np.unique(arc, return_inverse=True)[1])
        useful = (np.bincount(epoch)[epoch] > 1) & (np.bincount(phases.arc)[phases.arc] > 1)
        if useful.all():
            break
        phases = phases.take(useful)
    return phases


def adjust(phases: Phases, formulation: Formulation, weights: Weights) -> Adjustment:
    """`phases` must be `connected`."""
    clocks, ambiguities = _nuisances(phases, formulation)
    differences = _differences(phases, formulation)
    variance_m2 = phases.noise_m**2 + phases.accuracy_m**2
    if weights == "rigorous":
        cov_m2 = differences @ sparse.diags_array(variance_m2) @ differences.T
    else:  # 1, 2, 2 and 4 times that of one observation
        terms = 2 ** ((formulation in ("tdoa", "dd")) + (formulation in ("edoa", "dd")))
        cov_m2 = sparse.eye_array(differences.shape[0]) * terms * float(np.median(variance_m2))
    knot_s, physical, prior = _physical_model(phases)
    design: Sparse = sparse.csc_array(differences @ sparse.hstack([physical, *ambiguities]))
    weigh = _weigher(sparse.csr_array(cov_m2), [differences @ columns for columns in clocks])
    known, unknowns = physical.shape[1], design.shape[1]
    normals = np.hstack(
        [design.T @ weigh(design[:, k : k + _BATCH].toarray()) for k in range(0, unknowns, _BATCH)]
    )
    normals[:known, :known] += (prior.T @ prior).toarray()

    # Clocks and ambiguities can be kilometres, and would drown millimetres in rounding error.
    observed_m = _less_nuisances(phases, phases.phase_m, variance_m2)
    sides = np.hstack([np.eye(unknowns, 3), design.T @ weigh(differences @ observed_m[:, None])])
    solved = np.linalg.solve(normals, sides)
    estimate, prior_gain = solved[:known, 3], (prior @ solved[:known, :3]).T
    stretches = int(_stretch(phases)[-1]) + 1
    nuisances = int(phases.epoch[-1] + phases.arc.max()) + 2 - stretches
    return Adjustment(
        shift_enu_m=estimate[:3],
        gain=(differences.T @ weigh(design @ solved[:, :3])).T,
        prior_cov_m2=prior_gain @ prior_gain.T,
        knot_s=knot_s,
        wet_delay_m=estimate[3 : 3 + len(knot_s)],
        residual_m=_less_nuisances(phases, observed_m - physical @ estimate, variance_m2),
        redundancy=len(phases) - nuisances - 4,
    )


def _weigher(cov_m2: Sparse, clocks: list[Sparse]) -> Callable[[Matrix], Matrix]:
    """Multiplication by the weight matrix, with any clocks eliminated.

    That matrix is dense, but the covariance bordered by the clocks' columns is banded in time.
    """
    scale_m2, count = float(cov_m2.diagonal().mean()), cov_m2.shape[0]
    system = cov_m2 / scale_m2
    if clocks:
        system = sparse.block_array([[system, clocks[0]], [clocks[0].T, None]])
    factor, border = splu(sparse.csc_array(system)), ((0, system.shape[0] - count), (0, 0))
    return lambda columns: factor.solve(np.pad(columns, border))[:count] / scale_m2


def _physical_model(phases: Phases) -> tuple[Vector, Sparse, Sparse]:
    """The knots; the design of position and troposphere; and their whitened priors."""
    place = (phases.time_s - phases.time_s[0]) / _KNOT_S
    before, knots = place.astype(np.int64), int(place[-1]) + 2
    share = (place - before)[:, None]
    hats = _picks(before, knots).multiply(1 - share) + _picks(before + 1, knots).multiply(share)
    east, north, up = phases.direction.T
    level = np.maximum(np.hypot(east, north), 1e-9)
    slope = 1 / (up * up / level + _GRADIENT_CONSTANT) / level
    fields = [hats.multiply(m[:, None]) for m in (phases.wet_mapping, east * slope, north * slope)]
    steps = sparse.eye_array(knots) - sparse.eye_array(knots, k=-1)
    priors = [
        sparse.diags_array(1 / np.r_[first_m, np.full(knots - 1, step_m)]) @ steps
        for first_m, step_m in zip(
            _FIRST_SIGMA_M, _WALK_M_ROOT_HOUR * math.sqrt(_KNOT_S / 3600), strict=True
        )
    ]
    return (
        phases.time_s[0] + _KNOT_S * np.arange(knots),
        sparse.csr_array(sparse.hstack([sparse.csr_array(-phases.direction), *fields])),
        sparse.csr_array(sparse.block_diag([sparse.eye_array(3) / _FAR_M, *priors])),
    )


def _nuisances(phases: Phases, formulation: Formulation) -> tuple[list[Sparse], list[Sparse]]:
    """The clock and ambiguity columns that the formulation keeps.

    Clocks and ambiguities share one unknown constant in each stretch, so one is held at zero.
    """
    epoch, stretch = phases.epoch, _stretch(phases)
    opens = np.diff(stretch, prepend=-1) > 0
    clocks = _picks(epoch, len(stretch))[:, np.flatnonzero(~opens)]
    ambiguities = _picks(phases.arc, int(phases.arc.max()) + 1)
    if formulation == "tdoa":
        held = phases.arc[epoch.searchsorted(np.flatnonzero(opens))]
        return [], [ambiguities[:, np.delete(np.arange(ambiguities.shape[1]), held)]]
    return [clocks] * (formulation != "dd"), [ambiguities] * (formulation == "toa")


def _differences(phases: Phases, formulation: Formulation) -> Sparse:
    """The pivot is the highest satellite."""
    count, epoch, height = len(phases), phases.epoch, phases.direction[:, 2]
    if formulation == "toa":
        return _picks(np.arange(count), count)
    if formulation == "tdoa":
        pivots = _highest(epoch, height)
        others = np.delete(np.arange(count), pivots)
        return _picks(others, count) - _picks(pivots[epoch[others]], count)
    earlier, later = phases.successive()
    order = np.argsort(later)
    earlier, later = earlier[order], later[order]
    steps = _picks(later, count) - _picks(earlier, count)
    if formulation == "edoa":
        return steps
    # A step across a removed outlier spans several epochs, and takes the pivot's step of each.
    spans = epoch[later] - epoch[earlier]
    single = np.flatnonzero(spans == 1)
    pivots = single[_highest(epoch[later[single]], height[later[single]])]
    last = epoch[later[pivots]].searchsorted(epoch[later])
    rows = np.repeat(np.arange(len(later)), spans)
    back = np.arange(len(rows)) - np.repeat(np.cumsum(spans) - spans, spans)
    cells = (np.ones(len(rows)), (rows, pivots[last[rows] - back]))
    doubles = steps - sparse.csr_array(cells, shape=(len(later), len(later))) @ steps
    return sparse.csr_array(doubles[np.delete(np.arange(len(later)), pivots)])


def _less_nuisances(phases: Phases, values_m: Vector, variance_m2: Vector) -> Vector:
    """What is left after the best fit of a clock for each epoch and a constant for each arc."""
    clocks, ambiguities = _nuisances(phases, "toa")
    design: Sparse = sparse.hstack([*clocks, *ambiguities])
    weighted: Sparse = design.T @ sparse.diags_array(1 / variance_m2)
    # Clocks come first and touch no other clock, so this order keeps the factors sparse.
    normals = splu(sparse.csc_array(weighted @ design), "NATURAL", diag_pivot_thresh=0.0)
    for _ in range(2):  # the second pass removes the first one's rounding error
        values_m = values_m - design @ normals.solve(weighted @ values_m)
    return values_m


def _stretch(phases: Phases) -> Ints:
    """For each epoch, the number of the run of epochs that arcs link one to the next."""
    epoch, (earlier, later) = phases.epoch, phases.successive()
    linked = np.zeros(epoch[-1] + 1, dtype=np.bool_)
    linked[epoch[later][epoch[later] - epoch[earlier] == 1]] = True
    stretch: Ints = np.cumsum(~linked) - 1
    return stretch


def _highest(group: Ints, height: Vector) -> Ints:
    """The index of the highest member of each group."""
    order = np.lexsort((-height, group))
    highest: Ints = order[np.diff(group[order], prepend=-1) > 0]
    return highest


def _picks(columns: Ints, width: int) -> Sparse:
    """A row for each of `columns`, with a one in that column."""
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))
