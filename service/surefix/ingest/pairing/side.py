"""One receiver's side of the pairing queue."""

import math
from collections import deque
from dataclasses import dataclass

from surefix.gnss.events import Event, ObservationEpoch, RangeCorrections, StationInfo
from surefix.gnss.time import SECOND_NS, GpsTime

CAPACITY = 4096
"""Epochs of any side. Only a burst of recorded data comes near it."""
MATCH_S = 0.02
"""Time tags this close belong to one epoch."""
IDLE_S = 60.0
"""A partner's epochs are kept no longer than this for a rover that is silent."""

_PASSED = 100
_RUSH_WINDOW_S = 2.0
_RUSH_SPEED = 2.5


@dataclass(frozen=True, slots=True)
class Share:
    """What one partner has for a rover epoch."""

    epoch: ObservationEpoch | None
    """The nearest in time, however old."""
    news: list[StationInfo]
    corrections: list[RangeCorrections]
    passed: list[ObservationEpoch]
    """The epochs that `epoch` has overtaken, which may have other systems."""


@dataclass(frozen=True, slots=True)
class Entry:
    epoch: ObservationEpoch
    arrived_s: float
    news: StationInfo | None


class Side:
    """One receiver's epochs, each with the descriptions that preceded it, and their rhythm."""

    def __init__(self) -> None:
        self.entries: deque[Entry] = deque()
        self.arrivals: deque[tuple[GpsTime, float]] = deque(maxlen=256)
        self.rushed_s = -math.inf
        """When data last came much faster than real time."""
        self._earliest: deque[tuple[int, float]] = deque(maxlen=CAPACITY)
        """The recent arrivals whose time no later one has undercut, so the earliest is first."""
        self._intervals_s: deque[float] = deque(maxlen=8)
        self._coming: StationInfo | None = None
        self._due: StationInfo | None = None

    @property
    def interval_s(self) -> float | None:
        return min(self._intervals_s, default=None)

    def contents(self) -> list[Event]:
        queued = [event for entry in self.entries for event in (entry.news, entry.epoch)]
        return [event for event in (self._due, *queued, self._coming) if event is not None]

    def describe(self, news: StationInfo) -> None:
        self._coming = _merged(self._coming, news)

    def append(self, epoch: ObservationEpoch, now_s: float) -> None:
        self.entries.append(Entry(epoch, now_s, self._coming))
        self._coming = None
        self.note(epoch.time, now_s)

    def note(self, time: GpsTime, now_s: float) -> None:
        if self.arrivals and (interval_s := time - self.arrivals[-1][0]) > 0:
            self._intervals_s.append(interval_s)
        self.arrivals.append((time, now_s))
        earliest = self._earliest
        while earliest and earliest[-1][0] >= time.ns:
            earliest.pop()
        earliest.append((time.ns, now_s))
        while now_s - earliest[0][1] > _RUSH_WINDOW_S:
            earliest.popleft()
        if time.ns - earliest[0][0] > _RUSH_SPEED * _RUSH_WINDOW_S * SECOND_NS:
            self.rushed_s = now_s

    def discard_oldest(self) -> Entry:
        """Its descriptions are not lost with it."""
        self._advance_news()
        return self.entries.popleft()

    def discard_newest(self) -> None:
        self._coming = _merged(self.entries.pop().news, self._coming)

    def take_news(self) -> list[StationInfo]:
        """All that was said before the oldest epoch, and has not been taken yet."""
        self._advance_news()
        news, self._due = self._due, None
        return [] if news is None else [news]

    def _advance_news(self) -> None:
        if not self.entries:
            self._due, self._coming = _merged(self._due, self._coming), None
        elif (oldest := self.entries[0]).news is not None:
            self._due = _merged(self._due, oldest.news)
            self.entries[0] = Entry(oldest.epoch, oldest.arrived_s, None)


def _merged(older: StationInfo | None, newer: StationInfo | None) -> StationInfo | None:
    return older.followed_by(newer) if older and newer else older or newer


class Partner(Side):
    """A base, or a second antenna."""

    def __init__(self, expected: bool) -> None:
        super().__init__()
        self.misses = 0
        """The waits for it that were in vain, since it was last in time."""
        self._expected = expected
        self._corrections: deque[RangeCorrections] = deque(maxlen=CAPACITY)

    def contents(self) -> list[Event]:
        return [*super().contents(), *self._corrections]

    def add(self, event: ObservationEpoch | RangeCorrections, now_s: float) -> None:
        if isinstance(event, RangeCorrections):
            while self._corrections and self._corrections[-1].time > event.time + IDLE_S:
                self._corrections.pop()
            self._corrections.append(event)
            self.note(event.time, now_s)
        else:
            while self.entries and self.entries[-1].epoch.time >= event.time:
                self.discard_newest()  # it started over, or one time tag was wrong
            self.append(event, now_s)

    def trim(self, rover: Side, now_s: float) -> None:
        entries = self.entries
        heard = rover.entries or (rover.arrivals and now_s - rover.arrivals[-1][1] < IDLE_S)
        while len(entries) > CAPACITY or (not heard and now_s - entries[0].arrived_s > IDLE_S):
            self.discard_oldest()

    def is_due(self, time: GpsTime) -> bool:
        """Whether it has yet to send an epoch of this time, or of an earlier one."""
        if not self.arrivals:
            return self._expected
        behind_s = time - self.arrivals[-1][0]
        return behind_s > max(MATCH_S, (self.interval_s or 0.0) - MATCH_S)

    def release(self, time: GpsTime) -> Share:
        entries = self.entries
        passed: deque[ObservationEpoch] = deque(maxlen=_PASSED)
        while len(entries) > 1 and abs(entries[1].epoch.time - time) < abs(
            entries[0].epoch.time - time
        ):
            passed.append(self.discard_oldest().epoch)
        corrections = []
        while self._corrections and self._corrections[0].time - time <= MATCH_S:
            corrections.append(self._corrections.popleft())
        return Share(
            entries[0].epoch if entries else None, self.take_news(), corrections, [*passed]
        )
