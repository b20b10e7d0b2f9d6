"""One port's bytes in, events out. RTCM 3, UBX, SBF, NMEA and RTCM 2 are told by content."""

import re
from dataclasses import replace
from datetime import UTC, datetime

from surefix.formats.has import HasDecoder
from surefix.formats.rtcm2 import Rtcm2Decoder
from surefix.formats.rtcm3.decoder import Rtcm3Decoder
from surefix.formats.rtcm3.frames import CRC_BYTES, HEADER_BYTES
from surefix.formats.sbf import SbfDecoder
from surefix.formats.stream.dating import Calendar
from surefix.formats.stream.framing import Framer, Piece
from surefix.formats.ubx import UbxDecoder
from surefix.gnss.events import Event, GlonassEphemeris, ObservationEpoch, ReceiverFix, Skipped
from surefix.gnss.time import GpsTime

NOISE_BLOCK_BYTES = 1024  # endless noise is reported once in this many bytes
_EPOCHS_TO_TAKE_OVER = 3
_CLOCK = rb"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)[.\d]*,"
_RMC = re.compile(
    rb"\$..RMC," + _CLOCK + rb"A,(?:[^,]*,){6}(?P<day>\d\d)(?P<month>\d\d)(?P<year>\d\d),"
)
_ZDA = re.compile(rb"\$..ZDA," + _CLOCK + rb"(?P<day>\d\d?),(?P<month>\d\d?),20(?P<year>\d\d),")


class StreamDecoder:
    """Any split of the same bytes into chunks gives the same events.

    `near` is about when the data begins. If `trusted` it is the user's word, and midnight stands
    for that whole day. If not it is a clock, and counts only where the stream agrees with it.
    Without `observations`, epochs are passed over cheaply.
    """

    def __init__(
        self, near: GpsTime | None, *, trusted: bool = True, observations: bool = True
    ) -> None:
        self.frames = 0
        self.formats: set[str] = set()
        self.calendar = Calendar(near, trusted=trusted)
        self.rtcm3 = Rtcm3Decoder(self.calendar, observations=observations)
        self.has = HasDecoder(self.calendar)
        self._observations = observations
        self._framer = Framer()
        self._rtcm2 = Rtcm2Decoder(near)
        self._ubx = UbxDecoder(near, self.has, self.calendar)
        self._sbf = SbfDecoder(self.calendar, self.has, observations=observations)
        self._noise_bytes = 0
        self._noise_reason: str | None = None
        self._noise_is_rtcm2 = False
        self._noise_is_blank = True
        self._reported_bytes = 0  # of the unfinished frame, by flush
        self._epoch_format: str | None = None
        self._rival_epochs = 0
        self._takeovers = 0

    @property
    def unread(self) -> bytes:
        """The beginning of a frame that is not whole yet."""
        return self._framer.pending

    def tell_time(self, now: GpsTime) -> None:
        """A clock that may be wrong. It dates data that begins late or resumes after a long gap."""
        self.calendar.host = now

    def tell_glonass_channel(self, sat: int, channel: int) -> None:
        """A frequency channel from elsewhere. MSM4 and MSM6 give no GLONASS phase without one."""
        self.rtcm3.tell_glonass_channel(sat, channel)

    def feed(self, data: bytes) -> list[Event]:
        return self._decode(self._framer.feed(data))

    def flush(self) -> list[Event]:
        """Stop waiting, at the end of the input or on a quiet line. Feeding may go on."""
        events = self._decode(self._framer.resynchronise()) + self._report_noise()
        events += self._from_one_format("sbf", self._sbf.flush())
        events += self._from_one_format("rtcm3", self.rtcm3.flush())
        if (size_bytes := len(self._framer.pending)) > self._reported_bytes:
            detail = "the data ends inside a frame"
            events.append(Skipped("cut-off frame", detail, None, size_bytes - self._reported_bytes))
            self._reported_bytes = size_bytes
        return events

    def _decode(self, pieces: list[Piece]) -> list[Event]:
        events: list[Event] = []
        for kind, data in pieces:
            self._reported_bytes = 0
            if kind == "corrupt" and self.frames and not self._noise_bytes:
                self._noise_reason = "bad checksum"
            if kind in ("corrupt", "other"):
                events += self._between_frames(data)
                continue
            if self._noise_bytes:
                events += self._report_noise()
            self.frames += 1
            self.formats.add(kind)
            if kind == "rtcm3":
                decoded = self.rtcm3.decode(data[HEADER_BYTES:-CRC_BYTES])
            else:
                events += self._from_one_format(kind, self._decode_other(kind, data))
                decoded = self.rtcm3.release()
            if decoded:
                events += self._from_one_format("rtcm3", decoded)
            while self.calendar.notices:
                events.append(self.calendar.notices.pop(0))
        return events

    def _decode_other(self, kind: str, frame: bytes) -> list[Event]:
        if kind == "nmea":
            return self._decode_nmea(frame)
        events = self._sbf.decode(frame) if kind == "sbf" else self._decode_ubx(frame)
        for event in events:
            if isinstance(event, GlonassEphemeris):
                self.tell_glonass_channel(event.sat, event.frequency_channel)
        return events

    def _decode_ubx(self, frame: bytes) -> list[Event]:
        events = self._ubx.decode(frame)
        if self._ubx.time and any(isinstance(e, ObservationEpoch | ReceiverFix) for e in events):
            self.calendar.witness_clock(self._ubx.time)
        return [e for e in events if self._observations or not isinstance(e, ObservationEpoch)]

    def _decode_nmea(self, sentence: bytes) -> list[Event]:
        """NMEA has no observations to give, but its date serves the RTCM beside it."""
        if found := _RMC.match(sentence) or _ZDA.match(sentence):
            year, month, day, hour, minute, second = map(
                int, found.group("year", "month", "day", "hour", "minute", "second")
            )
            try:
                moment = datetime(2000 + year, month, day, hour, minute, min(second, 59), 0, UTC)
            except ValueError:
                return [
                    Skipped("malformed message", "an impossible NMEA date", None, len(sentence))
                ]
            self.calendar.witness_clock(GpsTime.from_utc(moment))
        return []

    def _from_one_format(self, source: str, events: list[Event]) -> list[Event]:
        """A receiver may send each epoch in its own format and in RTCM. Only one is followed."""
        kept = []
        for event in events:
            if isinstance(event, ObservationEpoch):
                self._epoch_format = self._epoch_format or source
                self._rival_epochs = 0 if source == self._epoch_format else self._rival_epochs + 1
                if self._rival_epochs == _EPOCHS_TO_TAKE_OVER:
                    self._epoch_format, self._rival_epochs = source, 0
                    self._takeovers += 1
                if source != self._epoch_format:
                    continue
                if self._takeovers:  # the two formats number their arcs independently
                    event = replace(event, arc=event.arc + (self._takeovers << 32))
            kept.append(event)
        return kept

    def _between_frames(self, data: bytes) -> list[Event]:
        """RTCM 2 is not aligned to bytes, so it is sought in whatever the other formats leave."""
        events: list[Event] = []
        start = 0
        while block := data[start : start + NOISE_BLOCK_BYTES - self._noise_bytes]:
            start += len(block)
            frames_before = self._rtcm2.frames
            self._rtcm2.near = self.calendar.now or self._rtcm2.near
            events += self._rtcm2.feed(block)
            if self._rtcm2.frames > frames_before:
                self.frames += self._rtcm2.frames - frames_before
                self.formats.add("rtcm2")
                self._noise_is_rtcm2 = True
            self._noise_bytes += len(block)
            self._noise_is_blank &= not block.strip(b"\r\n")
            if self._noise_bytes == NOISE_BLOCK_BYTES:
                events += self._report_noise()
        return events

    def _report_noise(self) -> list[Event]:
        """Line ends between frames are no loss, and RTCM 2 reports its own."""
        size_bytes, reason, is_rtcm2 = self._noise_bytes, self._noise_reason, self._noise_is_rtcm2
        self._noise_bytes, self._noise_reason, self._noise_is_rtcm2 = 0, None, False
        is_blank, self._noise_is_blank = self._noise_is_blank, True
        if is_rtcm2 or (size_bytes < NOISE_BLOCK_BYTES and (is_blank or "rtcm2" in self.formats)):
            return []
        detail = f"{size_bytes} bytes are not part of any RTCM, UBX, SBF or NMEA frame"
        return [Skipped(reason or "not a frame", detail, size_bytes=size_bytes)]
