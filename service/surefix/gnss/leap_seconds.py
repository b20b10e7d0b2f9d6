"""Leap seconds that are newer than the table in `time.py`, as one source has stated them."""

from dataclasses import replace

from surefix.gnss.events import LeapSeconds, ObservationEpoch, Skipped
from surefix.gnss.time import GpsTime

WRONG_LEAP_SECONDS = "wrong leap seconds"
TABLE_ENDS = GpsTime.from_calendar(2026, 6, 30)
"""No leap second before this is missing from the table."""


class LeapTable:
    """GPS time less UTC by half year, since a leap second comes at the end of June or December.

    Of two statements on the same half year the later holds, so a wrong one does not last.
    """

    def __init__(self) -> None:
        self._stated: dict[int, GpsTime] = {}
        self._refused_s: int | None = None

    def hear(self, time: GpsTime, leap_s: int) -> list[Skipped]:
        """Take a source's word for `time`, if the Earth can have fallen so far behind by then.

        Fewer leap seconds than the table has are the default of old firmware, and say nothing.
        """
        listed_s, stated = GpsTime(time.ns).leap_seconds, GpsTime(time.ns, leap_s)
        chances = max(_half_year(stated) - _half_year(TABLE_ENDS), 0)
        if leap_s > listed_s + chances:
            is_news, self._refused_s = leap_s != self._refused_s, leap_s
            day = GpsTime(time.ns).iso_utc()[:10]
            detail = f"GPS time cannot be {leap_s} s ahead of UTC on {day}, so that is ignored"
            return [Skipped(WRONG_LEAP_SECONDS, detail)] if is_news else []
        if leap_s >= listed_s and time > TABLE_ENDS:
            self._stated[_half_year(stated)] = stated
        return []

    def remember(self, time: GpsTime | None) -> None:
        """Take over what a time already carries."""
        if time and time.stated_leap_s is not None:
            self.hear(time, time.stated_leap_s)

    def statements(self) -> list[LeapSeconds]:
        return [LeapSeconds(GpsTime(time.ns), time.leap_seconds) for time in self._stated.values()]

    def applied(self, time: GpsTime) -> GpsTime:
        """The same instant, with the newest statement that has come into force by then."""
        for half_year in sorted(self._stated, reverse=True):
            stated = GpsTime(time.ns, self._stated[half_year].stated_leap_s)
            if _half_year(stated) >= half_year:
                return stated
        return time if time.stated_leap_s is None else GpsTime(time.ns)

    def from_utc(self, reading: GpsTime) -> GpsTime:
        """The instant at which a clock on UTC shows the date and time of `reading`."""
        half_year = _half_year(GpsTime(reading.ns, 0)) if self._stated else 0
        if in_force := [each for each in self._stated if each <= half_year]:
            leap_s = self._stated[max(in_force)].leap_seconds
            return GpsTime(reading.ns, leap_s) + leap_s
        reading = GpsTime(reading.ns)
        return reading + (reading + (reading.leap_seconds + 1)).leap_seconds


def _half_year(time: GpsTime) -> int:
    utc = time.utc()
    return 2 * utc.year + (utc.month > 6)


def with_leap_seconds_of(utc_based: GpsTime, known: GpsTime) -> GpsTime:
    """A time that was broadcast in UTC, converted again with what `known` says of its half year."""
    if known.stated_leap_s is None or _half_year(utc_based) != _half_year(known):
        return utc_based
    missed_s = known.stated_leap_s - utc_based.leap_seconds
    return GpsTime(utc_based.ns, known.stated_leap_s) + missed_s


class BorrowedLeapSeconds:
    """For a rover that states none: those of its own base, or else of the navigation files."""

    def __init__(self, of_files: LeapTable) -> None:
        self._of_base, self._of_files = LeapTable(), of_files

    def lent_to(self, rover: ObservationEpoch, base: ObservationEpoch | None) -> ObservationEpoch:
        if rover.time.stated_leap_s is not None:
            return rover
        self._of_base.remember(base.time if base else None)
        for table in (self._of_base, self._of_files):
            if (time := table.applied(rover.time)).stated_leap_s is not None:
                return replace(rover, time=time)
        return rover
