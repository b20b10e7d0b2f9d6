"""Whole UBX frames to events."""

import re
import struct
from dataclasses import replace

from surefix.formats.broadcast.collector import Collector
from surefix.formats.has import HasDecoder
from surefix.formats.stream.dating import Calendar, nearest
from surefix.formats.ubx import interference, leap_seconds
from surefix.formats.ubx.broadcast import read_page
from surefix.formats.ubx.measurements import Measurements
from surefix.gnss.events import Event, ObservationEpoch, ReceiverFix, Skipped
from surefix.gnss.time import WEEK_NS, GpsTime

_RXM_RAWX, _RXM_SFRBX, _NAV_PVT = b"\x02\x15", b"\x02\x13", b"\x01\x07"
_NAMES = {_RXM_RAWX: "RXM-RAWX", _RXM_SFRBX: "RXM-SFRBX", _NAV_PVT: "NAV-PVT"}
_DETECTORS = {
    b"\x0a\x09": ("MON-HW", interference.mon_hw),
    b"\x0a\x38": ("MON-RF", interference.mon_rf),
    b"\x01\x03": ("NAV-STATUS", interference.nav_status),
    b"\x27\x09": ("SEC-SIG", interference.sec_sig),
}
_NAMES |= {kind: name for kind, (name, _) in (_DETECTORS | leap_seconds.READERS).items()}
_E6_PAGE = re.compile(rb"\x02.\x08", re.DOTALL)  # Galileo, any satellite, the signal E6-B
# Time of week, date, validity; kind of fix, flags; longitude, latitude, height; two accuracies.
_PVT = struct.Struct("<IHBB3xB8xBB2x3i4x2I")
_DATE_AND_TIME_VALID, _FIX_OK = 0b11, 0b1
_THREE_DIMENSIONAL = (3, 4, 5)  # alone, with dead reckoning, or at a surveyed position


class UbxDecoder:
    """`near` settles the era of GPS and GLONASS ephemerides in a stream that states no time."""

    def __init__(
        self,
        near: GpsTime | None = None,
        has: HasDecoder | None = None,
        calendar: Calendar | None = None,
    ) -> None:
        self.time: GpsTime | None = None
        """The receiver's own latest date and time."""
        self._measurements = Measurements()
        self._collector = Collector(near)
        self._has = has or HasDecoder()
        self._calendar = calendar or Calendar(None)

    def decode(self, frame: bytes) -> list[Event]:
        """`frame` runs from the sync bytes to the checksum, which the caller has checked."""
        kind = bytes(frame[2:4])
        if kind not in _NAMES:
            return []
        try:
            if kind == _RXM_SFRBX and _E6_PAGE.match(frame, 6):
                return self._has.decode(struct.unpack("<8x16I", frame[6:-2]), self.time)
            return self._events(kind, bytes(frame[6:-2]))
        except (ValueError, struct.error) as error:
            return [Skipped("malformed message", f"UBX {_NAMES[kind]}: {error}", None, len(frame))]

    def _events(self, kind: bytes, payload: bytes) -> list[Event]:
        event: Event | None
        if kind in _DETECTORS:
            event = _DETECTORS[kind][1](payload)
        elif kind == _RXM_SFRBX:
            event = read_page(payload, self._collector, self.time)
        else:
            return self._timed_events(kind, payload)
        return [event] if event else []

    def _timed_events(self, kind: bytes, payload: bytes) -> list[Event]:
        events: list[Event] = []
        timed: ObservationEpoch | ReceiverFix | None = None
        if kind == _RXM_RAWX:
            timed = self._measurements.read(payload)
            events += self._measurements.take_unknown()
        elif kind == _NAV_PVT:
            timed = _fix(payload)
        leap_s = leap_seconds.READERS[kind][1](payload) if kind in leap_seconds.READERS else None
        if leap_s is not None and (now := timed.time if timed else self.time or self._calendar.now):
            events += self._calendar.leaps.hear(now, leap_s)
        if timed:
            self.time = self._calendar.leaps.applied(timed.time)
            events.append(timed if self.time is timed.time else replace(timed, time=self.time))
        return events


def _fix(payload: bytes) -> ReceiverFix | None:
    tow_ms, year, month, day, valid, kind, flags, *place = _PVT.unpack_from(payload)
    if ~valid & _DATE_AND_TIME_VALID or not flags & _FIX_OK or kind not in _THREE_DIMENSIONAL:
        return None
    if not 1980 < year < 2200:
        raise ValueError(f"the year {year} is impossible")
    longitude, latitude, height_mm, horizontal_mm, vertical_mm = place
    return ReceiverFix(
        time=nearest(tow_ms * 1_000_000, WEEK_NS, GpsTime.from_calendar(year, month, day)),
        lat_deg=latitude / 1e7,
        lon_deg=longitude / 1e7,
        height_m=height_mm / 1e3,
        horizontal_accuracy_m=horizontal_mm / 1e3,
        vertical_accuracy_m=vertical_mm / 1e3,
    )
