"""The sub-blocks of MeasEpoch and MeasExtra, for the main antenna.

A satellite's first signal is given whole, and its others as offsets from that one.
"""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

from surefix.formats.rtcm3.bits import MalformedError
from surefix.formats.sbf.signals import GLONASS_CHANNEL_OFFSET

_FIRST_SUB_BLOCK = 20
# Channel, type, SVID; code, high and low; Doppler; phase, low and high; C/N0, lock, info, others.
_FIRST = struct.Struct("<4BIiHbBHBB")
# Type, lock, C/N0, high bits of code and Doppler; of phase; info; low bits of code, phase, Doppler.
_OTHER = struct.Struct("<4BbB3H")
_EXTRA = struct.Struct("<BB13xB")  # channel, type, and more bits of C/N0 and of the signal number
_HIGHER_SIGNAL = 31  # the number is then 32 more than the info's top five bits
_FDMA_SIGNALS = range(8, 12)
_P_CODE_SIGNALS = (1, 2)  # weak enough to need no offset of 10 dB
_HALF_CYCLE = 0b100


class Signal(NamedTuple):
    """Numbers are NaN where the receiver has none."""

    number: int
    code_m: float
    phase_less_code_cycles: float
    doppler_offset_hz: float
    """Beyond the first signal's Doppler, scaled to this carrier."""
    cn0_dbhz: float
    lock_s: int
    longest_lock_s: int
    half_cycle: bool


class Channel(NamedTuple):
    """One satellite, as one of the receiver's channels tracks it."""

    number: int
    svid: int
    glonass_channel: float
    doppler_hz: float
    signals: list[Signal]


def channels(block: bytes) -> Iterator[Channel]:
    """Later revisions lengthen the sub-blocks, so their sizes are taken from the block."""
    count, first_bytes, other_bytes = struct.unpack_from("<3B", block, 14)
    at = _FIRST_SUB_BLOCK
    for _ in range(count):
        *fields, others = _FIRST.unpack_from(block, at)
        if first_bytes < _FIRST.size or (others and other_bytes < _OTHER.size):
            raise MalformedError("its sub-blocks are too short")
        starts = [at + first_bytes + index * other_bytes for index in range(others)]
        at += first_bytes + others * other_bytes
        if _is_main_antenna(fields[1]):
            channel = _channel(*fields)
            code_m = channel.signals[0].code_m
            for each in (_OTHER.unpack_from(block, start) for start in starts):
                if _is_main_antenna(each[0]):
                    channel.signals.append(_other_signal(code_m, *each))
            yield channel


def finer_cn0_dbhz(block: bytes) -> dict[tuple[int, int], float]:
    """From MeasExtra, by channel and signal number: what to add to MeasEpoch's quarter decibels."""
    count, size = struct.unpack_from("<2B", block, 14)
    if size < _EXTRA.size or block[5] >> 5 < 3:  # the bits came with revision 3
        return {}
    # The count is modulo 256.
    count += ((len(block) - _FIRST_SUB_BLOCK) // size - count) // 256 * 256
    rows = (_EXTRA.unpack_from(block, _FIRST_SUB_BLOCK + index * size) for index in range(count))
    return {
        (channel, _signal_number(kind, bits)): (bits & 0b111) / 32
        for channel, kind, bits in rows
        if _is_main_antenna(kind)
    }


def _channel(*fields: int) -> Channel:
    channel, kind, svid, code_high, code_low, doppler, phase_low, phase_high, cn0, lock, info = (
        fields
    )
    number, code_mm = _signal_number(kind, info), (code_high & 0x0F) << 32 | code_low
    signal = Signal(
        number,
        code_mm / 1000 or math.nan,
        _count(phase_high, phase_low, 8) / 1000 if lock != 0xFFFF else math.nan,
        0.0,
        _cn0_dbhz(cn0, number),
        lock,
        0xFFFE,
        bool(info & _HALF_CYCLE),
    )
    glonass_channel = (info >> 3) - GLONASS_CHANNEL_OFFSET
    known = number in _FDMA_SIGNALS and -7 <= glonass_channel <= 13
    doppler_hz = doppler / 10_000 if doppler != -(2**31) else math.nan
    return Channel(channel, svid, glonass_channel if known else math.nan, doppler_hz, [signal])


def _other_signal(first_code_m: float, *fields: int) -> Signal:
    kind, lock, cn0, highs, phase_high, info, code_low, phase_low, doppler_low = fields
    number = _signal_number(kind, info)
    return Signal(
        number,
        first_code_m + _count(highs, code_low, 3) / 1000,
        _count(phase_high, phase_low, 8) / 1000 if lock != 0xFF else math.nan,
        _count(highs >> 3, doppler_low, 5) / 10_000,
        _cn0_dbhz(cn0, number),
        lock,
        0xFE,
        bool(info & _HALF_CYCLE),
    )


def _count(high: int, low: int, high_bits: int) -> float:
    """Two's complement above 16 low bits. The most negative value means that there is none."""
    half = 1 << high_bits - 1
    count = ((high + half) % (2 * half) - half << 16) + low
    return math.nan if count == -half << 16 else count


def _cn0_dbhz(count: int, number: int) -> float:
    return math.nan if count == 0xFF else count / 4 + 10 * (number not in _P_CODE_SIGNALS)


def _signal_number(kind: int, info: int) -> int:
    return 32 + (info >> 3) if kind & 0x1F == _HIGHER_SIGNAL else kind & 0x1F


def _is_main_antenna(kind: int) -> bool:
    return kind >> 5 == 0
