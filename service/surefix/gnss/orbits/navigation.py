"""What the satellites and correction services have said, and which record applies at a time."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from typing import NamedTuple

from surefix.gnss.events import (
    Correction,
    Ephemeris,
    GlonassEphemeris,
    Klobuchar,
    LeapSeconds,
    NavigationEvent,
    PhaseBiases,
)
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS, system_of
from surefix.gnss.leap_seconds import LeapTable, with_leap_seconds_of
from surefix.gnss.orbits.biases import BiasStore
from surefix.gnss.orbits.health import satellite_usable
from surefix.gnss.orbits.ssr import SsrStore
from surefix.gnss.time import BEIDOU_LAG_S, DAY_S, SECOND_NS, GpsTime


class _Life(NamedTuple):
    """A record's life in seconds about its reference time."""

    early_s: float
    """It may be used from this long before,"""
    late_s: float
    """until this long after."""
    lead_s: float
    """It goes on the air this long before."""


_LIVES = {
    GPS: _Life(7260, 7260, 7200),
    QZSS: _Life(7260, 7260, 3600),
    GALILEO: _Life(3600, 14_400, 0),
    BEIDOU: _Life(7260, 10_800, 0),
    GLONASS: _Life(1860, 1860, 900),
}
_LONGEST_LIFE_S = max(life.late_s for life in _LIVES.values())
_UPLOAD_OFFSET_S = 300  # a fresh upload's reference time lies a little before the one it replaces
_MOSCOW_S = 10_800


@dataclass(frozen=True, slots=True)
class Choice:
    """The record to use for a satellite, if any, and how long that answer is sure to hold."""

    ephemeris: Ephemeris | None
    health: int
    """The health words of that record and of every newer one on the air, joined."""
    until: GpsTime


class Navigation:
    def __init__(self) -> None:
        self.klobuchar: Klobuchar | None = None
        self.biases = BiasStore("file")
        """Code biases of files and of RTCM SSR, which refer to the same clock signals."""
        self.phase_biases = BiasStore("file", phase=True)
        self.ssr, self.has = SsrStore("rtcm", self.biases), SsrStore("has")
        self.leaps = LeapTable()
        self.revision = 0
        """Grows whenever the ephemerides change, so that choices among them can be cached."""
        self._records: dict[int, list[Ephemeris]] = {}
        self._channels: dict[int, int] = {}

    def __len__(self) -> int:
        """The number of ephemerides."""
        return sum(map(len, self._records.values()))

    @property
    def sats(self) -> list[int]:
        return sorted(sat for sat, records in self._records.items() if records)

    @property
    def corrected(self) -> bool:
        """Whether any service has sent state-space corrections."""
        return bool(self.ssr or self.has)

    def add(self, event: NavigationEvent) -> None:
        if isinstance(event, Klobuchar):
            if any(event.alpha):  # some receivers write zeros until they have the coefficients
                self.klobuchar = event
        elif isinstance(event, LeapSeconds):
            self.leaps.hear(event.time, event.leap_s)
        elif isinstance(event, PhaseBiases) and event.source == "file":
            self.phase_biases.add(event)
        elif isinstance(event, Correction):
            (self.has if event.source == "has" else self.ssr).add(event)
        elif system_of(event.sat) in _LIVES and _is_an_orbit(event):
            self._add_ephemeris(event)

    def events(self) -> list[NavigationEvent]:
        """Adding these to an empty one makes its like."""
        ephemerides = [each for records in self._records.values() for each in reversed(records)]
        ionosphere = [self.klobuchar] if self.klobuchar else []
        corrections = *self.ssr.events(), *self.has.events(), *self.phase_biases.events()
        return [*ionosphere, *self.leaps.statements(), *ephemerides, *corrections]

    def ephemeris(self, sat: int, time: GpsTime, issue: int | None = None) -> Ephemeris | None:
        """The record to use, of that issue of data if one is named. None if stale or unhealthy."""
        return self.choose(sat, time, issue).ephemeris

    def choose(self, sat: int, time: GpsTime, issue: int | None = None) -> Choice:
        """The live record nearest in time; for Galileo, F/NAV only where there is no I/NAV."""
        if sat not in self._records:
            return Choice(None, 0, time + DAY_S)
        life, records = _LIVES[system_of(sat)], self._records[sat]
        first = bisect_left(records, (time + -life.late_s).ns, key=_toe_ns)
        end = bisect_right(records, (time + life.early_s).ns, key=_toe_ns)
        live = records[first:end]
        fitting = [record for record in live if issue is None or _has_issue(record, issue)]
        until = _next_change(records[first : end + 1], time, life)
        if not fitting:
            return Choice(None, 0, until)
        best = min(fitting, key=lambda record: (_message(record) == "FNAV", abs(time - record.toe)))
        health = best.health
        for record in live:
            if record.toe - best.toe >= -_UPLOAD_OFFSET_S and record.toe - time <= life.lead_s:
                health |= record.health
        if isinstance(best, GlonassEphemeris) and time.stated_leap_s is not None:
            best = replace(best, toe=with_leap_seconds_of(best.toe, time))
        return Choice(best if satellite_usable(best, health) else None, health, until)

    def glonass_channel(self, sat: int) -> int | None:
        return self._channels.get(sat)

    def prune(self, before: GpsTime) -> None:
        """Forget whatever can serve no epoch from `before` on."""
        oldest_ns = (before + -_LONGEST_LIFE_S).ns
        for records in self._records.values():
            del records[: bisect_left(records, oldest_ns, key=_toe_ns)]
        for store in (self.ssr, self.has, self.phase_biases):
            store.prune(before)

    def _add_ephemeris(self, ephemeris: Ephemeris) -> None:
        records = self._records.setdefault(ephemeris.sat, [])
        first = bisect_left(records, ephemeris.toe.ns, key=_toe_ns)
        end = bisect_right(records, ephemeris.toe.ns, key=_toe_ns)
        for index in range(first, end):
            known = records[index]
            if _message(known) == _message(ephemeris) and issue_of(known) == issue_of(ephemeris):
                if known.health == ephemeris.health:
                    return
                del records[index]
                break
        records.insert(first, ephemeris)  # of two with one reference time, the later news wins
        if isinstance(ephemeris, GlonassEphemeris):
            self._channels[ephemeris.sat] = ephemeris.frequency_channel
        self.revision += 1


def issue_of(ephemeris: Ephemeris) -> int:
    """The issue of data that corrections name: IODE, or GLONASS's quarter hour of the Moscow day.

    BeiDou broadcasts none, so SSR counts its reference time in steps of 720 s.
    """
    if isinstance(ephemeris, GlonassEphemeris):
        utc_s = ephemeris.toe.ns // SECOND_NS - ephemeris.toe.leap_seconds
        return round((utc_s + _MOSCOW_S) % DAY_S / 900) % 96
    if system_of(ephemeris.sat) == BEIDOU:
        return round((ephemeris.toe + -BEIDOU_LAG_S).tow_s) // 720 % 240
    return ephemeris.iode


def _has_issue(ephemeris: Ephemeris, issue: int) -> bool:
    """IGS SSR carries only eight bits of Galileo's ten, and midnight is GLONASS's 0 or 96."""
    return (issue_of(ephemeris) - issue) % (96 if system_of(ephemeris.sat) == GLONASS else 256) == 0


def _next_change(records: list[Ephemeris], time: GpsTime, life: _Life) -> GpsTime:
    """The next moment at which a record begins, goes on the air, becomes the nearest or ends."""
    moments_s: list[float] = [DAY_S]
    previous_s: dict[str, float] = {}
    for record in records:
        ahead_s, message = record.toe - time, _message(record)
        moments_s += [ahead_s - life.early_s, ahead_s - life.lead_s, ahead_s + life.late_s]
        moments_s.append((ahead_s + previous_s.get(message, -math.inf)) / 2)
        previous_s[message] = ahead_s
    return time + max(min(moment_s for moment_s in moments_s if moment_s >= 0), 1e-9)


def _is_an_orbit(ephemeris: Ephemeris) -> bool:
    """Receivers do send records of zeros."""
    if isinstance(ephemeris, GlonassEphemeris):
        return 2.0e7 < math.hypot(*ephemeris.position_m) < 3.0e7
    return 4000 < ephemeris.sqrt_a < 7000 and 0 <= ephemeris.eccentricity < 0.5


def _message(ephemeris: Ephemeris) -> str:
    return "FDMA" if isinstance(ephemeris, GlonassEphemeris) else ephemeris.message


def _toe_ns(ephemeris: Ephemeris) -> int:
    return ephemeris.toe.ns
