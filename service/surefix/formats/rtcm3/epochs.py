"""Gathers the observation messages of one instant into one epoch, and lets it go without delay."""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from surefix.arrays import Matrix
from surefix.formats.rtcm3.cells import Header
from surefix.formats.rtcm3.tracking import Tracker
from surefix.formats.stream.dating import DAY_NS, Tag
from surefix.gnss.events import Event, Skipped
from surefix.gnss.keys import BEIDOU, GLONASS
from surefix.gnss.time import BEIDOU_LAG_S, SECOND_NS, WEEK_NS, GpsTime

MAX_MESSAGES = 64  # in one epoch
_LOWEST_READ = 4  # of the levels of MSM
_BEIDOU_LAG_NS = BEIDOU_LAG_S * SECOND_NS


@dataclass(slots=True)
class _Gathering:
    time: GpsTime
    headers: list[Header] = field(default_factory=list)
    cells: list[Matrix] = field(default_factory=list)
    declared_whole: bool = False

    def is_at(self, time: GpsTime, tag: Tag) -> bool:
        """Where either side knows only the time of day, that is all there is to compare."""
        if time == self.time:
            return True
        return (time.ns - self.time.ns) % DAY_NS == 0 and DAY_NS in (
            tag.period_ns,
            max(header.tag.period_ns for header in self.headers),
        )

    def levels(self, system: int) -> list[int]:
        return [header.level for header in self.headers if header.system == system]


class EpochAssembler:
    """An epoch ends with the message that says so, or else when the next epoch begins.

    Some stations declare the end too early, as when legacy, MSM4 and MSM7 each end on their own.
    The messages that then came late, and had more to give, are awaited in the epochs that follow.
    """

    def __init__(self) -> None:
        self.tracker = Tracker()
        self._open: _Gathering | None = None
        self._closed: deque[_Gathering] = deque(maxlen=4)
        self._awaited: set[int] = set()
        self._awaited_in_vain: set[int] = set()
        self._came_late: dict[int, GpsTime] = {}
        self._has_week_tags = False
        self._beidou_on_gps_time: bool | None = None

    def tag(self, header: Header) -> Tag:
        """The message's time tag, read in the light of the messages around it."""
        tag = header.tag
        if tag.period_ns == WEEK_NS:
            self._has_week_tags = True
        elif header.weekday and not self._has_week_tags:
            return replace(tag, ns=tag.ns + header.weekday * DAY_NS, period_ns=WEEK_NS)
        if header.system != BEIDOU:
            return tag
        # Early receivers tag BeiDou in GPS time. The first epoch shared with another system tells.
        if self._beidou_on_gps_time is None and self._open and not self._open.levels(BEIDOU):
            lead_ns = (tag.ns - self._open.time.ns) % DAY_NS
            self._beidou_on_gps_time = {0: False, _BEIDOU_LAG_NS: True}.get(lead_ns)
        return Tag(tag.ns - _BEIDOU_LAG_NS) if self._beidou_on_gps_time else tag

    def glonass_lead(self, time: GpsTime) -> tuple[GpsTime, float] | None:
        """The open epoch's time, and how far a GLONASS message that should join it is ahead."""
        gathering = self._open
        if gathering is None or gathering.declared_whole or gathering.levels(GLONASS):
            return None
        return gathering.time, time - gathering.time

    def add(self, header: Header, time: GpsTime, cells: Matrix) -> list[Event]:
        events: list[Event] = []
        if self._open is None or not self._open.is_at(time, header.tag):
            for closed in self._closed:
                if closed.time == time:
                    return self._late(header, closed, cells)
            events = self.flush()
        gathering = self._open = self._open or _Gathering(time)
        if header.tag.period_ns == WEEK_NS:
            gathering.time = time
        gathering.headers.append(header)
        gathering.cells.append(cells)
        gathering.declared_whole = not header.more_follows
        complete = gathering.declared_whole and self._awaited <= _numbers(gathering)
        if complete or len(gathering.headers) >= MAX_MESSAGES:
            events += self.flush()
        return events

    def flush(self) -> list[Event]:
        """Let the open epoch go as it is."""
        gathering, self._open = self._open, None
        if gathering is None:
            return []
        self._awaited_in_vain |= self._awaited - _numbers(gathering)
        self._awaited &= _numbers(gathering)
        self._closed.append(gathering)
        epoch = self.tracker.epoch(gathering.time, np.concatenate(gathering.cells))
        gathering.cells.clear()
        return [epoch] if len(epoch.sat) else []

    def change_station(self) -> list[Event]:
        """End the old station's last epoch. No phase carries over to the new one."""
        events = self.flush()
        self.tracker.break_arcs()
        self._awaited.clear()
        self._beidou_on_gps_time = None
        return events

    def _late(self, header: Header, closed: _Gathering, cells: Matrix) -> list[Event]:
        levels = closed.levels(header.system)
        if not len(cells) or not _adds_to(levels, header.level):
            return []
        ended_early = closed.declared_whole and closed is self._closed[-1] and self._open is None
        if max(levels, default=0) >= _LOWEST_READ:  # no signal was lost, only Doppler or digits
            if ended_early and self._is_regular(header.number):
                self._awaited.add(header.number)
            return []
        if ended_early:
            self._awaited.add(header.number)
        detail = f"message {header.number} came after the end of epoch {closed.time.iso_utc()}"
        return [Skipped("late message", detail)]

    def _is_regular(self, number: int) -> bool:
        """A message that comes at a lower rate than the epochs is not worth their delay."""
        before, self._came_late[number] = self._came_late.get(number), self._closed[-1].time
        in_a_row = len(self._closed) > 1 and before in (
            self._closed[-1].time,
            self._closed[-2].time,
        )
        return in_a_row or number not in self._awaited_in_vain


def _adds_to(levels: list[int], level: int) -> bool:
    """MSM6 and MSM7 have the finer digits, and MSM5 and MSM7 the range rates."""
    read = [each for each in levels if each == 0 or each >= _LOWEST_READ]
    return level > max(read, default=-1) or (level == 5 and not {5, 7} & set(read))


def _numbers(gathering: _Gathering) -> set[int]:
    return {header.number for header in gathering.headers}
