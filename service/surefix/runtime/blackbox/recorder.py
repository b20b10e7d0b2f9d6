"""Writes the black box from its own thread: a series of files for each worker, under one cap."""

import asyncio
import logging
import re
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from surefix.alarms import Moment
from surefix.config.schema import BlackboxConfig
from surefix.errors import InputError
from surefix.runtime.blackbox import file_format
from surefix.runtime.blackbox.entries import Entry

RETRY_S = 5.0
MAX_UNWRITTEN_BYTES = 2**25
_MB = 1_000_000
_FILES_PER_WORKER = 4  # at least, so that deleting one never costs most of what is kept

log = logging.getLogger(__name__)


class Folder:
    """One instance's files, oldest first. Only the writing thread touches it."""

    def __init__(self, config: BlackboxConfig, instance: str) -> None:
        self._path, self._instance, self._max_bytes = config.path, instance, config.max_mb * _MB
        self._run_unix_s = time.time()
        self._current: dict[int, Path] = {}
        ours = re.compile(rf"{re.escape(instance)}\.([0-9]+)\.[0-9TZ]+{file_format.SUFFIX}")
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            names = [ours.fullmatch(path.name) for path in self._path.iterdir()]
            found = sorted((int(name[1]), self._path / name[0]) for name in names if name)
            self._sizes = {path: path.stat().st_size for _, path in found}
        except OSError as error:
            raise InputError(f"blackbox.path: cannot use {self._path}: {error.strerror}") from None
        self._number = found[-1][0] if found else 0

    def begin(self, worker: int, state: bytes, at: Moment) -> None:
        self._number += 1
        stamp = datetime.fromtimestamp(at.unix_s, UTC).strftime("%Y%m%dT%H%M%SZ")
        path = self._path / f"{self._instance}.{self._number:06d}.{stamp}{file_format.SUFFIX}"
        label = file_format.Label(self._run_unix_s, self._instance, worker, self._number)
        self._current[worker] = path
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            self._write(path, "xb", file_format.encode_label(label) + state)
        except OSError:
            self._sizes.pop(path, None)
            path.unlink(missing_ok=True)
            raise

    def append(self, worker: int, records: bytes) -> None:
        """Fails if the file has been removed: records are of no use without their state."""
        self._write(self._current[worker], "r+b", records)

    def _write(self, path: Path, mode: str, data: bytes) -> None:
        self._sizes[path] = self._sizes.get(path, 0) + len(data)
        excess_bytes = sum(self._sizes.values()) - self._max_bytes
        for old in [each for each in self._sizes if each not in self._current.values()]:
            if excess_bytes <= 0:
                break
            old.unlink(missing_ok=True)
            excess_bytes -= self._sizes.pop(old)
        with path.open(mode) as file:
            file.seek(0, 2)
            file.write(data)


class Track:
    """One worker's recording. After a failed write it resumes with a new file."""

    def __init__(self, worker: int, folder: Folder, thread: ThreadPoolExecutor, file_bytes: float):
        self.fault: str | None = None
        self._worker, self._folder, self._thread = worker, folder, thread
        self._file_bytes = file_bytes
        self._records = bytearray()
        self._recorded_bytes = 0
        self._retry_s = 0.0
        self._writing: Future[None] | None = None

    def wants_new_file(self) -> bool:
        if self.fault is not None:
            return time.monotonic() >= self._retry_s
        return self._recorded_bytes >= self._file_bytes

    def begin(self, group: bytes, pipeline: bytes | None, at: Moment) -> None:
        def write() -> None:
            self._folder.begin(self._worker, file_format.encode_state(group, pipeline, at), at)
            self.fault = None

        self._submit_records()
        self._recorded_bytes, self._retry_s = 0, time.monotonic() + RETRY_S
        self._submit(write)

    def record(self, entry: Entry, at: Moment) -> None:
        try:
            record = file_format.encode(entry, at)
        except (TypeError, OverflowError, InputError) as error:  # positioning must go on
            self.fail(str(error))
            return
        self._records += record
        self._recorded_bytes += len(record)
        if len(self._records) > MAX_UNWRITTEN_BYTES:
            self._records.clear()
            self.fail("the disk does not keep up")

    def flush(self) -> None:
        if self._writing is None or self._writing.done():
            self._submit_records()

    async def close(self) -> None:
        self._submit_records()
        if self._writing is not None:
            await asyncio.wrap_future(self._writing)

    def fail(self, reason: str) -> None:
        fault = f"The black box cannot be written: {reason}"
        if fault != self.fault:
            log.error("%s", fault)
        self.fault, self._retry_s = fault, time.monotonic() + RETRY_S

    def _submit_records(self) -> None:
        def write() -> None:
            if self.fault is None:
                self._folder.append(self._worker, records)

        if records := bytes(self._records):
            self._records.clear()
            self._submit(write)

    def _submit(self, write: Callable[[], None]) -> None:
        def attempt() -> None:
            try:
                write()
            except OSError as error:
                self.fail(str(error.strerror))
            except InputError as error:
                self.fail(str(error))

        self._writing = self._thread.submit(attempt)


class Recorder:
    def __init__(self, config: BlackboxConfig, instance: str, workers: int) -> None:
        self._folder = Folder(config, instance)
        self._file_bytes = _MB * min(config.file_mb, config.max_mb / (_FILES_PER_WORKER * workers))
        self._thread = ThreadPoolExecutor(1, "black-box")
        self._tracks: list[Track] = []

    @property
    def fault(self) -> str | None:
        return next((track.fault for track in self._tracks if track.fault), None)

    def new_track(self) -> Track:
        self._tracks.append(Track(len(self._tracks), self._folder, self._thread, self._file_bytes))
        return self._tracks[-1]

    def flush(self) -> None:
        for track in self._tracks:
            track.flush()

    async def close(self, within_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await asyncio.gather(*(track.close() for track in self._tracks))
        self._thread.shutdown(wait=False, cancel_futures=True)
