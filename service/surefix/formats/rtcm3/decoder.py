"""RTCM 3 messages in, events out."""

from collections import Counter, deque

import numpy as np

from surefix.formats.common.unknown_signals import UNSUPPORTED, UnknownSignals
from surefix.formats.rtcm3 import legacy, msm, ssr, station
from surefix.formats.rtcm3.bits import MalformedError
from surefix.formats.rtcm3.cells import COLUMNS, Header
from surefix.formats.rtcm3.ephemerides import read_ephemeris
from surefix.formats.rtcm3.ephemeris_layouts import LAYOUTS
from surefix.formats.rtcm3.epochs import EpochAssembler
from surefix.formats.rtcm3.frames import CRC_BYTES, HEADER_BYTES, message_number
from surefix.formats.stream.dating import NO_DATE, Calendar, UndatedError
from surefix.gnss.events import Event, GlonassEphemeris, Skipped, StationInfo
from surefix.gnss.keys import GLONASS
from surefix.gnss.leap_seconds import TABLE_ENDS
from surefix.gnss.time import GpsTime

MAX_HELD = 4096  # messages that wait for a date
_EPOCHS_TO_SHOW_A_LEAP = 3  # lost messages can make one epoch look like it


class Rtcm3Decoder:
    """Messages that cannot be dated yet are held, in order, until the stream gives a date."""

    def __init__(self, calendar: Calendar, *, observations: bool = True) -> None:
        self.messages: Counter[int] = Counter()
        self._calendar = calendar
        self._observations = observations
        self._epochs = EpochAssembler()
        self._legacy = legacy.LegacyReader()
        self._unknown = UnknownSignals()
        self._leaps_shown_s: deque[float] = deque(maxlen=_EPOCHS_TO_SHOW_A_LEAP)
        self._held: deque[bytes] = deque()
        self._knowledge = self._date_knowledge()
        self._station_id: int | None = None
        self._ids_by_subject: dict[str, int] = {}

    def decode(self, payload: bytes) -> list[Event]:
        """The events that one message, without its frame, completes."""
        if len(payload) < 2:  # casters send empty frames to keep a connection alive
            return []
        self.messages[message_number(payload)] += 1
        events = self._decode_or_hold(payload)
        if self._held:
            events = self.release() + events
            if len(self._held) > MAX_HELD:
                events += self._give_up(MAX_HELD // 8)
        return events

    def release(self) -> list[Event]:
        """Try the held messages again, if more is known of the date than when they came."""
        if not self._held:
            return []
        before, self._knowledge = self._knowledge, self._date_knowledge()
        if self._knowledge == before:
            return []
        held, self._held = self._held, deque()
        return [event for payload in held for event in self._decode_or_hold(payload)]

    def flush(self) -> list[Event]:
        return self._give_up(len(self._held)) + self._epochs.flush()

    def tell_glonass_channel(self, sat: int, channel: int) -> None:
        self._epochs.tracker.glonass_channels[sat] = channel

    def _date_knowledge(self) -> tuple[bool, bool]:
        return self._calendar.now is not None, self._calendar.reference is not None

    def _decode_or_hold(self, payload: bytes) -> list[Event]:
        number = message_number(payload)
        try:
            return self._read(number, payload)
        except UndatedError:
            if not self._held:
                self._knowledge = self._date_knowledge()
            self._held.append(payload)
            return []
        except MalformedError as error:
            return [_skipped("malformed message", f"message {number}: {error}", [payload])]

    def _give_up(self, count: int) -> list[Event]:
        """Drop the oldest held messages, except the descriptions, which need no date."""
        later, self._held = self._held, deque()
        events: list[Event] = []
        dropped = []
        for payload in [later.popleft() for _ in range(count)]:
            if message_number(payload) in station.NUMBERS:
                events += self._decode_or_hold(payload)
            else:
                dropped.append(payload)
        self._held = later
        if dropped:
            detail = (
                f"{len(dropped)} RTCM 3 messages give only the time of the week, and nothing says "
                "which week: give --date, or date in the station's configuration"
            )
            events.append(_skipped(NO_DATE, detail, dropped))
        return events

    def _read(self, number: int, payload: bytes) -> list[Event]:
        if number in msm.SYSTEM_OF:
            return self._read_observations(msm.read_header(number, payload), payload)
        if number in legacy.SYSTEM_OF:
            return self._read_observations(legacy.read_header(number, payload), payload)
        if number in LAYOUTS:
            ephemeris = read_ephemeris(number, payload, self._calendar)
            if isinstance(ephemeris, GlonassEphemeris):
                self.tell_glonass_channel(ephemeris.sat, ephemeris.frequency_channel)
            return [ephemeris]
        if number in station.NUMBERS:
            return self._read_station(number, payload)
        if number in ssr.NUMBERS:
            corrections = ssr.read_ssr(number, payload, self._calendar)
            self._keep_turn()
            return corrections
        if number == 1013:
            self._calendar.witness_clock(*station.read_clock(payload))
        return []

    def _read_observations(self, header: Header, payload: bytes) -> list[Event]:
        time = self._calendar.date(self._epochs.tag(header))
        self._keep_turn()
        if not self._observations:
            return []
        if header.system == GLONASS and time > TABLE_ENDS:
            time = self._learn_leap_seconds(header, time)
        events: list[Event] = []
        if header.legacy:
            cells = self._legacy.read_cells(header, payload)
            events += self._unknown.report(self._legacy.unknown)
        elif header.level >= 4:
            cells = msm.read_cells(header, payload)
            if unknown := msm.unknown_signals(header, payload):
                events += self._unknown.report(unknown)
        else:
            cells = np.empty((0, COLUMNS))
            detail = f"message {header.number}: MSM1 to MSM3 are not read; send MSM4 or higher"
            events.append(_skipped(UNSUPPORTED, detail, [payload]))
        if self._is_new_station("observations", header.station_id):
            events += [*self._epochs.change_station(), StationInfo(str(header.station_id))]
        return events + self._epochs.add(header, time, cells)

    def _learn_leap_seconds(self, header: Header, time: GpsTime) -> GpsTime:
        """GLONASS is tagged in UTC, so an epoch that it shares with another system shows them."""
        if found := self._epochs.glonass_lead(time):
            epoch_time, lead_s = found
            self._leaps_shown_s.append(leap_s := time.leap_seconds - lead_s)
            if self._leaps_shown_s.count(round(leap_s)) == _EPOCHS_TO_SHOW_A_LEAP:
                self._calendar.leaps.hear(epoch_time, round(leap_s))
                return self._calendar.date(self._epochs.tag(header))
        return time

    def _keep_turn(self) -> None:
        """A message that has just brought the date goes behind those that waited for it."""
        if self._held and self._date_knowledge() != self._knowledge:
            raise UndatedError

    def _read_station(self, number: int, payload: bytes) -> list[Event]:
        if self._held:
            raise UndatedError  # it must not overtake the epochs before it
        sent_id = station.read_station_id(payload)
        station.read_station(number, payload, sent_id)  # a malformed message changes nothing
        is_new = self._is_new_station("position" if number <= 1006 else str(number), sent_id)
        events = self._epochs.change_station() if is_new else []
        return [*events, station.read_station(number, payload, self._station_id or 0)]

    def _is_new_station(self, subject: str, sent_id: int) -> bool:
        """Some stations put different ids in different messages, so like is compared with like."""
        before, self._ids_by_subject[subject] = self._ids_by_subject.get(subject), sent_id
        if self._station_id is None:
            self._station_id = sent_id
        if before in (None, sent_id) or sent_id == self._station_id:
            return False
        self._station_id = sent_id
        return True


def _skipped(reason: str, detail: str, payloads: list[bytes]) -> Skipped:
    size_bytes = sum(HEADER_BYTES + len(payload) + CRC_BYTES for payload in payloads)
    return Skipped(reason, detail, size_bytes=size_bytes)
