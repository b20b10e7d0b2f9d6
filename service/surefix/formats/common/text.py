"""What the fixed-column text formats share: numbered lines, labelled headers, numbers, times."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import TypeAlias

from surefix.errors import InputError
from surefix.formats.common import limits
from surefix.gnss.time import BEIDOU_LAG_S, GpsTime

Lines: TypeAlias = Iterator[tuple[int, str]]

_LAG_BEHIND_GPS_S = {
    **dict.fromkeys(("GPS", "GAL", "QZS", "IRN"), 0),
    **dict.fromkeys(("BDT", "BDS"), BEIDOU_LAG_S),
    "TAI": -19,
}
UTC_NAMES = ("UTC", "GLO")  # in files, GLONASS time is UTC without Moscow's three hours


def numbered_lines(chunks: Iterable[bytes]) -> Lines:
    """Lines without their endings, numbered from 1, one character for each byte."""
    return enumerate(chain.from_iterable(_batches(chunks)), start=1)


def with_line_feeds(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The same text with every kind of line ending as a single line feed."""
    held = b""
    for chunk in chunks:
        text = held + chunk
        whole = text.rstrip(b"\r")  # the line feed may be in the next chunk
        held = text[len(whole) :][:2]
        if b"\r" in whole:
            whole = whole.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield whole
    yield b"\n" * len(held)


def _batches(chunks: Iterable[bytes]) -> Iterator[list[str]]:
    rest, count = "", 0
    for chunk in with_line_feeds(chunks):
        lines = (rest + chunk.decode("latin-1")).split("\n")
        if max(map(len, lines)) > limits.LINE_CHARACTERS:
            index = next(n for n, line in enumerate(lines) if len(line) > limits.LINE_CHARACTERS)
            raise InputError(
                f"line {count + index + 1} is longer than the limit of "
                f"{limits.LINE_CHARACTERS} characters"
            )
        rest = lines.pop()
        count += len(lines)
        yield lines
    if rest := rest.rstrip("\x1a\0"):  # the end-of-file mark of DOS, and padding
        yield [rest]


@dataclass(slots=True)
class Record:
    """A line that opens a record, and the lines up to the next such line."""

    number: int
    lines: list[str]
    last: bool = False
    """The file ends here."""


def records(lines: Lines, opens: Callable[[str], object]) -> Iterator[Record]:
    """Group by opening lines, not by stated counts, so that damage never spreads."""
    number, group = 0, list[str]()
    for index, line in lines:
        if opens(line) or not number:
            if any(map(str.strip, group)):
                yield Record(number, group)
            number, group = index, [line]
        elif index - number < limits.RECORD_LINES:
            group.append(line)
        else:
            raise InputError(
                f"line {number}: a record longer than the limit of {limits.RECORD_LINES} lines"
            )
    if any(map(str.strip, group)):
        yield Record(number, group, last=True)


def labelled(line: str, labels: tuple[str, ...]) -> tuple[str, str]:
    """Which of the labels a header line has, if any, and the 60 columns before it.

    The label is sought at the line's end: editing, or a name in UTF-8, moves it from column 61.
    """
    if not line.isascii():
        with contextlib.suppress(UnicodeDecodeError):
            line = line.encode("latin-1").decode("utf-8")
    line = line.replace("\0", " ").rstrip()
    if line[60:].startswith("COMMENT"):
        return "", ""
    for label in labels:
        if line.endswith(label) or line.startswith(label, 60):
            return label, line[: line.rindex(label)].ljust(60)
    return "", ""


def header_lines(lines: Lines) -> Lines:
    """The lines before END OF HEADER, less blank ones. `lines` is left at the body."""
    for count, (number, line) in enumerate(lines, start=1):
        if line.rstrip().upper().endswith("END OF HEADER"):
            return
        if count > limits.HEADER_LINES:
            raise InputError(f"no END OF HEADER within the limit of {limits.HEADER_LINES} lines")
        if line.strip():
            yield number, line
    raise InputError("the file ends before END OF HEADER")


def number(field: str) -> float:
    """A finite Fortran real. Raises ValueError, also for a blank."""
    try:
        value = float(field.replace("D", "E").replace("d", "E"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in field:
        raise ValueError(f"{field.strip()[:40]!r} is not a number")
    return value


@lru_cache(maxsize=4)
def _minute(numbers: tuple[str, ...]) -> GpsTime:
    year, month, day, hour, minute = map(int, numbers)
    if year < 100:
        year += 2000 if year < 80 else 1900
    if not 1980 <= year < 2200:
        raise ValueError
    return GpsTime.from_calendar(year, month, day, hour, minute)


def calendar_time(text: str, time_system: str = "GPS") -> GpsTime:
    """Year, month, day, hour, minute and second, apart by blanks. Raises ValueError."""
    try:
        *whole, second = text.split()
        start = _minute(tuple(whole))
        if not 0 <= float(second) < 61:
            raise ValueError
    except (ValueError, OverflowError):
        raise ValueError(f"{text.strip()[:40]!r} is not a date and time") from None
    if time_system in UTC_NAMES:
        return GpsTime.from_utc(start.calendar()) + float(second)
    return start + (float(second) + _LAG_BEHIND_GPS_S[time_system])


def time_system(name: str) -> str:
    """The name, once it is known to be one that `calendar_time` takes."""
    if name not in _LAG_BEHIND_GPS_S and name not in UTC_NAMES:
        raise InputError(f"unknown time system {name!r}")
    return name
