"""Precise orbits in SP3, versions a to d."""

import math
from array import array
from collections.abc import Iterator

from surefix.errors import InputError
from surefix.formats.common import text
from surefix.formats.common.grid import tabulate
from surefix.formats.common.text import Lines
from surefix.gnss.events import Skipped
from surefix.gnss.keys import sat_id
from surefix.gnss.products import OrbitTable

_NO_CLOCK_US = 999_999.0
_CLOCK_EVENT_COLUMN, _MANOEUVRE_COLUMN = 74, 78
_PASSED_OVER = ("#", "+", "%", "/*", "V", "EP", "EV", "PL")  # PL: satellites in low orbit


def read_sp3(lines: Lines) -> Iterator[OrbitTable | Skipped]:
    """Whatever had to be skipped, and last the table."""
    times, sats, values = array("q"), array("q"), array("d")
    scale, now_ns, number = "", None, 0
    for number, line in lines:
        try:
            if line.startswith("EOF"):
                break
            if line.startswith("%c") and not scale:
                scale = text.time_system(line[9:12].replace("ccc", "").strip() or "GPS")
            elif line.startswith("*"):
                now_ns, seen = None, set[int]()
                now_ns = text.calendar_time(line[1:31], scale or "GPS").ns
            elif line.strip() and not line.startswith(_PASSED_OVER):
                sat, state = _position_record(line)
                if now_ns is not None and sat in seen:
                    now_ns = None
                    raise ValueError("an epoch line is missing")
                if now_ns is not None:
                    seen.add(sat)
                    times.append(now_ns)
                    sats.append(sat)
                    values.extend(state)
        except ValueError as error:
            if not line.startswith("P"):
                now_ns = None  # it may have been an epoch line
            yield Skipped("bad line", str(error), number)
    else:
        yield Skipped("cut off", "the file ends without EOF", number)
    if not sats:
        raise InputError("holds no orbits")
    time_ns, sat_ids, table = tabulate(times, sats, values)
    yield OrbitTable(time_ns, sat_ids, table[..., :3], table[..., 3])


def _position_record(line: str) -> tuple[int, list[float]]:
    """Metres and seconds. NaN for absent values, and for those that a flag says have jumped."""
    if line[0] != "P" or len(line.rstrip()) < 46 or 46 < len(line.rstrip()) < 60:
        raise ValueError(f"{line[:20]!r} is not a whole position record")
    position_m = [1e3 * text.number(line[at : at + 14]) for at in (4, 18, 32)]
    clock_us = text.number(line[46:60]) if line[46:60].strip() else _NO_CLOCK_US
    if not any(position_m) or line.startswith("M", _MANOEUVRE_COLUMN):
        position_m = [math.nan] * 3
    if abs(clock_us) >= _NO_CLOCK_US or line.startswith("E", _CLOCK_EVENT_COLUMN):
        clock_us = math.nan
    return sat_id(line[1].replace(" ", "G") + line[2:4]), [*position_m, 1e-6 * clock_us]
