"""Navigation files. Messages that the engine has no use for (SBAS, NavIC, CNAV) are passed over."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Literal

from surefix.formats.common import text
from surefix.formats.common.text import Lines
from surefix.formats.rinex import leap_seconds
from surefix.formats.rinex.header import version_and_system
from surefix.gnss.events import (
    Ephemeris,
    Event,
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    Skipped,
    Xyz,
)
from surefix.gnss.keys import sat_id
from surefix.gnss.orbits.health import glonass_alarm
from surefix.gnss.time import BEIDOU_LAG_S, WEEK_S, GpsTime

_FIELD_COLUMNS = 19
_LABELS = ("ION ALPHA", "ION BETA", "IONOSPHERIC CORR", leap_seconds.LABEL)
_RINEX2_SYSTEMS = {"G": "R", "H": "S", "E": "E", "L": "E", "J": "J", "C": "C"}  # by file type
_RINEX4_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")
_FNAV_SOURCE, _FNAV_CLOCK, _INAV_CLOCK = 1 << 1, 1 << 8, 1 << 9  # Galileo's "data sources"
_OFTEN_LEFT_OUT = (21, 22, 23, 27, 28, 29)  # spares, flags, the week and issues of the clock
_QUARTER_HOUR_S = 900
_LN_FLAG = 0b100  # among GLONASS's three health flags; the others are the almanac's

# A Kepler record's fields, in the order of the file. Dashes are read by position or not at all.
_KEPLER_FIELDS = """
    - clock_bias_s clock_drift clock_drift_rate_per_s
    - crs mean_motion_offset mean_anomaly
    cuc eccentricity cus sqrt_a
    - cic node cis
    inclination crc perigee node_rate
    inclination_rate
""".split()  # noqa: SIM905


def read_navigation(lines: Lines) -> Iterator[Event]:
    """Files of any version and system may have been joined end to end."""
    headers_met = 0

    def file_number(numbered: tuple[int, str]) -> int:
        nonlocal headers_met
        headers_met += "RINEX VERSION / TYPE" in numbered[1] and "COMMENT" not in numbered[1]
        return headers_met or 1

    for _, file in groupby(lines, file_number):
        yield from _read_file(file)


def _read_file(lines: Lines) -> Iterator[Event]:
    header = text.header_lines(lines)
    first = next(header, (0, ""))[1]
    version, system = version_and_system(first)
    if version < 3:
        system = _RINEX2_SYSTEMS.get(first[20:21], system if system in ("E", "J", "C") else "G")
    leaps = leap_seconds.HeaderLeapSeconds()
    yield from _read_header(header, version >= 3 or system == "G", leaps)
    times: list[GpsTime] = []
    for event in _read_body(lines, version, system):
        if isinstance(event, Ephemeris):
            times.append(event.toe)
        yield event
    if times:  # a day's file may begin with records of the day before
        yield from leaps.take_effect(sorted(times)[len(times) // 2])
        yield from leaps.table.statements()


def _read_body(lines: Lines, version: float, system: str) -> Iterator[Event]:
    opens = (lambda line: line.startswith(">")) if version >= 4 else (lambda line: line[:3].strip())
    for record in text.records(lines, opens):
        body = [line for line in record.lines if line.strip()]
        try:
            if version >= 4:
                yield from _rinex4_record(body)
            elif body[0][0].isalpha():
                yield from _ephemeris(body)
            elif version < 3:  # one column short of RINEX 3, having no system letter
                yield from _ephemeris([system + body[0], *(" " + line for line in body[1:])])
            else:
                raise ValueError(f"{body[0][:23]!r} does not open a record")
        except (ValueError, OverflowError) as error:
            yield Skipped("cut off" if record.last else "bad ephemeris", str(error), record.number)


def _read_header(
    header: Lines, of_gps: bool, leaps: leap_seconds.HeaderLeapSeconds
) -> Iterator[Klobuchar | Skipped]:
    found: dict[str, list[float]] = {}
    for number, line in header:
        label, content = text.labelled(line, _LABELS)
        try:
            if label == leap_seconds.LABEL:
                leaps.read(content)
            elif label in ("ION ALPHA", "ION BETA") and of_gps:
                found[label[4]] = _coefficients(content[2:])
            elif label == "IONOSPHERIC CORR" and content[:4] in ("GPSA", "GPSB"):
                found[content[3]] = _coefficients(content[5:])
        except ValueError as error:
            yield Skipped("bad header line", f"{label}: {error}", number)
    if len(found) == 2:
        yield from _klobuchar(found["A"] + found["B"])


def _coefficients(content: str) -> list[float]:
    return [text.number(content[at : at + 12]) for at in range(0, 48, 12)]


def _klobuchar(values: list[float]) -> Iterator[Klobuchar]:
    a0, a1, a2, a3, b0, b1, b2, b3 = values
    if any(values):
        yield Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3))


def _rinex4_record(lines: list[str]) -> Iterator[Event]:
    words = lines[0].split()
    if len(words) < 4 or words[0] != ">" or len(lines) < 2:
        raise ValueError(f"{lines[0][:23]!r} does not open a record")
    kind, sat, message = words[1:4]
    if kind == "EPH" and message in _RINEX4_MESSAGES:
        yield from _ephemeris(lines[1:], message)
    elif (kind, sat[0], message) == ("ION", "G", "LNAV"):
        yield from _klobuchar(_fields(lines[1:], heights=(3,), needed=9)[1:9])


def _fields(
    lines: list[str], heights: tuple[int, ...], needed: int, optional: tuple[int, ...] = ()
) -> list[float]:
    """The first `needed` fields, four a line, counting the date as field 0.

    Blanks are zero, but a line may only end before a field that is `optional`.
    """
    if len(lines) not in heights:
        raise ValueError(f"a record of {len(lines)} lines, where {heights[0]} belong")
    values = [0.0]
    for index in range(1, needed):
        start = 4 + index % 4 * _FIELD_COLUMNS
        field = lines[index // 4][start : start + _FIELD_COLUMNS]
        if len(field) < _FIELD_COLUMNS and (field.strip() or index not in optional):
            raise ValueError(f"line {1 + index // 4} of the record breaks off")
        values.append(text.number(field) if field.strip() else 0.0)
    return values


def _ephemeris(lines: list[str], message: str = "") -> Iterator[Event]:
    sat = sat_id(lines[0][:3])
    if lines[0][0] == "R":
        yield _glonass(sat, lines)
    elif lines[0][0] in "GECJ":
        yield _kepler(sat, lines, message)


def _kepler(sat: int, lines: list[str], stated_message: str) -> KeplerEphemeris:
    system = lines[0][0]
    values = _fields(
        lines, heights=(8,), needed=30 if system == "C" else 28, optional=_OFTEN_LEFT_OUT
    )
    named = {
        name: value for name, value in zip(_KEPLER_FIELDS, values, strict=False) if name != "-"
    }
    if not (4000 < named["sqrt_a"] < 8192 and 0 <= named["eccentricity"] < 0.5):
        raise ValueError(f"{lines[0][:3]} has no orbit that a satellite could broadcast")
    toc = text.calendar_time(lines[0][3:23], "BDT" if system == "C" else "GPS")
    # Writers disagree on week numbers, so toe takes the week that puts it nearest to toc.
    ahead_s = values[12] + (BEIDOU_LAG_S if system == "C" else 0) - toc.tow_s
    accuracy_m, health, delay_s, further = values[24:28]
    message: Literal["LNAV", "INAV", "FNAV", "D1D2"]
    if system == "E":
        message = "FNAV" if _is_fnav(stated_message, int(values[21])) else "INAV"
        iodc, second_delay_s = values[4], further
    elif system == "C":
        message, iodc, second_delay_s = "D1D2", values[29], further
    else:
        message, iodc, second_delay_s = "LNAV", further, 0.0
    return KeplerEphemeris(
        sat=sat,
        message=message,
        toe=toc + math.remainder(ahead_s, WEEK_S),
        toc=toc,
        iode=int(values[4]),
        iodc=int(iodc),
        health=int(health),
        accuracy_m=accuracy_m if accuracy_m >= 0 else math.inf,  # -1: no prediction available
        group_delay_s=(delay_s, second_delay_s),
        **named,
    )


def _is_fnav(stated_message: str, sources: int) -> bool:
    if stated_message:
        return stated_message == "FNAV"
    return bool(sources & (_FNAV_SOURCE | _FNAV_CLOCK)) and not sources & _INAV_CLOCK


def _glonass(sat: int, lines: list[str]) -> GlonassEphemeris:
    values = _fields(lines, heights=(4, 5), needed=15)

    def metres(first: int) -> Xyz:
        return 1e3 * values[first], 1e3 * values[first + 4], 1e3 * values[first + 8]

    channel = (int(values[11]) + 128) % 256 - 128  # some writers print the byte unsigned
    if not (2e7 < math.hypot(*metres(4)) < 5e7 and -7 <= channel <= 24):
        raise ValueError(f"{lines[0][:3]} has no orbit that a satellite could broadcast")
    toe = text.calendar_time(lines[0][3:23], "UTC")
    # The reference time is a quarter hour of UTC, though some writers print it as GPS time.
    excess_s = math.remainder(toe.tow_s - toe.leap_seconds, _QUARTER_HOUR_S)
    return GlonassEphemeris(
        sat=sat,
        toe=toe + (-excess_s if excess_s == toe.leap_seconds else 0.0),
        frequency_channel=channel,
        health=int(values[7]) or _glonass_alarm(lines),
        clock_bias_s=values[1],
        clock_drift=values[2],
        position_m=metres(4),
        velocity_m_s=metres(5),
        acceleration_m_s2=metres(6),
    )


def _glonass_alarm(lines: list[str]) -> int:
    """From version 3.05 a fifth line has status and health flags, or blanks or nines for them."""
    line = "".join(lines[4:])
    status, health = (
        int(text.number(line[start : start + _FIELD_COLUMNS].strip() or "0"))
        for start in (4, 4 + 3 * _FIELD_COLUMNS)
    )
    return glonass_alarm(health & _LN_FLAG, status & 0b11) if 0 <= health < 8 else 0
