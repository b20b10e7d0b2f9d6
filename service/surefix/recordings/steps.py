"""Each rover epoch with what the base had to offer at that moment."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from surefix.gnss.events import Event, Interference, ObservationEpoch, RangeCorrections, StationInfo
from surefix.gnss.time import GpsTime

_SAME_EPOCH_S = 0.025  # time tags differ by the two receivers' clock offsets
_KEPT = 100  # for one step, when the base begins long before the rover


@dataclass(slots=True)
class Step:
    """A rover epoch, the base epoch nearest to it, and what was said since the step before."""

    rover: ObservationEpoch
    base: ObservationEpoch | None = None
    rover_news: list[StationInfo] = field(default_factory=list)
    base_news: list[StationInfo] = field(default_factory=list)
    corrections: list[RangeCorrections] = field(default_factory=list)
    base_passed: list[ObservationEpoch] = field(default_factory=list)
    """The base's epochs since the step before and until `base`, which may have other systems."""
    interference: list[Interference] = field(default_factory=list)
    second: ObservationEpoch | None = None
    """The second antenna's nearest epoch."""
    second_news: list[StationInfo] = field(default_factory=list)


def paired(rover: Iterator[Event], base: Iterator[Event], age_s: float) -> Iterator[Step]:
    """With `age_s`, the base's data and all corrections arrive that much late."""
    feed = _BaseFeed(base)
    news: list[StationInfo] = []
    corrections: list[RangeCorrections] = []
    reports: dict[Interference, None] = {}
    for event in rover:
        if isinstance(event, StationInfo):
            news.append(event)
        elif isinstance(event, RangeCorrections):
            corrections.append(event)
        elif isinstance(event, Interference):
            reports[event] = None
        elif isinstance(event, ObservationEpoch):
            due = [c for c in corrections if event.time - c.time >= age_s - _SAME_EPOCH_S]
            step = Step(event, rover_news=news, corrections=due, interference=list(reports))
            news, corrections, reports = [], corrections[len(due) :], {}
            yield feed.advance(step, age_s)


def with_second(steps: Iterator[Step], second: Iterator[Event]) -> Iterator[Step]:
    """A second antenna is paired as a base is."""
    feed = _BaseFeed(second)
    for step in steps:
        nearest = feed.advance(Step(step.rover), 0.0)
        yield replace(step, second=nearest.base, second_news=nearest.base_news)


class _BaseFeed:
    """The base's events, handed over as the rover's time advances."""

    def __init__(self, events: Iterator[Event]) -> None:
        self._events = events
        self._epoch: ObservationEpoch | None = None
        self._next: ObservationEpoch | RangeCorrections | None = None
        self._news: list[StationInfo] = []  # what was said before `_next`
        self._read_on()

    def advance(self, step: Step, age_s: float) -> Step:
        time = step.rover.time + -age_s
        corrections: deque[RangeCorrections] = deque(maxlen=_KEPT)
        epochs: deque[ObservationEpoch] = deque(maxlen=_KEPT)
        while self._next and self._is_due(self._next, time, may_be_ahead=not age_s):
            if isinstance(self._next, ObservationEpoch):
                self._epoch = self._next
                epochs.append(self._next)
            else:
                corrections.append(self._next)
            step.base_news.extend(self._news)
            self._read_on()
        step.base_passed.extend(list(epochs)[:-1])
        step.corrections.extend(corrections)
        step.base = self._epoch
        return step

    def _is_due(
        self, event: ObservationEpoch | RangeCorrections, time: GpsTime, may_be_ahead: bool
    ) -> bool:
        ahead_s = event.time - time
        if isinstance(event, RangeCorrections):
            return ahead_s <= _SAME_EPOCH_S
        if ahead_s > _SAME_EPOCH_S and not may_be_ahead:
            return False
        return self._epoch is None or ahead_s < time - self._epoch.time

    def _read_on(self) -> None:
        self._next, self._news = None, []
        for event in self._events:
            if isinstance(event, StationInfo):
                self._news.append(event)
            elif isinstance(event, ObservationEpoch | RangeCorrections):
                self._next = event
                return
