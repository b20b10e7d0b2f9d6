"""One source's decoding inside a worker, done once for all the stations that read it."""

import math
from collections import deque
from dataclasses import replace
from datetime import UTC, datetime
from statistics import median_low

from surefix.alarms import Moment
from surefix.formats.common.unknown_signals import UNKNOWN_SIGNAL, UNSUPPORTED
from surefix.formats.stream.dating import NO_DATE, WRONG_DATE
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import Event, ObservationEpoch, ReceiverFix, Skipped, StationInfo
from surefix.gnss.frames import geodetic_to_ecef
from surefix.gnss.leap_seconds import WRONG_LEAP_SECONDS
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import GpsTime
from surefix.recordings.files import midday
from surefix.runtime.blackbox.portable import SavedStream
from surefix.runtime.protocol import Arrival, Plan, StreamReport

QUIET_S = 0.5
"""After this long without a byte, an epoch whose last part was lost goes on without it."""
_FEWEST_PAUSES = 5
_ONLY_NMEA = "it sends only NMEA, which holds no measurements: switch on MSM, RXM-RAWX or MeasEpoch"
_REMARKS = (UNKNOWN_SIGNAL, UNSUPPORTED, WRONG_LEAP_SECONDS)


class Feed:
    def __init__(self, plan: Plan, now: Moment) -> None:
        self.info = StationInfo()
        """All that the stream has said of its station, for those that join late."""
        self.quiet_queue_s: float | None = None
        self._dated = plan.date is not None
        self._near = plan.resume_at if self._dated and plan.resume_at else midday(plan.date)
        self._report = StreamReport()
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._pauses_s: deque[float] = deque(maxlen=100)
        self._last_epoch: GpsTime | None = None
        self._last_arrival = now
        self.restart(now)

    def restart(self, now: Moment) -> None:
        near = (self._last_epoch or self._near) if self._dated else _host_time(now)
        self._decoder = StreamDecoder(near, trusted=self._dated)
        self._decoder.calendar.leaps.remember(self._last_epoch)
        self._told_revision: int | None = None

    def portable(self) -> SavedStream:
        return SavedStream(self.info, self._decoder.calendar.now, self._decoder.unread)

    def resume(self, saved: SavedStream, now: Moment) -> None:
        self.info, self._last_epoch = saved.info, saved.time
        self.restart(now)
        self._decoder.calendar.now = saved.time
        self._decoder.feed(saved.unread)

    def learn_channels(self, navigation: Navigation) -> None:
        """GLONASS phase in MSM4 waits for frequency channels, which many a base never sends."""
        if navigation.revision == self._told_revision:
            return
        self._told_revision = navigation.revision
        for sat in navigation.sats:
            if (channel := navigation.glonass_channel(sat)) is not None:
                self._decoder.tell_glonass_channel(sat, channel)

    def decode(self, arrival: Arrival, rover_time: GpsTime | None) -> list[Event]:
        """A base that gives no date takes its rover's, which outranks the host's clock."""
        if arrival.chunk == b"":
            return self.flush()
        self._last_arrival, frames = arrival.at, self._decoder.frames
        if isinstance(arrival.chunk, bytes):
            self.quiet_queue_s = arrival.queue_s + QUIET_S
            if not self._dated:
                self._decoder.tell_time(rover_time or _host_time(arrival.at))
            events = self._decoder.feed(arrival.chunk)
        else:
            events = arrival.chunk
        if self._decoder.frames > frames:
            self._report.framed, self._report.last_frame_s = True, arrival.at.monotonic_s
        if self._decoder.formats == {"nmea"}:
            self._report.unreadable = _ONLY_NMEA
        elif self._report.unreadable == _ONLY_NMEA:
            self._report.unreadable = None
        return self._noted(events)

    def flush(self) -> list[Event]:
        self.quiet_queue_s = None
        return self._noted(self._decoder.flush())

    def take_report(self) -> StreamReport:
        report = self._report
        self._report = replace(report, framed=False, skipped=0, remarks=())
        return report

    def _noted(self, events: list[Event]) -> list[Event]:
        report = self._report
        for event in events:
            if isinstance(event, ObservationEpoch):
                self._note_epoch(event.time)
            elif isinstance(event, Skipped):
                self._note_skipped(event)
            elif isinstance(event, StationInfo):
                self.info = self.info.followed_by(event)
                report.receiver = self.info.receiver
                stated_m = event.arp_ecef_m or event.marker_ecef_m
                if stated_m and any(stated_m):
                    report.stated_ecef_m = stated_m
            elif isinstance(event, ReceiverFix):
                lat_rad, lon_rad = math.radians(event.lat_deg), math.radians(event.lon_deg)
                x_m, y_m, z_m = geodetic_to_ecef(lat_rad, lon_rad, event.height_m).tolist()
                report.stated_ecef_m = (x_m, y_m, z_m)
        return events

    def _note_skipped(self, skipped: Skipped) -> None:
        report = self._report
        report.skipped += 1
        if skipped.reason == NO_DATE:
            report.undated = skipped.detail
        elif skipped.reason == WRONG_DATE:
            report.misdated = skipped.detail.replace("--date", "the configured date")
        elif skipped.reason in _REMARKS and skipped.detail not in report.remarks:
            report.remarks += (skipped.detail,)
        if skipped.reason == UNSUPPORTED and report.last_epoch is None:
            report.unreadable = report.unreadable or skipped.detail

    def _note_epoch(self, time: GpsTime) -> None:
        if self._last_epoch is not None and time > self._last_epoch:
            self._intervals_s.append(time - self._last_epoch)
            self._report.interval_s = median_low(self._intervals_s)
        self._last_epoch = time
        arrived_s, before_s = self._last_arrival.monotonic_s, self._report.last_epoch_s
        if before_s is not None and arrived_s > before_s:
            self._pauses_s.append(arrived_s - before_s)
        if len(self._pauses_s) >= _FEWEST_PAUSES:
            self._report.longest_pause_s = max(self._pauses_s)
        self._report.last_epoch, self._report.last_epoch_s = time, arrived_s
        self._report.undated = self._report.unreadable = None


def _host_time(now: Moment) -> GpsTime:
    return GpsTime.from_utc(datetime.fromtimestamp(now.unix_s, UTC))
