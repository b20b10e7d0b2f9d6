"""Precise satellite clocks in RINEX clock files, versions 2 and 3."""

from array import array
from collections.abc import Iterator
from functools import lru_cache

from surefix.errors import InputError
from surefix.formats.common import text
from surefix.formats.common.grid import tabulate
from surefix.formats.common.text import Lines
from surefix.gnss.events import Skipped
from surefix.gnss.keys import sat_id
from surefix.gnss.orbits.products import ClockTable

_PASSED_OVER = ("AR", "CR", "DR", "MS", "AS L", " ", "-")  # receivers, low orbits, continuations


def read_clk(lines: Lines) -> Iterator[ClockTable | Skipped]:
    """Whatever had to be skipped, and last the table."""
    scale = "GPS"
    for _, line in text.header_lines(lines):
        label, content = text.labelled(line, ("TIME SYSTEM ID",))
        if label:
            scale = text.time_system(content.strip() or "GPS")
    # A day has some hundred thousand records, but few distinct dates and names.
    time_ns_of = lru_cache(4)(lambda *date: text.calendar_time(" ".join(date), scale).ns)
    sat_of = lru_cache(None)(sat_id)
    times, sats, clocks_s = array("q"), array("q"), array("d")
    for number, line in lines:
        if not line or line.startswith(_PASSED_OVER):
            continue
        words = line.split(maxsplit=10)
        try:
            if len(words) < 10 or words[0] != "AS":
                raise ValueError(f"{line[:20]!r} is not a whole clock record")
            sat, now_ns, clock_s = sat_of(words[1]), time_ns_of(*words[2:8]), _clock_s(words[9])
        except ValueError as error:
            yield Skipped("bad line", str(error), number)
        else:
            times.append(now_ns)
            sats.append(sat)
            clocks_s.append(clock_s)
    if not sats:
        raise InputError("holds no satellite clocks")
    time_ns, sat_ids, table = tabulate(times, sats, clocks_s)
    yield ClockTable(time_ns, sat_ids, table[..., 0])


def _clock_s(word: str) -> float:
    if word[-4:-3] not in ("E", "e", "D", "d"):
        raise ValueError(f"the number {word[:30]!r} breaks off")
    return text.number(word)
