"""A rough position from code alone, with no idea of where the receiver is."""

import math

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.estimation.algebra.lookup import first_finite
from surefix.frozen import frozen
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import system_of
from surefix.measurement.range_model import RangeModel, Reduced, Selection, Site
from surefix.stochastic.weighting import sigma_shape

_MOST_STEPS = 12
_CONVERGED_M = 30.0  # the step after this one would be under a centimetre
_GROSS_M = 30.0
_LEAST_SIGMA_M = 1.5  # of a strong signal's range, with broadcast orbit and ionosphere
_RADIUS_M = 6.2e6, 6.6e6  # a receiver is within some 200 km of the surface


@frozen
class Rough:
    position_m: Vector
    sigma_m: float
    """In three dimensions."""


def locate(
    model: RangeModel, epoch: ObservationEpoch, selection: Selection, start_m: Vector | None = None
) -> Rough | None:
    """Gauss-Newton, by default from the Earth's centre, leaving out gross errors."""
    position_m = np.zeros(3) if start_m is None else start_m
    for _ in range(_MOST_STEPS):
        sky = model.reduce(epoch, selection, Site(position_m), ionosphere=True, tides=False)
        rows = first_finite(sky.sat, sky.code_m)
        if len(rows) < 4:
            return None
        near = _RADIUS_M[0] < math.hypot(*position_m) < _RADIUS_M[1]
        step = _step(sky, rows, near)
        position_m = position_m + step.position_m
        if np.linalg.norm(step.position_m) < _CONVERGED_M:
            return Rough(position_m, step.sigma_m) if near else None
    return None


def _step(sky: Reduced, rows: Ints, near: bool) -> Rough:
    while True:
        index, system = sky.sat_index[rows], system_of(sky.sat[rows])
        clocks = system[:, None] == np.unique(system)
        if len(rows) < 3 + clocks.shape[1]:
            clocks = np.ones((len(rows), 1), dtype=bool)
        shape = sigma_shape("sine-cn0", sky.elevation_rad[index], sky.cn0_dbhz[rows])
        weight = 1 / shape if near else np.ones(len(rows))
        design = np.hstack([-sky.direction[index], clocks]) * weight[:, None]
        solver, observed_m = np.linalg.pinv(design), sky.code_m[rows] * weight
        step_m = solver @ observed_m
        misfit_m, spare = observed_m - design @ step_m, len(rows) - design.shape[1]
        curvature_m = step_m[:3] @ step_m[:3] / 1e7
        if spare <= 1 or np.abs(misfit_m).max() < _GROSS_M + curvature_m:
            unit_m = max(math.sqrt(misfit_m @ misfit_m / max(spare, 1)), _LEAST_SIGMA_M)
            return Rough(step_m[:3], unit_m * float(np.linalg.norm(solver[:3])))
        redundancy = np.maximum(1 - np.einsum("ij,ji->i", design, solver), 1e-6)
        rows = np.delete(rows, np.argmax(misfit_m**2 / redundancy))
