"""What the rows that DIA removed mean: outliers and slips."""

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.estimation.dia import Adapted, Fault, bias_key
from surefix.estimation.srif import Information
from surefix.filter.ambiguities import Arcs, absorb_slip
from surefix.filter.equations import Equations
from surefix.gnss.keys import sat_name, signal_name
from surefix.measurement.differencing import Measurements
from surefix.messages import Adaptation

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


def absorb_faults(
    adapted: Adapted, equations: Equations, measurements: Measurements
) -> tuple[Information, Arcs, Ints]:
    """Let each slip into its ambiguity. Tiberius (1998), 4.2.3. Lists the outliers' states."""
    information, arcs = adapted.fit.information, equations.arcs
    codes, outliers = measurements.phases.start, []
    for fault in adapted.faults:
        if _is_slip(fault, equations, measurements):
            sigma_m = float(equations.sigma_m[fault.row])
            information, arcs = absorb_slip(
                information, arcs, fault.row - codes, fault.row, sigma_m
            )
        else:
            outliers.append(bias_key(fault.row))
    return information, arcs, np.array(outliers, dtype=np.int64)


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
