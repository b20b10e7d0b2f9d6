"""The observation messages that came before MSM: GPS 1001 to 1004, GLONASS 1009 to 1012."""

import math
from functools import cache

import numpy as np

from surefix.arrays import Matrix
from surefix.formats.rtcm3 import cells as column
from surefix.formats.rtcm3.bits import BitReader, Layout, Values, signed, unsigned, unused
from surefix.formats.rtcm3.cells import GLONASS_CHANNEL_OFFSET, LIGHT_MS_M, Header, time_tag
from surefix.gnss.keys import GLONASS, GPS, SBAS, SYSTEMS, sat_key, signal_id, system_of
from surefix.gnss.signals import LIGHT_M_S, carrier_hz

SYSTEM_OF = dict.fromkeys(range(1001, 1005), GPS) | dict.fromkeys(range(1009, 1013), GLONASS)
MODULUS_M = {GPS: LIGHT_MS_M, GLONASS: 2 * LIGHT_MS_M}
CODE_UNIT_M, PHASE_UNIT_M = 0.02, 0.0005
ROLLOVER_CYCLES = 1500
_NO_PHASE, _NO_CODE = -(2**19), -(2**13)
_FIRST_SBAS_ID = 40  # PRN 120, which RINEX calls S20

# By code indicator: DF010 and DF016 for GPS, DF039 and DF046 for GLONASS.
_SIGNALS = {
    (GPS, 1): ("1C", "1P"),
    (GPS, 2): ("2X", "2P", "2D", "2W"),
    (GLONASS, 1): ("1C", "1P"),
    (GLONASS, 2): ("2C", "2P"),
}
# DF013: the least lock time. Its step starts at 1 s and doubles after every 24 values.
LOCK_S = (0, *np.cumsum(2 ** (np.arange(126) // 24)).tolist(), 937)


@cache
def header_layout(number: int) -> Layout:
    return (
        unsigned("number", 12),
        unsigned("station_id", 12),
        unsigned("time_ms", 27 if SYSTEM_OF[number] == GLONASS else 30),
        unsigned("more_follows", 1),
        unsigned("satellites", 5),
        unused(4),
    )


@cache
def satellite_layout(number: int) -> Layout:
    """Even messages add the whole milliseconds and C/N0; the last two of each four add L2."""
    glonass, extended, dual = SYSTEM_OF[number] == GLONASS, number % 2 == 0, number % 4 in (3, 0)
    fields = (
        (True, unsigned("id", 6)),
        (True, unsigned("mode1", 1)),
        (glonass, unsigned("channel", 5)),
        (True, unsigned("code", 25 if glonass else 24)),
        (True, signed("phase1", 20)),
        (True, unsigned("lock1", 7)),
        (extended, unsigned("moduli", 7 if glonass else 8)),
        (extended, unsigned("cn0_1", 8, 0.25)),
        (dual, unsigned("mode2", 2)),
        (dual, signed("code2", 14)),
        (dual, signed("phase2", 20)),
        (dual, unsigned("lock2", 7)),
        (dual and extended, unsigned("cn0_2", 8, 0.25)),
    )
    return tuple(field for present, field in fields if present)


def read_header(number: int, payload: bytes) -> Header:
    values, system = BitReader(payload[:8]).read(header_layout(number)), SYSTEM_OF[number]
    tag = time_tag(system, values["time_ms"])
    return Header(number, system, values["station_id"], tag, bool(values["more_follows"]))


@cache
def _wavelength_m(sat: int, signal: int, channel: int) -> float:
    hz = carrier_hz(np.array([sat]), np.array([signal]), np.array([float(channel)]))
    return LIGHT_M_S / float(hz[0])


class LegacyReader:
    """Phase is sent relative to code, and rolls over as the ionosphere drives the two apart."""

    def __init__(self) -> None:
        self._phase_less_code_m: dict[tuple[int, int], float] = {}
        self.unknown: set[str] = set()
        """The reserved code indicators that have come."""

    def read_cells(self, header: Header, payload: bytes) -> Matrix:
        """The cells. The odd messages give code and phase only modulo `MODULUS_M`."""
        reader = BitReader(payload)
        count = reader.read(header_layout(header.number))["satellites"]
        satellites = [reader.read(satellite_layout(header.number)) for _ in range(count)]
        rows = [
            row
            for values in satellites
            for band in (1, 2)
            if (row := self._row(header.system, values, band))
        ]
        return np.array(rows).reshape(-1, column.COLUMNS)

    def _row(self, system: int, values: Values, band: int) -> list[float] | None:
        names, mode = _SIGNALS[system, band], values.get(f"mode{band}")
        sat = sat_key(system, values["id"])
        if values["id"] >= _FIRST_SBAS_ID:
            sat = sat_key(SBAS, values["id"] - 20)
        if mode is None or not values["id"] or (system_of(sat), band) == (SBAS, 2):
            return None
        if mode >= len(names):
            self.unknown.add(f"code {mode} on band {band} of system {SYSTEMS[system]}")
            return None
        signal, channel = signal_id(names[mode]), values.get("channel", 0) - GLONASS_CHANNEL_OFFSET
        code_m = values["code"] * CODE_UNIT_M + values.get("moduli", 0) * MODULUS_M[system]
        row = [math.nan] * column.COLUMNS
        row[column.SAT], row[column.SIGNAL] = sat, signal
        if band == 1:
            row[column.CODE_M] = code_m
        elif values["code2"] != _NO_CODE:
            row[column.CODE_M] = code_m + values["code2"] * CODE_UNIT_M
        if values[f"phase{band}"] != _NO_PHASE:
            sent_m = values[f"phase{band}"] * PHASE_UNIT_M
            row[column.PHASE_M] = code_m + self._unrolled_m(sat, signal, channel, sent_m)
        if system_of(sat) == GLONASS and values["channel"] <= 20:
            row[column.CHANNEL] = channel
        row[column.CN0_DBHZ] = values.get(f"cn0_{band}") or math.nan
        row[column.LOCK_MS] = 1000 * LOCK_S[values[f"lock{band}"]]
        row[column.HALF_CYCLE], row[column.LEVEL] = 0, 0
        return row

    def _unrolled_m(self, sat: int, signal: int, channel: int, sent_m: float) -> float:
        rollover_m = ROLLOVER_CYCLES * _wavelength_m(sat, signal, channel)
        before_m = self._phase_less_code_m.get((sat, signal), sent_m)
        unrolled_m = sent_m + round((before_m - sent_m) / rollover_m) * rollover_m
        self._phase_less_code_m[sat, signal] = unrolled_m
        return unrolled_m
