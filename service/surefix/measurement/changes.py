"""How each signal has changed between two epochs of one receiver."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled
from surefix.gnss.keys import SIGNAL_LIMIT
from surefix.measurement.range_model import Reduced
from surefix.stochastic.weighting import sigma_shape

_Signals: TypeAlias = tuple[Ints, Ints, Vector, Vector, Vector, Ints, Mask, Mask]


class Changes(NamedTuple):
    """A row for each signal that both epochs have."""

    old: Ints
    """Its row in the earlier epoch."""
    new: Ints
    sat_index: Ints
    """In the later epoch's sky."""
    code_m: Vector
    phase_m: Vector
    locked_phase_m: Vector
    """NaN unless the phase has run on without a break."""
    shape: Vector
    """The sigma of the weaker epoch's signal, over that of a strong one at the zenith."""


def changes(before: Reduced, wanted_before: Mask, now: Reduced, wanted_now: Mask) -> Changes:
    """Of the signals whose rows are wanted in both."""
    rows, table = np.empty((2, len(now.sat)), np.int64), np.empty((4, len(now.sat)))
    count = _changes(_signals(before, wanted_before), _signals(now, wanted_now), rows, table)
    old, new = rows[0, :count], rows[1, :count]
    index, table = now.sat_index[new], table[:, :count]
    shape = sigma_shape("sine-cn0", now.elevation_rad[index], table[3])
    return Changes(old, new, index, table[0], table[1], table[2], shape)


def _signals(sky: Reduced, wanted: Mask) -> _Signals:
    return (
        sky.sat,
        sky.signal,
        sky.code_m,
        sky.phase_m,
        sky.cn0_dbhz,
        sky.arc,
        sky.half_cycle,
        wanted,
    )


@compiled
def _changes(before: _Signals, now: _Signals, rows: Ints, table: Matrix) -> int:
    old_sat, old_signal, old_code_m, old_phase_m, old_dbhz, old_arc, old_half, old_wanted = before
    sat, signal, code_m, phase_m, cn0_dbhz, arc, half_cycle, wanted = now
    old = new = count = 0
    while old < len(old_sat) and new < len(sat):  # both are in the order of satellite and signal
        lead = (sat[new] - old_sat[old]) * SIGNAL_LIMIT + signal[new] - old_signal[old]
        if lead == 0 and wanted[new] and old_wanted[old]:
            locked = arc[new] == old_arc[old] and half_cycle[new] == old_half[old]
            rows[0, count], rows[1, count] = old, new
            table[0, count] = code_m[new] - old_code_m[old]
            table[1, count] = phase_m[new] - old_phase_m[old]
            table[2, count] = table[1, count] if locked else math.nan
            table[3, count] = np.fmin(cn0_dbhz[new], old_dbhz[old])
            count += 1
        old, new = old + (lead >= 0), new + (lead <= 0)
    return count
