"""A rough position from code alone, with no idea of where the receiver is."""

import numpy as np

from surefix.arrays import Vector
from surefix.gnss.events import ObservationEpoch
from surefix.positioning.ranges import RangeModel, Selection, Site

_MOST_STEPS = 12
_CONVERGED_M = 1.0
_GROSS_M = 100.0
_RADIUS_M = 6.2e6, 6.6e6  # a receiver is within some 200 km of the surface


def locate(
    model: RangeModel, epoch: ObservationEpoch, selection: Selection, start_m: Vector | None = None
) -> Vector | None:
    """Gauss-Newton from the Earth's centre, leaving out gross errors. Good to tens of metres."""
    position_m = np.zeros(3) if start_m is None else start_m
    for _ in range(_MOST_STEPS):
        sky = model.reduce(epoch, selection, Site(position_m), ionosphere=True, tides=False)
        rows = np.flatnonzero(np.isfinite(sky.code_m))
        rows = rows[np.diff(sky.sat[rows], prepend=-1) != 0]
        while True:
            system = sky.sat[rows] // 100
            clocks = system[:, None] == np.unique(system)
            if len(rows) < 3 + clocks.shape[1]:
                clocks = np.ones((len(rows), 1), dtype=bool)
            if len(rows) < 4:
                return None
            design = np.hstack([-sky.direction[sky.sat_index[rows]], clocks])
            step_m = np.linalg.lstsq(design, sky.code_m[rows])[0]
            misfit_m = np.abs(sky.code_m[rows] - design @ step_m)
            curvature_m = step_m[:3] @ step_m[:3] / 1e7
            if misfit_m.max() < _GROSS_M + curvature_m or len(rows) <= design.shape[1] + 1:
                break
            rows = np.delete(rows, np.argmax(misfit_m))
        position_m = position_m + step_m[:3]
        if np.linalg.norm(step_m[:3]) < _CONVERGED_M:
            return position_m if _RADIUS_M[0] < np.linalg.norm(position_m) < _RADIUS_M[1] else None
    return None
