"""Finds the frames of RTCM 3, UBX, SBF and NMEA in a stream of bytes, wherever it is cut."""

import re
import struct
from binascii import crc_hqx
from functools import reduce
from operator import xor
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from surefix.compiled import compiled
from surefix.formats.rtcm3.frames import CRC_BYTES, HEADER_BYTES, PREAMBLE, crc24q

Kind: TypeAlias = Literal["rtcm3", "ubx", "sbf", "nmea", "corrupt", "other"]
Piece: TypeAlias = tuple[Kind, bytes]

MAX_UBX_PAYLOAD_BYTES = 8192  # RXM-RAWX with its most, 255 signals, takes 8176
MAX_SBF_BYTES = 16_384  # MeasExtra for a thousand signals
MAX_NMEA_BYTES = 1024  # makers' own sentences run far past the standard's 82

_START = re.compile(rb"\xd3(?:[\x00-\x03]|\Z)|\xb5(?:\x62|\Z)|[$!]")
_SENTENCE_START = rb"[$!]([\x20\x22\x23\x25-\x29\x2b-\x7e]{0,%d})" % MAX_NMEA_BYTES
_SENTENCE = re.compile(_SENTENCE_START + rb"\*([0-9A-Fa-f]{2})\r?\n")
_UNFINISHED_SENTENCE = re.compile(_SENTENCE_START + rb"(?:\*[0-9A-Fa-f]{0,2}\r?)?\Z")
_SBF_HEADER = struct.Struct("<2x3H")  # CRC, block number under a revision, length
_SBF_NUMBERS = range(4000, 6100)
_UNFINISHED, _NO_FRAME = -1, 0


class Framer:
    """Cuts a stream into frames and the bytes between them. It holds back at most one frame.

    The first byte of a frame that fails its checksum is a "corrupt" piece. The search goes on from
    the next byte, since the frame's length may be what was damaged.
    """

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[Piece]:
        buffer = self.pending + data
        array = np.frombuffer(buffer, np.uint8)
        pieces: list[Piece] = []
        settled = search_from = 0
        pending_from = len(buffer)
        while found := _START.search(buffer, search_from):
            start = found.start()
            kind, end = _frame_at(buffer, array, start)
            if end == _UNFINISHED:
                pending_from = start
                break
            search_from = start + 1
            if end != _NO_FRAME:
                if settled < start:
                    pieces.append(("other", buffer[settled:start]))
                pieces.append((kind, buffer[start:end]))
                settled = search_from = end
        if settled < pending_from:
            pieces.append(("other", buffer[settled:pending_from]))
        self.pending = buffer[pending_from:]
        return pieces

    def resynchronise(self) -> list[Piece]:
        """Recover whole frames that wait behind a start which announced more than has come."""
        trial, pieces = Framer(), []
        trial.pending = self.pending
        recovered: list[Piece] = []
        while trial.pending:
            false_start, trial.pending = trial.pending[:1], trial.pending[1:]
            behind = trial.feed(b"")
            pieces += [("other", false_start), *behind]
            if any(kind not in ("other", "corrupt") for kind, _ in behind):
                recovered, pieces, self.pending = recovered + pieces, [], trial.pending
        return recovered


def _frame_at(buffer: bytes, array: NDArray[np.uint8], start: int) -> tuple[Kind, int]:
    """What begins at `start`, and where it ends."""
    kind: Kind
    if buffer[start] == PREAMBLE:
        length = int.from_bytes(buffer[start + 1 : start + HEADER_BYTES])
        kind, end = "rtcm3", start + HEADER_BYTES + length + CRC_BYTES
        if end > len(buffer):
            return kind, _UNFINISHED
        intact = crc24q(array, start, end) == 0
    elif buffer[start] == 0xB5:
        length = int.from_bytes(buffer[start + 4 : start + 6], "little")
        kind, end = "ubx", start + 8 + length
        if length > MAX_UBX_PAYLOAD_BYTES:
            return kind, _NO_FRAME
        if end > len(buffer):
            return kind, _UNFINISHED
        intact = _fletcher(array, start + 2, end - 2) == int.from_bytes(buffer[end - 2 : end])
    elif buffer.startswith(b"$@", start):
        return _sbf_block_at(buffer, start)
    elif sentence := _SENTENCE.match(buffer, start):
        kind, end = "nmea", sentence.end()
        intact = len(sentence[1]) > 3 and reduce(xor, sentence[1]) == int(sentence[2], 16)
    else:
        return "nmea", _UNFINISHED if _UNFINISHED_SENTENCE.match(buffer, start) else _NO_FRAME
    return (kind, end) if intact else ("corrupt", start + 1)


def _sbf_block_at(buffer: bytes, start: int) -> tuple[Kind, int]:
    if start + _SBF_HEADER.size > len(buffer):
        return "sbf", _UNFINISHED
    crc, number, length = _SBF_HEADER.unpack_from(buffer, start)
    is_length = length % 4 == 0 and _SBF_HEADER.size <= length <= MAX_SBF_BYTES
    if not is_length or number & 0x1FFF not in _SBF_NUMBERS:
        return "sbf", _NO_FRAME
    if (end := start + length) > len(buffer):
        return "sbf", _UNFINISHED
    return ("sbf", end) if crc_hqx(buffer[start + 4 : end], 0) == crc else ("corrupt", start + 1)


@compiled
def _fletcher(data: NDArray[np.uint8], start: int, end: int) -> int:
    """UBX's checksum: the sum of the bytes, then the sum of the running sums."""
    total = total_of_totals = 0
    for index in range(start, end):
        total += data[index]
        total_of_totals += total
    return (total & 0xFF) << 8 | total_of_totals & 0xFF
