"""RTCM 2 messages as events."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surefix.formats.rtcm2 import fields
from surefix.formats.rtcm2.words import Message, MessageReader, signed, unsigned
from surefix.gnss.events import Event, RangeCorrections, Skipped, StationInfo
from surefix.gnss.keys import GLONASS, sat_key, system_of
from surefix.gnss.time import SECOND_NS, GpsTime

DELTA_LIFE_S = 300.0
"""How long a type 2 message keeps the corrections to a replaced ephemeris alive."""


class _Row(NamedTuple):
    sat: int
    correction_m: float
    rate_m_s: float
    issue: int
    sigma_m: float
    usable: bool


class Rtcm2Decoder:
    """Types 1, 2, 3, 9 and 31. Other types count as frames, and tell of the station's health.

    A message holds only the time within the hour. The hour is the one nearest to `near`, which
    then follows the stream. Where `near` may be half an hour out, use `redate`.
    """

    def __init__(self, near: GpsTime | None = None) -> None:
        self.near = near
        self.frames = 0
        self._reader = MessageReader()
        self._station_id: int | None = None
        self._rows: dict[int, _Row] = {}
        self._deltas: dict[int, tuple[GpsTime, _Row]] = {}

    def feed(self, data: bytes) -> list[Event]:
        events: list[Event] = []
        for lost_bits, message in self._reader.feed(data):
            if lost_bits and self.frames:
                events.append(Skipped("bad parity", "RTCM 2", size_bytes=-(-lost_bits // 6)))
            self.frames += 1
            events += self._decode(message)
        return events

    def _decode(self, message: Message) -> list[Event]:
        if message.station_id != self._station_id:
            self._station_id, self._rows, self._deltas = message.station_id, {}, {}
        time = self._time_of(message)
        match message.type:
            case (
                fields.GPS_CORRECTIONS | fields.GPS_PARTIAL_CORRECTIONS | fields.GLONASS_CORRECTIONS
            ) if rows := _rows(message):
                self._rows.update((row.sat, row) for row in rows)
                sets = [self._for_replaced_ephemerides(rows, time), rows]
            case _ if message.health == fields.NOT_WORKING:
                sets = [[row._replace(usable=False) for row in self._rows.values()]]
            case fields.DELTA_CORRECTIONS:
                self._deltas.update((row.sat, (time, row)) for row in _rows(message))
                sets = []
            case fields.STATION:
                return [_station(message)]
            case _:
                sets = []
        return [_corrections(time, message.station_id, rows) for rows in sets if rows]

    def _time_of(self, message: Message) -> GpsTime:
        near = self.near or GpsTime(fields.HOUR_NS)
        on_utc = message.type == fields.GLONASS_CORRECTIONS
        leap_ns = near.leap_seconds * SECOND_NS if on_utc else 0
        time = _in_nearest_hour(message.z_count * fields.Z_COUNT_NS + leap_ns, near)
        if message.body:  # a header alone is too little evidence to move the stream's time
            self.near = time
        return time

    def _for_replaced_ephemerides(self, rows: list[_Row], time: GpsTime) -> list[_Row]:
        """Corrections for users who still hold the old ephemeris: the new ones plus the deltas."""
        old = []
        for row in rows:
            since, delta = self._deltas.get(row.sat, (time, row))
            if delta.issue != row.issue and abs(time - since) <= DELTA_LIFE_S:
                delta_m = delta.correction_m + delta.rate_m_s * (time - since)
                old.append(
                    row._replace(
                        correction_m=row.correction_m + delta_m,
                        rate_m_s=row.rate_m_s + delta.rate_m_s,
                        issue=delta.issue,
                        usable=row.usable and delta.usable,
                    )
                )
        return old


def redate(corrections: RangeCorrections, near: GpsTime) -> RangeCorrections:
    """The same corrections, in the hour that brings them nearest to `near`."""
    time_ns = corrections.time.ns
    if corrections.sat.size and system_of(corrections.sat[0]) == GLONASS:  # counted in UTC
        time_ns += (near.leap_seconds - corrections.time.leap_seconds) * SECOND_NS
    return replace(corrections, time=_in_nearest_hour(time_ns, near))


def _in_nearest_hour(time_ns: int, near: GpsTime) -> GpsTime:
    half_ns = fields.HOUR_NS // 2
    return GpsTime(near.ns + (time_ns - near.ns + half_ns) % fields.HOUR_NS - half_ns)


def _rows(message: Message) -> list[_Row]:
    size = fields.SATELLITE_BITS
    starts = range(0, len(message.body) - size + 1, size)
    return [_row(message, message.body[start : start + size]) for start in starts]


def _row(message: Message, bits: str) -> _Row:
    coarse, udre, number = unsigned(bits[0]), unsigned(bits[1:3]), unsigned(bits[3:8]) or 32
    correction, rate = signed(bits[8:24]), signed(bits[24:32])
    glonass = message.type == fields.GLONASS_CORRECTIONS
    marked = correction == fields.DO_NOT_USE_CORRECTION or rate == fields.DO_NOT_USE_RATE
    sigma_m = fields.UDRE_BOUNDS_M[udre] * fields.UDRE_SCALES[message.health]
    return _Row(
        sat=sat_key(GLONASS, number) if glonass else number,
        correction_m=math.nan if marked else correction * fields.CORRECTION_STEPS_M[coarse],
        rate_m_s=math.nan if marked else rate * fields.RATE_STEPS_M_S[coarse],
        issue=unsigned(bits[33:] if glonass else bits[32:]),
        sigma_m=sigma_m,
        # The last UDRE class has no upper bound, so no true error bar can rest on it.
        usable=not marked and math.isfinite(sigma_m) and message.health != fields.NOT_WORKING,
    )


def _corrections(time: GpsTime, station_id: int, rows: list[_Row]) -> RangeCorrections:
    unique = sorted({row.sat: row for row in rows}.values())
    return RangeCorrections(time, station_id, *map(np.array, zip(*unique, strict=True)))


def _station(message: Message) -> StationInfo | Skipped:
    if len(message.body) < 96:
        return Skipped("short message", "RTCM 2 type 3")
    x_m, y_m, z_m = (
        signed(message.body[start : start + 32]) * fields.COORDINATE_STEP_M for start in (0, 32, 64)
    )
    return StationInfo(station_id=str(message.station_id), arp_ecef_m=(x_m, y_m, z_m))
