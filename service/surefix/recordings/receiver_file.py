"""One receiver's file, which is read once for its ephemerides and again for each pass."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from surefix.errors import InputError
from surefix.formats.stream.dating import NO_DATE, WRONG_DATE
from surefix.gnss.events import (
    Event,
    NavigationEvent,
    ObservationEpoch,
    RangeCorrections,
    Skipped,
    StationInfo,
)
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import GpsTime
from surefix.recordings.bursts import in_bursts
from surefix.recordings.complaints import Complaints, Warn, describe
from surefix.recordings.files import source_events
from surefix.recordings.kinds import expect
from surefix.recordings.navigation_feed import NavigationFeed
from surefix.recordings.unpacking import Source


class UndatedFileError(InputError):
    """The file gives only times of the week, or of the hour."""


class ReceiverFile:
    def __init__(self, path: Path, near: GpsTime | None, warn: Warn, *, is_base: bool) -> None:
        if path.is_fifo() or path.is_char_device():
            raise InputError(f"{path}: is read more than once, so must be a file and not a pipe")
        self.path = path
        self.station = StationInfo()
        """As the file first describes it."""
        self._near, self._warn = near, warn
        self._data = (ObservationEpoch, RangeCorrections) if is_base else (ObservationEpoch,)
        self._source = Source(path)
        self._complaints = Complaints(path, warn)
        self.start = self._find_start()

    def progress(self) -> float:
        return self._source.progress()

    def events(self, navigation: Navigation) -> Generator[Event, None, None]:
        """One pass, with warnings in place of `Skipped`."""
        stated = ((sat, navigation.glonass_channel(sat)) for sat in navigation.sats)
        channels = [(sat, channel) for sat, channel in stated if channel is not None]
        with Source(self.path) as self._source:
            events = source_events(self._source, self._near, glonass_channels=channels)
            yield from self._complaints.sift(in_bursts(events))

    def times(self) -> Generator[GpsTime, None, None]:
        with Source(self.path) as source:
            for event in source_events(source, self._near):
                if isinstance(event, self._data):
                    yield event.time

    def end_before(self, time: GpsTime) -> GpsTime | None:
        """The time of the last data, if there is none from `time` on."""
        last = None
        with closing(self.times()) as times:
            for last in times:
                if last >= time:
                    return None
        return last

    def collect(self, feed: NavigationFeed) -> None:
        """Add a stream's ephemerides, and complete the station's description from it."""
        if objection := self._scan(feed):
            self._warn(f"{self.path}: {objection.detail}; the stream's own date is used")
            self._near = None
            self.start = self._find_start()
            self._scan(feed)

    def _scan(self, feed: NavigationFeed) -> Skipped | None:
        """Stops if the stream objects to the date that it was given."""
        with Source(self.path) as source:
            if expect(source, "rinex-obs", "stream") != "stream":
                return None
            for event in source_events(source, self._near, observations=False):
                if isinstance(event, NavigationEvent):
                    feed.add_or_defer(event, self.path, self._near)
                elif isinstance(event, StationInfo):
                    self._describe(event)
                elif isinstance(event, Skipped) and event.reason == WRONG_DATE:
                    return event
        return None

    def _find_start(self) -> GpsTime:
        skipped: dict[str, Skipped] = {}
        with Source(self.path) as source:
            expect(source, "rinex-obs", "stream")
            for event in source_events(source, self._near):
                if isinstance(event, StationInfo):
                    self._describe(event)
                elif isinstance(event, Skipped):
                    skipped.setdefault(event.reason, event)
                elif isinstance(event, self._data):
                    if isinstance(event, RangeCorrections) and self._near is None:
                        raise UndatedFileError("RTCM 2 gives only the time within the hour")
                    break
            else:
                if NO_DATE in skipped:
                    raise UndatedFileError(
                        "holds no dates: give its first day as --date YYYY-MM-DD"
                    )
                causes = "".join(f"; {describe(each)}" for each in list(skipped.values())[:3])
                raise InputError(f"holds no observations{causes}")
        if NO_DATE in skipped and self._near is None:  # a date that came late serves from the start
            self._near = event.time
            return self._find_start()
        return event.time

    def _describe(self, news: StationInfo) -> None:
        """Fill the gaps, but never from what is plainly another station."""
        known = self.station.station_id
        if not known or news.station_id in (None, known):
            self.station = news.updated(self.station)
