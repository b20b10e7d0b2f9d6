"""The bounded queue in which each rover epoch meets its base epoch.

It has no clock: `now_s` is passed in, so the same arrivals always give the same pairs.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from surefix.gnss.events import Event, ObservationEpoch, RangeCorrections, StationInfo
from surefix.gnss.time import GpsTime

CAPACITY = 4096
"""Epochs of either side. Only a burst of recorded data comes near it."""
WAIT_S = 0.5
MATCH_S = 0.02
"""Time tags this close belong to one epoch."""
MISSES = 3
"""After this many waits in vain, the base is taken to be steadily late."""
BURST_WAIT_S = 5.0
IDLE_S = 60.0
"""Base epochs are kept no longer than this for a rover that is silent."""

_PASSED = 100
_RUSH_WINDOW_S = 2.0
_RUSH_SPEED = 2.5


@dataclass(frozen=True, slots=True)
class Pair:
    """A rover epoch, and what the engine must be told before it."""

    rover: ObservationEpoch
    base: ObservationEpoch | None
    rover_news: list[StationInfo]
    base_news: list[StationInfo]
    corrections: list[RangeCorrections]
    arrived_s: float
    base_passed: list[ObservationEpoch]
    """The base's epochs that `base` has overtaken, which may have other systems."""


@dataclass(frozen=True, slots=True)
class _Entry:
    epoch: ObservationEpoch
    arrived_s: float
    news: StationInfo | None


class _Side:
    """One receiver's epochs, each with the descriptions that preceded it, and their rhythm."""

    def __init__(self) -> None:
        self.entries: deque[_Entry] = deque()
        self.arrivals: deque[tuple[GpsTime, float]] = deque(maxlen=256)
        self.rushed_s = -math.inf
        """When data last came much faster than real time."""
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
        self.entries.append(_Entry(epoch, now_s, self._coming))
        self._coming = None
        self.note(epoch.time, now_s)

    def note(self, time: GpsTime, now_s: float) -> None:
        if self.arrivals and (interval_s := time - self.arrivals[-1][0]) > 0:
            self._intervals_s.append(interval_s)
        self.arrivals.append((time, now_s))
        for earlier, arrived_s in reversed(self.arrivals):
            if now_s - arrived_s > _RUSH_WINDOW_S:
                break
            if time - earlier > _RUSH_SPEED * _RUSH_WINDOW_S:
                self.rushed_s = now_s
                break

    def discard_oldest(self) -> _Entry:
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
            self.entries[0] = _Entry(oldest.epoch, oldest.arrived_s, None)


def _merged(older: StationInfo | None, newer: StationInfo | None) -> StationInfo | None:
    return older.followed_by(newer) if older and newer else older or newer


class PairingQueue:
    """A rover epoch waits briefly for the base epoch of its time, then takes the nearest.

    It does not wait when no such epoch is due, or while the base is steadily late. Recorded data
    that rushes in has no latency to protect, so it waits for as long as the base is catching up.
    """

    def __init__(
        self,
        *,
        has_base: bool,
        max_delay_s: float,
        wait_s: float | None = None,
        lossless: bool = False,
    ) -> None:
        """`wait_s` is by default the rover's interval, up to `WAIT_S`. An epoch that has been ready
        for `max_delay_s` gives way to newer ones, unless the rover is `lossless`."""
        self.dropped = 0
        self._has_base = has_base
        self._wait_s = wait_s
        self._max_delay_s = math.inf if lossless else max_delay_s
        self._rover = _Side()
        self._base = _Side()
        self._corrections: deque[RangeCorrections] = deque(maxlen=CAPACITY)
        self._misses = 0
        self._held_until_s = -math.inf

    def __len__(self) -> int:
        return len(self._rover.entries)

    def contents(self) -> tuple[list[Event], list[Event]]:
        """What waits of the rover and of the base, each in its order of arrival."""
        return self._rover.contents(), [*self._base.contents(), *self._corrections]

    def add_rover(self, event: ObservationEpoch | StationInfo, now_s: float) -> None:
        if isinstance(event, StationInfo):
            self._rover.describe(event)
            return
        self._rover.append(event, now_s)
        if len(self) > CAPACITY:
            self._drop()

    def add_base(
        self, event: ObservationEpoch | StationInfo | RangeCorrections, now_s: float
    ) -> None:
        base = self._base
        if isinstance(event, StationInfo):
            base.describe(event)
            return
        self._note_hold(now_s)
        if isinstance(event, RangeCorrections):
            while self._corrections and self._corrections[-1].time > event.time + IDLE_S:
                self._corrections.pop()
            self._corrections.append(event)
            base.note(event.time, now_s)
        else:
            while base.entries and base.entries[-1].epoch.time >= event.time:
                base.discard_newest()  # the base started over, or one time tag was wrong
            base.append(event, now_s)
            self._trim_base(now_s)
        if self._came_in_time(event.time, now_s):
            self._misses = 0

    @property
    def deadline_s(self) -> float | None:
        """When `pop` will next give a pair if nothing else arrives. It may be in the past."""
        if not self._rover.entries:
            return None
        head = self._rover.entries[0]
        if not self._base_is_due(head.epoch.time) or len(self) > CAPACITY * 3 // 4:
            return head.arrived_s
        late = self._misses >= MISSES
        if self._rover.rushed_s >= head.arrived_s:
            since_s = self._base.rushed_s if late else max(head.arrived_s, self._base.rushed_s)
            return max(head.arrived_s, since_s + max(BURST_WAIT_S, self._patience_s))
        # Range corrections are made to be used late.
        only_corrections = self._base.arrivals and not self._base.entries
        return head.arrived_s + (0.0 if late or only_corrections else self._patience_s)

    def pop(self, now_s: float) -> Pair | None:
        self._note_hold(now_s)
        while len(self) > 1 and self._overdue(self._rover.entries[0], now_s):
            self._drop()
        deadline_s = self.deadline_s
        if deadline_s is None or now_s < deadline_s:
            return None
        self._misses += self._base_is_due(self._rover.entries[0].epoch.time)
        return self._release()

    def drain(self) -> Iterator[Pair]:
        """All that is queued, without waiting."""
        while self._rover.entries:
            yield self._release()

    @property
    def _patience_s(self) -> float:
        if self._wait_s is not None:
            return self._wait_s
        return min(WAIT_S, self._rover.interval_s or WAIT_S)

    def _base_is_due(self, time: GpsTime) -> bool:
        """Whether the base has yet to send an epoch of this time, or of an earlier one."""
        if not self._base.arrivals:
            return self._has_base
        behind_s = time - self._base.arrivals[-1][0]
        return behind_s > max(MATCH_S, (self._base.interval_s or 0.0) - MATCH_S)

    def _came_in_time(self, time: GpsTime, now_s: float) -> bool:
        """Whether waiting would have caught the base epoch of `time`."""
        for rover_time, arrived_s in reversed(self._rover.arrivals):
            if rover_time - time < -MATCH_S:
                break
            if now_s - arrived_s > self._patience_s:
                return False
        return True

    def _note_hold(self, now_s: float) -> None:
        """Time spent waiting for the base is no sign of overload."""
        if (deadline_s := self.deadline_s) is not None:
            self._held_until_s = max(self._held_until_s, min(now_s, deadline_s))

    def _overdue(self, entry: _Entry, now_s: float) -> bool:
        return now_s - max(entry.arrived_s, self._held_until_s) > self._max_delay_s

    def _drop(self) -> None:
        self._rover.discard_oldest()
        self.dropped += 1

    def _trim_base(self, now_s: float) -> None:
        entries, rover = self._base.entries, self._rover
        heard = rover.entries or (rover.arrivals and now_s - rover.arrivals[-1][1] < IDLE_S)
        while len(entries) > CAPACITY or (not heard and now_s - entries[0].arrived_s > IDLE_S):
            self._base.discard_oldest()

    def _release(self) -> Pair:
        rover_news = self._rover.take_news()
        rover = self._rover.discard_oldest()
        time, bases = rover.epoch.time, self._base.entries
        passed: deque[ObservationEpoch] = deque(maxlen=_PASSED)
        while len(bases) > 1 and abs(bases[1].epoch.time - time) < abs(bases[0].epoch.time - time):
            passed.append(self._base.discard_oldest().epoch)
        corrections = []
        while self._corrections and self._corrections[0].time - time <= MATCH_S:
            corrections.append(self._corrections.popleft())
        base = bases[0].epoch if bases else None
        base_news = self._base.take_news()
        return Pair(
            rover.epoch, base, rover_news, base_news, corrections, rover.arrived_s, [*passed]
        )
