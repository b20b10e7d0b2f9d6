"""The archive as the event loop sees it. One thread writes the epochs, and another compresses."""

import asyncio
import logging
import queue
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from threading import Event, Thread
from typing import Self

from surefix.config import StationConfig
from surefix.config.operator import ArchiveConfig
from surefix.errors import InputError
from surefix.gnss.events import Ephemeris, Klobuchar, ObservationEpoch, StationInfo
from surefix.gnss.time import GpsTime
from surefix.store.archive.shelves import Shelves
from surefix.store.archive.spool import Spool

MAX_WAITING = 20_000
"""Epochs and ephemerides, while the disk is too slow. Further ones are lost."""
FINISH_WITHIN_S = 2.0
"""At a stop. What is not finished by then stays in its spool until the next start."""
_TIDY_S, _RETRY_S, _EXPIRE_S = 1.0, 10.0, 600.0

_log = logging.getLogger(__name__)


class Archive:
    def __init__(self, config: ArchiveConfig) -> None:
        self._config, self._shelves = config, Shelves(config)
        self._stations: dict[str, StationConfig] = {}
        self._jobs: queue.Queue[Callable[[], None]] = queue.Queue()
        self._faults: dict[str, str] = {}
        self._finisher = ThreadPoolExecutor(1, "archive-finisher")
        self._finishing: dict[Spool, tuple[GpsTime, Future[None]]] = {}
        self._stopping, self._abandon = Event(), Event()
        self._thread = Thread(target=self._run, name="archive-writer", daemon=True)

    @property
    def fault(self) -> str | None:
        return next(iter(self._faults.copy().values()), None)

    async def __aenter__(self) -> Self:
        try:
            self._config.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"archive.path: cannot use {self._config.path}: {error.strerror}"
            ) from None
        self._thread.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stopping.set()
        self._jobs.put(lambda: None)
        await asyncio.to_thread(self._thread.join, FINISH_WITHIN_S)
        self._abandon.set()
        self._finisher.shutdown(wait=False, cancel_futures=True)

    def keep(self, stations: list[StationConfig]) -> None:
        self._stations = {station.id: station for station in stations}

    def add(self, station: str, sky: str, event: ObservationEpoch | StationInfo | None) -> None:
        """None says that the station starts, or starts over with a new decoder."""
        if station not in self._stations:
            return
        if event is None:
            self._jobs.put(partial(self._shelves.begin, self._stations[station], sky))
        elif isinstance(event, StationInfo):
            self._put(partial(self._shelves.describe, station, event))
        else:
            self._put(partial(self._write, station, event))

    def add_navigation(self, sky: str, event: Ephemeris | Klobuchar) -> None:
        self._put(partial(self._shelves.add_navigation, sky, event))

    def _put(self, job: Callable[[], None]) -> None:
        if self._jobs.qsize() < MAX_WAITING:
            self._jobs.put(job)
        else:
            self._faults["queue"] = "The archive's disk is too slow, so epochs are lost"

    def _write(self, station: str, epoch: ObservationEpoch) -> None:
        self._attempt(f"station {station}", partial(self._shelves.add, station, epoch))

    def _run(self) -> None:
        tidy_s = expire_s = 0.0
        while not (self._stopping.is_set() and self._jobs.empty()):
            with suppress(queue.Empty):
                self._attempt("write", self._jobs.get(timeout=_TIDY_S))
            if self._jobs.empty():
                self._faults.pop("queue", None)
            if time.monotonic() >= tidy_s:
                busy = bool(self._finishing)
                self._attempt("finish", self._tidy)
                tidy_s = time.monotonic() + (_RETRY_S if "finish" in self._faults else _TIDY_S)
                if time.monotonic() >= expire_s or (busy and not self._finishing):
                    self._attempt("expire", self._shelves.expire)
                    expire_s = time.monotonic() + _EXPIRE_S
        for _ in range(2):  # a spool may have grown since the edition that is under way
            self._attempt("finish", partial(self._tidy, everything=True))
            wait([future for _, future in self._finishing.values()])
        self._attempt("finish", self._tidy)

    def _tidy(self, everything: bool = False) -> None:
        failure = None
        for spool, (last, future) in list(self._finishing.items()):
            if future.done():
                del self._finishing[spool]
                if (error := future.exception()) is None:
                    spool.published = last
                failure = failure or error
        for spool in self._shelves.due(everything):
            if spool in self._finishing:
                continue
            if edition := spool.edition():
                future = self._finisher.submit(edition.publish, self._abandon)
                self._finishing[spool] = edition.last, future
            else:
                spool.published = spool.last
        if failure is not None:
            raise failure

    def _attempt(self, kind: str, job: Callable[[], None]) -> None:
        """A fault lasts until the same kind of job succeeds."""
        try:
            job()
        except Exception as error:
            cause = error.strerror if isinstance(error, OSError) else repr(error)
            if kind not in self._faults and not self._abandon.is_set():
                _log.error("The archive: %s", error, exc_info=not isinstance(error, OSError))
            self._faults[kind] = f"The archive cannot be written: {cause}"
        else:
            self._faults.pop(kind, None)
