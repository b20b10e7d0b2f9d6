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
from surefix.gnss.orbits.products import PREDICTED_CLOCK_M, PREDICTED_ORBIT_M, OrbitTable
from surefix.gnss.signals import LIGHT_M_S

_NO_CLOCK_US = 999_999.0
_CLOCK_EVENT_COLUMN, _MANOEUVRE_COLUMN = 74, 78
_CLOCK_PREDICTED_COLUMN, _ORBIT_PREDICTED_COLUMN = 75, 79
# An orbit's error lies mostly along and across track, which a receiver sees at under 14°.
_RANGE_SHARE = 0.25
_WORST_SIGMA_M = 1e3
_PASSED_OVER = ("#", "%", "/*", "V", "EP", "EV", "PL")  # PL: satellites in low orbit


def read_sp3(lines: Lines) -> Iterator[OrbitTable | Skipped]:
    """Whatever had to be skipped, and last the table."""
    times, sats, values = array("q"), array("q"), array("d")
    scale, now_ns, number, accuracies = "", None, 0, _Accuracies()
    for number, line in lines:
        try:
            if line.startswith("EOF"):
                break
            if line.startswith("%c") and not scale:
                scale = text.time_system(line[9:12].replace("ccc", "").strip() or "GPS")
            elif line.startswith(("+", "%f")):
                accuracies.read_header(line)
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
                    values.extend([*state, *accuracies.sigmas_m(line)])
        except ValueError as error:
            if not line.startswith("P"):
                now_ns = None  # it may have been an epoch line
            yield Skipped("bad line", str(error), number)
    else:
        yield Skipped("cut off", "the file ends without EOF", number)
    if not sats:
        raise InputError("holds no orbits")
    time_ns, sat_ids, table = tabulate(times, sats, values)
    yield OrbitTable(time_ns, sat_ids, table[..., :3], table[..., 3], table[..., 4], table[..., 5])


class _Accuracies:
    """The header gives each orbit's as a power of 2 mm, and a record its own to other bases."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._exponents: list[str] = []
        self._by_name: dict[str, str] = {}
        self._bases: tuple[float, ...] = ()

    def read_header(self, line: str) -> None:
        cells = [line[at : at + 3] for at in range(9, 60, 3)]
        if line.startswith("++"):
            self._exponents += cells
        elif line.startswith("+"):
            self._names += cells
        elif not self._bases:
            self._bases = text.number(line[3:13]), text.number(line[14:26])
        self._by_name = dict(zip(self._names, self._exponents, strict=False))

    def sigmas_m(self, line: str) -> tuple[float, float]:
        """What a position record's orbit and clock add to a range."""
        orbit_base, clock_base = self._bases or (0.0, 0.0)
        own_mm = math.hypot(*(_power(orbit_base, line[at : at + 2]) for at in (61, 64, 67)))
        orbit_m = _RANGE_SHARE * 1e-3 * (own_mm or _power(2.0, self._by_name.get(line[1:4], "")))
        clock_m = 1e-12 * LIGHT_M_S * _power(clock_base, line[70:73])
        if line.startswith("P", _ORBIT_PREDICTED_COLUMN):
            orbit_m = max(orbit_m, PREDICTED_ORBIT_M)
        if line.startswith("P", _CLOCK_PREDICTED_COLUMN):
            clock_m = max(clock_m, PREDICTED_CLOCK_M)
        return min(orbit_m, _WORST_SIGMA_M), min(clock_m, _WORST_SIGMA_M)


def _power(base: float, exponent: str) -> float:
    """Zero where the accuracy is not stated. The formats' bases are 2 at most."""
    stated = exponent.strip().isdecimal() and int(exponent) and 1 < base <= 2
    return base ** int(exponent) if stated else 0.0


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
