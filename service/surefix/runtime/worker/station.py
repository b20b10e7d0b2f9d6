"""One station inside a worker: its queue, its engine, and what is made of each solution."""

import math
import traceback
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path

from surefix.cohort import stage
from surefix.engine.engine import Engine
from surefix.gnss.events import Event, Interference, ObservationEpoch, StationInfo
from surefix.gnss.leap_seconds import BorrowedLeapSeconds
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import GpsTime
from surefix.ingest.pairing.queue import Pair
from surefix.messages import SolutionRecord, to_json
from surefix.monitor.network.network import Network
from surefix.publish.geodesy import Geodesy
from surefix.runtime.blackbox.portable import SavedStation
from surefix.runtime.encoding import position_and_solution
from surefix.runtime.protocol import Batch, Failure, Gist, Outcome, Plan, Solved
from surefix.runtime.worker import findings
from surefix.runtime.worker.partners import Partners
from surefix.runtime.worker.reference import ReferenceDuties
from surefix.runtime.worker.vigil import Vigil
from surefix.store.history import history_row

NOISE_INTERVAL_S = 10.0
_NOISE_INTERVAL_IN_DATA_S = 60.0  # so that a fast replay tells of its learning too


class Station:
    def __init__(self, plan: Plan, navigation: Navigation, network: Network | None = None) -> None:
        self.plan = plan
        self.navigation = navigation
        self.solved_time: GpsTime | None = None
        self.kept: dict[str, object] = {}
        """Small JSON values that a replay has even where it cannot use the filter's state."""
        self.vigil = Vigil(plan.hold)
        self._partners = Partners(plan)
        self.queue = self._partners.queue
        self.rover_time: GpsTime | None = None
        self._rover_info = StationInfo()
        self._noise = plan.noise
        self._noise_slots: list[int] = []
        self._told: set[str] = set()
        self._leaps = BorrowedLeapSeconds(navigation.leaps)
        self._engine: Engine | None = None
        self._duties: ReferenceDuties | None = None
        self._network = network

    def portable(self) -> SavedStation:
        rover, (base, *others) = self.queue.contents()[0], self._partners.contents()
        return SavedStation(
            replace(self.plan, noise=self._noise, hold=self.vigil.hold),
            rover=[self._rover_info, *rover],
            base=base,
            others=others,
            kept=self.kept,
        )

    def resume(self, saved: SavedStation, queue_s: float) -> None:
        self.kept = saved.kept
        self._partners.resume([saved.base, *saved.others], queue_s)
        for event in saved.rover:
            self.receive(self.plan.rover, event, queue_s)

    def receive(self, source: str, event: Event, queue_s: float) -> None:
        if source == self.plan.rover:
            if isinstance(event, ObservationEpoch | StationInfo):
                self.queue.add_rover(event, queue_s)
            if isinstance(event, ObservationEpoch):
                self.rover_time = event.time
            elif isinstance(event, Interference):
                self.vigil.hear(event, self.rover_time)
        self._partners.receive(source, event, self.rover_time, queue_s)

    def solve(
        self, pair: Pair, batch: Batch, outcome: Outcome
    ) -> tuple[Pair, SolutionRecord, Solved] | None:
        """The station's own work, for `conclude`. A part that fails is reported and built anew."""
        if (rover := self._leaps.lent_to(pair.rover, pair.base)) is not pair.rover:
            pair = replace(pair, rover=rover)
        for news in pair.rover_news:
            self._rover_info = self._rover_info.followed_by(news)
        self._partners.note(pair)
        try:
            record = self._process(pair)
            solved = self._package(pair, record)
            self._share_noise(pair.rover.time, batch, outcome)
        except Exception as error:
            if self.solved_time is None:
                self._noise = None  # the fault may lie in what was restored
            self._engine = None
            outcome.failures.append(failure(self.plan.station, "engine", error))
            return None
        self.solved_time = pair.rover.time
        return pair, record, solved

    def conclude(
        self, pair: Pair, record: SolutionRecord, solved: Solved, batch: Batch, outcome: Outcome
    ) -> None:
        """This changes the network that stations share, so it has no place in a cohort."""
        outcome.solved.append(solved)
        try:
            self._serve(pair, record, batch, solved)
            solved.conditions["engine_fault"] = None
        except Exception as error:
            self._duties = None
            outcome.failures.append(failure(self.plan.station, "monitor", error))

    def trust(self, by: str) -> None:
        self.vigil.trust(by, self._engine)

    def hand_over_noise(self, outcome: Outcome) -> None:
        if self._engine is not None:
            self._noise = outcome.noise[self.plan.station] = self._engine.noise_model()

    def _process(self, pair: Pair) -> SolutionRecord:
        plan, rover_news, is_new = self.plan, pair.rover_news, self._engine is None
        if self._engine is None:
            self._engine = Engine(
                plan.settings,
                self.navigation,
                station=plan.station,
                antennas=plan.antennas,
                products=plan.products,
                noise=self._noise,
                hold=self.vigil.hold,
                second_antenna=plan.second_antenna is not None,
                bases=self._partners.base_count,
                ppp_fallback=plan.has_ssr,
            )
            rover_news = [self._rover_info]
        for news in rover_news:
            self._engine.describe_rover(news)
        self._partners.feed(self._engine, pair, is_new=is_new)
        self.vigil.prepare(self._engine, pair.rover.time)
        record = self._engine.process(pair.rover, None)
        self._partners.follow(self._engine)
        self.vigil.follow(self._engine, record)
        _geodesy(plan.geoid, plan.crs).annotate(record)
        return record

    @stage
    def _package(self, pair: Pair, record: SolutionRecord) -> Solved:
        events = [to_json(event) for event in findings.events(record, self._told)]
        self._told = {notice["message"] for notice in record["notices"]}
        conditions = findings.conditions(record, self._partners.needs_base)
        if (
            self._partners.needs_base
            and not self._partners.heard_base
            and record["position"] is None
        ):
            conditions.setdefault("no_corrections", "Nothing has come from the base")
        integrity, ecef_m = record["integrity"], None
        if record["position"] is not None:
            x_m, y_m, z_m = record["position"]["ecef_m"]
            ecef_m = (x_m, y_m, z_m)
        hpl_m = None if integrity["hpl_m"] is None else float(integrity["hpl_m"])
        time, state = pair.rover.time, integrity["state"]
        return Solved(
            self.plan.station,
            pair.arrived_s,
            Gist(time, record["time_utc"], record["fix"], state, hpl_m, ecef_m),
            *position_and_solution(record),
            history_row(record),
            events,
            conditions,
        )

    def _serve(self, pair: Pair, record: SolutionRecord, batch: Batch, solved: Solved) -> None:
        rover_news = pair.rover_news
        if self._duties is None or self._duties.is_outdated(pair.rover.time):
            self._duties = ReferenceDuties(
                self.plan, self.navigation, self._network, pair.rover.time
            )
            rover_news = [self._rover_info]
        for news in rover_news:
            self._duties.describe(news)
        late_s = None
        if self.plan.date is None and self.plan.replay_speed is None:
            arrived_unix_s = batch.now.unix_s - (batch.queue_s - pair.arrived_s)
            late_s = arrived_unix_s - pair.rover.time.utc().timestamp()
        self._duties.add_to(solved, pair.rover, record, late_s)

    def _share_noise(self, time: GpsTime, batch: Batch, outcome: Outcome) -> None:
        """Each station has its own moment in the interval, so that they never all pause at once."""
        phase = zlib.crc32(self.plan.station.encode()) / 2**32
        counts = (batch.queue_s / NOISE_INTERVAL_S, time.ns / 1e9 / _NOISE_INTERVAL_IN_DATA_S)
        slots = [math.floor(count + phase) for count in counts]
        if slots != self._noise_slots:
            self._noise_slots = slots
            self.hand_over_noise(outcome)


def failure(station: str, part: str, error: Exception) -> Failure:
    summary = f"The {part} failed and was restarted: {type(error).__name__}: {error}"
    return Failure(station, summary[:300], "".join(traceback.format_exception(error)))


@cache
def _geodesy(geoid: Path | None, crs: str | None) -> Geodesy:
    return Geodesy(geoid, crs)
