"""The stations' sources. One connection serves every station that names the same stream."""

import asyncio
import logging
import re
from collections.abc import Sequence
from contextlib import aclosing
from itertools import count
from typing import NamedTuple

from surefix.config import StationConfig
from surefix.gnss.events import Xyz
from surefix.ingest.address import Address
from surefix.ingest.pacing import Pacer
from surefix.ingest.sources import open_source
from surefix.runtime.blackbox import entries
from surefix.runtime.loop.supervisor import Supervisor
from surefix.runtime.protocol import NOT_OPENED, StreamReport
from surefix.status import SourceStatus

_RETRY_S = 5.0
_MOST_REMARKS = 100  # for one source, so that nonsense cannot fill the log

log = logging.getLogger(__name__)


class _Reader(NamedTuple):
    station: StationConfig
    supervisor: Supervisor


class Connection:
    def __init__(
        self,
        key: str,
        role: str,
        address: Address,
        first: _Reader,
        pacer: Pacer,
        supervisors: Sequence[Supervisor],
    ) -> None:
        self.key = key
        self.opened = False
        self.readers: dict[str, _Reader] = {}
        self.content_problem: str | None = None
        self._failure: str | None = None
        self._logged: set[str] = set()
        self.setup = _setup(first.station, role)
        self.source = open_source(
            address,
            startup=self.setup[0],
            position=self._position,
            date=first.station.date,
            pacer=pacer,
            leads=role == "rover",
        )
        self._leads = first.station.id if role == "rover" else None
        self._told: dict[Supervisor, str | None] = {}
        self.task = asyncio.create_task(self._keep_pumping(supervisors))

    def set_readers(self, readers: dict[str, _Reader]) -> None:
        self.readers = readers
        supervisors = [reader.supervisor for reader in readers.values()]
        self._told = {supervisor: self._told.get(supervisor, "") for supervisor in supervisors}

    @property
    def problem(self) -> str | None:
        """Bytes that wait for a worker to warm up have had no chance to form a frame."""
        if not self.opened:
            return NOT_OPENED
        warming = all(supervisor.group.warming for supervisor in self._told)
        if warming and self.is_connected:
            return None
        return self._failure or self.source.problem or self.content_problem

    @property
    def is_connected(self) -> bool:
        return self.source.state in ("connected", "flowing")

    def log_once(self, remarks: Sequence[str]) -> None:
        for remark in remarks:
            if remark not in self._logged and len(self._logged) < _MOST_REMARKS:
                self._logged.add(remark)
                log.warning("%s: %s", self.key, remark)

    def report_problem(self) -> None:
        """A problem in which only a count has changed is no news."""
        problem = self.problem
        gist = problem and re.sub(r"[0-9.]+", "", problem)
        for supervisor, told in self._told.items():
            if gist != told:
                self._told[supervisor] = gist
                supervisor.tell(entries.Troubled(self.key, problem))

    async def _keep_pumping(self, supervisors: Sequence[Supervisor]) -> None:
        """A source mends the faults that it knows. Any other must not end it unseen.

        It waits for all workers, so that a rover never comes without the base that it shares.
        """
        for supervisor in supervisors:
            await supervisor.started.wait()
        while True:
            try:
                return await self._pump()
            except Exception as error:
                log.exception("%s: reading failed", self.key)
                self._failure = f"reading failed with a {type(error).__name__}"
            if self.source.lossless:
                return None
            await asyncio.sleep(_RETRY_S)

    async def _pump(self) -> None:
        try:
            await self.source.prepare()
        finally:
            self.opened = True
        async with aclosing(self.source.chunks()) as chunks:
            async for chunk in chunks:
                self._failure = None
                for supervisor in list(self._told):
                    supervisor.tell(entries.Received(self.key, chunk))
                if self.source.lossless:
                    for supervisor in list(self._told):
                        await supervisor.room(self._leads)

    def _position(self) -> Xyz | None:
        """For a caster: that of the first station with a solution, or with any idea of its own."""
        for station, supervisor in self.readers.values():
            watch = supervisor.group.watches[station.id]
            solved_m = watch.gist.ecef_m if watch.gist else None
            if position_m := solved_m or station.marker_m or watch.stream.stated_ecef_m:
                return position_m
        return None


class Connections:
    def __init__(self, supervisors: Sequence[Supervisor]) -> None:
        self._supervisors = supervisors
        self._by_key: dict[str, Connection] = {}
        self._by_station: dict[str, list[tuple[str, Connection]]] = {}
        self._ending: set[asyncio.Task[None]] = set()

    @property
    def opened(self) -> bool:
        return all(connection.opened for connection in self._by_key.values())

    def attach(
        self, station: StationConfig, supervisor: Supervisor, pacer: Pacer
    ) -> list[tuple[str, str]]:
        """The role and key of each source. Connections that the station already has are kept."""
        reader = _Reader(station, supervisor)
        before = self._release(station.id)
        attached = self._by_station[station.id] = []
        for role, address in station.sources():
            connection = self._reusable(address, _setup(station, role))
            if connection is None:
                key = self._free_key(address)
                connection = Connection(key, role, address, reader, pacer, self._supervisors)
                self._by_key[key] = connection
            connection.set_readers(connection.readers | {station.id: reader})
            attached.append((role, connection))
        self._end_unread(before)
        return [(role, connection.key) for role, connection in attached]

    def detach(self, station: str) -> None:
        self._end_unread(self._release(station))

    def note_stream(self, key: str, report: StreamReport) -> None:
        if (connection := self._by_key.get(key)) is not None:
            connection.content_problem = report.undated or report.misdated or report.unreadable
            connection.log_once(report.remarks)
            if report.framed:
                connection.source.confirm()

    def tick(self) -> None:
        for connection in self._by_key.values():
            connection.report_problem()

    def statuses(self, station: str) -> list[SourceStatus]:
        return [
            SourceStatus(
                role=role,
                name=connection.source.name,
                connected=connection.is_connected,
                error=connection.problem,
                bytes=connection.source.received_bytes,
                skipped=connection.readers[station].supervisor.group.skipped[connection.key],
            )
            for role, connection in self._by_station[station]
        ]

    async def close(self, within_s: float) -> None:
        tasks = [connection.task for connection in self._by_key.values()]
        for task in tasks:
            task.cancel()
        if tasks or self._ending:
            await asyncio.wait([*tasks, *self._ending], timeout=within_s)

    def _reusable(self, address: Address, setup: object) -> Connection | None:
        """A file is never shared, since each station replays it at its own pace."""
        for connection in self._by_key.values():
            fits = connection.readers or connection.setup == setup
            if connection.source.address == address and address.scheme != "file" and fits:
                return connection
        return None

    def _free_key(self, address: Address) -> str:
        name = address.label
        keys = (name if number == 1 else f"{name} ({number})" for number in count(1))
        return next(key for key in keys if key not in self._by_key)

    def _release(self, station: str) -> list[Connection]:
        held = list(dict.fromkeys(each for _, each in self._by_station.pop(station, [])))
        for connection in held:
            connection.set_readers({k: r for k, r in connection.readers.items() if k != station})
        return held

    def _end_unread(self, connections: list[Connection]) -> None:
        for connection in connections:
            if not connection.readers:
                del self._by_key[connection.key]
                connection.task.cancel()
                self._ending.add(connection.task)
                connection.task.add_done_callback(self._ending.discard)


def _setup(station: StationConfig, role: str) -> tuple[tuple[bytes, ...], object]:
    """What a connection is opened with, beside its address."""
    return station.startup(role), station.date
