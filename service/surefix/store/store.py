"""The store as the event loop sees it: writes are queued, and wait out a full or locked disk."""

import asyncio
import fcntl
import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any, Self, TypeVar

import orjson

from surefix.errors import InputError
from surefix.status import Alarm
from surefix.store.day import Day, read_day
from surefix.store.history import Page, Query, Row, Table, read_page
from surefix.store.writer import BUSY_TIMEOUT_S, Writer

COMMIT_INTERVAL_S = 1.0
FLUSH_WITHIN_S = 1.5
MAX_WAITING_ROWS = 50_000
MAX_WAITING_ALARMS = 10_000
_ROWS_PER_COMMIT = 5_000
_MAY_PASS = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_FULL", "SQLITE_IOERR")

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


class StoreUnreadableError(Exception):
    """The database cannot be read just now."""


class Store:
    def __init__(self, path: Path, retention_s: float, posts: bool = False) -> None:
        """`posts` says that there is a webhook, for which each new transition waits."""
        self.fault: str | None = None
        """Why the last write failed; None once one succeeds."""
        self.on_drop: Callable[[], object] = lambda: None
        """Called for each row that is given up because too many are waiting."""
        self.shared = False
        """Another service was using the file when this one opened it."""
        self._path = path.absolute()
        self._claims = ExitStack()
        self._writer = Writer(self._path, retention_s, posts)
        self._writing = ThreadPoolExecutor(1, "store-writer")
        self._reading = ThreadPoolExecutor(2, "store-reader")
        self._rows: deque[tuple[Table, Row]] = deque()
        self._alarms: deque[Alarm] = deque()
        self._delivered: deque[Row] = deque()
        self._posted: deque[Row] = deque()
        self._noise_models: dict[str, bytes] = {}
        self._holds: dict[str, bytes | None] = {}
        self._due = asyncio.Event()
        self._flushes: list[asyncio.Event] = []

    async def __aenter__(self) -> Self:
        try:
            await self._write(self._writer.open)
        except sqlite3.Error as error:
            if not error.sqlite_errorname.startswith(_MAY_PASS):
                raise InputError(
                    f"store.path: cannot use {self._path}: {error}; name a Surefix database, "
                    "or a new file in a folder that exists and can be written"
                ) from None
            self._note_fault(error)
        with suppress(OSError):
            self._claim()
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.flush()
        self._task.cancel()
        await asyncio.wait([self._task])
        await self._write(self._writer.close)
        self._claims.close()
        self._writing.shutdown(wait=False)
        self._reading.shutdown(wait=False, cancel_futures=True)

    def add_solution(self, row: Row) -> None:
        self._rows.append(("solutions", row))

    def add_displacement(
        self, station: str, time_utc: str, enu_m: Sequence[float], sigma_enu_m: Sequence[float]
    ) -> None:
        self._rows.append(("displacements", (station, time_utc, *enu_m, *sigma_enu_m)))

    def save_alarm(self, alarm: Alarm) -> None:
        self._alarms.append(alarm)
        self._due.set()

    def note_delivered(self, alarm: Alarm) -> None:
        self._delivered.append((alarm["id"], alarm["revision"]))

    def note_posted(self, alarm: Alarm) -> None:
        self._posted.append((alarm["id"], alarm["revision"]))

    def save_noise_model(self, station: str, body: bytes) -> None:
        self._noise_models[station] = body

    def save_hold(self, station: str, body: bytes | None) -> None:
        """None ends the station's spoofing hold."""
        self._holds[station] = body
        self._due.set()

    async def flush(self) -> None:
        """Wait for one attempt to commit all that is queued. If it failed, `fault` says why."""
        self._flushes.append(done := asyncio.Event())
        self._due.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(FLUSH_WITHIN_S):
                await done.wait()

    async def open_alarms(self) -> list[Alarm]:
        rows = await self._restore("SELECT body FROM open_alarms ORDER BY rowid")
        return [orjson.loads(body) for body in rows]

    async def undelivered_alarms(self) -> list[Alarm]:
        """The transitions since the last of their topic that the broker accepted, in order."""
        rows = await self._restore(
            "SELECT body FROM (SELECT rowid AS place, body, max(delivered) OVER"
            " (PARTITION BY station, json_extract(body, '$.code') ORDER BY rowid DESC) AS passed"
            f" FROM alarm_log) WHERE NOT passed ORDER BY place DESC LIMIT {MAX_WAITING_ALARMS}"
        )
        return [orjson.loads(body) for body in reversed(rows)]

    async def unposted_alarms(self) -> list[Alarm]:
        """The transitions since the last that the webhook was done with, in order."""
        rows = await self._restore(
            "SELECT body FROM alarm_log"
            " WHERE rowid > (SELECT coalesce(max(rowid), 0) FROM alarm_log WHERE NOT unposted)"
            f" ORDER BY rowid DESC LIMIT {MAX_WAITING_ALARMS}"
        )
        return [orjson.loads(body) for body in reversed(rows)]

    async def noise_model(self, station: str) -> bytes | None:
        if station in self._noise_models:
            return self._noise_models[station]
        rows = await self._restore("SELECT body FROM noise_models WHERE station = ?", station)
        return rows[0].encode() if rows else None

    async def hold(self, station: str) -> bytes | None:
        if station in self._holds:
            return self._holds[station]
        rows = await self._restore("SELECT body FROM holds WHERE station = ?", station)
        return rows[0].encode() if rows else None

    async def page(self, query: Query) -> Page[dict[str, Any]]:
        return await self._read(lambda connection: read_page(connection, query))

    async def day(self, station: str, day: date | None) -> Day | None:
        return await self._read(lambda connection: read_day(connection, station, day))

    def _claim(self) -> None:
        """Each service holds a shared lock, on a file of its own so as not to disturb SQLite's."""
        lock = self._claims.enter_context(Path(f"{self._path}-lock").open("ab"))  # noqa: SIM115
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.shared = True
            _log.warning("Another service uses %s: give each its own store.path", self._path)
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)

    async def _restore(self, sql: str, *values: str) -> list[str]:
        """Positioning starts even if what was saved is out of reach."""
        try:
            return await self._read(lambda db: [row[0] for row in db.execute(sql, values)])
        except StoreUnreadableError as error:
            _log.warning("Starting without saved state: %s", error)
            return []

    async def _read(self, read: Callable[[sqlite3.Connection], _Result]) -> _Result:
        def connect_and_read() -> _Result:
            uri = f"{self._path.as_uri()}?mode=ro"
            with closing(sqlite3.connect(uri, BUSY_TIMEOUT_S, uri=True)) as connection:
                return read(connection)

        try:
            return await asyncio.wrap_future(self._reading.submit(connect_and_read))
        except sqlite3.Error as error:
            raise StoreUnreadableError(f"the store cannot be read: {error}") from None

    async def _write(self, write: Callable[..., object], *arguments: object) -> None:
        await asyncio.wrap_future(self._writing.submit(write, *arguments))

    async def _run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(COMMIT_INTERVAL_S):
                    await self._due.wait()
            self._due.clear()
            flushes, self._flushes = self._flushes, []
            try:
                await self._commit()
            except (sqlite3.Error, InputError) as error:
                self._note_fault(error)
                self._shed()
            else:
                if self.fault is not None:
                    _log.info("The store can be written again")
                self.fault = None
            for done in flushes:
                done.set()

    async def _commit(self) -> None:
        """Nothing leaves its queue until it is on the disk. Holds and alarms go first."""
        if holds := dict(self._holds):
            await self._write(self._writer.write_holds, holds)
            self._holds = dict(self._holds.items() - holds.items())
        alarms, delivered = list(self._alarms), list(self._delivered)
        posted, models = list(self._posted), dict(self._noise_models)
        if alarms or delivered or models:
            await self._write(self._writer.write_state, alarms, delivered, models)
            _discard(self._alarms, len(alarms))
            _discard(self._delivered, len(delivered))
            for station, body in models.items():
                if self._noise_models[station] is body:
                    del self._noise_models[station]
        if posted:
            await self._write(self._writer.write_posted, posted)
            _discard(self._posted, len(posted))
        # One commit even with no rows: it expires old ones, and finds out that a fault has passed.
        for _ in range(1 + len(self._rows) // _ROWS_PER_COMMIT):
            rows = list(islice(self._rows, _ROWS_PER_COMMIT))
            await self._write(self._writer.write_history, rows)
            _discard(self._rows, len(rows))

    def _shed(self) -> None:
        for notes in (self._delivered, self._posted):
            _discard(notes, len(notes) - MAX_WAITING_ALARMS)
        for queue, limit in ((self._rows, MAX_WAITING_ROWS), (self._alarms, MAX_WAITING_ALARMS)):
            while len(queue) > limit:
                queue.popleft()
                self.on_drop()

    def _note_fault(self, error: Exception) -> None:
        fault = f"The store cannot be written: {error}"
        if fault != self.fault:
            _log.error("%s", fault)
        self.fault = fault


def _discard(queue: deque[Any], count: int) -> None:
    for _ in range(count):
        queue.popleft()
