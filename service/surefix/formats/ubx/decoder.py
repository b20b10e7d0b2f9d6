"""Whole UBX frames to events."""

import re
import struct

from surefix.formats.has import HasDecoder
from surefix.formats.stream.dating import nearest
from surefix.formats.ubx import interference
from surefix.formats.ubx.broadcast import Broadcast
from surefix.formats.ubx.measurements import Measurements
from surefix.gnss.events import Event, ReceiverFix, Skipped
from surefix.gnss.time import WEEK_NS, GpsTime

_RXM_RAWX, _RXM_SFRBX, _NAV_PVT = b"\x02\x15", b"\x02\x13", b"\x01\x07"
_NAMES = {_RXM_RAWX: "RXM-RAWX", _RXM_SFRBX: "RXM-SFRBX", _NAV_PVT: "NAV-PVT"}
_DETECTORS = {
    b"\x0a\x09": ("MON-HW", interference.mon_hw),
    b"\x0a\x38": ("MON-RF", interference.mon_rf),
    b"\x01\x03": ("NAV-STATUS", interference.nav_status),
    b"\x27\x09": ("SEC-SIG", interference.sec_sig),
}
_NAMES |= {kind: name for kind, (name, _) in _DETECTORS.items()}
_E6_PAGE = re.compile(rb"\x02.\x08", re.DOTALL)  # Galileo, any satellite, the signal E6-B
# Time of week, date, validity; kind of fix, flags; longitude, latitude, height; two accuracies.
_PVT = struct.Struct("<IHBB3xB8xBB2x3i4x2I")
_DATE_AND_TIME_VALID, _FIX_OK = 0b11, 0b1
_THREE_DIMENSIONAL = (3, 4, 5)  # alone, with dead reckoning, or at a surveyed position


class UbxDecoder:
    """`near` settles the era of GPS and GLONASS ephemerides in a stream that states no time."""

    def __init__(self, near: GpsTime | None = None, has: HasDecoder | None = None) -> None:
        self.time: GpsTime | None = None
        """The receiver's own latest date and time."""
        self._measurements = Measurements()
        self._broadcast = Broadcast(near)
        self._has = has or HasDecoder()

    def decode(self, frame: bytes) -> list[Event]:
        """`frame` runs from the sync bytes to the checksum, which the caller has checked."""
        kind = bytes(frame[2:4])
        if kind not in _NAMES:
            return []
        try:
            if kind == _RXM_SFRBX and _E6_PAGE.match(frame, 6):
                return self._has.decode(struct.unpack("<8x16I", frame[6:-2]), self.time)
            event = self._event(kind, bytes(frame[6:-2]))
        except (ValueError, struct.error) as error:
            return [Skipped("malformed message", f"UBX {_NAMES[kind]}: {error}", None, len(frame))]
        return [event] if event else []

    def _event(self, kind: bytes, payload: bytes) -> Event | None:
        if kind in _DETECTORS:
            return _DETECTORS[kind][1](payload)
        if kind == _RXM_SFRBX:
            return self._broadcast.read(payload, self.time)
        event = self._measurements.read(payload) if kind == _RXM_RAWX else _fix(payload)
        self.time = event.time if event else self.time
        return event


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
