"""HAS message type 1: a header, then the blocks that its flags announce.

The satellites and signals of every block are those of a mask, which an earlier message may bring.
"""

import math
from collections.abc import Callable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from surefix.formats.rtcm3.bits import BitReader, MalformedError, signed, unsigned, unused
from surefix.gnss.events import (
    HAS_PROVIDER,
    CodeBiases,
    Correction,
    PhaseBiases,
    SsrClocks,
    SsrOrbits,
)
from surefix.gnss.keys import GALILEO, GPS, sat_key, signal_id, system_of
from surefix.gnss.signals import LIGHT_M_S, carrier_hz
from surefix.gnss.time import GpsTime

_BLOCKS = ("mask", "orbits", "clocks", "some_clocks", "code_biases", "phase_biases")
HEADER = (
    unsigned("time_of_hour_s", 12),
    *(unsigned(block, 1) for block in _BLOCKS),
    unused(4),
    unsigned("mask_id", 5),
    unsigned("iod_set", 5),
)
_IOD_SETS = 32
_SYSTEMS = {0: GPS, 2: GALILEO}
_ISSUE_BITS = {GPS: 8, GALILEO: 10}
_SIGNALS = {
    GPS: "1C -- -- 1S 1L 1X 2S 2L 2X 2P -- 5I 5Q 5X -- --",
    GALILEO: "1B 1C 1X 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6B 6C 6X --",
}
_VALIDITY_S = (5, 10, 15, 20, 30, 60, 90, 120, 180, 240, 300, 600, 900, 1800, 3600)
# As bits and unit. The lowest value of each means that it is not available.
_OFFSETS_M = (13, 0.0025), (12, 0.008), (12, 0.008)
_CLOCK_M, _CODE_BIAS_M, _PHASE_BIAS_CYCLES = (13, 0.0025), (11, 0.02), (11, 0.01)
_DO_NOT_USE_M = 4095 * 0.0025  # the highest value of a clock


class Mask(NamedTuple):
    sats: dict[int, list[int]]
    """By system, in the order of the message."""
    cells: list[tuple[int, int]]
    """Each satellite and signal that has biases. A signal that we cannot name is 0."""
    unread: frozenset[int]
    """The systems whose corrections refer to another navigation message than LNAV or I/NAV."""


def read_mask(reader: BitReader) -> Mask:
    sats: dict[int, list[int]] = {}
    cells: list[tuple[int, int]] = []
    unread = set()
    for _ in range(reader.take(4)):
        system = _system(reader)
        if system in sats:
            raise MalformedError("its mask has a system twice")
        sats[system] = [sat_key(system, n) for n in compress(range(1, 41), _flags(reader, 40))]
        names = compress(_SIGNALS[system].split(), _flags(reader, 16))
        signals = [0 if name == "--" else signal_id(name) for name in names]
        every = [(sat, signal) for sat in sats[system] for signal in signals]
        cells += compress(every, _flags(reader, len(every))) if reader.take(1) else every
        if reader.take(3):
            unread.add(system)
    reader.take(6)
    return Mask(sats, cells, frozenset(unread))


class Body:
    """The blocks after the mask, read in their order."""

    def __init__(self, reader: BitReader, header: dict[str, int], mask: Mask, time: GpsTime):
        self._reader, self._header, self._mask, self._time = reader, header, mask, time
        # Orbits and clocks belong together if both of these agree.
        self._iod = _IOD_SETS * header["mask_id"] + header["iod_set"]

    def corrections(self) -> Iterator[Correction]:
        readers: list[Callable[[float], Correction]]
        readers = [self._orbits, self._clocks, self._some_clocks, self._codes, self._phases]
        for block, read in zip(_BLOCKS[1:], readers, strict=True):
            if self._header[block] and len((found := read(self._validity_s())).sat):
                yield found

    def _validity_s(self) -> float:
        if (index := self._reader.take(4)) >= len(_VALIDITY_S):
            raise MalformedError("its validity interval is a reserved one")
        return float(_VALIDITY_S[index])

    def _value(self, bits: int, unit: float) -> float:
        count = self._reader.read((signed("count", bits),))["count"]
        return math.nan if count == -(1 << bits - 1) else float(count * unit)

    def _orbits(self, valid_s: float) -> SsrOrbits:
        """HAS adds its offsets to the broadcast orbit, so their sign is turned."""
        rows = [
            (sat, self._reader.take(_ISSUE_BITS[system]), *(self._value(*f) for f in _OFFSETS_M))
            for system, sats in self._mask.sats.items()
            for sat in sats
        ]
        table = np.array(rows).reshape(-1, 5)
        table = table[~np.isin(system_of(table[:, 0].astype(np.int64)), list(self._mask.unread))]
        sat, issue = table[:, :2].astype(np.int64).T
        return SsrOrbits(
            *(self._time, 0.0, self._iod, sat, issue, -table[:, 2:], np.zeros((len(sat), 3))),
            source="has",
            valid_s=valid_s,
            provider=HAS_PROVIDER,
        )

    def _clocks(self, valid_s: float) -> SsrClocks:
        multipliers = [self._reader.take(2) + 1 for _ in self._mask.sats]
        clocks_m: dict[int, float] = {}
        for sats, multiplier in zip(self._mask.sats.values(), multipliers, strict=True):
            clocks_m |= self._clock_values_m(sats, multiplier)
        return self._as_clocks(clocks_m, valid_s)

    def _some_clocks(self, valid_s: float) -> SsrClocks:
        clocks_m: dict[int, float] = {}
        for _ in range(self._reader.take(4)):
            sats, multiplier = self._mask.sats.get(_system(self._reader)), self._reader.take(2) + 1
            if sats is None:
                raise MalformedError("it has clocks of a system that its mask lacks")
            chosen = list(compress(sats, _flags(self._reader, len(sats))))
            clocks_m |= self._clock_values_m(chosen, multiplier)
        return self._as_clocks(clocks_m, valid_s)

    def _clock_values_m(self, sats: list[int], multiplier: int) -> dict[int, float]:
        """Those that are not available are left out, and those not to be used are NaN."""
        sent_m = {sat: self._value(*_CLOCK_M) for sat in sats}
        return {
            sat: math.nan if clock_m == _DO_NOT_USE_M else multiplier * clock_m
            for sat, clock_m in sent_m.items()
            if not math.isnan(clock_m)
        }

    def _as_clocks(self, clocks_m: dict[int, float], valid_s: float) -> SsrClocks:
        sat, polynomial_m = np.array(list(clocks_m), np.int64), np.zeros((len(clocks_m), 3))
        polynomial_m[:, 0] = list(clocks_m.values())
        return SsrClocks(self._time, 0.0, self._iod, sat, polynomial_m, "has", valid_s)

    def _codes(self, valid_s: float) -> CodeBiases:
        """Biases are sent to be added to the observation, so their sign is turned."""
        bias_m = np.array([-self._value(*_CODE_BIAS_M) for _ in self._mask.cells])
        sat, signal = np.array(self._mask.cells, np.int64).reshape(-1, 2).T
        given = (signal > 0) & ~np.isnan(bias_m)
        end = self._time + valid_s
        return CodeBiases(self._time, end, sat[given], signal[given], bias_m[given], "has")

    def _phases(self, valid_s: float) -> PhaseBiases:
        rows = [(self._value(*_PHASE_BIAS_CYCLES), self._reader.take(2)) for _ in self._mask.cells]
        cycles, discontinuity = np.array(rows).reshape(-1, 2).T
        sat, signal = np.array(self._mask.cells, np.int64).reshape(-1, 2).T
        bias_m = -cycles * LIGHT_M_S / carrier_hz(sat, signal, np.zeros(len(sat)))
        given = ~np.isnan(bias_m)
        columns = sat[given], signal[given], bias_m[given], discontinuity[given].astype(np.int64)
        return PhaseBiases(self._time, self._time + valid_s, *columns, source="has")


def _system(reader: BitReader) -> int:
    if (gnss_id := reader.take(4)) not in _SYSTEMS:
        raise MalformedError(f"it corrects the unknown system {gnss_id}")
    return _SYSTEMS[gnss_id]


def _flags(reader: BitReader, count: int) -> list[int]:
    return [reader.take(1) for _ in range(count)]
