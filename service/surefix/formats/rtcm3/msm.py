"""Multiple signal messages, MSM4 to MSM7, unpacked by a compiled loop."""

import math

import numpy as np
from numpy.typing import NDArray

from surefix.arrays import Ints, Matrix
from surefix.compiled import compiled, subroutine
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


def _masks(payload: bytes) -> tuple[int, int]:
    """Of the satellites and of the signals: bits 73 to 168. Past the end they read as zero."""
    return divmod(int.from_bytes(payload[9:22].ljust(13, b"\0")) >> 7 & 2**96 - 1, 2**32)


def unknown_signals(header: Header, payload: bytes) -> list[str]:
    """Those of the message's signal mask that have no name."""
    mask = _masks(payload)[1] & ~_KNOWN_MASKS[header.system]
    bits = [bit for bit in range(1, 33) if mask >> 32 - bit & 1] if mask else []
    return [f"MSM signal {bit} of system {SYSTEMS[header.system]}" for bit in bits]


def read_cells(header: Header, payload: bytes) -> Matrix:
    """The message's cells, less those of signals that have no name."""
    first_sat = sat_key(header.system, 1 + (SBAS_NUMBER_OFFSET if header.system == SBAS else 0))
    data = np.frombuffer(payload, np.uint8)
    sats, signals = _masks(payload)
    most = sats.bit_count() * signals.bit_count()
    cells, masks = np.empty((most, COLUMNS)), np.empty((3, max(most, 64)), np.int64)
    count = _unpack(data, header.number % 10, first_sat, _SIGNAL_IDS[header.system], masks, cells)
    if count < 0:
        raise MalformedError("its masks announce more than it holds")
    return cells[:count]


@subroutine
def _field(data: NDArray[np.uint8], start: int, bits: int, index: int) -> int:
    """One of the unsigned fields that begin at bit `start`. Past the end it reads as zero."""
    first, window = start + index * bits, 0
    if first + bits <= 8 * len(data):
        for byte in range(first >> 3, first + bits + 7 >> 3):
            window = window << 8 | data[byte]
    return window >> (-(first + bits) & 7) & (1 << bits) - 1


@subroutine
def _signed(count: int, bits: int) -> float:
    """Two's complement, in which the most negative value means that there is no measurement."""
    half = 1 << bits - 1
    return math.nan if count == half else 1.0 * (count - 2 * half * (count > half))


@subroutine
def _set_bits(data: NDArray[np.uint8], start: int, bits: int, places: Ints) -> int:
    """Lists them in `places`, and counts them."""
    count = 0
    for place in range(bits):
        places[count] = place
        count += _field(data, start, 1, place)
    return count


@compiled
def _unpack(
    data: NDArray[np.uint8],
    level: int,
    first_sat: int,
    signal_ids: Ints,
    masks: Ints,
    cells: Matrix,
) -> int:
    """Returns the number of cells, or -1 if the message is too short for them."""
    has_rates, fine = level % 2, level >= 6
    code_bits, phase_bits, lock_bits, cn0_bits = (20, 24, 10, 10) if fine else (15, 22, 4, 6)
    code_ms, phase_ms, cn0_dbhz = (
        (2.0**-29, 2.0**-31, 2.0**-4) if fine else (2.0**-24, 2.0**-29, 1.0)
    )
    sats, signals, present = masks[0], masks[1], masks[2]
    sat_count = _set_bits(data, _MASKS_START, 64, sats)
    signal_count = _set_bits(data, _MASKS_START + 64, 32, signals)
    count = _set_bits(data, _MASKS_START + 96, sat_count * signal_count, present)
    # The bit at which each run of fields begins.
    whole_ms = _MASKS_START + 96 + sat_count * signal_count  # DF397
    channel = whole_ms + 8 * sat_count  # DF419
    rough = channel + 4 * has_rates * sat_count  # DF398
    rough_rate = rough + 10 * sat_count  # DF399
    code = rough_rate + 14 * has_rates * sat_count  # DF400, DF405
    phase = code + code_bits * count  # DF401, DF406
    lock = phase + phase_bits * count  # DF402, DF407
    half_cycle = lock + lock_bits * count  # DF420
    cn0 = half_cycle + count  # DF403, DF408
    rate = cn0 + cn0_bits * count  # DF404

    row = 0
    for cell in range(count):
        sat, signal = present[cell] // signal_count, signals[present[cell] % signal_count]
        if signal_ids[signal] == 0:
            continue
        for column in range(COLUMNS):
            cells[row, column] = math.nan
        cells[row, SAT], cells[row, SIGNAL] = first_sat + sats[sat], signal_ids[signal]
        rough_ms = _field(data, whole_ms, 8, sat) + _field(data, rough, 10, sat) / 1024
        if rough_ms < 255:
            fine_ms = _signed(_field(data, code, code_bits, cell), code_bits) * code_ms
            cells[row, CODE_M] = (rough_ms + fine_ms) * LIGHT_MS_M
            fine_ms = _signed(_field(data, phase, phase_bits, cell), phase_bits) * phase_ms
            cells[row, PHASE_M] = (rough_ms + fine_ms) * LIGHT_MS_M
        if has_rates:
            fine_m_s = _signed(_field(data, rate, 15, cell), 15) * 1e-4
            cells[row, RATE_M_S] = _signed(_field(data, rough_rate, 14, sat), 14) + fine_m_s
            sent = _field(data, channel, 4, sat)
            if first_sat == _FIRST_GLONASS and sent <= 13:
                cells[row, CHANNEL] = sent - GLONASS_CHANNEL_OFFSET
        strength, locked = _field(data, cn0, cn0_bits, cell), _field(data, lock, lock_bits, cell)
        if strength:
            cells[row, CN0_DBHZ] = strength * cn0_dbhz
        cells[row, LOCK_MS] = FINE_LOCK_MS[min(locked, 704)] if fine else COARSE_LOCK_MS[locked]
        cells[row, HALF_CYCLE], cells[row, LEVEL] = _field(data, half_cycle, 1, cell), level
        row += 1
    return row if rate + 15 * has_rates * count <= 8 * len(data) else -1
