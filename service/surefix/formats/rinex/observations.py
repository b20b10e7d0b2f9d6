"""Observation files, an epoch at a time.

Phases are passed on as they stand: SYS / PHASE SHIFT records shifts that were already applied.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Matrix
from surefix.errors import InputError
from surefix.formats.common import text
from surefix.formats.common.arcs import Arcs
from surefix.formats.common.text import Lines, Record
from surefix.formats.rinex.fields import FIELD_COLUMNS, parse_fields
from surefix.formats.rinex.header import FIRST_LINE, ObservationHeader
from surefix.formats.rinex.layout import CODE, PHASE, STRENGTH
from surefix.gnss.events import Event, ObservationEpoch, Skipped
from surefix.gnss.keys import SYSTEMS, band_of, sat_key, system_of
from surefix.gnss.signals import carrier_hz
from surefix.gnss.time import GpsTime

_POWER_FAILURE, _SLIP_RECORDS = 1, 6  # epoch flags; those between announce header lines
_LOST_LOCK, _HALF_CYCLE = 1, 2  # bits of the loss-of-lock digit
_STRONGEST_DBHZ = 65.0
_SATS_PER_LINE, _FIELDS_PER_LINE = 12, 5  # in RINEX 2

_EPOCH_LINE_2 = r"(?:(?: [ \d]\d){5}[ \d.]{11}  [ 0-6]| {28}[2-5])(?!.{31}COMMENT)"
_OPENS_RINEX2 = re.compile(f"{_EPOCH_LINE_2}|{FIRST_LINE.pattern}").match
_OPENS_RINEX3 = re.compile(f">(?!.{{59}}COMMENT)|{FIRST_LINE.pattern}").match
_SATS = {
    f"{letter}{number:{padding}2d}": sat_key(system, number)
    for system, letter in [*enumerate(SYSTEMS), (0, " ")]
    for number in range(1, 100)
    for padding in ("0", "")
}


@dataclass(slots=True)
class _Block:
    """An epoch's satellites, each with its fields on one line."""

    names: list[str]
    lines: list[str]
    numbers: list[int] | range
    strays: list[int]
    """The numbers of the lines that belong to no satellite."""


def read_observations(lines: Lines) -> Iterator[Event]:
    header_lines = text.header_lines(lines)
    header = ObservationHeader(next(header_lines, (0, ""))[1])
    yield from header.read(header_lines)
    arcs = Arcs()
    for record in text.records(lines, _OPENS_RINEX2 if header.version < 3 else _OPENS_RINEX3):
        try:
            if FIRST_LINE.match(record.lines[0]):  # files were joined end to end
                header = _next_header(record, header)
                yield from header.read(enumerate(record.lines, start=record.number))
            else:
                yield from _read_record(record, header, arcs)
        except ValueError as error:
            arcs.break_all()
            reason = "cut off" if record.last else "bad epoch"
            yield Skipped(reason, f"epoch left out: {error}", record.number)


def _next_header(record: Record, header: ObservationHeader) -> ObservationHeader:
    """A whole header replaces the one before. A part of one, as in an event record, amends it."""
    fresh = ObservationHeader(record.lines[0])
    if (fresh.version < 3) != (header.version < 3):
        raise InputError(f"line {record.number}: RINEX 2 is joined with a later version")
    return fresh if any("END OF HEADER" in line for line in record.lines) else header


def _read_record(record: Record, header: ObservationHeader, arcs: Arcs) -> Iterator[Event]:
    first, old = record.lines[0], header.version < 3
    date, flag, count = _epoch_line(first, old)
    if _POWER_FAILURE < flag < _SLIP_RECORDS:
        yield from header.read(enumerate(record.lines[1:], start=record.number + 1))
        if any(map(str.strip, record.lines[1 + count :])):
            arcs.break_all()
            yield Skipped("bad line", "more lines than the event announces", record.number)
    elif flag != _SLIP_RECORDS:
        time = text.calendar_time(date, header.time_system)
        if flag == _POWER_FAILURE:
            arcs.break_all()
        block = (
            _rinex2_block(record, count, header.layout.fields)
            if old
            else _rinex3_block(record, count)
        )
        yield from _read_block(time, block, header, arcs, record.last)


def _epoch_line(line: str, old: bool) -> tuple[str, int, int]:
    """The date, the flag and the count of satellites or lines."""
    at = 28 if old else 31
    flag, count = line[at : at + 1].strip() or "0", line[at + 1 : at + 4].strip()
    if flag in "2345" and not count:
        count = "0"
    if flag not in "0123456" or not count.isdecimal() or not (old or line.startswith(">")):
        raise ValueError(f"{line[:40].rstrip()!r} is not an epoch line")
    return line[1 : at - 2], int(flag), int(count)


def _rinex3_block(record: Record, count: int) -> _Block:
    lines = record.lines[1:]
    numbers: list[int] | range = range(record.number + 1, record.number + 1 + len(lines))
    strays: list[int] = []
    if len(lines) != count:
        numbers, strays = _sift(record, count)
        lines = [record.lines[number - record.number] for number in numbers]
    return _Block([line[:3] for line in lines], [line[3:] for line in lines], numbers, strays)


def _sift(record: Record, count: int) -> tuple[list[int], list[int]]:
    """Tell the satellites' lines from others. Unless they then add up, two epochs may be mixed."""
    numbers: list[int] = []
    strays: list[int] = []
    for number, line in enumerate(record.lines[1:], start=record.number + 1):
        if line[:3] in _SATS:
            numbers.append(number)
        elif line.strip():
            strays.append(number)
            if len(numbers) == count:
                break
    if len(numbers) != count:
        raise ValueError(f"{count} satellites are announced and {len(numbers)} follow")
    return numbers, strays


def _rinex2_block(record: Record, count: int, fields: int) -> _Block:
    lines = record.lines
    start = max(1, -(-count // _SATS_PER_LINE))
    height, width = -(-fields // _FIELDS_PER_LINE), _FIELDS_PER_LINE * FIELD_COLUMNS
    end = start + count * height
    surplus = [index for index in range(end, len(lines)) if lines[index].strip()]
    # Only their order ties lines to satellites, so a line too many is as bad as one too few.
    if len(lines) < end or (surplus and parse_fields([lines[surplus[0]]], _FIELDS_PER_LINE)[2][0]):
        raise ValueError(f"{count} satellites need {end} lines and {len(lines)} are there")
    names = "".join(line[32:68].ljust(3 * _SATS_PER_LINE) for line in lines[:start])
    padded = [line[:width].ljust(width) for line in lines[start:end]]
    return _Block(
        [names[at : at + 3] for at in range(0, 3 * count, 3)],
        ["".join(padded[at : at + height]) for at in range(0, len(padded), height)],
        range(record.number + start, record.number + end, height),
        [record.number + index for index in surplus[:1]],
    )


def _read_block(
    time: GpsTime, block: _Block, header: ObservationHeader, arcs: Arcs, last: bool
) -> Iterator[Event]:
    values, flags, sound = parse_fields(block.lines, header.layout.fields)
    sats = [_SATS.get(name, 0) for name in block.names]
    if last and sats and not (sound[-1] and sats[-1]):
        raise ValueError(f"line {block.numbers[-1]} breaks off")
    sat = np.array(sats, np.int64)
    usable = sound & (sat > 0)
    if len(set(sats)) < len(sats):
        usable &= np.bincount(sat)[sat] == 1
    rows = usable.nonzero()[0]
    if len(rows) < len(sats):
        for row in np.flatnonzero(~usable):
            detail = f"satellite {block.names[row]!r} is unreadable or repeated"
            yield Skipped("bad line", detail, block.numbers[row])
    epoch = _epoch(time, sat, rows[sat[rows].argsort()], values, flags, header, arcs)
    if len(epoch.sat):
        yield epoch
    for number in block.strays:
        yield Skipped("cut off" if last else "bad line", "neither an epoch nor a satellite", number)
    if block.strays and block.strays[-1] > max(block.numbers, default=0):
        arcs.break_all()  # it may have been the next epoch's first line


def _epoch(
    time: GpsTime,
    sats: Ints,
    rows: Ints,
    values: Matrix,
    flags: Ints,
    header: ObservationHeader,
    arcs: Arcs,
) -> ObservationEpoch:
    """Regroup the `rows` of fields into a row for each signal that has a code or a phase."""
    layout, system = header.layout, system_of(sats[rows])
    columns = layout.columns[system]
    table = values[rows[:, None, None], columns] / layout.divisor[system]
    if header.version < 3:
        own, rival = np.isfinite(table[..., CODE]), values[rows[:, None], layout.rival[system]]
        takes_phase = np.where(
            layout.preferred[system], own | np.isnan(rival), own & np.isnan(rival)
        )
        table[~takes_phase, PHASE:] = np.nan
        table[table[..., STRENGTH] > _STRONGEST_DBHZ, STRENGTH] = np.nan  # the receiver's own unit
    present = table == table
    index, slot = (present[..., CODE] | present[..., PHASE]).nonzero()
    row = rows[index]
    sat, signal = sats[row], layout.signal[system[index], slot]
    code, phase, doppler, strength = np.ascontiguousarray(table[index, slot].T)
    has_phase = phase == phase
    flag = flags[row, columns[index, slot, PHASE]]
    # In RINEX 2 the bit means the opposite of the header's wavelength factor.
    half = ((flag & _HALF_CYCLE > 0) ^ header.squared[sat, band_of(signal)]) & has_phase
    arc = arcs.advance(sat, signal, has_phase, flag & _LOST_LOCK > 0, half)
    carrier = carrier_hz(sat, signal, header.glonass_channel[sat])
    return ObservationEpoch(time, sat, signal, code, phase, doppler, strength, carrier, arc, half)
