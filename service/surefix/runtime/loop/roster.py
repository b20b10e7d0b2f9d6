"""This instance's stations: where each runs, how the set changes, and how each is doing."""

import asyncio
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from surefix.config import StationConfig
from surefix.errors import InputError
from surefix.ingest.pacing import Pacer
from surefix.publish.hub import Hub
from surefix.publish.metrics import Metrics
from surefix.runtime.blackbox import entries
from surefix.runtime.blackbox.recorder import Recorder
from surefix.runtime.loop.clock import now
from surefix.runtime.loop.connections import Connections
from surefix.runtime.loop.operator import Operator, reference_status
from surefix.runtime.loop.outputs import Act, Outputs
from surefix.runtime.loop.plans import draft_plans, file_stamps, with_sources
from surefix.runtime.loop.supervisor import Supervisor
from surefix.runtime.protocol import Plan, Trust
from surefix.runtime.stored_hold import read_hold
from surefix.runtime.stored_noise import read_noise
from surefix.status import Action, Alarm, StationStatus
from surefix.store.store import Store

COMPILING = "Compiling the numerical routines. It is done once, and takes a minute or so"

log = logging.getLogger(__name__)


class _Running(NamedTuple):
    config: StationConfig
    stamps: list[tuple[int, int]]
    supervisor: Supervisor


class Stations:
    def __init__(
        self,
        hub: Hub,
        store: Store,
        metrics: Metrics,
        act: Act,
        workers: int,
        recorder: Recorder | None,
        operator: Operator,
    ) -> None:
        self.outputs = Outputs(hub, store, metrics, act, operator)
        self.supervisors: list[Supervisor] = []
        self._workers, self._recorder = workers, recorder
        self._connections = Connections(self.supervisors)
        self._running: dict[str, _Running] = {}
        self._was_compiling = False

    @property
    def compiling(self) -> bool:
        return any(supervisor.compiling for supervisor in self.supervisors)

    @property
    def ready(self) -> bool:
        return all(supervisor.ready for supervisor in self.supervisors) and self._connections.opened

    async def apply(self, configs: Sequence[StationConfig], alarms: Sequence[Alarm] = ()) -> None:
        """Run these stations, leaving alone those that already run as they are.

        All that can be refused, with an InputError, is done before anything changes.
        """
        wanted = {config.id: config for config in configs}
        stamps = {name: file_stamps(config) for name, config in wanted.items()}
        changed = [
            config
            for name, config in sorted(wanted.items(), key=lambda item: str(item[1].base))
            if name not in self._running or self._running[name][:2] != (config, stamps[name])
        ]
        drafts = await asyncio.to_thread(draft_plans, changed)
        plans = [await self._with_learned_noise(plan, stamps[plan.station]) for plan in drafts]
        plans = [await self._with_hold(plan) for plan in plans]
        await self.outputs.open_ports(wanted)
        for name in [name for name in self._running if name not in wanted]:
            self._connections.detach(name)
            self._running.pop(name).supervisor.leave(name)
        operator, pacers = self.outputs.operator, defaultdict[str, Pacer](Pacer)
        operator.apply(configs)
        for config, plan in zip(changed, plans, strict=True):
            supervisor = self._place(config, len(wanted))
            if (old := self._running.get(config.id)) and old.supervisor is not supervisor:
                old.supervisor.leave(config.id)
            self._running[config.id] = _Running(config, stamps[config.id], supervisor)
            pacer = pacers[config.network or config.id]  # a network's files replay in step
            plan = with_sources(plan, self._connections.attach(config, supervisor, pacer))
            plan = replace(plan, archived=config.archive and operator.archive is not None)
            supervisor.join(plan, [alarm for alarm in alarms if alarm["station"] == config.id])
            if plan.noise is not None:
                self.outputs.noise(config.id, plan.noise)
        self._running = {name: self._running[name] for name in wanted}  # as configured
        operator.open_boards(configs, alarms)

    def act(self, alarm_id: str, action: Action, by: str, note: str | None) -> Alarm | None:
        for name, running in self._running.items():
            board = running.supervisor.group.watches[name].board
            if board.find(alarm_id) is not None:
                running.supervisor.tell(entries.Acted(alarm_id, action, by, note))
                return board.find(alarm_id)
        return self.outputs.operator.act(alarm_id, action, by, note)

    def trust(self, station: str, by: str) -> None:
        if running := self._running.get(station):
            running.supervisor.tell(Trust(station, by))

    def shelve(self, station: str, duration_s: float, by: str, note: str | None) -> list[Alarm]:
        running = self._running.get(station)
        news = entries.Shelved(station, duration_s, by, note)
        return running.supervisor.tell(news) if running else []

    def announce(self, alarm: Alarm) -> None:
        """Publish an alarm of the service itself, by way of the black box if there is a worker."""
        if self.supervisors:
            self.supervisors[0].tell(entries.Announced(alarm))
        else:
            self.outputs.alarm(alarm)

    def tick(self, trust_clock: bool) -> None:
        if self.compiling != self._was_compiling:
            self._was_compiling = self.compiling
            log.info(COMPILING if self.compiling else "Compiling has ended")
        self._connections.tick()
        self.outputs.operator.tick()
        groups = [supervisor.group for supervisor in self.supervisors]
        clock_is_right = trust_clock or any(group.punctuality.vouches(now()) for group in groups)
        for supervisor in self.supervisors:
            if supervisor.group.punctuality.clock_is_right != clock_is_right:
                supervisor.tell(entries.Vouched(clock_is_right))
            supervisor.tick()

    def statuses(self) -> list[StationStatus]:
        return [self._status(running) for running in self._running.values()]

    async def close(self, within_s: float) -> None:
        await self._connections.close(within_s / 4)
        await asyncio.gather(*(each.close(within_s * 3 / 4) for each in self.supervisors))
        await self.outputs.open_ports({})

    async def _with_hold(self, plan: Plan) -> Plan:
        return replace(plan, hold=read_hold(await self.outputs.store.hold(plan.station)))

    async def _with_learned_noise(self, plan: Plan, stamps: list[tuple[int, int]]) -> Plan:
        """What the station has learned outranks its profile, unless that has just been changed."""
        running = self._running.get(plan.station)
        if plan.noise is not None and running is not None and running.stamps != stamps:
            return plan
        saved = await self.outputs.store.noise_model(plan.station)
        try:
            learned = read_noise(saved) if saved else None
        except InputError as error:
            log.warning("Station %s learns its noise anew: %s", plan.station, error)
            return plan
        settings = plan.settings
        fits = learned and (learned["mode"], learned["weighting"]) == (
            settings.mode,
            settings.weighting,
        )
        return replace(plan, noise=learned) if fits and settings.adaptive else plan

    def _place(self, config: StationConfig, total: int) -> Supervisor:
        """With the rest of its network. Or else with the others on its base if there is room, so
        that the base is decoded once."""
        for other, _, supervisor in self._running.values():
            if config.network is not None and other.network == config.network:
                return supervisor
        if config.id in self._running:
            return self._running[config.id].supervisor
        for other, _, supervisor in self._running.values():
            has_room = len(supervisor.plans) < math.ceil(total / self._workers)
            if config.base and other.base[:1] == config.base[:1] and has_room:
                return supervisor
        if len(self.supervisors) < self._workers and all(each.plans for each in self.supervisors):
            track = self._recorder.new_track() if self._recorder else None
            self.supervisors.append(Supervisor(self.outputs, track, self._connections.note_stream))
        return min(self.supervisors, key=lambda supervisor: len(supervisor.plans))

    def _status(self, running: _Running) -> StationStatus:
        config, _, supervisor = running
        settings, watch = supervisor.plans[config.id].settings, supervisor.group.watches[config.id]
        gist, solved_s = watch.gist, watch.solved_s
        return StationStatus(
            id=config.id,
            name=config.name or config.id,
            instance=self.outputs.hub.instance,
            online=True,
            role="reference" if config.watched or config.rtcm2 else "rover",
            mode=settings.mode,
            motion=settings.motion,
            receiver=watch.stream.receiver,
            alert_limit_m=settings.alert_limit_m,
            time_utc=gist.time_utc if gist else None,
            fix=gist.fix if gist else None,
            state=gist.state if gist else None,
            hpl_m=gist.hpl_m if gist else None,
            data_age_s=None if solved_s is None else round(now().monotonic_s - solved_s, 3),
            stale_after_s=watch.stale_after_s,
            latency_s=watch.latency_s,
            reference=reference_status(config, watch),
            epochs=watch.epochs,
            dropped_epochs=watch.dropped,
            sources=self._connections.statuses(config.id),
        )
