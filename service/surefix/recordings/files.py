"""Events from a file of any format and any compression."""

import datetime
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from surefix.errors import InputError
from surefix.formats.bias_sinex import read_bias_sinex
from surefix.formats.common import limits, text
from surefix.formats.rinex.navigation import read_navigation
from surefix.formats.rinex.observations import read_observations
from surefix.gnss.events import Event, Interference, ObservationEpoch, Skipped, StationInfo
from surefix.gnss.time import GpsTime
from surefix.recordings.kinds import expect
from surefix.recordings.unpacking import Source

if TYPE_CHECKING:
    from surefix.formats.stream.decoder import StreamDecoder

_TEXT_READERS = {
    "rinex-obs": read_observations,
    "rinex-nav": read_navigation,
    "bias-sinex": read_bias_sinex,
}
_UNKNOWN = "is in no known format: not RINEX, RTCM, UBX, SBF, NMEA, SP3, CLK, ANTEX or Bias-SINEX"


def read_events(path: Path, date: datetime.date | None = None) -> Iterator[Event]:
    """`date` is the day on which a recording without dates begins."""
    with Source(path) as source:
        yield from source_events(source, midday(date))


def midday(date: datetime.date | None) -> GpsTime | None:
    return GpsTime.from_calendar(date.year, date.month, date.day, 12) if date else None


def source_events(
    source: Source,
    near: GpsTime | None,
    *,
    observations: bool = True,
    glonass_channels: Iterable[tuple[int, int]] = (),
) -> Iterator[Event]:
    """Epochs come in rising time. Without `observations`, a stream may pass over its epochs.

    RTCM's MSM4 gives no GLONASS phase unless the satellites' channels are known from elsewhere.
    """
    kind = expect(source, "rinex-obs", "rinex-nav", "stream", "bias-sinex")
    if kind == "stream":
        from surefix.formats.stream.decoder import StreamDecoder

        decoder = StreamDecoder(near, observations=observations)
        for sat, channel in glonass_channels:
            decoder.tell_glonass_channel(sat, channel)
        yield from stream_events(source, decoder)
    else:
        yield from _in_order(_TEXT_READERS[kind](text.numbered_lines(source.chunks)))
        yield from source.losses


def stream_events(source: Source, decoder: "StreamDecoder") -> Iterator[Event]:
    yield from _in_order(_decoded(source, decoder))
    yield from decoder.calendar.leaps.statements()
    yield from source.losses


def _decoded(source: Source, decoder: "StreamDecoder") -> Iterator[Event]:
    size_bytes = 0
    held: list[Event] = []  # complaints are held back until the file proves to be a stream
    for chunk in source.chunks:
        size_bytes += len(chunk)
        held += decoder.feed(chunk)
        if decoder.frames:
            yield from held
            held.clear()
        elif size_bytes >= limits.UNRECOGNISED_BYTES:
            raise InputError(_UNKNOWN)
    held += decoder.flush()
    if not decoder.frames:
        raise InputError(_UNKNOWN)
    yield from held


def _in_order(events: Iterable[Event]) -> Iterator[Event]:
    """Leave out epochs that repeat or go back in time.

    An epoch is held until the next is seen, so that one with a date far ahead is itself left out
    and does not cost all that follow.
    """
    passed = GpsTime(-1)
    held: ObservationEpoch | None = None
    news: list[Event] = []
    for event in events:
        if (
            isinstance(event, StationInfo | Interference)
            and held
            and len(news) < limits.RECORD_LINES
        ):
            news.append(event)
        elif not isinstance(event, ObservationEpoch):
            yield event
        elif event.time <= passed or (held and event.time == held.time):
            yield _out_of_order(event)
        else:
            if held and held.time < event.time:
                passed = held.time
                yield held
            elif held:
                yield _out_of_order(held)
            yield from news
            held, news = event, []
    if held:
        yield held
    yield from news


def _out_of_order(epoch: ObservationEpoch) -> Skipped:
    return Skipped("out of order", f"epoch {epoch.time.iso_utc()} left out")
