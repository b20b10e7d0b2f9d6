"""The states once faults are removed and integers are fixed, and what they leave of each row."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.engine.settings import Settings
from surefix.estimation.dia import Adapted
from surefix.estimation.integers.fixing import IntegerFix, Resolution
from surefix.estimation.integers.known_length import KnownLength
from surefix.estimation.kernels import sparse_product
from surefix.estimation.lookup import lookup
from surefix.estimation.srif import Information
from surefix.filter.adaptation import absorb_faults
from surefix.filter.ambiguities import Arcs
from surefix.filter.equations import Equations
from surefix.filter.resolution import Search, acceptance_for
from surefix.gnss import keys
from surefix.measurement.differencing import Measurements

_KNOWN_CYCLES = 1e-5
_HOLD_SHARE = 1e-3  # of the integrity risk, which a held set may spend on being wrong


@dataclass(frozen=True, slots=True)
class Estimate:
    information: Information
    """Before this epoch's integers."""
    arcs: Arcs
    float_mean: Vector
    float_root: Matrix
    resolution: Resolution | None
    fix: IntegerFix | None
    """The accepted integers, after the presumption of sound time tags if that was made."""
    mean: Vector
    root: Matrix
    resolved: Mask
    """The phase rows whose ambiguity is known, each group's datum among them."""
    sure_integers: Vector
    """By arc: those safe enough to hold, else NaN."""
    kept: Mask
    """The rows that were neither removed nor left out."""
    height_kept: bool
    residual_m: Vector
    """Observed less adjusted. The channel's correlated noise is still in it."""
    explained_m2: Vector
    """The variance of the adjusted observation."""
    step_share: Vector
    """How much of a sudden change in the row stays in its residual."""

    @property
    def misfits(self) -> Mask:
        """The arcs that lie significantly off their integers."""
        states = self.information.keys[self.resolution.misfits if self.resolution else []]
        return lookup(states, self.arcs.keys) >= 0

    def of(self, states: Ints) -> tuple[Vector, Matrix]:
        index = self.information.index(states)
        return self.mean[index], self.root.take(index, 0)

    def given_integers(self, states: Ints, failure_rate: float) -> tuple[Vector, Matrix]:
        """As `of`, with only those integers whose failure rate is within this one."""
        if not self.fix or (count := self.fix.count_within(failure_rate)) == len(self.fix.steps):
            return self.of(states)
        index = self.information.index(states)
        return self.fix.given(self.float_mean[index], self.float_root[index], count)


def fix_integers(
    adapted: Adapted,
    equations: Equations,
    measurements: Measurements,
    settings: Settings,
) -> Estimate:
    """Integer least squares on the adapted float solution. Tiberius (1998), 4.1.3."""
    information, arcs = absorb_faults(adapted, equations, measurements)
    fit, count = adapted.fit, len(measurements.channel)
    signal = equations.design[:count] * ~equations.noise_states
    basis, size = fit.basis[:count], len(equations.prior.keys)
    explained = sparse_product(signal, fit.root[:size], True)
    step_share = 1 - np.vecdot(explained, basis)
    kept, float_mean, float_root = ~equations.left_out, fit.estimate, fit.root
    columns = lookup(information.keys, equations.prior.keys)
    if adapted.faults:
        kept[[fault.row for fault in adapted.faults if fault.row < count]] = False
        if (
            arcs is equations.arcs
        ):  # outliers only: the states are the fit's, less the faults' sizes
            order = lookup(fit.information.keys, information.keys)
            float_mean, float_root = float_mean[order], float_root[order]
        else:
            float_mean, float_root = information.estimate(), information.covariance_root()
            explained = sparse_product(signal, float_root[columns], False)

    whole = (measurements.is_integer & ~equations.left_out)[measurements.is_phase]
    floats = (whole & ~arcs.held[: len(whole)] & (arcs.streak[: len(whole)] >= 0)).nonzero()[0]
    states = information.index(arcs.keys[floats])
    is_glonass = keys.has_common_ambiguity(arcs.group[floats])
    length = _length(measurements, equations, information)
    search = Search(states, is_glonass, acceptance_for(arcs, settings), length)
    resolution, fix = search.with_time_tag(float_mean, float_root, information.keys)
    mean, root = float_mean, float_root
    resolved, sure = whole & arcs.held[: len(whole)], np.full(len(arcs.held), np.nan)
    explained_share = np.vecdot(explained, explained)
    if fix:
        mean, root = fix.given(mean, root)
        if len(floats):
            surest = fix.count_within(_HOLD_SHARE * settings.integrity_risk)
            sure[floats] = _known(*fix.given(float_mean[states], float_root[states], surest))
            resolved[floats] = np.isfinite(_known(mean[states], root[states]))
        known = explained @ fix.axes
        explained_share -= np.vecdot(known, known)
    sigma_m = equations.sigma_m[:count]
    return Estimate(
        information=information,
        arcs=arcs,
        float_mean=float_mean,
        float_root=float_root,
        resolution=resolution,
        fix=fix,
        mean=mean,
        root=root,
        resolved=resolved,
        sure_integers=sure,
        kept=kept,
        height_kept=all(fault.row != equations.height_row for fault in adapted.faults),
        residual_m=(equations.observed[:count] - signal @ mean[columns]) * sigma_m,
        explained_m2=explained_share * sigma_m**2,
        step_share=step_share,
    )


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
