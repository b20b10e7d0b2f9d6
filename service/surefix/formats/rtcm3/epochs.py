"""Gathers the observation messages of one instant into one epoch, and lets it go without delay."""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from surefix.arrays import Matrix
from surefix.formats.rtcm3.cells import Header
from surefix.formats.rtcm3.tracking import Tracker
from surefix.formats.stream.dating import DAY_NS, Tag
from surefix.gnss.events import Event, Skipped
from surefix.gnss.keys import BEIDOU
from surefix.gnss.time import BEIDOU_LAG_S, SECOND_NS, WEEK_NS, GpsTime

MAX_MESSAGES = 64  # in one epoch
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

    def covers(self, late: Header) -> bool:
        return any(
            header.system == late.system and (late.legacy or not header.legacy)
            for header in self.headers
        )


class EpochAssembler:
    """An epoch ends with the message that says so, or else when the next epoch begins.

    Some stations declare the end too early, as when legacy and MSM each end on their own. The
    messages that then came late are awaited in the epochs that follow.
    """

    def __init__(self) -> None:
        self.tracker = Tracker()
        self._open: _Gathering | None = None
        self._closed: deque[_Gathering] = deque(maxlen=4)
        self._awaited: set[int] = set()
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
        if self._beidou_on_gps_time is None and self._open and not self._open.covers(header):
            lead_ns = (tag.ns - self._open.time.ns) % DAY_NS
            self._beidou_on_gps_time = {0: False, _BEIDOU_LAG_NS: True}.get(lead_ns)
        return Tag(tag.ns - _BEIDOU_LAG_NS) if self._beidou_on_gps_time else tag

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
        if closed.covers(header) or not len(cells):
            return []
        if closed.declared_whole and closed is self._closed[-1] and self._open is None:
            self._awaited.add(header.number)
        detail = f"message {header.number} came after the end of epoch {closed.time.iso_utc()}"
        return [Skipped("late message", detail)]


def _numbers(gathering: _Gathering) -> set[int]:
    return {header.number for header in gathering.headers}
