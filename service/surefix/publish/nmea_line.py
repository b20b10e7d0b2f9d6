"""One NMEA output's own choice of sentences, talker and rate."""

import math
from collections.abc import Callable, Collection
from itertools import count

from surefix.formats.nmea import encode_record
from surefix.formats.nmea.alerts import encode_alarm, encode_alarm_list, encode_alr
from surefix.ingest.address import Address
from surefix.messages import PositionRecord
from surefix.publish.broadcast import Broadcast
from surefix.status import Alarm

_EARLY_S = 0.02  # a receiver's time tags may fall this far short of the round second


class Line:
    """The options of its URL outrank the station's `sentences` and `talker`."""

    def __init__(
        self,
        address: Address,
        sentences: Collection[str],
        talker: str,
        alarms: dict[str, Alarm],
        on_line: Callable[[bytes, Address, str], object],
    ) -> None:
        self.broadcast = Broadcast([address], greeting=self._open_alerts, on_line=on_line)
        self._sentences = frozenset(address.sentences or [*sentences, "ALF"])
        self._talker, self._rate_hz = address.talker or talker, address.rate_hz
        self._alarms = alarms
        self._alf_sequence, self._alc_sequence = count(), count()
        self._sent: tuple[object, ...] = ()

    def publish(self, record: PositionRecord, without: Collection[str] = ()) -> None:
        if self._is_due(record) and self.broadcast.clients:
            sentences = self._sentences.difference(without)
            self.broadcast.send(encode_record(record, sentences, self._talker))

    def announce(self, alarm: Alarm) -> None:
        alr = encode_alr(alarm, self._talker) if "ALR" in self._sentences else b""
        self.broadcast.send(self._alf(alarm) + alr, lasting=True)

    def list_alerts(self) -> None:
        self.broadcast.send(self._lists(), lasting=True)

    def _is_due(self, record: PositionRecord) -> bool:
        """The first epoch of each period, and any whose validity differs from the last."""
        if self._rate_hz is None:
            return True
        attitude = record.get("attitude")
        period = math.floor((record["gps_tow_s"] + _EARLY_S) * self._rate_hz)
        gist = period, record["integrity"]["state"], attitude and attitude["heading_deg"] is None
        is_due, self._sent = gist != self._sent, gist
        return is_due

    def _alf(self, alarm: Alarm) -> bytes:
        if "ALF" not in self._sentences:
            return b""
        return encode_alarm(alarm, next(self._alf_sequence), self._talker)

    def _lists(self) -> bytes:
        alarms, lists = list(self._alarms.values()), b""
        if "ALF" in self._sentences:
            lists += encode_alarm_list(alarms, next(self._alc_sequence), self._talker)
        if "ALR" in self._sentences:
            each = b"".join(encode_alr(alarm, self._talker) for alarm in alarms)
            lists += each or encode_alr(None, self._talker)
        return lists

    def _open_alerts(self) -> bytes:
        return b"".join(map(self._alf, self._alarms.values())) + self._lists()
