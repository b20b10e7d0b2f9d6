"""Whole SBF blocks to events."""

import struct

from surefix.formats.broadcast.collector import Collector
from surefix.formats.common.unknown_signals import UNSUPPORTED
from surefix.formats.has import HasDecoder
from surefix.formats.sbf import ephemerides, pages, status
from surefix.formats.sbf.measurements import Measurements
from surefix.formats.stream.dating import Calendar
from surefix.gnss.events import Event, Skipped
from surefix.gnss.time import WEEK_S, GpsTime

_NAMES = {
    4027: "MeasEpoch", 4000: "MeasExtra", 4109: "Meas3Ranges",
    4017: "GPSRawCA", 4066: "QZSRawL1CA", 4026: "GLORawCA", 4047: "BDSRaw",
    4022: "GALRawFNAV", 4023: "GALRawINAV", 4024: "GALRawCNAV",
    5891: "GPSNav", 4095: "QZSNav", 4004: "GLONav", 4081: "BDSNav", 4002: "GALNav", 5893: "GPSIon",
    5894: "GPSUtc", 5914: "ReceiverTime", 5902: "ReceiverSetup", 4007: "PVTGeodetic",
    4092: "RFStatus",
}  # fmt: skip
_DECODED = {
    "GPSNav": ephemerides.lnav,
    "QZSNav": ephemerides.lnav,
    "GLONav": ephemerides.glonass,
    "BDSNav": ephemerides.beidou,
    "GALNav": ephemerides.galileo,
    "GPSIon": ephemerides.klobuchar,
}
_LAST_WEEK = 11_000  # in the year 2190
_SCRAMBLED = 1 << 7  # among MeasEpoch's common flags
_MEAS3_ALONE_S = 60.0  # MeasEpoch may be sent beside it, at a lower rate

MEAS3_ADVICE = (
    "SBF Meas3 is not read. Switch the receiver to MeasEpoch, as with "
    '"setSBFOutput, Stream1, USB1, +MeasEpoch, sec1", or convert a log with Septentrio\'s sbf2rin'
)
SCRAMBLED_ADVICE = "the SBF measurements are scrambled: the receiver lacks the permission for them"


class SbfDecoder:
    def __init__(self, calendar: Calendar, has: HasDecoder, *, observations: bool = True) -> None:
        self._calendar, self._has, self._observations = calendar, has, observations
        self._measurements = Measurements()
        self._collector = Collector()
        self._last_epoch: GpsTime | None = None
        self._first_meas3: GpsTime | None = None
        self._advised: set[str] = set()

    def decode(self, block: bytes) -> list[Event]:
        """`block` runs from the sync bytes to the padding. The caller has checked its CRC."""
        name = _NAMES.get(int.from_bytes(block[4:6], "little") & 0x1FFF)
        events = [] if name == "MeasExtra" else self._measurements.release()
        try:
            return events + self._events(name, block) if name else events
        except (ValueError, struct.error) as error:
            return [*events, Skipped("malformed message", f"SBF {name}: {error}", None, len(block))]

    def flush(self) -> list[Event]:
        alone = self._first_meas3 is not None and self._last_epoch is None
        return self._measurements.release() + (self._advise(MEAS3_ADVICE) if alone else [])

    def _events(self, name: str, block: bytes) -> list[Event]:
        if name == "RFStatus":
            return [status.rf_status(block)]
        if name == "ReceiverSetup":
            return [status.receiver_setup(block)]
        tow_ms, week = struct.unpack_from("<IH", block, 8)
        if tow_ms >= 1000 * WEEK_S or week >= _LAST_WEEK:  # all ones until the receiver knows
            return []
        time = self._calendar.leaps.applied(GpsTime.from_week(week, tow_ms / 1000))
        if name in _DECODED:
            return [event] if (event := _DECODED[name](block, time)) else []
        if name in pages.NAMES:
            return self._page(name, block, time)
        if name.startswith("Meas"):
            return self._measured(name, block, time)
        return self._timing(name, block, time)

    def _page(self, name: str, block: bytes, time: GpsTime) -> list[Event]:
        if (raw := pages.read_raw(name, block)) is None:
            return []
        if name == "GALRawCNAV":
            return self._has.decode(raw.words, time)
        page = pages.page_of(name, raw, time)
        event = self._collector.add(raw.sat, page, time, raw.glonass_channel)
        return [event] if event else []

    def _measured(self, name: str, block: bytes, time: GpsTime) -> list[Event]:
        if name == "MeasExtra":
            return self._measurements.read_extra(block, time)
        if name == "Meas3Ranges":
            # A stream that begins in mid-epoch may have lost only that epoch's MeasEpoch.
            self._first_meas3 = self._first_meas3 or time
            patience_s = _MEAS3_ALONE_S if self._last_epoch else 0.0
            return self._advise(MEAS3_ADVICE) if time - self._first_meas3 > patience_s else []
        if struct.unpack_from("<17xB", block)[0] & _SCRAMBLED:
            return self._advise(SCRAMBLED_ADVICE)
        self._last_epoch, self._first_meas3 = time, None
        self._calendar.witness_clock(time)
        return self._measurements.read_epoch(block, time) if self._observations else []

    def _timing(self, name: str, block: bytes, time: GpsTime) -> list[Event]:
        if name == "GPSUtc":
            stated = status.gps_utc(block, time)
            return [each for pair in stated for each in self._calendar.leaps.hear(*pair)]
        if name == "ReceiverTime":
            self._calendar.witness_clock(time, status.receiver_time(block))
            return []
        if fix := status.pvt_geodetic(block, time):
            self._calendar.witness_clock(time)
        return [fix] if fix else []

    def _advise(self, advice: str) -> list[Event]:
        is_new = advice not in self._advised
        self._advised.add(advice)
        return [Skipped(UNSUPPORTED, advice)] if is_new else []
