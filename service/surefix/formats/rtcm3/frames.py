"""The RTCM 3 transport layer: a preamble, a 10-bit length, the payload and a CRC-24Q."""

import numpy as np
from numpy.typing import NDArray

from surefix.compiled import compiled

PREAMBLE = 0xD3
HEADER_BYTES = 3
CRC_BYTES = 3
MAX_PAYLOAD_BYTES = 1023
_GENERATOR = 0x1864CFB


def _remainder(byte: int) -> int:
    remainder = byte << 16
    for _ in range(8):
        remainder = remainder << 1 ^ (_GENERATOR if remainder & 0x800000 else 0)
    return remainder


_REMAINDERS = np.array([_remainder(byte) for byte in range(256)])


@compiled
def crc24q(data: NDArray[np.uint8], start: int, end: int) -> int:
    """The CRC of `data[start:end]`. It is zero over a whole, intact frame."""
    crc = 0
    for index in range(start, end):
        crc = (crc << 8 & 0xFFFFFF) ^ _REMAINDERS[crc >> 16 ^ data[index]]
    return crc


def frame(payload: bytes) -> bytes:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"an RTCM 3 message holds {MAX_PAYLOAD_BYTES} bytes, not {len(payload)}")
    body = bytes([PREAMBLE]) + len(payload).to_bytes(2) + payload
    return body + crc24q(np.frombuffer(body, np.uint8), 0, len(body)).to_bytes(CRC_BYTES)


def message_number(payload: bytes) -> int:
    return int.from_bytes(payload[:2]) >> 4
