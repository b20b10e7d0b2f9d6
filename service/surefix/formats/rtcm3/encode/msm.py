"""An epoch as multiple signal messages."""

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.formats.rtcm3.bits import BitWriter
from surefix.formats.rtcm3.cells import GLONASS_CHANNEL_OFFSET, LIGHT_MS_M, MILLISECOND_NS
from surefix.formats.rtcm3.frames import frame
from surefix.formats.rtcm3.msm import (
    BASES,
    COARSE_LOCK_MS,
    FINE_LOCK_MS,
    MAX_CELLS,
    SBAS_NUMBER_OFFSET,
    SIGNALS,
)
from surefix.formats.stream.dating import DAY_NS, MOSCOW_LEAD_NS
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import BEIDOU, GLONASS, GPS, SBAS, number_of, signal_id, system_of
from surefix.gnss.signals import LIGHT_M_S, carrier_hz
from surefix.gnss.time import BEIDOU_LAG_S, SECOND_NS, WEEK_NS, GpsTime

_LONG_LOCK_MS = 3_600_000
_UNKNOWN_CHANNEL = 15
_MASK_BITS = {
    system: {signal_id(name): bit for bit, name in names.items()}
    for system, names in SIGNALS.items()
}


class LockTimer:
    """The lock times that make a decoder see the arcs of one receiver's epochs."""

    def __init__(self) -> None:
        self._last_ms: int | None = None
        self._locks: dict[tuple[int, int], tuple[int, int]] = {}

    def lock_ms(self, epoch: ObservationEpoch) -> Ints:
        """A new arc is taken to have begun just after the epoch before."""
        now_ms = epoch.time.ns // MILLISECOND_NS
        began_ms = now_ms - _LONG_LOCK_MS if self._last_ms is None else self._last_ms + 1
        keys = list(zip(epoch.sat.tolist(), epoch.signal.tolist(), strict=True))
        for key, arc in zip(keys, epoch.arc.tolist(), strict=True):
            if key not in self._locks or self._locks[key][0] != arc:
                self._locks[key] = (arc, began_ms)
        self._last_ms = now_ms
        return np.array([max(now_ms - self._locks[key][1], 0) for key in keys], np.int64)


def encode_msm(
    epoch: ObservationEpoch, station_id: int = 0, msm: int = 7, locks: LockTimer | None = None
) -> bytes:
    """The epoch's frames: one for each system, or more where it has over 64 cells.

    Give the same `locks` with every epoch of a receiver; without it no slip is flagged. The time
    is rounded to the millisecond. Signals that MSM cannot name are left out, and so is a value too
    far from its satellite's other ranges: about 290 m for code and 1170 m for phase.
    """
    if msm not in (4, 5, 6, 7):
        raise ValueError(f"MSM{msm} is not one of MSM4 to MSM7")
    lock_ms = (locks or LockTimer()).lock_ms(epoch)
    pairs = zip(epoch.sat.tolist(), epoch.signal.tolist(), strict=True)
    signal_bits = np.array(
        [_MASK_BITS[system_of(sat)].get(signal, 0) for sat, signal in pairs], int
    )
    parts = _split(epoch.sat, signal_bits)
    frames = []
    for index, rows in enumerate(parts, start=1):
        system = system_of(int(epoch.sat[rows[0]])) if len(rows) else GPS
        writer = BitWriter()
        writer.put_each([BASES[system] + msm, station_id], 12)
        writer.put(_time_field(system, epoch.time), 30)
        writer.put(index < len(parts), 1)
        writer.put(0, 18)
        part = epoch.take(rows)
        _write_masks(writer, system, part.sat, signal_bits[rows])
        _write_measurements(writer, part, lock_ms[rows], msm)
        frames.append(frame(writer.payload()))
    return b"".join(frames)


def _split(sat: Ints, signal_bits: Ints) -> list[Ints]:
    """The rows of each message, in the order of its cells. An empty epoch is one empty message."""
    order = np.lexsort((signal_bits, sat))
    parts = []
    for system in BASES:
        rows = order[(system_of(sat[order]) == system) & (signal_bits[order] > 0)]
        if len(rows):
            sats_per_message = MAX_CELLS // len(np.unique(signal_bits[rows]))
            message = np.unique(sat[rows], return_inverse=True)[1] // sats_per_message
            parts += [rows[message == index] for index in range(message[-1] + 1)]
    return parts or [order[:0]]


def system_time_ms(system: int, time: GpsTime) -> int:
    """The time of the week on a system's own scale."""
    lead_ns = {
        GLONASS: MOSCOW_LEAD_NS - time.leap_seconds * SECOND_NS,
        BEIDOU: -BEIDOU_LAG_S * SECOND_NS,
    }.get(system, 0)
    return (time.ns + lead_ns + MILLISECOND_NS // 2) % WEEK_NS // MILLISECOND_NS


def _time_field(system: int, time: GpsTime) -> int:
    time_ms = system_time_ms(system, time)
    weekday, of_day_ms = divmod(time_ms, DAY_NS // MILLISECOND_NS)
    return weekday << 27 | of_day_ms if system == GLONASS else time_ms


def _write_masks(writer: BitWriter, system: int, sat: Ints, signal_bits: Ints) -> None:
    sat_bits = number_of(sat) - (SBAS_NUMBER_OFFSET if system == SBAS else 0)
    cells = set(zip(sat_bits.tolist(), signal_bits.tolist(), strict=True))
    sats, signals = sorted({cell[0] for cell in cells}), sorted({cell[1] for cell in cells})
    writer.put(sum(1 << 64 - bit for bit in sats), 64)
    writer.put(sum(1 << 32 - bit for bit in signals), 32)
    writer.put_each(((sat_bit, bit) in cells for sat_bit in sats for bit in signals), 1)


def _write_measurements(writer: BitWriter, part: ObservationEpoch, lock_ms: Ints, msm: int) -> None:
    has_rates, fine = msm % 2, msm >= 6
    wavelength_m = LIGHT_M_S / part.carrier_hz
    code_ms, phase_ms = part.code_m / LIGHT_MS_M, part.phase_cycles * wavelength_m / LIGHT_MS_M
    rate_m_s = -part.doppler_hz * wavelength_m
    sat_index = np.unique(part.sat, return_inverse=True)[1]
    rough_ms = _first_known(code_ms, sat_index)
    rough_ms = np.where(np.isnan(rough_ms), _first_known(phase_ms, sat_index), rough_ms)
    rough = np.round(rough_ms * 1024)
    rough[~((rough >= 0) & (rough < 255 * 1024))] = np.nan
    rough_rate_m_s = np.round(_first_known(rate_m_s, sat_index))

    writer.put_each(np.nan_to_num(rough // 1024, nan=255), 8)
    if has_rates:
        writer.put_each(
            np.nan_to_num(_first_known(_channels(part), sat_index), nan=_UNKNOWN_CHANNEL), 4
        )
    writer.put_each(np.nan_to_num(rough % 1024), 10)
    if has_rates:
        _put_signed(writer, rough_rate_m_s, 14)
    code_ms, phase_ms = code_ms - rough[sat_index] / 1024, phase_ms - rough[sat_index] / 1024
    _put_signed(writer, code_ms * (2**29 if fine else 2**24), 20 if fine else 15)
    _put_signed(writer, phase_ms * (2**31 if fine else 2**29), 24 if fine else 22)
    steps_ms = FINE_LOCK_MS if fine else COARSE_LOCK_MS
    writer.put_each(np.searchsorted(steps_ms, lock_ms, side="right") - 1, 10 if fine else 4)
    writer.put_each(part.half_cycle, 1)
    cn0 = np.round(np.nan_to_num(part.cn0_dbhz) * (16 if fine else 1))
    writer.put_each(np.clip(cn0, 0, 1023 if fine else 63), 10 if fine else 6)
    if has_rates:
        _put_signed(writer, (rate_m_s - rough_rate_m_s[sat_index]) * 1e4, 15)


def _first_known(values: Vector, sat_index: Ints) -> Vector:
    """For each satellite, the first of its values that is not NaN."""
    order = np.lexsort((np.isnan(values), sat_index))
    return values[order[np.unique(sat_index[order], return_index=True)[1]]]


def _channels(part: ObservationEpoch) -> Vector:
    """DF419: GLONASS's frequency channel, as its carrier shows it. Zero for other systems."""
    zero_hz, one_hz = (carrier_hz(part.sat, part.signal, np.full(len(part.sat), k)) for k in (0, 1))
    step_hz = np.where(one_hz > zero_hz, one_hz - zero_hz, np.nan)
    channel = np.round((part.carrier_hz - zero_hz) / step_hz) + GLONASS_CHANNEL_OFFSET
    return np.where(system_of(part.sat) == GLONASS, channel, 0)


def _put_signed(writer: BitWriter, counts: Vector, bits: int) -> None:
    """The most negative value stands for one that is unknown or does not fit."""
    rounded, half = np.round(counts), 1 << bits - 1
    writer.put_each(np.where(np.abs(rounded) < half, rounded, -half), bits)
