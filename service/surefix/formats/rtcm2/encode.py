"""Corrections and station coordinates as RTCM 2."""

import math
from bisect import bisect_left

import numpy as np

from surefix.arrays import Vector
from surefix.formats.rtcm2 import fields
from surefix.formats.rtcm2.words import (
    DATA_BITS,
    MAX_WORDS,
    Z_COUNTS_PER_HOUR,
    Message,
    MessageWriter,
    bits_of,
)
from surefix.gnss.events import RangeCorrections, Xyz
from surefix.gnss.keys import GLONASS, GPS, number_of, sat_key
from surefix.gnss.time import SECOND_NS, GpsTime

_SATELLITES_PER_MESSAGE = MAX_WORDS * DATA_BITS // fields.SATELLITE_BITS
_TYPES = {GPS: fields.GPS_CORRECTIONS, GLONASS: fields.GLONASS_CORRECTIONS}


class Rtcm2Encoder:
    """One station's stream. A client may join it at any message."""

    def __init__(self, station_id: int) -> None:
        if not 0 <= station_id <= 1023:
            raise ValueError(f"an RTCM 2 station id is from 0 to 1023, not {station_id}")
        self._station_id = station_id
        self._writer = MessageWriter()
        self._sequence = 0
        self._health = 0

    def corrections(self, corrections: RangeCorrections, *, working: bool = True) -> bytes:
        """Type 1 for GPS and type 31 for GLONASS. The format has no room for other systems."""
        stated_m = corrections.sigma_m[corrections.usable]
        self._health = _tightest_scale(stated_m) if working else fields.NOT_WORKING
        frames = b""
        for system, message_type in _TYPES.items():
            number = corrections.sat - sat_key(system, 0)
            rows = np.flatnonzero((number >= 1) & (number <= 32)).tolist()
            leap_ns = corrections.time.leap_seconds * SECOND_NS if system == GLONASS else 0
            z_count, late_ns = divmod(corrections.time.ns - leap_ns, fields.Z_COUNT_NS)
            parts = [self._satellite(corrections, row, late_ns / SECOND_NS) for row in rows]
            for start in range(0, len(parts), _SATELLITES_PER_MESSAGE):
                body = "".join(parts[start : start + _SATELLITES_PER_MESSAGE])
                frames += self._write(message_type, z_count, body)
        return frames

    def station(self, time: GpsTime, ecef_m: Xyz) -> bytes:
        """Type 3."""
        body = "".join(bits_of(round(axis_m / fields.COORDINATE_STEP_M), 32) for axis_m in ecef_m)
        return self._write(fields.STATION, time.ns // fields.Z_COUNT_NS, body)

    def _write(self, message_type: int, z_count: int, body: str) -> bytes:
        sequence, self._sequence = self._sequence, (self._sequence + 1) % 8
        z_count %= Z_COUNTS_PER_HOUR
        return self._writer.write(
            Message(message_type, self._station_id, z_count, sequence, self._health, body)
        )

    def _satellite(self, corrections: RangeCorrections, row: int, late_s: float) -> str:
        """One satellite's bits, taken back by `late_s` to the instant of the z-count."""
        rate_m_s = float(corrections.rate_m_s[row])
        correction_m = float(corrections.correction_m[row]) - rate_m_s * late_s
        counts = _quantised(correction_m, rate_m_s) if corrections.usable[row] else None
        coarse, correction, rate = counts or (
            0,
            fields.DO_NOT_USE_CORRECTION,
            fields.DO_NOT_USE_RATE,
        )
        udre = _udre(float(corrections.sigma_m[row]), self._health) if counts else 3
        layout = (
            (coarse, 1), (udre, 2), (number_of(int(corrections.sat[row])), 5),
            (correction, 16), (rate, 8), (int(corrections.issue[row]), 8),
        )  # fmt: skip
        return "".join(bits_of(*field) for field in layout)


def _quantised(correction_m: float, rate_m_s: float) -> tuple[int, int, int] | None:
    """The scale bit and both counts, at the finer scale that holds them. None if neither does."""
    for coarse in (0, 1):
        correction = correction_m / fields.CORRECTION_STEPS_M[coarse]
        rate = rate_m_s / fields.RATE_STEPS_M_S[coarse]
        if abs(correction) <= 32767 and abs(rate) <= 127:
            return coarse, round(correction), round(rate)
    return None


def _udre(sigma_m: float, health: int) -> int:
    """The first class whose bound is not below `sigma_m`."""
    if math.isnan(sigma_m):
        return 3
    scale = fields.UDRE_SCALES[health]
    return bisect_left([bound_m * scale for bound_m in fields.UDRE_BOUNDS_M], sigma_m)


def _tightest_scale(sigmas_m: Vector) -> int:
    """The health word under which the UDRE classes overstate these sigmas least."""
    bounded_m = sigmas_m[sigmas_m <= fields.UDRE_BOUNDS_M[2]].tolist()

    def overstatement(health: int) -> float:
        scale = fields.UDRE_SCALES[health]
        return sum(
            math.log(scale * fields.UDRE_BOUNDS_M[_udre(sigma_m, health)]) for sigma_m in bounded_m
        )

    return min(range(fields.NOT_MONITORED), key=overstatement)
