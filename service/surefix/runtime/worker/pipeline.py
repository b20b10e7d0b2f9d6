"""All that a worker does, as a plain object: the same batches always give the same outcomes."""

import zlib
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from surefix.alarms import Moment
from surefix.cohort import run_together
from surefix.gnss.events import (
    Ephemeris,
    Event,
    Klobuchar,
    NavigationEvent,
    ObservationEpoch,
    StationInfo,
)
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import GpsTime
from surefix.ingest.pairing.queue import Pair
from surefix.runtime.blackbox.portable import SavedPipeline
from surefix.runtime.protocol import Arrival, Batch, Outcome, Plan, Trust
from surefix.runtime.worker.feed import QUIET_S, Feed
from surefix.runtime.worker.networks import Networks
from surefix.runtime.worker.station import Station, failure

EPOCHS_PER_BATCH = 16
"""They are solved as a cohort. More would gain little, and keep the first waiting for the last."""
_PRUNE_INTERVAL_S = 30.0
_KEPT_S = 900.0  # ephemerides and corrections stay for a station that lags its neighbours this much


class Pipeline:
    def __init__(self) -> None:
        self._turns: deque[Station] = deque()
        self._feeds: dict[str, Feed] = {}
        self._readers: dict[str, list[Station]] = {}
        self._networks = Networks()
        self._pruned_queue_s = 0.0
        self._times_at_pruning: dict[str, GpsTime | None] = {}

    @classmethod
    def resumed(cls, saved: SavedPipeline, now: Moment, queue_s: float) -> "Pipeline":
        """With new filters and decoders."""
        pipeline, skies = cls(), {sky: Navigation() for sky in saved.skies}
        for sky, events in saved.skies.items():
            for event in events:
                skies[sky].add(event)
        for each in saved.stations:
            station = Station(each.plan, skies[each.plan.sky], pipeline._networks.join(each.plan))
            station.resume(each, queue_s)
            pipeline._replace(each.plan.station, station, now)
        for source, stream in saved.streams.items():
            pipeline._feeds[source].resume(stream, now)
        return pipeline

    def portable(self) -> SavedPipeline:
        skies = {station.plan.sky: station.navigation for station in self._turns}
        return SavedPipeline(
            stations=[station.portable() for station in self._turns],
            streams={source: feed.portable() for source, feed in self._feeds.items()},
            skies={sky: navigation.events() for sky, navigation in skies.items()},
        )

    def run(self, batch: Batch) -> Outcome:
        outcome = Outcome()
        dropped = {station: station.queue.dropped for station in self._turns}
        holds = {station.plan.station: station.vigil.hold for station in self._turns}
        heard: dict[str, None] = {}
        for order in batch.orders:
            if isinstance(order, Arrival):
                self._decode(order, outcome)
                heard[order.source] = None
            elif isinstance(order, Plan):
                self._add(order, batch, outcome)
            elif isinstance(order, Trust):
                self._trust(order, outcome)
            else:
                self._networks.leave(order.station)
                self._replace(order.station, None, batch.now)
        for source, feed in self._feeds.items():
            quiet_s = feed.quiet_queue_s
            if quiet_s is not None and (batch.closing or batch.queue_s >= quiet_s):
                self._decode(Arrival(source, b"", batch.now, quiet_s - QUIET_S), outcome)
                heard[source] = None
            if source in heard:
                outcome.streams[source] = feed.take_report()
        self._solve(batch, outcome)
        self._networks.work(outcome)
        self._prune(batch.queue_s)
        for station in self._turns:
            if backlog := len(station.queue):
                outcome.backlogs[station.plan.station] = backlog
            if lost := station.queue.dropped - dropped.get(station, 0):
                outcome.dropped[station.plan.station] = lost
            if station.vigil.hold != holds.get(station.plan.station):
                outcome.holds[station.plan.station] = station.vigil.hold
            if batch.closing:
                station.hand_over_noise(outcome)
        busy = self._networks.busy or len(outcome.solved) == EPOCHS_PER_BATCH
        outcome.wake_queue_s = batch.queue_s if busy else self._deadline_s()
        for solved in outcome.solved:
            outcome.checksum = zlib.crc32(solved.solution, outcome.checksum)
        return outcome

    def _deadline_s(self) -> float | None:
        deadlines_s = [station.queue.deadline_s for station in self._turns]
        deadlines_s += [feed.quiet_queue_s for feed in self._feeds.values()]
        return min((each for each in deadlines_s if each is not None), default=None)

    def _add(self, plan: Plan, batch: Batch, outcome: Outcome) -> None:
        shared = (each.navigation for each in self._turns if each.plan.sky == plan.sky)
        navigation = next(shared, Navigation())
        for event in plan.navigation:
            navigation.add(event)
        running = (each.vigil.hold for each in self._turns if each.plan.station == plan.station)
        hold = next(running, plan.hold)  # the plan's may be older than this batch
        station = Station(
            replace(plan, navigation=(), hold=hold), navigation, self._networks.join(plan)
        )
        self._replace(plan.station, station, batch.now)
        for source in plan.sources:
            station.receive(source, self._feeds[source].info, batch.queue_s)
        if plan.archived:
            outcome.observed += [(plan.station, None), (plan.station, self._feeds[plan.rover].info)]

    def _trust(self, order: Trust, outcome: Outcome) -> None:
        for station in self._turns:
            if station.plan.station == order.station:
                station.trust(order.by)
                outcome.holds[order.station] = None

    def _replace(self, name: str, station: Station | None, now: Moment) -> None:
        """Decoders that are still needed go on undisturbed."""
        self._turns = deque(each for each in self._turns if each.plan.station != name)
        if station is not None:
            self._turns.append(station)
        self._readers = {}
        for each in self._turns:
            for source in each.plan.sources:
                self._readers.setdefault(source, []).append(each)
        self._feeds = {
            source: self._feeds.get(source) or Feed(readers[0].plan, now)
            for source, readers in self._readers.items()
        }

    def _decode(self, arrival: Arrival, outcome: Outcome) -> None:
        feed, readers = self._feeds[arrival.source], self._readers[arrival.source]
        rovers = (each.rover_time for each in readers if each.plan.rover != arrival.source)
        try:
            feed.learn_channels(readers[0].navigation)
            for event in feed.decode(arrival, max(filter(None, rovers), default=None)):
                _deliver(event, arrival, readers, outcome)
        except Exception as error:
            feed.restart(arrival.at)
            outcome.failures += [failure(each.plan.station, "decoder", error) for each in readers]

    def _solve(self, batch: Batch, outcome: Outcome) -> None:
        """Stations take turns, so that one with a backlog starves no other."""
        room = EPOCHS_PER_BATCH
        while ready := list(islice(self._round(batch), room)):
            jobs = [partial(station.solve, pair, batch, outcome) for station, pair in ready]
            for (station, _), solved in zip(ready, run_together(jobs), strict=True):
                if solved:
                    station.conclude(*solved, batch, outcome)
            room -= len(ready)

    def _round(self, batch: Batch) -> Iterator[tuple[Station, Pair]]:
        """The next epoch of each station that has one ready."""
        for _ in range(len(self._turns)):
            station = self._turns[0]
            self._turns.rotate(-1)
            queue = station.queue
            if pair := next(queue.drain(), None) if batch.closing else queue.pop(batch.queue_s):
                yield station, pair

    def _prune(self, queue_s: float) -> None:
        """Each sky keeps what the earliest of its working stations may still need."""
        if queue_s - self._pruned_queue_s < _PRUNE_INTERVAL_S:
            return
        earliest: dict[Navigation, GpsTime] = {}
        for station in self._turns:
            time, sky = station.solved_time, station.navigation
            if time is not None and time != self._times_at_pruning.get(station.plan.station):
                earliest[sky] = min(time, earliest.get(sky, time))
        for sky, time in earliest.items():
            sky.prune(time + -_KEPT_S)
        self._pruned_queue_s = queue_s
        self._times_at_pruning = {each.plan.station: each.solved_time for each in self._turns}


def _deliver(event: Event, arrival: Arrival, readers: list[Station], outcome: Outcome) -> None:
    if isinstance(event, NavigationEvent):
        for sky, navigation in {each.plan.sky: each.navigation for each in readers}.items():
            revision = navigation.revision
            navigation.add(event)
            if isinstance(event, Klobuchar) or (
                isinstance(event, Ephemeris) and navigation.revision != revision
            ):
                outcome.ephemerides.append((sky, event))
    else:
        for station in readers:
            station.receive(arrival.source, event, arrival.queue_s)
            archived = station.plan.archived and arrival.source == station.plan.rover
            if archived and isinstance(event, ObservationEpoch | StationInfo):
                outcome.observed.append((station.plan.station, event))
