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
_CROWD = 0.15  # of the rows: so many modest faults at once are not faults but noise
_SLIP_CYCLES = 0.25  # halfway to the smallest slip


def adaptation(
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

    One unless there is a crowd of modest faults, or the rows that remain are too large together.
    """
    growth, count = np.ones(2), len(phase)
    left = adapted.tests.w[:count] ** 2
    for kind, rows in enumerate((~phase, phase)):
        checked = np.count_nonzero(left[rows])
        removed = [f.w**2 for f in adapted.faults if f.row < count and rows[f.row]]
        modest = [square for square in removed if square < _GROSS_W**2]
        crowded = len(modest) > max(2, _CROWD * (checked + len(removed)))
        total = float(left[rows].sum())
        # The rows' tests are correlated, so they count as half as many.
        loud = checked > 1 and total > 2 * chi2_critical(significance, checked // 2 + 1)
        if crowded or loud:
            growth[kind] = max((total + sum(modest)) / (checked + len(modest)), 1.5)
    return growth


def settle(
    adapted: Adapted, equations: Equations, rows: Measurements
) -> tuple[Information, Arcs, list[Adaptation]]:
    """Let each slip into its ambiguity, and forget each outlier. Tiberius (1998), 4.2.3.

    A phase error too small to be a slip is an outlier, and costs no ambiguity.
    """
    information, arcs, found = adapted.fit.information, equations.arcs, []
    codes, outliers = int(np.count_nonzero(~rows.phase)), []
    for fault in adapted.faults:
        row, sigma_m = fault.row, float(equations.sigma_m[fault.row])
        slipped = codes <= row < len(rows.channel) and (
            abs(fault.lone_size) * sigma_m > _SLIP_CYCLES * rows.wavelength_m[row]
        )
        if slipped:
            information, arcs = absorb_slip(information, arcs, row - codes, row, sigma_m)
        else:
            outliers.append(bias_key(row))
        found.append(_describe(fault, "slip" if slipped else "outlier", equations, rows))
    return information.remove(np.array(outliers, dtype=np.int64)), arcs, found


def _describe(fault: Fault, kind: str, equations: Equations, rows: Measurements) -> Adaptation:
    row, size_m = fault.row, fault.lone_size * equations.sigma_m[fault.row]
    if row < len(rows.channel):
        found = adaptation(kind, rows.sat[row], rows.signal[row], size_m, fault.w)
    elif _name(row, equations, rows) == "height":
        found = adaptation("height", size_m=size_m, w=fault.w)
    else:
        found = adaptation("velocity", w=fault.w)
    found["inseparable_from"] = [_name(rival, equations, rows) for rival in fault.rivals]
    return found


def _name(row: int, equations: Equations, rows: Measurements) -> str:
    if row >= len(rows.channel):
        return "height" if row == equations.height_row else "velocity"
    kind = "phase" if rows.phase[row] else "code"
    return f"{sat_name(int(rows.sat[row]))} {signal_name(int(rows.signal[row]))} {kind}"
