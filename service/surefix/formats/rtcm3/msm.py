"""Multiple signal messages, MSM4 to MSM7, unpacked by a compiled loop."""

import numpy as np
from numpy.typing import NDArray

from surefix.arrays import Ints, Matrix
from surefix.compiled import compiled
from surefix.formats.rtcm3.bits import MalformedError
from surefix.formats.rtcm3.cells import (
    CHANNEL,
    CN0_DBHZ,
    CODE_M,
    COLUMNS,
    GLONASS_CHANNEL_OFFSET,
    HALF_CYCLE,
    LEVEL,
    LIGHT_MS_M,
    LOCK_MS,
    PHASE_M,
    RATE_M_S,
    SAT,
    SIGNAL,
    Header,
    time_tag,
)
from surefix.gnss.keys import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    QZSS,
    SBAS,
    SYSTEMS,
    sat_key,
    signal_id,
)

# A message's number is its system's base plus its level, 1 to 7.
BASES = {GPS: 1070, GLONASS: 1080, GALILEO: 1090, SBAS: 1100, QZSS: 1110, BEIDOU: 1120, NAVIC: 1130}
SYSTEM_OF = {base + level: system for system, base in BASES.items() for level in range(1, 8)}
MAX_CELLS = 64
SBAS_NUMBER_OFFSET = 19  # the mask's first satellite is PRN 120, which RINEX calls S20
_MASKS_START = 73
_FIRST_GLONASS = sat_key(GLONASS, 1)

# The signals of the mask (DF395), by position from 1. QZSS's L1C/B is where Trimble and Septentrio
# receivers put it.
SIGNALS = {
    GPS: {
        2: "1C", 3: "1P", 4: "1W", 8: "2C", 9: "2P", 10: "2W", 15: "2S", 16: "2L", 17: "2X",
        22: "5I", 23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X",
    },
    GLONASS: {2: "1C", 3: "1P", 8: "2C", 9: "2P"},
    GALILEO: {
        2: "1C", 3: "1A", 4: "1B", 5: "1X", 6: "1Z", 8: "6C", 9: "6A", 10: "6B", 11: "6X",
        12: "6Z", 14: "7I", 15: "7Q", 16: "7X", 18: "8I", 19: "8Q", 20: "8X", 22: "5I", 23: "5Q",
        24: "5X",
    },
    BEIDOU: {
        2: "2I", 3: "2Q", 4: "2X", 8: "6I", 9: "6Q", 10: "6X", 14: "7I", 15: "7Q", 16: "7X",
        22: "5D", 23: "5P", 24: "5X", 25: "7D", 26: "7P", 27: "7Z", 30: "1D",
        31: "1P", 32: "1X",
    },
    QZSS: {
        2: "1C", 3: "1E", 9: "6S", 10: "6L", 11: "6X", 15: "2S", 16: "2L", 17: "2X", 22: "5I",
        23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X",
    },
    SBAS: {2: "1C", 22: "5I", 23: "5Q", 24: "5X"},
    NAVIC: {22: "5A"},
}  # fmt: skip
_SIGNAL_IDS = {
    system: np.array([signal_id(names[bit]) if bit in names else 0 for bit in range(1, 33)])
    for system, names in SIGNALS.items()
}
_KNOWN_MASKS = {system: sum(1 << 32 - bit for bit in names) for system, names in SIGNALS.items()}

# The least lock time that each value of the indicator stands for. DF402 doubles at each step.
# DF407 counts 64 single milliseconds, then doubles its step after every 32 values, up to 704.
COARSE_LOCK_MS = np.array([0, *(2 ** np.arange(5, 20))])
FINE_LOCK_MS = np.concatenate([[0], np.cumsum(2 ** np.maximum(np.arange(704) // 32 - 1, 0))])


def read_header(number: int, payload: bytes) -> Header:
    if len(payload) < 7:
        raise MalformedError("it ends inside its header")
    bits = int.from_bytes(payload[:7])
    system, time_ms, weekday = SYSTEM_OF[number], bits >> 2 & 2**30 - 1, None
    if system == GLONASS:
        day, time_ms = divmod(time_ms, 2**27)
        weekday = day if 0 < day < 7 else None  # 7 is unknown; some receivers always send 0
    tag = time_tag(system, time_ms)
    return Header(number, system, bits >> 32 & 0xFFF, tag, bool(bits & 2), weekday)


def unknown_signals(header: Header, payload: bytes) -> list[str]:
    """Those of the message's signal mask, bits 137 to 168, that have no name."""
    mask = int.from_bytes(payload[17:22]) >> 7 & ~_KNOWN_MASKS[header.system] & 0xFFFFFFFF
    bits = [bit for bit in range(1, 33) if mask >> 32 - bit & 1] if mask else []
    return [f"MSM signal {bit} of system {SYSTEMS[header.system]}" for bit in bits]


def read_cells(header: Header, payload: bytes) -> Matrix:
    """The message's cells, less those of signals that have no name."""
    first_sat = sat_key(header.system, 1 + (SBAS_NUMBER_OFFSET if header.system == SBAS else 0))
    data = np.frombuffer(payload, np.uint8)
    cells, intact = _unpack(data, header.number % 10, first_sat, _SIGNAL_IDS[header.system])
    if not intact:
        raise MalformedError("its masks announce more than it holds")
    return cells


@compiled
def _take(data: NDArray[np.uint8], cursor: Ints, count: int, bits: int) -> Ints:
    """The next `count` unsigned fields. Past the end of the data they read as zero."""
    values = np.zeros(count, np.int64)
    for index in range(count):
        start, end = cursor[0], cursor[0] + bits
        cursor[0] = end
        if end <= 8 * len(data):
            window = 0
            for byte in range(start >> 3, end + 7 >> 3):
                window = window << 8 | data[byte]
            values[index] = window >> (-end & 7) & (1 << bits) - 1
    return values


@compiled
def _signed(count: int, bits: int) -> float:
    """Two's complement, in which the most negative value means that there is no measurement."""
    half = 1 << bits - 1
    if count == half:
        return np.nan
    return float(count - 2 * half if count > half else count)


@compiled
def _unpack(
    data: NDArray[np.uint8], level: int, first_sat: int, signal_ids: Ints
) -> tuple[Matrix, bool]:
    has_rates, fine = level % 2, level >= 6
    code_bits, phase_bits, lock_bits, cn0_bits = (20, 24, 10, 10) if fine else (15, 22, 4, 6)
    code_ms, phase_ms, cn0_dbhz = (
        (2.0**-29, 2.0**-31, 2.0**-4) if fine else (2.0**-24, 2.0**-29, 1.0)
    )
    cursor = np.full(1, _MASKS_START)
    sats = np.nonzero(_take(data, cursor, 64, 1))[0]
    signals = np.nonzero(_take(data, cursor, 32, 1))[0]
    present = np.nonzero(_take(data, cursor, len(sats) * len(signals), 1))[0]
    whole_ms = _take(data, cursor, len(sats), 8)  # DF397
    channel = _take(data, cursor, len(sats), 4 * has_rates)  # DF419
    rough = _take(data, cursor, len(sats), 10)  # DF398
    rough_rate = _take(data, cursor, len(sats), 14 * has_rates)  # DF399
    code = _take(data, cursor, len(present), code_bits)  # DF400, DF405
    phase = _take(data, cursor, len(present), phase_bits)  # DF401, DF406
    lock = _take(data, cursor, len(present), lock_bits)  # DF402, DF407
    half_cycle = _take(data, cursor, len(present), 1)  # DF420
    cn0 = _take(data, cursor, len(present), cn0_bits)  # DF403, DF408
    rate = _take(data, cursor, len(present), 15 * has_rates)  # DF404

    cells, rows = np.full((len(present), COLUMNS), np.nan), 0
    for cell in range(len(present)):
        sat, signal = divmod(present[cell], len(signals))
        if signal_ids[signals[signal]] == 0:
            continue
        row, rows = cells[rows], rows + 1
        row[SAT], row[SIGNAL] = first_sat + sats[sat], signal_ids[signals[signal]]
        if whole_ms[sat] != 255:
            rough_ms = whole_ms[sat] + rough[sat] / 1024
            row[CODE_M] = (rough_ms + _signed(code[cell], code_bits) * code_ms) * LIGHT_MS_M
            row[PHASE_M] = (rough_ms + _signed(phase[cell], phase_bits) * phase_ms) * LIGHT_MS_M
        if has_rates:
            row[RATE_M_S] = _signed(rough_rate[sat], 14) + _signed(rate[cell], 15) * 1e-4
            if first_sat == _FIRST_GLONASS and channel[sat] <= 13:
                row[CHANNEL] = channel[sat] - GLONASS_CHANNEL_OFFSET
        if cn0[cell]:
            row[CN0_DBHZ] = cn0[cell] * cn0_dbhz
        row[LOCK_MS] = FINE_LOCK_MS[min(lock[cell], 704)] if fine else COARSE_LOCK_MS[lock[cell]]
        row[HALF_CYCLE], row[LEVEL] = half_cycle[cell], level
    return cells[:rows], cursor[0] <= 8 * len(data)
