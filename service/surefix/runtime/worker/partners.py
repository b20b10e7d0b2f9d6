"""The receivers whose epochs are paired with a station's rover: its bases and a second antenna."""

from collections import deque

from surefix.engine.engine import Engine
from surefix.formats.rtcm2 import redate
from surefix.gnss.events import Event, ObservationEpoch, RangeCorrections, StationInfo
from surefix.gnss.time import GpsTime
from surefix.ingest.pairing.queue import Pair, PairingQueue
from surefix.runtime.protocol import Plan


class Partners:
    """They are numbered as in the queue: the bases in their order, then the second antenna."""

    def __init__(self, plan: Plan) -> None:
        self.needs_base = plan.settings.mode in ("rtk", "dgnss")
        self.heard_base = False
        bases = (plan.base, *plan.backup_bases) if self.needs_base else (None,)
        self.base_count, self._rover = len(bases), plan.rover
        self._sources = [*bases, *([plan.second_antenna] if plan.second_antenna else [])]
        self.queue = PairingQueue(
            has_base=bases[0] is not None,
            others=len(self._sources) - 1,
            max_delay_s=plan.max_delay_s,
            wait_s=plan.base_wait_s,
            lossless=plan.replay_speed is not None,
        )
        self._infos = [StationInfo() for _ in self._sources]
        self._undated: deque[tuple[int, RangeCorrections]] = deque(maxlen=256)

    def contents(self) -> list[list[Event]]:
        """For each, what it has said of itself and then what waits."""
        return [
            [info, *waiting, *(event for whose, event in self._undated if whose == at)]
            for at, (info, waiting) in enumerate(
                zip(self._infos, self.queue.contents()[1:], strict=True)
            )
        ]

    def resume(self, contents: list[list[Event]], queue_s: float) -> None:
        for at, events in enumerate(contents):
            for event in events:
                self._add(at, event, queue_s)

    def receive(
        self, source: str, event: Event, rover_time: GpsTime | None, queue_s: float
    ) -> None:
        if source in self._sources:
            self._add(self._sources.index(source), event, queue_s)
        elif source == self._rover and self.needs_base and isinstance(event, RangeCorrections):
            self._add(0, event, queue_s)
        # RTCM 2 gives only the time within the hour. The rover knows the rest.
        while self._undated and rover_time is not None:
            at, corrections = self._undated.popleft()
            self.queue.add_base(redate(corrections, rover_time), queue_s, at)

    def note(self, pair: Pair) -> None:
        for at, share in enumerate(pair.shares):
            self.heard_base |= at < self.base_count and bool(share.epoch or share.corrections)
            for news in share.news:
                self._infos[at] = self._infos[at].followed_by(news)

    def feed(self, engine: Engine, pair: Pair, *, is_new: bool) -> None:
        """A new engine is told all that has been said so far."""
        for at, share in enumerate(pair.shares):
            news = [self._infos[at]] if is_new else share.news
            if at == self.base_count and engine.second_antenna:
                engine.second_antenna.hear(news, share.epoch)
                continue
            link = engine.bases.links[at]
            for epoch in share.passed:
                link.add_epoch(epoch)
            for each in news:
                link.describe(each)
            for corrections in share.corrections:
                link.add_corrections(corrections)
            if share.epoch:
                link.add_epoch(share.epoch)

    def follow(self, engine: Engine) -> None:
        """No position waits for a base that is only standing by."""
        self.queue.standing_by = set(range(self.base_count)) - {engine.bases.index}

    def _add(self, at: int, event: Event, queue_s: float) -> None:
        if isinstance(event, ObservationEpoch | StationInfo):
            self.queue.add_base(event, queue_s, at)
        elif isinstance(event, RangeCorrections) and at < self.base_count:
            self._undated.append((at, event))
