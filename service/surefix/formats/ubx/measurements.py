"""RXM-RAWX: one epoch of code, phase and Doppler."""

import struct

import numpy as np

from surefix.arrays import Mask
from surefix.formats.common.arcs import LockTimes
from surefix.formats.common.unknown_signals import UnknownSignals
from surefix.formats.rtcm3.bits import MalformedError
from surefix.formats.ubx.signals import BEIDOU_GEO, GLONASS_CHANNEL_OFFSET, SATS, SIGNALS
from surefix.gnss.events import ObservationEpoch, Skipped
from surefix.gnss.keys import SIGNAL_LIMIT
from surefix.gnss.signals import carrier_hz
from surefix.gnss.time import WEEK_S, GpsTime

_HEADER = struct.Struct("<dHxB4x")  # time of week, week, number of measurements
_MEASUREMENT = np.dtype(
    [
        ("code_m", "<f8"),
        ("phase_cycles", "<f8"),
        ("doppler_hz", "<f4"),
        *((name, "u1") for name in ("gnss_id", "sv_id", "sig_id", "freq_id")),
        ("lock_ms", "<u2"),
        *((name, "u1") for name in ("cn0_dbhz", "code_sigma", "phase_sigma", "doppler_sigma")),
        ("status", "u1"),
        ("reserved", "u1"),
    ]
)
_CODE_VALID, _PHASE_VALID, _HALF_RESOLVED, _HALF_SUBTRACTED = 1, 2, 4, 8  # bits of the status
_NO_PHASE_SIGMA = 0x0F
_LONGEST_LOCK_MS = 64_500  # where the count stops
_LOCK_SLACK_MS = 10  # the receiver steps its time tags by whole milliseconds
_SLOT_NOT_DECODED = 255  # of a GLONASS satellite, for its first seconds
_LAST_WEEK = 11_000  # in the year 2190


class Measurements:
    def __init__(self) -> None:
        self._locks = LockTimes(_LOCK_SLACK_MS)
        self._unknown, self._left_out = UnknownSignals(), list[Skipped]()

    def take_unknown(self) -> list[Skipped]:
        """The signals that have been left out for the first time."""
        left_out, self._left_out = self._left_out, []
        return left_out

    def read(self, payload: bytes) -> ObservationEpoch | None:
        """None until the receiver knows the week and tracks something."""
        tow_s, week, count = _HEADER.unpack_from(payload)
        if len(payload) != _HEADER.size + count * _MEASUREMENT.itemsize:
            raise MalformedError(f"its length does not fit {count} measurements")
        if not (0 <= tow_s < WEEK_S + 1 and week < _LAST_WEEK):
            raise MalformedError("its time is impossible")
        rows = np.frombuffer(payload, _MEASUREMENT, offset=_HEADER.size)
        epoch = self._epoch(GpsTime.from_week(week, tow_s), rows) if week else None
        return epoch if epoch and len(epoch.sat) else None

    def _epoch(self, time: GpsTime, rows: np.ndarray) -> ObservationEpoch:
        sat = SATS[rows["gnss_id"], rows["sv_id"]].astype(np.int64)
        signal = SIGNALS[rows["gnss_id"], rows["sig_id"]].astype(np.int64)
        has_code, has_phase = _validity(rows)
        known = np.flatnonzero((sat > 0) & (signal > 0) & (has_code | has_phase))
        if len(known) < len(rows):
            unnamed = (signal == 0) | ((sat == 0) & (rows["sv_id"] != _SLOT_NOT_DECODED))
            self._left_out += self._unknown.report(
                f"UBX signal {row['sig_id']} of gnssId {row['gnss_id']}"
                if SIGNALS[row["gnss_id"], row["sig_id"]] == 0
                else f"UBX satellite {row['sv_id']} of gnssId {row['gnss_id']}"
                for row in rows[unnamed & (has_code | has_phase)]
            )
        keys, first = np.unique((sat * SIGNAL_LIMIT + signal)[known], return_index=True)
        order = known[first]
        rows, sat, signal, has_phase = rows[order], sat[order], signal[order], has_phase[order]
        channel = np.where(rows["freq_id"] <= 13, rows["freq_id"], np.nan) - GLONASS_CHANNEL_OFFSET
        # The receiver's phase of BeiDou's geostationary satellites is half a cycle from that of
        # the others. RTKLIB's converter makes the same correction.
        phase_cycles = np.where(has_phase, rows["phase_cycles"], np.nan) + 0.5 * BEIDOU_GEO[sat]
        doppler_hz = np.where(np.isfinite(rows["doppler_hz"]), rows["doppler_hz"], np.nan)
        longest_ms = np.full(len(rows), _LONGEST_LOCK_MS)
        halves = rows["status"] & (_HALF_RESOLVED | _HALF_SUBTRACTED)
        return ObservationEpoch(
            time,
            sat,
            signal,
            code_m=np.where(has_code[order], rows["code_m"], np.nan),
            phase_cycles=phase_cycles,
            doppler_hz=doppler_hz.astype(np.float64),
            cn0_dbhz=np.where(rows["cn0_dbhz"] > 0, rows["cn0_dbhz"], np.nan),
            carrier_hz=carrier_hz(sat, signal, channel),
            arc=self._locks.arcs(time, keys, has_phase, rows["lock_ms"], longest_ms, halves),
            half_cycle=has_phase & (rows["status"] & _HALF_RESOLVED == 0),
        )


def _validity(rows: np.ndarray) -> tuple[Mask, Mask]:
    code_m, size_cycles = rows["code_m"], np.abs(rows["phase_cycles"])
    has_code = (rows["status"] & _CODE_VALID > 0) & (code_m > 0) & (code_m < 1e10)
    has_phase = (rows["status"] & _PHASE_VALID > 0) & (size_cycles > 0.5) & (size_cycles < 1e12)
    return has_code, has_phase & (rows["phase_sigma"] & 0x0F != _NO_PHASE_SIGMA)
