"""What a station's engine must be told of spoofing, and what must outlive that engine."""

from collections import deque

from surefix.engine.engine import Engine
from surefix.gnss.events import Interference
from surefix.gnss.time import GpsTime
from surefix.integrity.continuity.hold import Hold
from surefix.messages import SolutionRecord

_MOST_REPORTS = 4096
_QUEUED_S = 3600.0  # a report that is further ahead followed a wrong time tag


class Vigil:
    def __init__(self, hold: Hold | None) -> None:
        self.hold = hold
        self._reports: deque[tuple[GpsTime | None, Interference]] = deque(maxlen=_MOST_REPORTS)
        self._trusted_by: str | None = None

    def hear(self, report: Interference, after: GpsTime | None) -> None:
        """`after` is the time of the rover's newest epoch, which may still be queued."""
        self._reports.append((after, report))

    def trust(self, by: str, engine: Engine | None) -> None:
        self.hold, self._trusted_by = None, by
        if engine is not None:
            engine.trust()

    def prepare(self, engine: Engine, time: GpsTime) -> None:
        """Hand over the reports that came before the epoch of this time."""
        while self._reports and not 0 <= (self._reports[0][0] or GpsTime(0)) - time < _QUEUED_S:
            engine.add_interference(self._reports.popleft()[1])

    def follow(self, engine: Engine, record: SolutionRecord) -> None:
        self.hold = engine.hold
        if self._trusted_by is not None:
            message = f"{self._trusted_by} has trusted the position"
            record["notices"].append({"code": "trusted", "message": message})
            self._trusted_by = None
