"""From an epoch's cells to its observations: one row a signal, with carriers and phase arcs."""

import numpy as np
from numpy.typing import NDArray

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.formats.rtcm3.cells import (
    CHANNEL,
    CN0_DBHZ,
    CODE_M,
    HALF_CYCLE,
    LEVEL,
    LOCK_MS,
    MILLISECOND_NS,
    PHASE_M,
    RATE_M_S,
    SAT,
    SIGNAL,
)
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import SAT_LIMIT, SIGNAL_LIMIT
from surefix.gnss.signals import LIGHT_M_S, carrier_hz
from surefix.gnss.time import GpsTime

# What is kept of each signal's phase. _KIND tells legacy from MSM, and whole cycles from half.
_ARC, _SEEN_MS, _LOCK_MS, _KIND = range(4)
_SIGNALS_PER_SAT = 24  # more than any system's messages can name
_FINE_LEVEL = 6  # MSM4 and MSM5 give the lock time only to a factor of two,
_LONGEST_COARSE_MS = 2**19  # and count no further than this


class Tracker:
    """What a receiver's earlier messages tell about the present epoch."""

    def __init__(self) -> None:
        self.glonass_channels = np.full(SAT_LIMIT, np.nan)
        self._slots = np.zeros((SAT_LIMIT, _SIGNALS_PER_SAT), np.int16)
        self._phases = np.zeros((SAT_LIMIT, _SIGNALS_PER_SAT, 4), np.int64)

    def break_arcs(self) -> None:
        self._phases[self._slots > 0, _SEEN_MS] = 0

    def epoch(self, time: GpsTime, cells: Matrix) -> ObservationEpoch:
        order = np.lexsort(
            (-cells[:, LEVEL], cells[:, SIGNAL], cells[:, LEVEL] == 0, cells[:, SAT])
        )
        kept = np.empty(len(order), np.int64)
        count = _distinct(cells, order, self.glonass_channels, kept)
        cells, arc = cells.take(kept[:count], 0), np.empty(count, np.int64)
        _arcs(cells, time.ns // MILLISECOND_NS, self._slots, self._phases, arc)
        table = cells.T.copy()
        sat, signal = table[SAT].astype(np.int64), table[SIGNAL].astype(np.int64)
        carrier = carrier_hz(sat, signal, self.glonass_channels[sat])
        cycles_per_m = carrier / LIGHT_M_S
        return ObservationEpoch(
            time,
            sat,
            signal,
            code_m=table[CODE_M],
            phase_cycles=table[PHASE_M] * cycles_per_m,
            doppler_hz=-table[RATE_M_S] * cycles_per_m,
            cn0_dbhz=table[CN0_DBHZ],
            carrier_hz=carrier,
            arc=arc,
            half_cycle=table[HALF_CYCLE] > 0,
        )


@compiled
def _distinct(cells: Matrix, order: Ints, glonass_channels: Vector, kept: Ints) -> int:
    """The rows to keep: each measured signal once, and MSM rather than legacy for a satellite.

    A signal's highest MSM comes first and is kept. It takes a missing range rate from the others,
    and frequency channels are noted from whichever row gives one.
    """
    count, last_key, msm_sat = 0, -1, -1
    for row in order:
        cell = cells[row]
        sat = int(cell[SAT])
        key = sat * SIGNAL_LIMIT + int(cell[SIGNAL])
        if not np.isnan(cell[CHANNEL]):
            glonass_channels[sat] = cell[CHANNEL]
        empty = np.isnan(cell[CODE_M]) and np.isnan(cell[PHASE_M])
        if key == last_key and np.isnan(cells[kept[count - 1], RATE_M_S]):
            cells[kept[count - 1], RATE_M_S] = cell[RATE_M_S]
        if empty or key == last_key or (not cell[LEVEL] and sat == msm_sat):
            continue
        if cell[LEVEL]:
            msm_sat = sat
        kept[count], count, last_key = row, count + 1, key
    return count


@compiled
def _arcs(cells: Matrix, time_ms: int, slots: NDArray[np.int16], phases: Ints, arcs: Ints) -> None:
    """Each row's arc. It goes on only if the lock time reaches back to the last phase we saw.

    A lock time that merely has not fallen proves nothing: after a gap it may have been reset and
    have grown again.
    """
    for row, cell in enumerate(cells):
        sat, signal, slot = int(cell[SAT]), int(cell[SIGNAL]), 0
        while slots[sat, slot] != signal and slots[sat, slot] != 0:
            slot += 1
        slots[sat, slot] = signal
        phase = phases[sat, slot]
        if not np.isnan(cell[PHASE_M]):
            lock_ms, kind = int(cell[LOCK_MS]), 2 * (cell[LEVEL] == 0) + int(cell[HALF_CYCLE])
            has_fallen = lock_ms < phase[_LOCK_MS]
            if 0 < cell[LEVEL] < _FINE_LEVEL:
                has_fallen &= 2 * lock_ms <= phase[_LOCK_MS] and lock_ms < _LONGEST_COARSE_MS
            elapsed_ms = time_ms - phase[_SEEN_MS]
            held = 0 < elapsed_ms <= lock_ms and not has_fallen
            if not held or kind != phase[_KIND]:
                phase[_ARC] += 1
            phase[_SEEN_MS], phase[_LOCK_MS], phase[_KIND] = time_ms, lock_ms, kind
        arcs[row] = phase[_ARC]
