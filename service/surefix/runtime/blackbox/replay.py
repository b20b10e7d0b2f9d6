"""A black box back into the messages that were published, by the code that made them."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

from surefix import __version__
from surefix.alarms import Moment
from surefix.errors import InputError
from surefix.publish.topics import Message
from surefix.runtime.blackbox import entries, file_format, format1, schema, snapshot, values
from surefix.runtime.blackbox.portable import SavedGroup, SavedPipeline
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
            for _, message in heapq.merge(*tracks, key=lambda item: item[0].monotonic_s):
                yield message

    def received(self) -> Iterator[tuple[int, str, bytes]]:
        """The input as it came: the worker that got it, its source, and the bytes."""
        for label, path in self._files:
            with values.refusing(str(path)):
                for record in file_format.read_records(path, self._warn):
                    if record.kind is not entries.Received:
                        continue
                    with values.refusing(str(record)):
                        entry = record.content()
                    if isinstance(entry, entries.Received) and isinstance(entry.chunk, bytes):
                        yield label.worker, entry.source, entry.chunk

    def _track(self, paths: Sequence[Path]) -> Iterator[tuple[Moment, Message]]:
        for path in paths:
            with values.refusing(str(path)):
                yield from self._file(path, is_last=path == paths[-1])

    def _file(self, path: Path, is_last: bool) -> Iterator[tuple[Moment, Message]]:
        player, record = _Player(self), None
        for record in file_format.read_records(path, self._warn):
            with values.refusing(str(record)):
                messages = _messages(player.play(record))
            if record.kind is file_format.State and player.afresh:
                self._warn(
                    f"{path}: its filter state is another version's, so the replay starts afresh "
                    "from the saved settings, ephemerides and station data"
                )
            yield from ((record.at, message) for message in messages)
        if record and is_last and player.differs:
            yield from ((record.at, message) for message in _messages(player.finish(record.at)))


class _Player:
    """The group and the pipeline of one file."""

    def __init__(self, tally: Replay) -> None:
        self.afresh = self.differs = False
        self._tally = tally
        self._group, self._pipeline = Group(), Pipeline()
        self._batch: Batch | None = None

    def play(self, record: file_format.Record) -> Sequence[Solved | Alarm]:
        entry, at = record.content(), record.at
        if isinstance(entry, file_format.State):
            self._begin(entry, record.version, at)
        elif isinstance(entry, entries.Dispatched):
            self._batch = self._group.dispatch(entry.closing, at)
        elif isinstance(entry, entries.Collected):
            return self._collect(entry.checksum, at)
        else:
            if isinstance(entry, entries.Lost):
                self._pipeline, self._batch = Pipeline(), None
            return self._group.apply(entry, at)
        return ()

    def finish(self, at: Moment) -> list[Solved | Alarm]:
        """Another engine may still be holding epochs that the recorded one had solved."""
        results: list[Solved | Alarm] = []
        while any(watch.backlog for watch in self._group.watches.values()):
            self._batch = self._batch or self._group.dispatch(True, at)
            results += self._collect(0, at)
        return results

    def _collect(self, checksum: int, at: Moment) -> list[Solved | Alarm]:
        if self._batch is None:
            raise InputError("it is an outcome that belongs to no batch")
        outcome, self._batch = self._pipeline.run(self._batch), None
        self._tally.solutions += len(outcome.solved)
        if outcome.checksum != checksum:
            self._tally.differing += max(len(outcome.solved), 1)
            self.differs = True
        return self._group.collect(outcome, at)

    def _begin(self, state: file_format.State, version: int, at: Moment) -> None:
        group = values.inflate(state.group)
        pipeline = None if state.pipeline is None else values.inflate(state.pipeline)
        if version == 1:
            saved = schema.build(SavedPipeline, format1.pipeline(pipeline)) if pipeline else None
            self._resume(schema.build(SavedGroup, format1.group(group)), saved, at)
            return
        of_group, of_pipeline = snapshot.load(group), snapshot.load(pipeline) if pipeline else None
        if of_group.is_ours and (of_pipeline is None or of_pipeline.is_ours):
            self._group = of_group.restore(Group)
            self._pipeline = of_pipeline.restore(Pipeline) if of_pipeline else Pipeline()
        else:
            saved = schema.read(SavedPipeline, of_pipeline.portable) if of_pipeline else None
            self._resume(schema.read(SavedGroup, of_group.portable), saved, at)

    def _resume(self, group: SavedGroup, pipeline: SavedPipeline | None, at: Moment) -> None:
        plans = [station.plan for station in pipeline.stations] if pipeline else []
        self._group = Group.resumed(group, plans, at)
        if pipeline:
            self._pipeline = Pipeline.resumed(pipeline, at, self._group.queue_s(at))
        self.afresh = bool(plans)


def _messages(results: Sequence[Solved | Alarm]) -> list[Message]:
    return [message for result in results for message in messages_of(result)]


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path.absolute()]
    if files := list(path.absolute().glob(f"*{file_format.SUFFIX}")):
        return files
    raise InputError(f"{path}: holds no {file_format.SUFFIX} files")


def _label(path: Path) -> file_format.Label:
    try:
        with path.open("rb") as file:
            return file_format.read_label(file)[1]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
