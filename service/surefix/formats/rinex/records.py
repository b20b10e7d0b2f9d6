"""The records of an observation file: where each begins, and which line is whose."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surefix.formats.common import text
from surefix.formats.common.text import Lines, Record
from surefix.formats.rinex.fields import FIELD_COLUMNS, parse_fields
from surefix.formats.rinex.header import FIRST_LINE
from surefix.formats.rinex.layout import Layout
from surefix.gnss.keys import SYSTEMS, sat_key

SATS = {
    f"{letter}{number:{padding}2d}": sat_key(system, number)
    for system, letter in [*enumerate(SYSTEMS), (0, " ")]
    for number in range(1, 100)
    for padding in ("0", "")
}
NAME_COLUMNS = 3
_SATS_PER_LINE, _FIELDS_PER_LINE = 12, 5  # in RINEX 2
_CODES_AGREE_M = 1000.0  # one satellite's differ by the ionosphere and the biases alone
_LARGEST_RATE = 1e6  # no Doppler or signal strength comes near it, and every range is beyond

_EPOCH_LINE_2 = r"(?:(?: [ \d]\d){5}[ \d.]{11}  [ 0-6]| {28}[2-5])(?!.{31}COMMENT)"
# Some converters leave out the ">" of RINEX 3, or put a blank in its place.
_BARE_LINE_3 = re.compile(
    r"(?: {0,2}(?P<date>\d{4}(?: [ \d]\d){4}[ \d]{3}\.\d{7})  | {29,31}(?=[2-5]))"
    r"(?P<flag>[0-6])(?P<count>[ \d]{2}\d)?[-. \d]*$"
)
_OPENS_RINEX2 = re.compile(f"{_EPOCH_LINE_2}|{FIRST_LINE.pattern}").match
_OPENS_RINEX3 = re.compile(  # most lines are a satellite's, and are turned down by their letter
    f"(?![A-Z])(?:>(?!.{{59}}COMMENT)|{_BARE_LINE_3.pattern}|{FIRST_LINE.pattern})"
).match


@dataclass(slots=True)
class Block:
    """An epoch's satellites, each with its name and its fields on one line."""

    lines: list[str]
    numbers: list[int] | range
    strays: list[int]
    """The numbers of the lines that belong to no satellite."""


def records(lines: Lines, old: bool) -> Iterator[tuple[Record, bool]]:
    """Each record, and whether a file ends with it. Another file may be joined on."""
    held = None
    for record in text.records(lines, _OPENS_RINEX2 if old else _OPENS_RINEX3):
        if held:
            yield held, bool(FIRST_LINE.match(record.lines[0]))
        held = record
    if held:
        yield held, True


def epoch_line(line: str, old: bool) -> tuple[str, int, int]:
    """The date, the flag and the count of satellites or lines."""
    if not old and (bare := _BARE_LINE_3.match(line)):
        return bare["date"] or "", int(bare["flag"]), int((bare["count"] or "0").replace(" ", ""))
    at = 28 if old else 31
    flag, count = line[at : at + 1].strip() or "0", line[at + 1 : at + 4].strip()
    if flag in "2345" and not count:
        count = "0"
    if flag not in "0123456" or not count.isdecimal() or not (old or line.startswith(">")):
        raise ValueError(f"{line[:40].rstrip()!r} is not an epoch line")
    return line[1 : at - 2], int(flag), int(count)


def rinex3_block(record: Record, count: int) -> Block:
    lines = record.lines[1:]
    numbers: list[int] | range = range(record.number + 1, record.number + 1 + len(lines))
    strays: list[int] = []
    if len(lines) != count:
        numbers, strays = _sift(record, count)
        lines = [record.lines[number - record.number] for number in numbers]
    return Block(lines, numbers, strays)


def _sift(record: Record, count: int) -> tuple[list[int], list[int]]:
    """Tell the satellites' lines from others. Unless they then add up, two epochs may be mixed."""
    numbers: list[int] = []
    strays: list[int] = []
    for number, line in enumerate(record.lines[1:], start=record.number + 1):
        if line[:3] in SATS:
            numbers.append(number)
        elif line.strip():
            strays.append(number)
            if len(numbers) == count:
                break
    if len(numbers) != count:
        raise ValueError(f"{count} satellites are announced and {len(numbers)} follow")
    return numbers, strays


def rinex2_block(record: Record, count: int, layout: Layout, ends_file: bool) -> Block:
    lines = record.lines
    start = max(1, -(-count // _SATS_PER_LINE))
    height, width = -(-layout.fields // _FIELDS_PER_LINE), _FIELDS_PER_LINE * FIELD_COLUMNS
    end = start + count * height
    names = "".join(line[32:68].ljust(3 * _SATS_PER_LINE) for line in lines[:start])
    padded = [line[:width].ljust(width) for line in lines[start:end]]
    surplus = [index for index in range(end, len(lines)) if lines[index].strip()]
    block = Block(
        [
            names[3 * at : 3 * at + 3].ljust(3) + "".join(padded[at * height : (at + 1) * height])
            for at in range(count)
        ],
        range(record.number + start, record.number + end, height),
        [record.number + index for index in surplus[:1]],
    )
    # Only their order ties lines to satellites, so a line too many is as bad as one too few.
    if surplus:
        fits = not parse_fields([lines[surplus[0]]], _FIELDS_PER_LINE)[2][0]
    else:  # editors and scripts trim the blank lines at a file's end
        missing = end - len(lines)
        fits = missing <= 0 or (ends_file and missing < height and _is_in_step(block, layout))
    if not fits:
        raise ValueError(f"{count} satellites need {end} lines and {len(lines)} are there")
    return block


def _is_in_step(block: Block, layout: Layout) -> bool:
    """Had a line been lost before the end, values would stand under other types and satellites."""
    values = parse_fields(block.lines, layout.fields, NAME_COLUMNS)[0][:, :-1]
    kinds = np.array([name[0] for name in layout.types[0]])
    codes_m = values[:, np.isin(kinds, ("C", "P"))]
    has_code, is_blank = np.isfinite(codes_m).any(axis=1), np.isnan(values).all(axis=1)
    spread_m = np.abs(codes_m[:, :, None] - codes_m[:, None, :])
    return bool(
        (has_code | is_blank).all()
        and not (spread_m > _CODES_AGREE_M).any()
        and not (codes_m < _LARGEST_RATE).any()
        and not (np.abs(values[:, np.isin(kinds, ("D", "S"))]) > _LARGEST_RATE).any()
    )
