"""From an epoch's estimate to the error bar and the protection levels that are published."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.engine.settings import Settings
from surefix.estimation.lookup import starts
from surefix.estimation.thresholds import BMethod
from surefix.filter.adjustment import Adjustment
from surefix.filter.equations import Equations
from surefix.filter.estimate import Estimate, position_given
from surefix.gnss import keys
from surefix.gnss.keys import system_of
from surefix.integrity.protection import Protection, RangeCheck, check_ranges, protection
from surefix.measurement.differencing import Measurements

_WRONG_FIX_SHARE = 0.1  # of the integrity risk
_PRIOR_FREEDOM = 8.0


@dataclass(frozen=True, slots=True)
class ErrorBar:
    cov_enu_m2: Matrix
    protection: Protection
    variance_factor: float


def bound(adjustment: Adjustment, settings: Settings) -> ErrorBar:
    estimate, measurements = adjustment.estimate, adjustment.measurements
    variance_m2 = adjustment.noise.variance_m2
    check = _check(estimate, adjustment.equations, measurements, variance_m2, settings)
    factor = 1.0
    if check and settings.heavy_tails:
        # The epoch's own variance factor, with the learned model as its prior: a Student-t.
        factor = max((_PRIOR_FREEDOM + check.statistic) / (_PRIOR_FREEDOM + check.redundancy), 1.0)
    mean_m, root = estimate.of(keys.POSITION)
    cov_enu_m2 = factor * _local_covariance(measurements.axes, root)

    # Integers that are likelier to be wrong than the risk allows do not count towards the bound.
    safe_m, safe_root = position_given(estimate, _WRONG_FIX_SHARE * settings.integrity_risk)
    east_m, north_m, up_m = (measurements.axes @ (mean_m - safe_m)).tolist()
    safe = protection(
        check,
        factor * _local_covariance(measurements.axes, safe_root),
        (1 - _WRONG_FIX_SHARE) * settings.integrity_risk,
        BMethod(settings.significance, settings.power).noncentrality,
    )
    horizontal_m = safe.horizontal_m + float(np.hypot(east_m, north_m))
    return ErrorBar(cov_enu_m2, Protection(horizontal_m, safe.vertical_m + abs(up_m)), factor)


def _local_covariance(axes: Matrix, root: Matrix) -> Matrix:
    local = axes @ root
    return local @ local.T


def _check(
    estimate: Estimate,
    equations: Equations,
    measurements: Measurements,
    variance_m2: Vector,
    settings: Settings,
) -> RangeCheck | None:
    """Each satellite's rows as one range, with the estimated range error put back in."""
    seen, member = measurements.satellites
    count, sats = len(seen), measurements.sky.sats[seen]
    row_m2, phases = variance_m2.copy(), measurements.is_phase.nonzero()[0]
    floating = ~estimate.arcs.held[: len(phases)]
    root = estimate.of(estimate.arcs.keys[: len(phases)][floating])[1]
    floats = phases[floating]
    row_m2[floats] += np.vecdot(root, root) * measurements.wavelength_m[floats] ** 2
    weight = estimate.kept / row_m2
    total = np.bincount(member, weight, count) + 1e-30
    residual_m, range_m2 = (
        np.bincount(member, weight * estimate.residual_m, count) / total,
        1 / total,
    )
    for disturbance in equations.disturbances:
        if disturbance.family in (keys.RANGE, keys.AGED_RANGE):
            scale = np.bincount(member, weight * disturbance.coefficient, count) / total
            residual_m += scale * estimate.of(disturbance.keys)[0]
            range_m2 += scale**2 * disturbance.variance
        elif disturbance.family == keys.IONOSPHERE:
            root = estimate.of(disturbance.keys)[1]
            scale = np.bincount(member, weight * disturbance.coefficient, count) / total
            range_m2 += scale**2 * np.vecdot(root, root)
    used = total > 1e-20
    if not used.any():
        return None
    lines = -measurements.sky.direction[seen[used]] @ measurements.axes.T
    clock = starts(system_of(sats[used])).cumsum() - 1
    residual_m, range_m2 = residual_m[used], range_m2[used]
    if (row := equations.height_row) is not None and estimate.height_kept:
        miss = (
            equations.observed[row] - equations.design[row] @ estimate.of(equations.prior.keys)[0]
        )
        lines, clock = np.vstack([lines, [0.0, 0.0, 1.0]]), np.append(clock, -1)
        residual_m = np.append(residual_m, miss * settings.height_aid_sigma_m)
        range_m2 = np.append(range_m2, settings.height_aid_sigma_m**2)
    return check_ranges(lines, clock, residual_m, range_m2)
