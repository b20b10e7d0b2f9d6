"""A satellite's precise orbit or clock that goes wrong, told apart from slips of its phases.

Taken for slips, the error would go into the ambiguities, which would be whole numbers no more.
"""

import math
from typing import NamedTuple

import numpy as np

from surefix.estimation.dia import Adapted
from surefix.estimation.fit import Fit
from surefix.estimation.thresholds import normal_critical
from surefix.filter.equations import Equations
from surefix.measurement.differencing import Measurements

_LIKELIER = 2 * math.log(10.0)  # slips are blamed only if they are ten times as likely


class WrongCorrection(NamedTuple):
    sat: int
    size_m: float
    w: float


def wrong_correction(
    fit: Fit,
    adapted: Adapted,
    equations: Equations,
    measurements: Measurements,
    false_alarm_rate: float,
) -> WrongCorrection | None:
    """A satellite whose phases have all jumped, by more than a cycle and as its codes may have.

    `fit` is the one before adaptation. One phase alone can always have slipped.
    """
    if measurements.baseline_m is not None or len(adapted.faults) < 2:
        return None
    count, (seen, member) = len(measurements.channel), measurements.satellites
    removed = np.zeros(count, dtype=np.bool_)
    removed[[fault.row for fault in adapted.faults if fault.row < count]] = True
    jumped = np.bincount(member, removed & measurements.is_phase, len(seen))
    for place in np.flatnonzero(jumped > 1).tolist():
        phases = np.flatnonzero((member == place) & measurements.is_phase)
        as_slips, _ = fit.joint_test(np.eye(len(fit.residuals))[phases])
        test = fit.tests(equations.satellite_signatures[[place]])
        w, cycle_m = float(test.w[0]), measurements.wavelength_m[phases].max()
        likely = w**2 > max(as_slips - _LIKELIER, normal_critical(false_alarm_rate) ** 2)
        if likely and abs(size_m := w / float(test.strength[0])) > cycle_m:
            return WrongCorrection(int(measurements.sky.sats[seen[place]]), size_m, w)
    return None
