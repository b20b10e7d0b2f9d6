"""The states once faults are removed and integers are fixed, and what they leave of each row."""

import math

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled
from surefix.engine.settings import Settings
from surefix.estimation.algebra.lookup import lookup
from surefix.estimation.algebra.small import row_products
from surefix.estimation.algebra.sparse import Sparse
from surefix.estimation.dia import Adapted
from surefix.estimation.integers.fixing import IntegerFix, Resolution
from surefix.estimation.integers.known_length import KnownLength
from surefix.estimation.srif import Information
from surefix.filter.adaptation import absorb_faults
from surefix.filter.ambiguities import Arcs
from surefix.filter.equations import Equations
from surefix.filter.resolution import Search
from surefix.frozen import frozen
from surefix.gnss import keys
from surefix.measurement.differencing import Measurements

_KNOWN_CYCLES = 1e-5
_LEAST_SHARE = 0.05  # of a row's variance in its residual, for that to be tested
_HOLD_SHARE = 1e-3  # of the integrity risk, which a held set may spend on being wrong


@frozen
class Estimate:
    information: Information
    """Before this epoch's integers."""
    outliers: Ints
    """Their sizes are among the states."""
    arcs: Arcs
    float_mean: Vector
    float_root: Matrix
    resolution: Resolution | None
    fix: IntegerFix | None
    """The accepted integers, after the presumption of sound time tags if that was made."""
    mean: Vector
    resolved: Mask
    """The phase rows whose ambiguity is known, each group's datum among them."""
    sure_integers: Vector
    """By arc: those safe enough to hold, else NaN."""
    kept: Mask
    """The rows that were neither removed nor left out."""
    residual_m: Vector
    """Observed less adjusted. The channel's correlated noise is still in it."""
    explained_m2: Vector
    """The variance of the adjusted observation."""
    step_share: Vector
    """How much of a sudden change in the row stays in its residual."""

    @property
    def misfits(self) -> Mask:
        """The arcs that lie significantly off their integers."""
        if not (self.resolution and self.resolution.misfits):
            return np.zeros(len(self.arcs.held), dtype=np.bool_)
        return lookup(self.information.keys[self.resolution.misfits], self.arcs.keys) >= 0

    def worst_phase(self, tested: Mask, variance_m2: Vector) -> tuple[int, float]:
        """The row whose residual is largest in its own sigmas, and that size. `tested` is by phase,
        and `variance_m2` is of each row's whole noise."""
        return _worst(self.residual_m, variance_m2, self.explained_m2, self.kept, tested)

    def mean_of(self, states: Ints) -> Vector:
        return self.mean[self.information.index(states)]

    def of(self, states: Ints, failure_rate: float = math.inf) -> tuple[Vector, Matrix]:
        """Their mean and root, given those integers whose failure rate is within this one."""
        index = self.information.index(states)
        mean, root = self.float_mean[index], self.float_root.take(index, 0)
        if not self.fix:
            return mean, root
        return self.fix.given(mean, root, self.fix.count_within(failure_rate))


def fix_integers(
    adapted: Adapted,
    equations: Equations,
    measurements: Measurements,
    settings: Settings,
) -> Estimate:
    """Integer least squares on the adapted float solution. Tiberius (1998), 4.1.3."""
    information, arcs, outliers = absorb_faults(adapted, equations, measurements)
    fit, count, signal = adapted.fit, len(measurements.channel), equations.signal
    first = int(signal.columns.flat[signal.columns.argmin()])
    explained = signal.times_upper(fit.root, first)[:count]
    step_share = 1 - row_products(explained, fit.basis, first)
    float_mean, float_root = fit.estimate, fit.root
    if arcs is not equations.arcs:  # slips have changed the states
        float_root = information.covariance_root()
        float_mean = float_root @ information.array[:-1, -1]
        columns = information.index(equations.prior.keys)[signal.columns]
        signal, first = Sparse(columns, signal.values, len(float_mean)), 0
        explained = signal.times_upper(float_root)[:count]
    kept = ~equations.left_out
    whole = (measurements.is_integer & kept)[measurements.phases]
    for fault in adapted.faults:
        kept[fault.row : fault.row + 1] = False
    resolved = whole & arcs.held[: len(whole)]
    floats = ((whole ^ resolved) & (arcs.streak[: len(whole)] >= 0)).nonzero()[0]
    states = information.index(arcs.keys[floats])
    search = Search(states, arcs, floats, settings, _length(measurements, equations, information))
    resolution, fix = search.with_time_tag(float_mean, float_root, information.keys)
    mean, sure = float_mean, np.full(len(arcs.held), np.nan)
    explained_share = row_products(explained, explained)
    if fix:
        mean = float_mean + float_root @ (fix.axes @ fix.steps)
        if len(floats):
            unfixed = float_mean[states], float_root[states]
            surest = fix.count_within(_HOLD_SHARE * settings.integrity_risk)
            sure[floats] = _known(*fix.given(*unfixed, surest))
            resolved[floats] = np.isfinite(_known(*fix.given(*unfixed)))
        known = explained @ fix.axes[first:]
        explained_share -= row_products(known, known)
    sigma_m = equations.sigma_m[:count]
    return Estimate(
        information=information,
        outliers=outliers,
        arcs=arcs,
        float_mean=float_mean,
        float_root=float_root,
        resolution=resolution,
        fix=fix,
        mean=mean,
        resolved=resolved,
        sure_integers=sure,
        kept=kept,
        residual_m=(equations.observed - signal @ mean)[:count] * sigma_m,
        explained_m2=explained_share * sigma_m**2,
        step_share=step_share,
    )


@compiled
def _worst(
    residual_m: Vector, variance_m2: Vector, explained_m2: Vector, kept: Mask, tested: Mask
) -> tuple[int, float]:
    worst, largest, codes = 0, 0.0, len(kept) - len(tested)
    for row in range(codes, len(kept)):
        left_m2 = variance_m2[row] - explained_m2[row]
        if tested[row - codes] and kept[row] and left_m2 > _LEAST_SHARE * variance_m2[row]:
            w = residual_m[row] / math.sqrt(left_m2)
            if abs(w) > abs(largest):
                worst, largest = row, w
    return worst, largest


def _length(
    measurements: Measurements, equations: Equations, information: Information
) -> KnownLength | None:
    if not (sphere := measurements.sphere):
        return None
    position = information.index(keys.POSITION)
    return KnownLength(*sphere[1:], position, equations.anchor_m - sphere[0])


def _known(mean: Vector, root: Matrix) -> Vector:
    certain = np.vecdot(root, root) < _KNOWN_CYCLES**2
    return np.where(certain, np.rint(mean), np.nan)
