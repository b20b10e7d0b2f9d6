"""Whole dates for streams whose time tags give only the time of the week or of the day.

The first tag is dated by the user's date, by a witness in the stream, or by a host clock that
shows the same time of week. Each later tag is dated by the one before, and witnesses keep
checking the result. A tag that nothing dates gets no date at all.
"""

from collections import deque
from dataclasses import dataclass

from surefix.gnss.events import Skipped
from surefix.gnss.leap_seconds import LeapTable
from surefix.gnss.time import DAY_S, SECOND_NS, WEEK_NS, GpsTime

HOUR_NS = 3600 * SECOND_NS
DAY_NS = DAY_S * SECOND_NS
ERA_NS = 1024 * WEEK_NS
MOSCOW_LEAD_NS = 3 * HOUR_NS  # GLONASS time less UTC

NO_DATE = "no date"
WRONG_DATE = "wrong date"

CLOCK_REACH_NS = 600 * SECOND_NS  # how far a clock may be from the tag that it dates
EPHEMERIS_REACH_NS = 4 * HOUR_NS
_DAY_TAGS_ALONE = 4  # after so many and no tag of the week, none is expected
_DISSENT_TO_OVERRULE = 3  # ephemerides; one stale record must not move the date
# A 10-bit week with nothing else to go by must be the only one in this span. A later host clock
# extends the span, and so can make the week ambiguous but never wrong.
_EARLIEST = GpsTime.from_calendar(2010, 1, 1)
_LATEST = GpsTime.from_calendar(2029, 1, 1)


class UndatedError(Exception):
    """Nothing seen so far says in which week a message belongs."""


@dataclass(frozen=True, slots=True)
class Tag:
    """A time that is known only modulo a week or a day."""

    ns: int
    period_ns: int = WEEK_NS
    utc: bool = False
    """Counted in UTC, not on the GPS scale."""


@dataclass(frozen=True, slots=True)
class _Witness:
    time: GpsTime
    is_clock: bool
    """It states the present time. An ephemeris is only valid around the present."""


def nearest(ns: int, period_ns: int, reference: GpsTime) -> GpsTime:
    """The instant closest to `reference` that equals `ns` modulo the period."""
    return GpsTime(ns + (reference.ns - ns + period_ns // 2) // period_ns * period_ns)


class Calendar:
    """One stream's idea of the date."""

    def __init__(self, near: GpsTime | None, *, trusted: bool = True) -> None:
        self.now: GpsTime | None = None
        """The last tag that was dated."""
        self.host = None if trusted else near
        """A clock that may be wrong."""
        self.notices: list[Skipped] = []
        self.leaps = LeapTable()
        self._given = _middle_of_day(near) if near and trusted else None
        self._binding = self._given is not None
        self._witnesses: deque[_Witness] = deque(maxlen=64)
        self._undated: Tag | None = None
        self._undated_count = 0
        self._confirmed: GpsTime | None = None
        self._dissent: set[GpsTime] = set()

    @property
    def reference(self) -> GpsTime | None:
        """The best idea of the present, good to a day or so."""
        if self.now:
            return self.now
        recent = sorted(witness.time for witness in self._witnesses)
        return recent[len(recent) // 2] if recent else self._given

    @property
    def is_awaited(self) -> bool:
        """The stream has time tags, and none of them has a date yet."""
        return self.now is None and self._undated is not None

    def date(self, tag: Tag) -> GpsTime:
        """The whole time of the stream's next tag, which becomes the present."""
        if self.now is None:
            time = self._first_date(tag)
        else:
            time = self.place(tag, self.now)
            if abs(time.ns - self.now.ns) > HOUR_NS:
                time = self._date_after_gap(tag, time, self.now)
        self.now = time
        return time

    def place(self, tag: Tag, reference: GpsTime) -> GpsTime:
        """The instant with this tag that is closest to `reference`."""
        time = nearest(tag.ns, tag.period_ns, reference)
        return self.leaps.from_utc(time) if tag.utc else self.leaps.applied(time)

    def unroll(self, time: GpsTime) -> GpsTime:
        """The whole time of one whose week is counted modulo 1024."""
        if reference := self.now or self._given or self.reference:
            return nearest(time.ns, ERA_NS, reference)
        if self.host and self.host > _EARLIEST:
            by_host = nearest(time.ns, ERA_NS, self.host)
            if abs(by_host.ns - self.host.ns) < WEEK_NS:
                return by_host
        first_ns = _EARLIEST.ns + (time.ns - _EARLIEST.ns) % ERA_NS
        if not first_ns <= max(_LATEST, self.host or _LATEST).ns < first_ns + ERA_NS:
            raise UndatedError
        return GpsTime(first_ns)

    def witness_clock(self, time: GpsTime, leap_s: int | None = None) -> None:
        """The stream has stated the present date and time."""
        if self.host and time < _EARLIEST and abs(time.ns + ERA_NS - self.host.ns) < DAY_NS:
            time = GpsTime(time.ns + ERA_NS)  # old firmware that has missed a week rollover
        self._hear(_Witness(time, is_clock=True))
        # A clock that is far from the stream's own tags is not believed in this either.
        if leap_s is not None and abs(time.ns - (self.now or time).ns) <= CLOCK_REACH_NS:
            self.notices += self.leaps.hear(time, leap_s)

    def witness_ephemeris(self, toe: GpsTime) -> None:
        self._hear(_Witness(toe, is_clock=False))

    def _hear(self, witness: _Witness) -> None:
        if self.now:
            self._check(witness, self.now)
            return
        if witness not in self._witnesses:
            self._witnesses.append(witness)
        self.now = self._date_undated([witness])

    def _testimony(self, witness: _Witness, tag: Tag) -> GpsTime | None:
        """The date that a witness gives a tag, if the two are about the same moment."""
        time = self.place(tag, witness.time)
        if witness.is_clock:
            return time if abs(time.ns - witness.time.ns) <= CLOCK_REACH_NS else None
        # Across a week's end, receivers differ on which of the two weeks an ephemeris carries.
        close = abs(time.ns - witness.time.ns) <= EPHEMERIS_REACH_NS
        return time if close and time.week == witness.time.week else None

    def _host_as_witness(self) -> list[_Witness]:
        return [_Witness(self.host, is_clock=True)] if self.host and self.host > _EARLIEST else []

    def _first_date(self, tag: Tag) -> GpsTime:
        if self._given:
            return self.place(tag, self._given)
        if self._undated is None or tag.period_ns >= self._undated.period_ns:
            self._undated = tag
        self._undated_count += 1
        clocks_first = sorted(self._witnesses, key=lambda each: each.is_clock)[::-1]
        if time := self._date_undated([*clocks_first, *self._host_as_witness()]):
            return self.place(tag, time)
        raise UndatedError

    def _date_undated(self, witnesses: list[_Witness]) -> GpsTime | None:
        """A time of day agrees with a witness by chance too often, so it is the last resort."""
        tag = self._undated
        if tag is None or (tag.period_ns < WEEK_NS and self._undated_count < _DAY_TAGS_ALONE):
            return None
        return next(filter(None, (self._testimony(witness, tag) for witness in witnesses)), None)

    def _date_after_gap(self, tag: Tag, closest: GpsTime, before: GpsTime) -> GpsTime:
        """A gap may hide whole weeks, so the user's date no longer outranks the stream."""
        self._binding = self._binding and self._confirmed is None
        self._confirmed = None
        for host in self._host_as_witness():
            if time := self._testimony(host, tag):
                return time
        runs_backwards = before.ns - closest.ns > DAY_NS
        return GpsTime(closest.ns + WEEK_NS) if runs_backwards else closest

    def _check(self, witness: _Witness, now: GpsTime) -> None:
        time = self._testimony(witness, Tag(now.ns))
        if time == now:
            self._confirmed = now
            self._dissent.clear()
        elif time and not (self._confirmed and abs(now.ns - self._confirmed.ns) < HOUR_NS):
            self._dissent.add(witness.time)
            if witness.is_clock or len(self._dissent) >= _DISSENT_TO_OVERRULE:
                self._overrule(now, time)

    def _overrule(self, assumed: GpsTime, stated: GpsTime) -> None:
        self._dissent.clear()
        self._confirmed = assumed if self._binding else stated
        said, taken = stated.iso_utc()[:10], assumed.iso_utc()[:10]
        if not self._binding:
            self.now = stated
            self.notices.append(Skipped("date corrected", f"the stream is of {said}, not {taken}"))
        elif (stated.ns - assumed.ns) % ERA_NS:  # else the receiver has missed a week rollover
            detail = f"the stream says that it is of {said}, but --date puts it on {taken}"
            self.notices.append(Skipped(WRONG_DATE, detail))


def _middle_of_day(near: GpsTime) -> GpsTime:
    """Midnight stands for a whole day, at any hour of which the data may begin."""
    is_midnight = near.ns % DAY_NS in (0, near.leap_seconds * SECOND_NS)
    return near + (DAY_S / 2 - 0.001) if is_midnight else near
