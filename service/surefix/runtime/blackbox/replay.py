"""A black box back into the messages that were published, by the code that made them."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

from surefix import __version__
from surefix.alarms import Moment
from surefix.errors import InputError
from surefix.publish.topics import Message
from surefix.runtime.blackbox import entries, file_format, snapshot
from surefix.runtime.encoding import messages_of
from surefix.runtime.loop.group import Group
from surefix.runtime.protocol import Batch, Solved
from surefix.runtime.worker.pipeline import Pipeline
from surefix.status import Alarm


class Replay:
    def __init__(self, paths: Sequence[Path], warn: Callable[[str], None]) -> None:
        """`paths` are black box files, or folders of them."""
        self.solutions = 0
        self.differing = 0
        """Solutions of the batches whose checksum is not the one recorded."""
        self._warn = warn
        files = dict.fromkeys(file for path in paths for file in _files(path))
        self._files = sorted((_label(file), file) for file in files)
        for software in sorted({label.software for label, _ in self._files} - {__version__}):
            warn(f"recorded by surefix {software}, and this is {__version__}: results may differ")

    def messages(self) -> Iterator[Message]:
        """Run by run, with each run's workers merged in the order of publication."""
        for _, run in groupby(self._files, lambda file: (file[0].run_unix_s, file[0].instance)):
            tracks = [
                self._track([path for _, path in files])
                for _, files in groupby(run, lambda file: file[0].worker)
            ]
            for _, result in heapq.merge(*tracks, key=lambda item: item[0].monotonic_s):
                yield from messages_of(result)

    def received(self) -> Iterator[tuple[int, str, bytes]]:
        """The input as it came: the worker that got it, its source, and the bytes."""
        for label, path in self._files:
            for _, entry in file_format.read_records(path, self._warn):
                if isinstance(entry, entries.Received) and isinstance(entry.chunk, bytes):
                    yield label.worker, entry.source, entry.chunk

    def _track(self, paths: Iterable[Path]) -> Iterator[tuple[Moment, Solved | Alarm]]:
        for path in paths:
            try:
                yield from self._file(path)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None

    def _file(self, path: Path) -> Iterator[tuple[Moment, Solved | Alarm]]:
        group, pipeline = Group(), Pipeline()
        batch: Batch | None = None
        for at, entry in file_format.read_records(path, self._warn):
            results: Sequence[Solved | Alarm] = ()
            if isinstance(entry, file_format.State):
                group = snapshot.load(file_format.inflate(entry.group))
                if entry.pipeline is not None:
                    pipeline = snapshot.load(file_format.inflate(entry.pipeline))
            elif isinstance(entry, entries.Dispatched):
                batch = group.dispatch(entry.closing, at)
            elif isinstance(entry, entries.Collected):
                if batch is None:
                    raise InputError("it has an outcome that belongs to no batch")
                outcome = pipeline.run(batch)
                self.solutions += len(outcome.solved)
                if outcome.checksum != entry.checksum:
                    self.differing += max(len(outcome.solved), 1)
                results = group.collect(outcome, at)
            else:
                results = group.apply(entry, at)
                pipeline = Pipeline() if isinstance(entry, entries.Lost) else pipeline
            yield from ((at, result) for result in results)


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path.absolute()]
    if files := list(path.absolute().glob(f"*{file_format.SUFFIX}")):
        return files
    raise InputError(f"{path}: holds no {file_format.SUFFIX} files")


def _label(path: Path) -> file_format.Label:
    try:
        with path.open("rb") as file:
            return file_format.read_label(file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
