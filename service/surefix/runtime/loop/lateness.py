"""How old an epoch is when it is published, on a host whose clock may be wrong.

No epoch arrives before it was measured, so a stream's quickest delivery ties GNSS time to the
monotonic clock. Any delay beyond that one is certain, whatever the time of day. The quickest
delivery's own delay can be read only from the host's clock, which is believed unless every stream
steadily contradicts it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import orjson

from surefix.alarms import Moment
from surefix.gnss.time import DAY_S, GpsTime
from surefix.messages import SolutionRecord, no_attitude
from surefix.runtime.encoding import position_and_solution
from surefix.runtime.protocol import Solved, StreamReport
from surefix.store.history import history_row

AGREES_S = 2.0
"""A stream whose quickest delivery is this close to the host's clock vouches for that clock."""
STEADY_S = 8.0
"""A stream that has kept pace with real time for this long is neither a backlog nor clogged."""
_JITTER_S = 1.0
_DRIFT = 1e-4  # the most that an undisciplined crystal gains on GNSS time
_VOUCHES_FOR_S = 3600.0  # in which such a crystal gains 0.4 s


class Delivery:
    """When one live stream's epochs arrive. A lag is the monotonic clock less GNSS time."""

    def __init__(self, time: GpsTime, arrived_s: float) -> None:
        self.offset_s = 0.0
        """The delay of the quickest delivery, by the host's clock."""
        self._start_over(time, arrived_s)

    def _start_over(self, time: GpsTime, arrived_s: float) -> None:
        self._time, self._steady = time, False
        self._arrived_s = self._steady_since_s = arrived_s
        self._least_lag_s = self._steady_lag_s = _lag_s(time, arrived_s)

    def note(self, time: GpsTime, arrived_s: float, now: Moment) -> None:
        if time - self._time < -_JITTER_S and abs(self.offset_s) > AGREES_S:
            self._start_over(time, arrived_s)  # the least lag may have come from a wrong time tag
        if self._excess_s(self._time, self._arrived_s) < AGREES_S:
            self._least_lag_s += _DRIFT * (arrived_s - self._arrived_s)
        self._time, self._arrived_s = time, arrived_s
        self._least_lag_s = min(self._least_lag_s, _lag_s(time, arrived_s))
        if self._least_lag_s < self._steady_lag_s - _JITTER_S:
            self._start_over(time, arrived_s)
        keeps_pace = self._excess_s(time, arrived_s) < _JITTER_S / 2
        self._steady |= keeps_pace and arrived_s - self._steady_since_s >= STEADY_S
        self.offset_s = _by_host_s(time, now) - self._excess_s(time, now.monotonic_s)

    def vouches(self, now: Moment) -> bool:
        recent = now.monotonic_s - self._arrived_s < _VOUCHES_FOR_S
        return recent and abs(self.offset_s) <= AGREES_S

    def overrules_clock(self, limit_s: float) -> bool:
        """By the host's clock it would be late for ever. No link holds data for a day."""
        steady = self._steady or self.offset_s > DAY_S
        return steady and self.offset_s > max(AGREES_S, limit_s - _JITTER_S)

    def age_s(self, time: GpsTime, now: Moment, by_host: bool) -> float:
        excess_s = self._excess_s(time, now.monotonic_s)
        return max(excess_s, _by_host_s(time, now)) if by_host else excess_s

    def _excess_s(self, time: GpsTime, monotonic_s: float) -> float:
        return _lag_s(time, monotonic_s) - self._least_lag_s


class Punctuality:
    """The live streams of one group of stations."""

    def __init__(self) -> None:
        self.clock_is_right = False
        """The configuration says so, or a stream of any group vouches for it."""
        self._deliveries: dict[str, Delivery] = {}

    def note(self, streams: Mapping[str, StreamReport], now: Moment) -> None:
        for source, report in streams.items():
            if (time := report.last_epoch) is None or report.last_epoch_s is None:
                continue
            if source not in self._deliveries:
                self._deliveries[source] = Delivery(time, report.last_epoch_s)
            self._deliveries[source].note(time, report.last_epoch_s, now)

    def keep_only(self, sources: Iterable[str]) -> None:
        self._deliveries = {
            key: self._deliveries[key] for key in sources if key in self._deliveries
        }

    def vouches(self, now: Moment) -> bool:
        return any(delivery.vouches(now) for delivery in self._deliveries.values())

    def judged(self, solved: Solved, rover: str, limit_s: float | None, now: Moment) -> Solved:
        """The epoch as it is to be published now, with its age and the conditions that follow."""
        solved.conditions |= {"late_data": None, "clock_offset": None}
        if limit_s is None or (delivery := self._deliveries.get(rover)) is None:
            return solved
        overruled = not self.clock_is_right and delivery.overrules_clock(limit_s)
        age_s = solved.age_s = delivery.age_s(solved.gist.time, now, by_host=not overruled)
        if overruled and delivery.offset_s <= DAY_S:
            solved.conditions["clock_offset"] = (
                f"The host's clock is taken to be {delivery.offset_s:.0f} s fast. "
                "If it is right, all data is that late"
            )
        if age_s <= limit_s:
            return solved
        cause = f"The position is {age_s:.1f} s old, beyond the limit of {limit_s:g} s"
        solved.conditions["late_data"] = cause
        return _as_late(solved, cause)


def _as_late(solved: Solved, cause: str) -> Solved:
    record: SolutionRecord = orjson.loads(solved.solution)
    record["integrity"] |= {"state": "unsafe", "hpl_m": None, "vpl_m": None, "reason": cause}
    record["attitude"] = record["attitude"] and no_attitude(cause)
    record["notices"].append({"code": "late_data", "message": cause})
    position, solution = position_and_solution(record)
    gist = solved.gist._replace(state="unsafe", hpl_m=None)
    return replace(
        solved, gist=gist, position=position, solution=solution, history=history_row(record)
    )


def _lag_s(time: GpsTime, monotonic_s: float) -> float:
    return monotonic_s - time.ns / 1e9


def _by_host_s(time: GpsTime, now: Moment) -> float:
    return now.unix_s - time.utc().timestamp()
