"""The header line LEAP SECONDS, of observation and navigation files alike."""

from surefix.formats.common import text
from surefix.gnss.events import Skipped
from surefix.gnss.leap_seconds import LeapTable
from surefix.gnss.time import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S, DAY_S, GpsTime

LABEL = "LEAP SECONDS"


class HeaderLeapSeconds:
    """The line gives the present count with no date, so it waits for the first data to date it."""

    def __init__(self) -> None:
        self.table = LeapTable()
        self._waiting: list[tuple[GpsTime | None, int]] = []

    def read(self, content: str) -> None:
        """Present count, announced count, and the week and day that end with the change."""
        now_s, next_s, week, day = (
            int(text.number(content[at : at + 6].strip() or "0")) for at in range(0, 24, 6)
        )
        if not (0 <= week < 10_000 and 0 <= day <= 7 and max(abs(now_s), abs(next_s)) < 1000):
            raise ValueError(f"{content.strip()!r} is out of range")
        beidou = content[24:27] in ("BDS", "BDT")  # which counts its days from 0, not from 1
        lag_s = BEIDOU_LAG_S * beidou
        self._waiting = [(None, now_s + lag_s)]
        if week and next_s not in (0, now_s):
            next_noon_s = (day + beidou + 0.5) * DAY_S
            after = GpsTime.from_week(week + BEIDOU_FIRST_WEEK * beidou, next_noon_s)
            self._waiting.append((after, next_s + lag_s))

    def take_effect(self, now: GpsTime) -> list[Skipped]:
        waiting, self._waiting = self._waiting, []
        return [each for time, leap_s in waiting for each in self.table.hear(time or now, leap_s)]

    def applied(self, time: GpsTime, time_system: str) -> GpsTime:
        """A time that `text.calendar_time` has read, which knows only the listed leap seconds."""
        if time_system in text.UTC_NAMES and self.table.statements():
            return self.table.from_utc(time + -time.leap_seconds)
        return self.table.applied(time)
