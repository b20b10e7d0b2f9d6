"""What the rows that DIA removed mean: outliers, slips, or noise that is simply larger."""

import numpy as np

from surefix.arrays import Mask, Vector
from surefix.estimation.dia import Adapted, Fault, bias_key
from surefix.estimation.srif import Information
from surefix.estimation.thresholds import chi2_critical
from surefix.filter.ambiguities import Arcs, absorb_slip
from surefix.filter.equations import Equations
from surefix.gnss.keys import sat_name, signal_name
from surefix.measurement.differencing import Measurements
from surefix.messages import Adaptation

_GROSS_W = 20.0
_MANY = 0.15  # of the rows: so many modest faults at once are not faults but noise
_SLIP_CYCLES = 0.25  # halfway to the smallest slip


def finding(
    kind: str,
    sat: int | None = None,
    signal: int | None = None,
    size_m: float | None = None,
    w: float | None = None,
) -> Adaptation:
    return {
        "sat": None if sat is None else sat_name(int(sat)),
        "signal": None if signal is None else signal_name(int(signal)),
        "kind": kind,
        "size_m": None if size_m is None else round(float(size_m), 4),
        "w": None if w is None else round(float(w), 2),
        "inseparable_from": [],
    }


def row_statistics(adapted: Adapted) -> Vector:
    """Each row's w: after adaptation, or the one for which it was removed."""
    w = adapted.tests.w.copy()
    for fault in adapted.faults:
        w[fault.row] = fault.w
    return w


def noise_growth(adapted: Adapted, phase: Mask, significance: float) -> Vector:
    """By how much the variance of code and of phase must have grown, to explain this epoch.

    One unless there are many modest faults, or the rows that remain are too large together.
    """
    growth, count = np.ones(2), len(phase)
    left = adapted.tests.w[:count] ** 2
    for kind, rows in enumerate((~phase, phase)):
        checked = np.count_nonzero(left[rows])
        removed = [f.w**2 for f in adapted.faults if f.row < count and rows[f.row]]
        modest = [square for square in removed if square < _GROSS_W**2]
        many = len(modest) > max(2, _MANY * (checked + len(removed)))
        total = float(left[rows].sum())
        # The rows' tests are correlated, so they count as half as many.
        loud = checked > 1 and total > 2 * chi2_critical(significance, checked // 2 + 1)
        if many or loud:
            growth[kind] = max((total + sum(modest)) / (checked + len(modest)), 1.5)
    return growth


def absorb_faults(
    adapted: Adapted, equations: Equations, measurements: Measurements
) -> tuple[Information, Arcs]:
    """Let each slip into its ambiguity, and forget each outlier. Tiberius (1998), 4.2.3."""
    information, arcs = adapted.fit.information, equations.arcs
    codes, outliers = int(np.count_nonzero(~measurements.is_phase)), []
    for fault in adapted.faults:
        if _is_slip(fault, equations, measurements):
            sigma_m = float(equations.sigma_m[fault.row])
            information, arcs = absorb_slip(
                information, arcs, fault.row - codes, fault.row, sigma_m
            )
        else:
            outliers.append(bias_key(fault.row))
    return information.remove(np.array(outliers, dtype=np.int64)), arcs


def describe(
    adapted: Adapted, equations: Equations, measurements: Measurements
) -> list[Adaptation]:
    return [_describe(fault, equations, measurements) for fault in adapted.faults]


def _is_slip(fault: Fault, equations: Equations, measurements: Measurements) -> bool:
    """A phase error too small to be a slip is an outlier, and costs no ambiguity."""
    row = fault.row
    if row >= len(measurements.channel) or not measurements.is_phase[row]:
        return False
    size_m = abs(fault.lone_size) * equations.sigma_m[row]
    return bool(size_m > _SLIP_CYCLES * measurements.wavelength_m[row])


def _describe(fault: Fault, equations: Equations, measurements: Measurements) -> Adaptation:
    row, size_m = fault.row, fault.lone_size * equations.sigma_m[fault.row]
    if row < len(measurements.channel):
        kind = "slip" if _is_slip(fault, equations, measurements) else "outlier"
        found = finding(kind, measurements.sat[row], measurements.signal[row], size_m, fault.w)
    elif _name(row, equations, measurements) == "height":
        found = finding("height", size_m=size_m, w=fault.w)
    else:
        found = finding("velocity", w=fault.w)
    found["inseparable_from"] = [_name(rival, equations, measurements) for rival in fault.rivals]
    return found


def _name(row: int, equations: Equations, measurements: Measurements) -> str:
    if row >= len(measurements.channel):
        return "height" if row == equations.height_row else "velocity"
    kind = "phase" if measurements.is_phase[row] else "code"
    sat, signal = int(measurements.sat[row]), int(measurements.signal[row])
    return f"{sat_name(sat)} {signal_name(signal)} {kind}"
