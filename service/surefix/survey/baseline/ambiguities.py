"""The integers: their datum, their resolution, and the F-ratio and W-ratio of the result."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse import coo_array, csgraph

from surefix.arrays import Ints, Matrix, Vector
from surefix.engine.settings import Settings
from surefix.estimation.integers.fixing import Acceptance, resolve
from surefix.estimation.integers.search import Decorrelated, decorrelate
from surefix.estimation.srif import triangularise
from surefix.estimation.thresholds import normal_critical
from surefix.stochastic.weighting import PHASE_SIGMA_M
from surefix.survey.baseline.adjustment import Freedom, Solution
from surefix.survey.baseline.segments import Segment
from surefix.survey.baseline.unknowns import Unknowns

_BLOCK = 30  # among many more integers than this, the ratio test loses its meaning
_ROUNDS = 4


@dataclass(frozen=True, slots=True)
class Integers:
    combinations: Matrix
    """(accepted, unknowns)."""
    values: Vector

    def imposed_on(self, freedom: Freedom) -> Freedom:
        if len(self.values) == 0:
            return freedom
        axes, triangle = np.linalg.qr((self.combinations @ freedom.basis).T, mode="complete")
        count = len(self.values)
        steps = linalg.solve_triangular(triangle[:count].T, self.values, lower=True)
        return Freedom(freedom.basis @ (axes[:, :count] @ steps), freedom.basis @ axes[:, count:])


@dataclass(frozen=True, slots=True)
class Discrimination:
    f_ratio: float
    """The runner-up's sum of weighted squares over that of the accepted integers."""
    w_ratio: float
    """The difference of the two sums over its standard deviation."""


def datum(unknowns: Unknowns, segments: list[Segment]) -> tuple[Freedom, Ints]:
    """Hold one arc of each connected set at zero, which makes the others double differences.

    Also returns the unknowns that are then whole numbers.
    """
    data, count = unknowns.data, unknowns.count - unknowns.first_arc
    together = [segment.series.arcs[segment.epochs[-1], segment.sats] for segment in segments]
    pivots = np.concatenate([np.tile(arcs[0], len(arcs)) for arcs in together])
    others = np.concatenate([arcs.ravel() for arcs in together])
    links = coo_array((np.ones(len(others)), (pivots, others)), shape=(count, count))
    _, component = csgraph.connected_components(links, directed=False)
    tracked = data.arc >= 0
    height = np.bincount(data.arc[tracked], data.elevation_rad[:, data.sat_index][tracked])
    best = np.argsort(-height, kind="stable")  # long and high, since it cannot be tested
    held = best[np.unique(component[best], return_index=True)[1]]
    whole = np.setdiff1d(data.arc[:, data.whole], [-1, *held])
    basis = np.delete(np.eye(unknowns.count), unknowns.first_arc + held, axis=1)
    return Freedom(np.zeros(unknowns.count), basis), unknowns.first_arc + whole


def fix(unknowns: Unknowns, floating: Solution, whole: Ints, settings: Settings) -> Integers:
    """As many integer combinations as the tests allow. Arcs that lie off their integer stay float.

    An error that lasts a whole arc goes into its ambiguity unseen, however long the arc. So each
    float is given the noise of one observation as well.
    """
    data, wavelength_m = unknowns.data, np.ones(unknowns.count)
    epoch, channel = np.nonzero(data.arc >= 0)
    wavelength_m[unknowns.first_arc + data.arc[epoch, channel]] = data.wavelength_m[channel]
    critical = normal_critical(settings.significance)
    for rounds_left in reversed(range(_ROUNDS)):
        if len(whole) == 0:
            break
        floats, lasting = floating.estimate[whole], np.sqrt(2) * PHASE_SIGMA_M / wavelength_m[whole]
        root = np.hstack([floating.root[whole], np.diag(lasting)])
        # The last round leaves out the misfits' combinations, where the others name their arcs.
        found = _resolve_blocks(floats, root, settings, np.inf if rounds_left else critical)
        if not rounds_left or not (biased := _biased(floats, root, found, critical)):
            combinations = np.zeros((len(found.values), unknowns.count))
            combinations[:, whole] = found.combinations
            return Integers(combinations, found.values)
        whole = np.delete(whole, biased)
    return Integers(np.zeros((0, unknowns.count)), np.zeros(0))


def _resolve_blocks(floats: Vector, root: Matrix, settings: Settings, misfit: float) -> Integers:
    """Decorrelate all, then resolve them block by block, each given the blocks before it."""
    problem = decorrelate(floats, root)
    floats, root = problem.floats, problem.lower * np.sqrt(problem.variances)
    blocks = np.array_split(np.arange(len(floats)), -(-len(floats) // _BLOCK))
    acceptance = Acceptance(settings.fix_failure_rate / len(blocks), settings.fix_ratio, misfit)
    combinations, values = np.zeros((0, len(floats))), np.zeros(0)
    for block in blocks:
        if found := resolve(floats, root, block, acceptance).fix:
            floats, root = found.given(floats, root)
            combinations = np.vstack([combinations, found.combinations @ problem.transform])
            values = np.append(values, found.values)
    return Integers(combinations, values)


def _biased(floats: Vector, root: Matrix, integers: Integers, critical: float) -> list[int]:
    """The arcs that the slippage test names, each given those before it. Tiberius (1998), 4.2."""
    if len(integers.values) == 0:
        return []
    offsets = integers.combinations @ floats - integers.values
    factor = triangularise((integers.combinations @ root).T).T
    table = np.column_stack([integers.combinations, offsets])
    table, named = linalg.solve_triangular(factor, table, lower=True), list[int]()
    while True:
        strength = np.linalg.norm(table[:, :-1], axis=0)
        w = np.abs(table[:, -1] @ table[:, :-1]) / np.where(strength > 1e-6, strength, np.inf)
        if w.max() <= critical:
            return named
        named.append(int(np.argmax(w)))
        along = table[:, named[-1]] / strength[named[-1]]
        table = table - np.outer(along, along @ table)


def discriminate(
    floating: Solution, integers: Integers, squares: float, redundancy: int
) -> Discrimination | None:
    """Hold the accepted integers against the nearest others, sought among the least precise.

    `squares` and `redundancy` are the fixed solution's. The difference d of the two sums is
    linear in the floats, with variance `4 s² (a2 - a1)' Q⁻¹ (a2 - a1)`.
    """
    if len(integers.values) == 0 or redundancy < 1:
        return None
    offsets = integers.combinations @ floating.estimate - integers.values
    problem = decorrelate(offsets, integers.combinations @ floating.root)
    conditional = linalg.solve_triangular(problem.lower, problem.floats, lower=True)
    last = slice(-_BLOCK, None)
    lower, variances = np.ascontiguousarray(problem.lower[last, last]), problem.variances[last]
    weakest = Decorrelated(np.eye(len(lower)), lower @ conditional[last], lower, variances)
    if (found := weakest.search()) is None:
        return None
    rival = found.best if found.best.any() else found.second
    step = linalg.solve_triangular(lower, rival, lower=True)
    excess = float(np.sum(((conditional[last] - step) ** 2 - conditional[last] ** 2) / variances))
    sigma = 2 * np.sqrt(squares / redundancy * np.sum(step**2 / variances))
    return Discrimination(1 + excess / squares, float(excess / sigma))
