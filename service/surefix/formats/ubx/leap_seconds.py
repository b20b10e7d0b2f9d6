"""GPS time less UTC from the messages that state it. None while it is the firmware's default."""

import struct
from collections.abc import Callable


def _rxm_rawx(payload: bytes) -> int | None:
    leap_s, status = struct.unpack_from("<10xbxB", payload)
    return leap_s if status & 0b1 else None


def _nav_timegps(payload: bytes) -> int | None:
    leap_s, valid = struct.unpack_from("<10xbB", payload)
    return leap_s if valid & 0b100 else None


def _nav_timels(payload: bytes) -> int | None:
    leap_s, valid = struct.unpack_from("<9xb13xB", payload)
    return leap_s if valid & 0b1 else None


READERS: dict[bytes, tuple[str, Callable[[bytes], int | None]]] = {
    b"\x02\x15": ("RXM-RAWX", _rxm_rawx),
    b"\x01\x20": ("NAV-TIMEGPS", _nav_timegps),
    b"\x01\x26": ("NAV-TIMELS", _nav_timels),
}
