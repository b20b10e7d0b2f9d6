"""One station as the event loop sees it: how it is doing, and which alarms follow."""

from collections.abc import Iterable, Mapping

from surefix.alarms import AlarmBoard, Moment
from surefix.gnss.time import GpsTime
from surefix.health import ReferenceStatus
from surefix.runtime.protocol import NOT_OPENED, Gist, Plan, Solved, StreamReport
from surefix.status import Alarm

LOST_AFTER_INTERVALS = 2.5
"""With the timer's own period, this keeps the alarm within three intervals up to 5 Hz."""
SHORTEST_SILENCE_S = 0.5
"""One resent TCP segment holds a sound stream up for 0.2 s or more."""
UNSTEADY_SILENCE_S = 1.0
"""A stream that comes in bursts is given twice its longest recent pause, up to this."""
FIRST_SILENCE_S = 6.0
"""Until two epochs have shown the interval."""
SETTLING_S = 10.0
"""A station that has just started is given this long to find its base and its ephemerides."""
RELEARNING_S = 120.0
"""A new engine has not yet seen what an old alarm was about, so cannot clear it at once."""

_SETTLING_CODES = ("no_corrections", "no_position", "protection_level", "late_data")
_FOLLOWING_CODES = ("no_corrections", "no_position", "protection_level", "no_heading")
_OF_SOURCES = ("no_corrections", "no_position", "no_heading", "backup_base")
_RELEARNED_CODES = (
    "station_moved",
    "station_coordinates",
    "signal_loss",
    "base_position",
    "wrong_date",
)


class Watch:
    def __init__(self, plan: Plan, alarms: Iterable[Alarm], now: Moment) -> None:
        self.board = AlarmBoard(plan.station, alarms)
        self.gist: Gist | None = None
        self.solved_s: float | None = None
        self.latency_s: float | None = None
        self.epochs = 0
        self.dropped = 0
        self.start(plan, now)

    def start(self, plan: Plan, now: Moment) -> None:
        self.rover = plan.rover
        self.sources = plan.sources
        self._corrections = plan.base or next(iter(plan.others), plan.rover)
        self.max_latency_s = plan.max_latency_s
        self.stream = StreamReport()
        self.reference: ReferenceStatus | None = None
        self.backlog = 0
        self._interval_s = plan.interval_s
        self._replay_speed = plan.replay_speed
        self._started_s = self._expected_since_s = now.monotonic_s
        self._first: GpsTime | None = None
        self._settled = False
        self._inherited = {code for code in _RELEARNED_CODES if self.board.is_active(code)}

    @property
    def stale_after_s(self) -> float:
        """For the age of a solution, which also holds the wait for the base and the filter."""
        return max(self.silence_limit_s, UNSTEADY_SILENCE_S)

    @property
    def silence_limit_s(self) -> float:
        interval_s = self._interval_s or self.stream.interval_s
        if interval_s is None:
            return FIRST_SILENCE_S
        slowness = max(1.0, 1 / (self._replay_speed or 1.0))
        unsteady_s = min(2 * self.stream.longest_pause_s, UNSTEADY_SILENCE_S)
        return max(LOST_AFTER_INTERVALS * interval_s * slowness, SHORTEST_SILENCE_S, unsteady_s)

    def check_data(self, decoded_until_s: float, problem: str | None, now: Moment) -> list[Alarm]:
        """Only bytes that have been decoded count, so a busy worker makes no station look dead."""
        if self._replay_speed is not None and (self.backlog or decoded_until_s < now.monotonic_s):
            self._expected_since_s = now.monotonic_s  # the file is waiting for us
        if problem is not None and problem.endswith(NOT_OPENED):
            self._expected_since_s = now.monotonic_s
        heard_s = self.stream.last_epoch_s or 0.0
        silent_s = decoded_until_s - max(heard_s, self._expected_since_s)
        if silent_s <= self.silence_limit_s:
            return [] if heard_s < self._started_s else self.board.report("no_data", None, now)
        cause = f"No observations from {problem or self._own_diagnosis()}"
        raised = self.board.report("no_data", cause, now, origin=self.rover)
        return self.board.reword("no_data", cause, now) if problem and not raised else raised

    def judge(self, solved: Solved, problems: Mapping[str, str], now: Moment) -> list[Alarm]:
        time = solved.gist.time
        self.gist, self.solved_s = solved.gist, now.monotonic_s
        self.latency_s = None if solved.age_s is None else round(solved.age_s, 3)
        self.reference = solved.reference or self.reference
        self.epochs += 1
        self._first = self._first or time
        running_s = abs(time - self._first)
        well = not any(solved.conditions.get(code) for code in _SETTLING_CODES)
        self._settled |= well or running_s >= SETTLING_S
        changes: list[Alarm] = []
        misdated = self.stream.misdated and f"{self.rover}: {self.stream.misdated}"
        for code, cause in (solved.conditions | {"wrong_date": misdated}).items():
            if code in _SETTLING_CODES and not self._settled:
                continue
            if code in self._inherited and cause is None and running_s < RELEARNING_S:
                continue
            origin = None if cause is None else self._origin(code, solved, problems)
            if code in _OF_SOURCES and cause is not None:
                troubles = [problems[key] for key in self.sources if key in problems]
                cause = "; ".join([cause.rstrip("."), *troubles])
                if troubles and troubles[0] not in self.board.message(code):
                    changes += self.board.reword(code, cause, now, origin)
            changes += self.board.report(code, cause, now, time.ns / 1e9, origin)
        return changes

    def _origin(self, code: str, solved: Solved, problems: Mapping[str, str]) -> str | None:
        """What other stations may suffer from too. A lost base is also behind what follows."""
        if code not in _FOLLOWING_CODES:
            by_code = {"base_position": self._corrections, "clock_offset": "the host's clock"}
            return self.rover if code in ("late_data", "wrong_date") else by_code.get(code)
        lacking = self._corrections if solved.conditions.get("no_corrections") else None
        return lacking or next((key for key in self.sources if key in problems), None)

    def _own_diagnosis(self) -> str:
        stream = self.stream
        framed_s = (stream.last_frame_s or 0.0) - (stream.last_epoch_s or 0.0)
        if framed_s < UNSTEADY_SILENCE_S:
            return f"{self.rover}: the stream is silent"
        return f"{self.rover}: its frames hold no measurements; are MSM or RXM-RAWX switched on?"
