"""What an epoch's position is called, and whether it can be trusted."""

import math
from collections.abc import Sequence

import numpy as np

from surefix.arrays import Ints, Mask, Matrix
from surefix.engine.settings import Mode, Settings
from surefix.estimation.algebra.lookup import multiplicity
from surefix.estimation.thresholds import estimated_critical
from surefix.filter.adjustment import Adjustment
from surefix.filter.disturbances import antenna_sigma_m
from surefix.frozen import frozen
from surefix.gnss import keys
from surefix.gnss.keys import sat_name
from surefix.integrity.exclusion import Exclusion
from surefix.integrity.identification import NOISE_FREEDOM, Finding
from surefix.integrity.protection import Protection, major_sigma_m
from surefix.integrity.slow_faults import Trends
from surefix.kept import kept
from surefix.messages import Fix, Integrity, State

# Users take "fixed" to mean centimetres, so integers alone do not earn the word.
_FIXED_SIGMA_M = 0.02, 0.05
_FIXED_SATELLITES = 4
_NAMES: dict[Mode, Fix] = {"spp": "single", "dgnss": "dgnss", "ppp": "ppp", "rtk": "float"}


@frozen
class Objection:
    """A condition that a test has found, and that lasts. The record repeats it as a notice."""

    code: str
    """Of the notice, and of the alarm if there is one."""
    message: str
    state: State = "unsafe"
    """The best that the position may be called meanwhile."""
    vertical_m: float = 0.0
    """The most that it may add to the error in height."""


def fix_name(mode: Mode, adjustment: Adjustment, cov_enu_m2: Matrix) -> Fix:
    measurements, resolved = adjustment.measurements, adjustment.estimate.resolved
    if mode != "rtk":
        return _NAMES[mode]
    if not measurements.has_phase:
        return "dgnss"
    if not np.count_nonzero(adjustment.adapted.tests.strength[measurements.phases]):
        return "float"  # every ambiguity is new, so no phase has yet been through a test
    enough = _fixed_satellites(measurements.group, measurements.sat, resolved) >= _FIXED_SATELLITES
    precise = is_precise(cov_enu_m2, antenna_sigma_m(measurements))
    return "fixed" if enough and precise else "float"


@kept
def _fixed_satellites(group: Ints, sat: Ints, resolved: Mask) -> int:
    """`resolved` is of the phases, which are the last rows. A datum alone is no integer."""
    rows = len(group) - len(resolved) + resolved.nonzero()[0]
    return len(set(sat[rows][multiplicity(group[rows]) > 1].tolist()))


def is_precise(cov_enu_m2: Matrix, antenna_m: float) -> bool:
    """Apart from the uncalibrated antennas' sigma in height, which says nothing of the integers."""
    horizontal_m, vertical_m = _FIXED_SIGMA_M
    up_m2 = cov_enu_m2[2, 2] - antenna_m**2
    return major_sigma_m(cov_enu_m2) <= horizontal_m and up_m2 <= vertical_m**2


def wide_error(exclusion: Exclusion | None, suspicion: Finding | None) -> str | None:
    """A fault of many channels that is certain, and is still in the solution."""
    if exclusion and not exclusion.resolved:
        return exclusion.message
    return "no one fault explains the measurements" if suspicion and suspicion.certain else None


def model_error(
    adjustment: Adjustment, trends: Trends | None, levels: Protection, settings: Settings
) -> str | None:
    """A fault that was detected at the stated false-alarm rate, and is still in the solution."""
    adapted, fit, rate = adjustment.adapted, adjustment.adapted.fit, settings.false_alarm_rate
    certain = estimated_critical(rate, 1, NOISE_FREEDOM)
    gross = sum(fault.w**2 > certain for fault in adapted.faults)
    if gross > 1 and math.isinf(levels.horizontal_m):
        return "removing faults has left too few satellites to confirm that none remain"
    largest = max((abs(fault.w) for fault in adapted.faults if fault.rivals), default=0.0)
    if adapted.unresolved_shifts and largest**2 > certain:
        index = fit.information.index(keys.POSITION)
        weight = np.linalg.inv(fit.covariance(keys.POSITION))
        if any(shift[index] @ weight @ shift[index] > 1 for shift in adapted.unresolved_shifts):
            return "a fault was detected, but too few satellites remain to tell which has it"
    if fit.redundancy and fit.statistic > estimated_critical(rate, fit.redundancy, NOISE_FREEDOM):
        return "the overall model test still rejects after adaptation"
    if trends:
        if trends.faulty_sat is not None:
            return f"{sat_name(trends.faulty_sat)} has a lasting fault, and cannot be spared"
        statistic, redundancy = trends.window.overall()
        if redundancy and statistic > estimated_critical(rate, redundancy, NOISE_FREEDOM):
            return "the global overall model test rejects, and no satellite is to blame"
    return None


def integrity(
    levels: Protection | None, error: str | None, objections: Sequence[Objection], limit_m: float
) -> Integrity:
    """The one place that says `safe`. `levels` is None without a position."""
    hpl_m, vpl_m = (levels.horizontal_m, levels.vertical_m) if levels else (math.inf, math.inf)
    vpl_m += sum(objection.vertical_m for objection in objections)
    reasons = {objection.state: objection.message for objection in reversed(objections)}
    state: State = "unsafe"
    reason = reasons.get("unsafe") or error
    if reason:
        hpl_m = vpl_m = math.inf  # no bound holds with a fault of unknown size in the solution
    elif math.isinf(hpl_m):
        state, reason = "caution", "too few satellites to check each of them"
    elif hpl_m > limit_m:
        reason = f"the protection level of {hpl_m:.3g} m is beyond the limit of {limit_m:g} m"
    elif reason := reasons.get("caution"):
        state = "caution"
    else:
        state = "safe"
    return {
        "state": state,
        "hpl_m": None if math.isinf(hpl_m) else round(hpl_m, 5),
        "vpl_m": None if math.isinf(vpl_m) else round(vpl_m, 5),
        "alert_limit_m": limit_m,
        "model_error": error is not None,
        "reason": reason,
    }
