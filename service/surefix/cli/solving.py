"""The work behind `surefix solve`: progress, output, and a word on how it went."""

import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeVar

from surefix.cli.inputs import warn
from surefix.engine.offline.recording import Span, engine_for, forward, smoothing_engine
from surefix.engine.offline.smoothed_track import smoothed
from surefix.engine.settings import Settings
from surefix.errors import InputError
from surefix.formats.solution_files import write_records
from surefix.messages import SolutionRecord
from surefix.recordings.recording import Recording

_Step = TypeVar("_Step")
_WARNINGS_EACH = 3  # of one kind of notice; the records hold them all


def run(
    recording: Recording,
    settings: Settings,
    span: Span,
    age_s: float,
    noise_profile: Path | None,
    smooth: bool,
    format: str,
    output: Path | None,
) -> None:
    noise = None
    if noise_profile:
        from surefix.runtime.stored_noise import read_profile

        noise = read_profile(noise_profile)
    engine = engine_for(recording, settings, noise)
    if smooth:
        engine = smoothing_engine(recording, settings, noise, span)
    fixes: Counter[str] = Counter()
    steps = _with_progress(forward(engine, recording, span, age_s), recording)
    records = smoothed(steps) if smooth else (record for record, _ in steps)
    with _opened(output) as out:
        write_records(_counted(records, fixes), format, out)
    tally = ", ".join(f"{count} {fix}" for fix, count in fixes.most_common())
    print(f"{fixes.total()} epochs: {tally}", file=sys.stderr)


def _with_progress(records: Iterable[_Step], recording: Recording) -> Iterator[_Step]:
    if not sys.stderr.isatty():
        yield from records
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Solving", total=1.0)
        for record in records:
            bar.update(task, completed=recording.progress())
            yield record


def _counted(records: Iterable[SolutionRecord], fixes: Counter[str]) -> Iterator[SolutionRecord]:
    warned: Counter[str] = Counter()
    before: set[str] = set()
    for record in records:
        fixes[record["fix"]] += 1
        for notice in record["notices"]:
            if notice["code"] not in before and warned[notice["code"]] < _WARNINGS_EACH:
                warned[notice["code"]] += 1
                warn(f"{record['time_utc']}: {notice['message']}")
        before = {notice["code"] for notice in record["notices"]}
        yield record
    if not fixes:
        raise InputError("the rover has no epoch between --start and --end")


@contextmanager
def _opened(output: Path | None) -> Iterator[BinaryIO]:
    """A file is replaced only once its successor is whole."""
    try:
        if output is None:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif output.is_symlink() or (output.exists() and not output.is_file()):
            with output.open("wb") as out:
                yield out
        else:
            partial = output.with_name(f".{output.name}.{os.getpid()}.part")
            try:
                with partial.open("wb") as out:
                    yield out
                partial.replace(output)
            finally:
                partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {output or 'the output'}: {error.strerror}") from error
