"""`surefix solve` for Python programs."""

import datetime
import logging
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from surefix.engine.offline.recording import Span, engine_for, forward
from surefix.engine.settings import Settings
from surefix.messages import SolutionRecord
from surefix.recordings.recording import Inputs, load

File: TypeAlias = str | PathLike[str]


def solve(
    rover: File,
    *,
    base: File | None = None,
    second_antenna: File | None = None,
    nav: File | Sequence[File] = (),
    sp3: File | Sequence[File] = (),
    clk: File | Sequence[File] = (),
    antex: File | Sequence[File] = (),
    bias: File | Sequence[File] = (),
    date: datetime.date | None = None,
    settings: Settings | None = None,
) -> Iterator[SolutionRecord]:
    """One record for each of the rover's epochs, as the files are read.

    Without `settings` the mode is rtk with a base, else spp. Unusable input raises `InputError`;
    what is skipped is logged as a warning to the logger "surefix".
    """
    orbits, precise, clocks, antennas, biases = map(_paths, (nav, sp3, clk, antex, bias))
    base_path, second = (None if file is None else Path(file) for file in (base, second_antenna))
    inputs = Inputs(Path(rover), base_path, orbits, precise, clocks, antennas, biases, date, second)
    recording = load(inputs, logging.getLogger("surefix").warning)
    engine = engine_for(recording, settings or Settings(mode="rtk" if base else "spp"), None)
    return (_plain(record) for record, _ in forward(engine, recording, Span()))


def _plain(record: SolutionRecord) -> SolutionRecord:
    """Callers get lists, which they can change, and write with any library."""
    record["satellites"], record["channels"] = list(record["satellites"]), list(record["channels"])
    return record


def _paths(files: File | Sequence[File]) -> tuple[Path, ...]:
    return (Path(files),) if isinstance(files, str | PathLike) else tuple(map(Path, files))
