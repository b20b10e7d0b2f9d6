"""The frame of a sentence, and the fields that many sentences share."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import reduce
from operator import xor

MAX_LENGTH = 82
"""Of a sentence with its line end. Bridge equipment may discard a longer one."""

_FRAME = re.compile(rb"\$([ -#%-)+-~]+)\*([0-9A-Fa-f]{2})")
_RESERVED = "$*,!\\^~"


def sentence(address: str, *fields: object) -> bytes:
    body = ",".join([address, *map(str, fields)]).encode("ascii")
    return b"$%s*%02X\r\n" % (body, reduce(xor, body))


def first_that_fits(candidates: Iterable[bytes]) -> bytes:
    """From one sentence at falling precision, the first within the length limit, else the last."""
    for candidate in candidates:
        if len(candidate) <= MAX_LENGTH:
            break
    return candidate


def split(line: bytes) -> list[str] | None:
    """The address and fields of the sentence in `line`. None if its checksum does not hold."""
    frame = _FRAME.search(line)
    if frame is None or reduce(xor, frame[1]) != int(frame[2], 16):
        return None
    return frame[1].decode("ascii").split(",")


def number(value: float | None, decimals: int) -> str:
    return "" if value is None or math.isnan(value) else f"{value:z.{decimals}f}"


def bearing(degrees: float | None, turn_deg: float = 360.0) -> str:
    return "" if degrees is None else f"{round(degrees, 1) % turn_deg:.1f}"


def coordinate(degrees: float, hemispheres: str, decimals: int) -> str:
    """Degrees, decimal minutes and the hemisphere, from "NS" or "EW": two fields."""
    per_minute = 10**decimals
    minutes, fraction = divmod(round(abs(degrees) * 60 * per_minute), per_minute)
    width = 2 if hemispheres == "NS" else 3
    digits = f"{minutes // 60:0{width}d}{minutes % 60:02d}.{fraction:0{decimals}d}"
    return f"{digits},{hemispheres[degrees < 0]}"


def to_centisecond(time_utc: str) -> datetime:
    moment = datetime.fromisoformat(time_utc) + timedelta(milliseconds=5)
    return moment.replace(microsecond=moment.microsecond // 10_000 * 10_000)


def time_of_day(moment: datetime) -> str:
    return f"{moment:%H%M%S}.{moment.microsecond // 10_000:02d}"


def text(free: str, room: int) -> str:
    """Free text as a field of at most `room` characters, with reserved ones as ^ and hex."""
    field = ""
    for code in free.encode("latin-1", errors="replace"):
        plain = 32 <= code < 127 and chr(code) not in _RESERVED
        piece = chr(code) if plain else f"^{code:02X}"
        if len(field) + len(piece) > room:
            break
        field += piece
    return field
