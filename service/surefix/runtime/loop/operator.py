"""What a network's operator has beside the stations: the networks' own alarms, the caster and the
archive."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack

from surefix.alarms import SHELVED, AlarmBoard
from surefix.config import Config, StationConfig
from surefix.health import Health, ReferenceStatus
from surefix.monitor import summary
from surefix.publish.caster.caster import Caster
from surefix.publish.metrics import Metrics
from surefix.runtime.loop.clock import now
from surefix.runtime.loop.watch import Watch
from surefix.runtime.protocol import Outcome, Plan
from surefix.status import Action, Alarm
from surefix.store.archive.archive import Archive

_HEALTH: dict[str, Health] = {
    SHELVED: "shelved",
    "spoofing": "spoofed",
    "station_moved": "moved",
    "station_coordinates": "misplaced",
    "station_suspect": "suspect",
    "no_data": "silent",
    "worker_fault": "silent",
}
"""The first of these alarms that is active decides. Any other but a caution means degraded."""


def reference_status(config: StationConfig, watch: Watch) -> ReferenceStatus | None:
    if not config.watched:
        return None
    marker_m = config.marker_m or watch.stream.stated_ecef_m
    status = watch.reference or summary.before_any_report(config.network, marker_m)
    active = {each["code"]: each["priority"] for each in watch.board.latest() if each["active"]}
    otherwise = "degraded" if set(active.values()) - {"caution"} else status["health"]
    return status | {"health": next((_HEALTH[c] for c in _HEALTH if c in active), otherwise)}


class Operator:
    def __init__(self, config: Config, metrics: Metrics, announce: Callable[[Alarm], None]) -> None:
        self.caster = Caster(config.caster, metrics) if config.caster else None
        self.archive = Archive(config.archive) if config.archive else None
        self._announce = announce
        self._boards: dict[str, AlarmBoard] = {}

    async def start(self, stack: AsyncExitStack) -> None:
        if self.caster is not None:
            await stack.enter_async_context(self.caster)
        if self.archive is not None:
            await stack.enter_async_context(self.archive)

    def apply(self, stations: Sequence[StationConfig]) -> None:
        if self.caster is not None:
            self.caster.offer([station for station in stations if station.watched])
        if self.archive is not None:
            self.archive.keep([station for station in stations if station.archive])

    def open_boards(self, stations: Sequence[StationConfig], saved: Sequence[Alarm]) -> None:
        networks = {station.network for station in stations if station.network}
        for name in self._boards.keys() - networks:
            self._tell(self._boards.pop(name).close(now()))
        for name in networks - self._boards.keys():
            own = [alarm for alarm in saved if alarm["station"] == name]
            self._boards[name] = AlarmBoard(name, own)
            self._tell(own)

    def collect(self, outcome: Outcome, plans: Mapping[str, Plan]) -> None:
        for news in outcome.networks:
            if self.caster is not None:
                self.caster.note_network(news.network, news.unsound)
            if board := self._boards.get(news.network):
                for code, cause in news.conditions.items():
                    self._tell(board.report(code, cause, now(), clock_s=news.time_s))
        if self.archive is not None:
            for sky, ephemeris in outcome.ephemerides:
                self.archive.add_navigation(sky, ephemeris)
            for station, event in outcome.observed:
                if station in plans:
                    self.archive.add(station, plans[station].sky, event)

    def act(self, alarm_id: str, action: Action, by: str, note: str | None) -> Alarm | None:
        for board in self._boards.values():
            if board.find(alarm_id) is not None:
                self._tell(board.act(alarm_id, action, by, now(), note))
                return board.find(alarm_id)
        return None

    def tick(self) -> None:
        for board in self._boards.values():
            self._tell(board.tick(now()))

    def _tell(self, alarms: list[Alarm]) -> None:
        for alarm in alarms:
            self._announce(alarm)
