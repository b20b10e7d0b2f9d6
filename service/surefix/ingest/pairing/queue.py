"""The bounded queue in which each rover epoch meets those of its bases and its second antenna.

It has no clock: `now_s` is passed in, so the same arrivals always give the same pairs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from surefix.gnss.events import Event, ObservationEpoch, RangeCorrections, StationInfo
from surefix.gnss.time import GpsTime
from surefix.ingest.pairing.side import CAPACITY, MATCH_S, Entry, Partner, Share, Side

WAIT_S = 0.5
MISSES = 3
"""After this many waits in vain, a partner is taken to be steadily late."""
BURST_WAIT_S = 5.0


@dataclass(frozen=True, slots=True)
class Pair:
    """A rover epoch, and what the engine must be told before it."""

    rover: ObservationEpoch
    rover_news: list[StationInfo]
    shares: list[Share]
    """The base's, then those of the other partners."""
    arrived_s: float

    @property
    def base(self) -> ObservationEpoch | None:
        return self.shares[0].epoch


class PairingQueue:
    """A rover epoch waits briefly for the base epoch of its time, then takes the nearest.

    It does not wait when no such epoch is due, or while the base is steadily late. Recorded data
    that rushes in has no latency to protect, so it waits for as long as the base is catching up.
    Each other partner is waited for in the same way.
    """

    def __init__(
        self,
        *,
        has_base: bool,
        max_delay_s: float,
        others: int = 0,
        wait_s: float | None = None,
        lossless: bool = False,
    ) -> None:
        """`wait_s` is by default the rover's interval, up to `WAIT_S`. An epoch that has been ready
        for `max_delay_s` gives way to newer ones, unless the rover is `lossless`."""
        self.dropped = 0
        self.standing_by: set[int] = set()
        """The partners that live data does not wait for."""
        self._wait_s = wait_s
        self._max_delay_s = math.inf if lossless else max_delay_s
        self._rover = Side()
        self._partners = [Partner(has_base), *(Partner(True) for _ in range(others))]
        self._held_until_s = -math.inf

    def __len__(self) -> int:
        return len(self._rover.entries)

    def contents(self) -> list[list[Event]]:
        """What waits of the rover and of each partner, in its order of arrival."""
        return [side.contents() for side in (self._rover, *self._partners)]

    def add_rover(self, event: ObservationEpoch | StationInfo, now_s: float) -> None:
        if isinstance(event, StationInfo):
            self._rover.describe(event)
            return
        self._rover.append(event, now_s)
        if len(self) > CAPACITY:
            self._drop()

    def add_base(
        self, event: ObservationEpoch | StationInfo | RangeCorrections, now_s: float, index: int = 0
    ) -> None:
        """With an `index`, it is from that one of the other partners, counted from 1."""
        partner = self._partners[index]
        if isinstance(event, StationInfo):
            partner.describe(event)
            return
        self._note_hold(now_s)
        partner.add(event, now_s)
        if isinstance(event, ObservationEpoch):
            partner.trim(self._rover, now_s)
        if self._came_in_time(event.time, now_s):
            partner.misses = 0

    @property
    def deadline_s(self) -> float | None:
        """When `pop` will next give a pair if nothing else arrives. It may be in the past."""
        if not self._rover.entries:
            return None
        head = self._rover.entries[0]
        if len(self) > CAPACITY * 3 // 4:
            return head.arrived_s
        deadlines_s = (self._deadline_s(partner, head) for partner in self._awaited(head))
        return max(deadlines_s, default=head.arrived_s)

    def pop(self, now_s: float) -> Pair | None:
        self._note_hold(now_s)
        while len(self) > 1 and self._overdue(self._rover.entries[0], now_s):
            self._drop()
        deadline_s = self.deadline_s
        if deadline_s is None or now_s < deadline_s:
            return None
        for partner in self._awaited(self._rover.entries[0]):
            partner.misses += 1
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

    def _awaited(self, head: Entry) -> list[Partner]:
        rushing = self._rover.rushed_s >= head.arrived_s
        return [
            partner
            for index, partner in enumerate(self._partners)
            if (rushing or index not in self.standing_by) and partner.is_due(head.epoch.time)
        ]

    def _deadline_s(self, partner: Partner, head: Entry) -> float:
        late = partner.misses >= MISSES
        if self._rover.rushed_s >= head.arrived_s:
            since_s = partner.rushed_s if late else max(head.arrived_s, partner.rushed_s)
            return max(head.arrived_s, since_s + max(BURST_WAIT_S, self._patience_s))
        # Range corrections are made to be used late.
        only_corrections = partner.arrivals and not partner.entries
        return head.arrived_s + (0.0 if late or only_corrections else self._patience_s)

    def _came_in_time(self, time: GpsTime, now_s: float) -> bool:
        """Whether waiting would have caught a partner's epoch of `time`."""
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

    def _overdue(self, entry: Entry, now_s: float) -> bool:
        return now_s - max(entry.arrived_s, self._held_until_s) > self._max_delay_s

    def _drop(self) -> None:
        self._rover.discard_oldest()
        self.dropped += 1

    def _release(self) -> Pair:
        rover_news = self._rover.take_news()
        rover = self._rover.discard_oldest()
        shares = [partner.release(rover.epoch.time) for partner in self._partners]
        return Pair(rover.epoch, rover_news, shares, rover.arrived_s)
