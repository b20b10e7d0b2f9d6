"""Satellite biases in Bias-SINEX: observable-specific (OSB), and for code differential (DSB).

A bias is what the observation holds in excess, and a differential bias is that of its first
observable less that of its second. Station biases and slopes are passed over.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from surefix.errors import InputError
from surefix.formats.common import text
from surefix.formats.common.text import Lines
from surefix.gnss.events import CodeBiases, PhaseBiases, Skipped
from surefix.gnss.keys import SYSTEMS, sat_id, signal_id, system_of
from surefix.gnss.signals import LIGHT_M_S, carrier_hz
from surefix.gnss.time import DAY_S, SECOND_NS, GpsTime

_OPEN_END = GpsTime.from_calendar(2199, 1, 1)
# The pairs of codes that precise clocks refer to, unless the file names its own.
_CLOCK_CODES = {
    "G": ["1W 2W"],
    "R": ["1P 2P"],
    "E": ["1C 5Q", "1X 5X"],
    "C": ["2I 6I"],
    "J": ["1C 2L", "1X 2X"],
}


class _Bias(NamedTuple):
    sat: int
    signal: int
    less_signal: int | None
    start: GpsTime
    end: GpsTime
    bias_m: float
    is_phase: bool = False


def read_bias_sinex(lines: Lines) -> Iterator[CodeBiases | PhaseBiases | Skipped]:
    clock_codes = dict(_CLOCK_CODES)
    biases: list[_Bias] = []
    block, number = "", 0
    for number, line in lines:
        if line.startswith("%=ENDBIA"):
            break
        if line.startswith(("+", "-")):
            block = line.strip()
        elif line.startswith(" SATELLITE_CLOCK_REFERENCE_OBSERVABLES") and len(line.split()) == 4:
            _, system, first, second = line.split()
            clock_codes[system] = [f"{first[1:]} {second[1:]}", *_CLOCK_CODES.get(system, [])]
        elif block == "+BIAS/SOLUTION" and line.strip() and not line.startswith("*"):
            try:
                biases.extend(_satellite_bias(line))
            except ValueError as error:
                yield Skipped("bad line", str(error), number)
    else:
        if biases and block == "+BIAS/SOLUTION":
            biases.pop()  # its number may have lost digits
        yield Skipped("cut off", "the file ends without %=ENDBIA", number)
    if not biases:
        raise InputError("holds no satellite code biases or phase biases")
    yield from _by_interval(_absolute([b for b in biases if not b.is_phase], clock_codes))
    for each in _by_interval(bias for bias in biases if bias.is_phase):
        # Clocks and phase biases are estimated a day at a time, and jump in between.
        day = np.full(len(each.sat), each.start.ns // (DAY_S * SECOND_NS))
        yield PhaseBiases(each.start, each.end, each.sat, each.signal, each.bias_m, day)


def _satellite_bias(line: str) -> Iterator[_Bias]:
    kind, name, station = line[1:5].strip(), line[11:14], line[15:24].strip()
    first, second, unit = line[25:29].strip(), line[30:34].strip(), line[65:69].strip()
    if kind not in ("OSB", "DSB", "DCB", "ISB"):
        raise ValueError(f"{line[:20]!r} is not a bias record")
    is_phase = first.startswith("L")
    if kind == "ISB" or station or (is_phase and kind != "OSB"):
        return
    sat, signal, unit_m = sat_id(name), signal_id(first[1:]), 1e-9 * LIGHT_M_S
    if is_phase and unit == "cyc":
        unit_m = LIGHT_M_S / carrier_hz(np.array([sat]), np.array([signal]), np.full(1, np.nan))[0]
    elif unit != "ns":
        raise ValueError(f"the unit of a bias must be ns, or for phase cyc, not {unit!r}")
    yield _Bias(
        sat,
        signal,
        None if kind == "OSB" else signal_id(second[1:]),
        _moment(line[35:49]) or GpsTime(0),
        _moment(line[50:64]) or _OPEN_END,
        text.number(line[70:91]) * unit_m,
        is_phase,
    )


def _moment(field: str) -> GpsTime | None:
    """Year, day of year and second of day. All zeros leave that end of the interval open."""
    parts = field.strip().split(":")
    if len(parts) != 3 or not all(map(str.isdecimal, parts)):
        raise ValueError(f"{field!r} is not a time such as 2024:001:00000")
    year, day, second = map(int, parts)
    if not (year or day):
        return None
    return text.calendar_time(f"{year} 1 1 0 0 0") + ((day - 1) * DAY_S + second)


def _absolute(biases: list[_Bias], clock_codes: dict[str, list[str]]) -> Iterator[_Bias]:
    """The observable-specific biases, and for satellites without any, what the others imply."""
    specific = {bias.sat for bias in biases if bias.less_signal is None}
    differential: dict[int, list[_Bias]] = defaultdict(list)
    for bias in biases:
        if bias.less_signal is None:
            yield bias
        elif bias.sat not in specific:
            differential[bias.sat].append(bias)
    for sat, own in differential.items():
        edges = sorted({bias.start for bias in own} | {bias.end for bias in own})
        for start, end in pairwise(edges):
            valid = [bias for bias in own if bias.start <= start and end <= bias.end]
            resolved = _resolve(sat, valid, clock_codes.get(SYSTEMS[system_of(sat)], []))
            for signal, bias_m in resolved.items():
                yield _Bias(sat, signal, None, start, end, bias_m)


def _resolve(sat: int, differences: list[_Bias], clock_codes: list[str]) -> dict[int, float]:
    """The clock has absorbed the ionosphere-free bias of its own two codes, so that one is zero."""
    known: dict[int, float] = {}
    for pair in clock_codes:
        try:
            first, second = map(signal_id, pair.split())
        except ValueError:
            raise InputError(f"the clock's reference observables {pair!r} are not codes") from None
        relative = _spread({first: 0.0}, differences)
        f1, f2 = carrier_hz(np.array([sat, sat]), np.array([first, second]), np.zeros(2))
        if second in relative and abs(f1 - f2) > 0:
            shift_m = float(relative[second] * f2**2 / (f1**2 - f2**2))
            found = {signal: bias_m + shift_m for signal, bias_m in relative.items()}
        else:  # only differences within each band
            found = _spread({first: 0.0, second: 0.0}, differences)
            found = found if len(found) > 2 else {}
        known = found | known
    return known


def _spread(known: dict[int, float], differences: list[_Bias]) -> dict[int, float]:
    """Carry known biases along the differences, by the fewest steps."""
    while True:
        reached: dict[int, float] = {}
        for _, signal, less_signal, _, _, bias_m, _ in differences:
            assert less_signal is not None
            if less_signal in known and signal not in known:
                reached.setdefault(signal, known[less_signal] + bias_m)
            elif signal in known and less_signal not in known:
                reached.setdefault(less_signal, known[signal] - bias_m)
        if not reached:
            return known
        known = known | reached


def _by_interval(biases: Iterator[_Bias]) -> Iterator[CodeBiases]:
    groups: dict[tuple[GpsTime, GpsTime], dict[tuple[int, int], float]] = defaultdict(dict)
    for bias in biases:
        groups[bias.start, bias.end][bias.sat, bias.signal] = bias.bias_m
    for (start, end), group in sorted(groups.items()):
        keys = sorted(group)
        sat, signal = np.array(keys, np.int64).T
        yield CodeBiases(start, end, sat, signal, np.array([group[key] for key in keys]))
