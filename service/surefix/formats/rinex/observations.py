"""Observation files, an epoch at a time.

Phases are passed on as they stand: SYS / PHASE SHIFT records shifts that were already applied.
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.errors import InputError
from surefix.formats.common import text
from surefix.formats.common.text import Lines, Record
from surefix.formats.rinex.arcs import Arcs
from surefix.formats.rinex.fields import parse_fields
from surefix.formats.rinex.header import FIRST_LINE, ObservationHeader, is_header_line
from surefix.formats.rinex.layout import CODE, PHASE, STRENGTH
from surefix.formats.rinex.records import (
    NAME_COLUMNS,
    SATS,
    Block,
    epoch_line,
    records,
    rinex2_block,
    rinex3_block,
)
from surefix.gnss.events import Event, ObservationEpoch, Skipped
from surefix.gnss.keys import band_of, sat_signal_key, system_of
from surefix.gnss.signals import carrier_hz
from surefix.gnss.time import GpsTime
from surefix.kept import kept

_POWER_FAILURE, _SLIP_RECORDS = 1, 6  # epoch flags; those between announce header lines
_STRONGEST_DBHZ = 65.0
_NAME = itemgetter(slice(NAME_COLUMNS))


def read_observations(lines: Lines) -> Iterator[Event]:
    header_lines = text.header_lines(lines)
    header = ObservationHeader(next(header_lines, (0, ""))[1])
    yield from header.read(header_lines)
    arcs = Arcs()
    for record, ends_file in records(lines, header.version < 3):
        try:
            if FIRST_LINE.match(record.lines[0]):  # files were joined end to end
                header = _next_header(record, header)
                yield from header.read(enumerate(record.lines, start=record.number))
            else:
                yield from _read_record(record, header, arcs, ends_file)
        except ValueError as error:
            arcs.break_all()
            reason = "cut off" if record.last else "bad epoch"
            yield Skipped(reason, f"epoch left out: {error}", record.number)
            yield from _unannounced_event(record, header)


def _next_header(record: Record, header: ObservationHeader) -> ObservationHeader:
    """A whole header replaces the one before. A part of one, as in an event record, amends it."""
    fresh = ObservationHeader(record.lines[0])
    if (fresh.version < 3) != (header.version < 3):
        raise InputError(f"line {record.number}: RINEX 2 is joined with a later version")
    return fresh if any("END OF HEADER" in line for line in record.lines) else header


def _unannounced_event(record: Record, header: ObservationHeader) -> Iterator[Event]:
    """Header lines hold even if the event line before them is lost: the station may be another."""
    numbered = enumerate(record.lines, start=record.number)
    if found := [(number, line) for number, line in numbered if is_header_line(line)]:
        yield from header.read(found)


def _read_record(
    record: Record, header: ObservationHeader, arcs: Arcs, ends_file: bool
) -> Iterator[Event]:
    first, old = record.lines[0], header.version < 3
    date, flag, count = epoch_line(first, old)
    if _POWER_FAILURE < flag < _SLIP_RECORDS:
        yield from header.read(enumerate(record.lines[1:], start=record.number + 1))
        if any(map(str.strip, record.lines[1 + count :])):
            arcs.break_all()
            yield Skipped("bad line", "more lines than the event announces", record.number)
    elif flag != _SLIP_RECORDS:
        time = text.calendar_time(date, header.time_system)
        yield from header.leap_seconds.take_effect(time)
        time = header.leap_seconds.applied(time, header.time_system)
        if flag == _POWER_FAILURE:
            arcs.break_all()
        block = (
            rinex2_block(record, count, header.layout, ends_file)
            if old
            else rinex3_block(record, count)
        )
        yield from _read_block(time, block, header, arcs, record.last)
        if block.strays:
            yield from _unannounced_event(record, header)
    else:
        yield from _unannounced_event(record, header)


def _read_block(
    time: GpsTime, block: Block, header: ObservationHeader, arcs: Arcs, last: bool
) -> Iterator[Event]:
    values, flags, sound = parse_fields(block.lines, header.layout.fields, NAME_COLUMNS)
    sat, rows = _satellites(header.layout.signal, list(map(_NAME, block.lines)), sound)
    if last and len(sat) and not (sound[-1] and sat[-1]):
        raise ValueError(f"line {block.numbers[-1]} breaks off")
    if len(rows) < len(sat):
        for row in sorted({*range(len(sat))} - {*rows.tolist()}):
            detail = f"satellite {_NAME(block.lines[row])!r} is unreadable or repeated"
            yield Skipped("bad line", detail, block.numbers[row])
    if header.layout.unknown is not None:
        names = header.layout.unknown_among(system_of(sat[rows]), values[rows])
        yield from header.unknown_signals.report(names, block.numbers[0] if names else None)
    epoch = _epoch(time, sat, rows, values, flags, header, arcs)
    if len(epoch.sat):
        yield epoch
    for number in block.strays:
        yield Skipped("cut off" if last else "bad line", "neither an epoch nor a satellite", number)
    if block.strays and block.strays[-1] > max(block.numbers, default=0):
        arcs.break_all()  # it may have been the next epoch's first line


@kept
def _satellites(_layout: Ints, names: list[str], sound: Mask) -> tuple[Ints, Ints]:
    """Each line's satellite or 0, and the lines that can be used, in the order of satellites."""
    sat = np.array([SATS.get(name, 0) for name in names], np.int64)
    rows = (sound & (sat > 0) & (np.bincount(sat)[sat] == 1)).nonzero()[0]
    return sat, rows[sat[rows].argsort()]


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
    layout = header.layout
    cells, divisor = _cells(layout.columns, layout.divisor, sats, rows, values.shape[1])
    table = values.take(cells) / divisor
    if header.version < 3:
        system = system_of(sats[rows])
        own, rival = np.isfinite(table[CODE]), values[rows[:, None], layout.rival[system]]
        takes_phase = np.where(
            layout.preferred[system], own | np.isnan(rival), own & np.isnan(rival)
        )
        table[PHASE:, ~takes_phase] = np.nan
        table[STRENGTH, table[STRENGTH] > _STRONGEST_DBHZ] = np.nan  # the receiver's own unit
    absent = np.isnan(table[CODE]) & np.isnan(table[PHASE])
    found = _signals(layout.signal, sats[rows], absent, header.squared, header.glonass_channel)
    code, phase, doppler, strength = table.reshape(4, -1).take(found.places, 1)
    flag = flags.take(cells[PHASE].take(found.places))
    arc, half = arcs.advance(found.key, phase, flag, found.squared)
    return ObservationEpoch(
        time, found.sat, found.signal, code, phase, doppler, strength, found.carrier_hz, arc, half
    )


@kept
def _cells(
    columns: Ints, divisor: Matrix, sats: Ints, rows: Ints, width: int
) -> tuple[Ints, Matrix]:
    """(4, rows, slots): where each kind of value stands among all the fields, and its divisor."""
    system = system_of(sats[rows])
    cells = rows[:, None, None] * width + columns[system] % width
    return np.moveaxis(cells, 2, 0).copy(), np.moveaxis(divisor[system], 2, 0).copy()


class _Signals(NamedTuple):
    places: Ints
    sat: Ints
    signal: Ints
    key: Ints
    squared: Mask
    carrier_hz: Vector


@kept
def _signals(
    by_slot: Ints, sats: Ints, absent: Mask, squared: Mask, glonass_channel: Vector
) -> _Signals:
    row, slot = (~absent).nonzero()
    sat, signal = sats[row], by_slot[system_of(sats[row]), slot]
    return _Signals(
        *(row * absent.shape[1] + slot, sat, signal, sat_signal_key(sat, signal)),
        *(squared[sat, band_of(signal)], carrier_hz(sat, signal, glonass_channel[sat])),
    )
