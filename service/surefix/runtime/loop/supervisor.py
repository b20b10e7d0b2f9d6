"""Runs one group of stations live: feeds its worker, restarts it, and records all that happens."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from surefix.runtime.blackbox import entries, snapshot
from surefix.runtime.blackbox.recorder import Track
from surefix.runtime.loop.child_process import WorkerProcess, worker_process
from surefix.runtime.loop.clock import now
from surefix.runtime.loop.group import Group
from surefix.runtime.loop.outputs import Outputs
from surefix.runtime.loop.skies import Skies
from surefix.runtime.protocol import Compiling, Outcome, Plan, Solved, StreamReport
from surefix.runtime.stored_hold import write_hold
from surefix.status import Alarm

KILL_STALLED_S = 30.0
KILL_WARMING_S = 600.0
_RESTART_DELAYS_S = (0.0, 1.0, 2.0, 5.0)
_STEADY_S = 30.0  # a worker that lived this long is restarted at once
_ROOM = 32  # chunks or epochs that a file may be ahead of its station

log = logging.getLogger(__name__)


class Supervisor:
    def __init__(
        self,
        outputs: Outputs,
        track: Track | None,
        on_stream: Callable[[str, StreamReport], None],
    ) -> None:
        self.group = Group()
        self.plans: dict[str, Plan] = {}
        self.ready = self.compiling = False
        self.started = asyncio.Event()
        """Its first worker is ready, or has been lost."""
        self._outputs, self._track, self._on_stream = outputs, track, on_stream
        self._worker: WorkerProcess | None = None
        self._asked_s: float | None = None
        self._wake: asyncio.TimerHandle | None = None
        self._progress = asyncio.Event()
        self._closing = self._sent_closing = self._closed = False
        self._tracebacks: dict[str, str] = {}
        self._skies = Skies()
        self._rovers: dict[str, list[str]] | None = None
        if track is not None:
            track.begin(snapshot.dump(self.group), None, now())
        self.tell(entries.Warming(True))
        self._task = asyncio.create_task(self._keep_a_worker())

    def tell(self, news: entries.News) -> list[Alarm]:
        moment = now()
        if self._track is not None:
            self._track.record(news, moment)
        alarms = self.group.apply(news, moment)
        for alarm in alarms:
            self._outputs.alarm(alarm)
        if isinstance(news, entries.Received):
            self._relay(news)
            asyncio.get_running_loop().call_soon(self._ask)  # with what other sources have now
        else:
            self._ask()
        return alarms

    def join(self, plan: Plan, alarms: list[Alarm]) -> None:
        self.plans[plan.station] = plan
        self._rovers = None
        self.tell(entries.Joined(plan, alarms))

    def leave(self, station: str) -> None:
        del self.plans[station]
        self._rovers = None
        self._skies.keep_only({plan.sky for plan in self.plans.values()})
        self.tell(entries.Left(station))

    def tick(self) -> None:
        self.tell(entries.Ticked())
        waited_s = 0.0 if self._asked_s is None else time.monotonic() - self._asked_s
        stalled = self.group.stalled_s(now()) > KILL_STALLED_S or waited_s > KILL_WARMING_S
        if self._worker is not None and stalled:
            self._worker.kill()

    async def room(self, station: str | None) -> None:
        """Wait until a file may deliver more. `station` is named if the file is its rover."""
        while True:
            watch = self.group.watches.get(station or "")
            if self.ready and len(self.group.waiting) + (watch.backlog if watch else 0) < _ROOM:
                return
            await self._progress.wait()

    async def close(self, within_s: float) -> None:
        """Solve what is queued and collect the learned noise, for as long as there is time."""
        self._closing = True
        self._ask()
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                while self.ready and not self._closed:
                    await self._progress.wait()
        self._task.cancel()
        await asyncio.wait([self._task])

    def _relay(self, news: entries.Received) -> None:
        """The caster's rovers do not wait for the worker."""
        if (caster := self._outputs.operator.caster) is None or not isinstance(news.chunk, bytes):
            return
        if self._rovers is None:
            self._rovers = {}
            for plan in self.plans.values():
                self._rovers.setdefault(plan.rover, []).append(plan.station)
        for station in self._rovers.get(news.source, ()):
            caster.relay(station, news.chunk)

    async def _keep_a_worker(self) -> None:
        failures = 0
        while True:
            started_s = self._asked_s = time.monotonic()
            ending = await self._run_worker()
            self.started.set()
            if self._closing:
                return
            log.error("The worker of %s %s", ", ".join(self.plans) or "no station", ending)
            self._outputs.metrics.count("worker_restart")
            self.tell(entries.Lost(f"The worker process {ending}, and is being restarted"))
            if self._track is not None and self._track.wants_new_file():
                self._track.begin(snapshot.dump(self.group), None, now())
            self.tell(entries.Warming(True))
            self._rejoin()
            failures = 0 if time.monotonic() - started_s > _STEADY_S else failures
            await asyncio.sleep(_RESTART_DELAYS_S[min(failures, len(_RESTART_DELAYS_S) - 1)])
            failures += 1

    def _rejoin(self) -> None:
        """A new worker starts with the old one's time and ephemerides."""
        for station, plan in self.plans.items():
            gist = self.group.watches[station].gist
            navigation = plan.navigation + self._skies.heard(plan.sky)
            resumed = replace(plan, resume_at=gist.time if gist else None, navigation=navigation)
            self.tell(entries.Joined(resumed, []))

    async def _run_worker(self) -> str:
        try:
            async with worker_process() as self._worker:
                try:
                    while True:
                        self._hear(await self._worker.receive())
                except (EOFError, ConnectionError):
                    self.ready = False
                    return await self._worker.ending(within_s=2)
        except OSError as error:
            return f"could not be started: {error.strerror}"
        except Exception as error:
            log.exception("A worker's answer could not be handled")
            return f"gave an answer that caused a {type(error).__name__}"
        finally:
            self._worker, self.ready = None, False
            self._note_progress()

    def _note_warming(self, news: entries.Warming | Compiling) -> None:
        if isinstance(news, Compiling):
            if self.ready:
                log.warning("The routine %s is compiled late, which delays epochs", news.routine)
            else:
                self.compiling, self._asked_s = True, time.monotonic()
            news = entries.Warming(True)  # a worker that makes progress has not hung
        elif news.warming:
            self._outputs.metrics.count("late_compilation")
        elif not self.ready:
            self.ready, self.compiling, self._asked_s = True, False, None
            self.started.set()
        self.tell(news)

    def _hear(self, answer: entries.Warming | Compiling | Outcome | bytes | str) -> None:
        if isinstance(answer, entries.Warming | Compiling):
            self._note_warming(answer)
            return
        self._asked_s = None
        if isinstance(answer, Outcome):
            self._collect(answer)
        elif self._track is not None and isinstance(answer, str):
            self._track.fail(answer)
        elif self._track is not None and isinstance(answer, bytes):
            self._track.begin(snapshot.dump(self.group), answer, now())
        self._ask()
        self._note_progress()

    def _ask(self) -> None:
        """Give the worker its next job, if it is idle and there is one."""
        if self._worker is None or not self.ready or self._asked_s is not None or self._closed:
            return
        moment, group = now(), self.group
        if self._wake is not None:
            self._wake.cancel()
        wait_s = None if group.wake_queue_s is None else group.wake_queue_s - group.queue_s(moment)
        if self._track is not None and self._track.wants_new_file() and not self._closing:
            self._worker.send(None)
        elif group.waiting or self._closing or (wait_s is not None and wait_s <= 0):
            if self._track is not None:
                self._track.record(entries.Dispatched(self._closing), moment)
            self._sent_closing = self._closing
            self._worker.send(group.dispatch(self._closing, moment))
        else:
            if wait_s is not None:
                self._wake = asyncio.get_running_loop().call_later(wait_s, self._ask)
            return
        self._asked_s = moment.monotonic_s

    def _collect(self, outcome: Outcome) -> None:
        moment = now()
        if self._track is not None:
            self._track.record(entries.Collected(outcome.checksum), moment)
        results = self.group.collect(outcome, moment)
        self._closed = self._sent_closing and not outcome.backlogs and not self.group.waiting
        self._ask()  # the worker goes on while we publish
        self._outputs.operator.collect(outcome, self.plans)
        for station, hold in outcome.holds.items():
            self._outputs.store.save_hold(station, write_hold(hold))
            if station in self.plans:
                self.plans[station] = replace(self.plans[station], hold=hold)
        for result in results:
            if isinstance(result, Solved):
                self._outputs.solved(result, self.group.queue_s(now()) - result.arrived_queue_s)
            else:
                self._outputs.alarm(result)
        for source, report in outcome.streams.items():
            self._on_stream(source, report)
        for sky, ephemeris in outcome.ephemerides:
            self._skies.note(sky, ephemeris)
        for station, noise in outcome.noise.items():
            if station in self.plans:
                self.plans[station] = replace(self.plans[station], noise=noise)
                self._outputs.noise(station, noise)
        for station, _, traceback in outcome.failures:
            self._outputs.metrics.count("engine_error")
            if self._tracebacks.get(station) != traceback:
                self._tracebacks[station] = traceback
                log.error("Station %s:\n%s", station, traceback.rstrip())

    def _note_progress(self) -> None:
        self._progress.set()
        self._progress.clear()
