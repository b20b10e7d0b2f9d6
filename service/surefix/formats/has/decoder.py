"""E6-B pages in, corrections out."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from surefix.formats.has import pages
from surefix.formats.has.message import HEADER, Body, Mask, read_mask
from surefix.formats.rtcm3.bits import BitReader, MalformedError
from surefix.formats.stream.dating import HOUR_NS, Calendar, nearest
from surefix.gnss.events import Event, Skipped, SsrClocks
from surefix.gnss.keys import GALILEO, GPS, sat_key
from surefix.gnss.time import SECOND_NS, GpsTime

NOT_IN_SERVICE = "HAS not in service"

_MASK_LIFE_S = 1800.0  # mask IDs recur; a mask in use is repeated about once a minute
_LAG_S = 300.0  # how far a stream's last time tag may lie behind its pages
_MOST_WAITING = 8
_ALL_SATS = np.concatenate([sat_key(system, np.arange(1, 41)) for system in (GPS, GALILEO)])


class HasDecoder:
    """One for each stream. A message waits until its mask has come and the time is known."""

    def __init__(self, calendar: Calendar | None = None) -> None:
        self.messages = 0
        """How many have been assembled."""
        self._calendar = calendar
        self._status = pages.OPERATIONAL
        self._assembler = pages.Assembler()
        self._masks: dict[int, tuple[Mask, GpsTime]] = {}
        self._waiting: deque[tuple[bytes, GpsTime | None]] = deque(maxlen=_MOST_WAITING)

    def decode(self, words: Sequence[int], time: GpsTime | None) -> list[Event]:
        """`words` are a C/NAV page of any satellite, as both UBX and SBF give it.

        That is 16 words of 32 bits, from the first of the 14 reserved bits on. `time` is the
        receiver's latest. Raises MalformedError if the page is damaged.
        """
        if (page := pages.read_page(words)) is None:
            return []
        dated = self._calendar.now if self._calendar else None
        now = max(filter(None, (time, dated)), default=None)
        events = self._follow_status(page.status, now)
        if page.status == pages.DO_NOT_USE:
            return events
        if message := self._assembler.add(page, now):
            self.messages += 1
            if page.status == pages.OPERATIONAL:
                self._waiting.append((message, now))
        if now and self._waiting and (message or self._waiting[-1][1] is None):
            events += self._read_waiting(now)
        return events

    def _follow_status(self, status: int, now: GpsTime | None) -> list[Event]:
        """The status "do not use" withdraws all that was sent before."""
        before, self._status = self._status, status
        if status in (before, pages.OPERATIONAL):
            return []
        if status != pages.DO_NOT_USE:
            return [Skipped(NOT_IN_SERVICE, "Galileo HAS is under test, so it is not used")]
        self._assembler, self._masks = pages.Assembler(), {}
        self._waiting.clear()
        events: list[Event] = [Skipped(NOT_IN_SERVICE, "Galileo HAS says not to use it")]
        if now:
            withdrawn_m = np.full((len(_ALL_SATS), 3), np.nan)
            events.append(SsrClocks(now, 0.0, 0, _ALL_SATS, withdrawn_m, "has", _MASK_LIFE_S))
        return events

    def _read_waiting(self, now: GpsTime) -> list[Event]:
        """The newest first, because it may bring the mask of the others."""
        events: list[Event] = []
        waiting, self._waiting = self._waiting, deque(maxlen=_MOST_WAITING)
        for message, received in reversed(waiting):
            try:
                found = self._read(message, received or now)
            except MalformedError as error:
                found = [Skipped("malformed message", f"Galileo HAS: {error}")]
            if found is not None:
                events = found + events
            elif abs(now - (received or now)) <= _LAG_S:
                self._waiting.appendleft((message, received or now))
        return events

    def _read(self, message: bytes, received: GpsTime) -> list[Event] | None:
        """None while its mask is unknown."""
        reader = BitReader(message)
        header = reader.read(HEADER)
        if (time_of_hour_ns := header["time_of_hour_s"] * SECOND_NS) >= HOUR_NS:
            raise MalformedError("its time lies beyond the hour")
        time = nearest(time_of_hour_ns, HOUR_NS, GpsTime(received.ns - HOUR_NS // 2) + _LAG_S)
        if header["mask"]:
            self._masks[header["mask_id"]] = read_mask(reader), time
        mask, defined = self._masks.get(header["mask_id"], (None, time))
        if mask is None or abs(time - defined) > _MASK_LIFE_S:
            return None
        return list(Body(reader, header, mask, time).corrections())
