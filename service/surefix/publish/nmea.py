"""One station on the bridge's NMEA 0183 lines: positions and alerts out, commands in."""

import asyncio
import time
from collections.abc import Callable, Collection, Sequence
from itertools import count

from surefix.formats.nmea import SENTENCES, encode_record
from surefix.formats.nmea.alerts import encode_alarm, encode_alarm_list, parse_command
from surefix.gnss.time import GpsTime
from surefix.ingest.address import Address
from surefix.messages import PositionRecord
from surefix.publish.broadcast import Broadcast
from surefix.status import Action, Alarm

LIST_EVERY_S = 25.0
"""Between cyclic alert lists, which the bridge expects at least every 30 s."""
LOST_AFTER_S = 3.0
"""Or three epoch intervals, if that is longer. Then "no fix" is sent at each tick."""
TICK_S = 1.0

_ACTIONS: dict[str, Action] = {"A": "acknowledge", "S": "silence"}


class NmeaOutput:
    """`on_command(alarm_id, action, by)` is called for an ACN from a line that may acknowledge.

    NMEA has no passwords. Unless `acknowledge` says otherwise, only a serial line, loopback and
    a TCP peer that we call may.
    """

    def __init__(
        self,
        addresses: Sequence[Address],
        *,
        on_command: Callable[[str, Action, str], object],
        sentences: Collection[str] = SENTENCES,
        talker: str = "GN",
        acknowledge: bool | None = None,
    ) -> None:
        self._broadcast = Broadcast(addresses, greeting=self._open_alerts, on_line=self._obey)
        self._on_command, self._acknowledge = on_command, acknowledge
        self._sentences, self._talker = frozenset(sentences), talker
        self._alarms: dict[str, Alarm] = {}
        self._alf_sequence, self._alc_sequence = count(), count()
        self._last: PositionRecord | None = None
        self._last_at_s = self._interval_s = 0.0
        self._timer: asyncio.Task[None] | None = None

    @property
    def clients(self) -> int:
        return self._broadcast.clients

    @property
    def dropped(self) -> int:
        return self._broadcast.dropped

    async def start(self) -> None:
        await self._broadcast.start()
        self._timer = asyncio.create_task(self._keep_time())

    async def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        await self._broadcast.close()

    def publish(self, record: PositionRecord) -> None:
        if self._last is not None:
            step_s = _time_of(record) - _time_of(self._last)
            # One gap in the data is not a new rate.
            self._interval_s = min(abs(step_s), 2 * self._interval_s or abs(step_s))
        self._last, self._last_at_s = record, time.monotonic()
        if self.clients:
            self._broadcast.send(encode_record(record, self._sentences, self._talker))

    def alarm(self, alarm: Alarm) -> None:
        """Announce a transition."""
        self._alarms[alarm["code"]] = alarm
        if alarm["state"] == "normal":
            del self._alarms[alarm["code"]]
        self._broadcast.send(self._alf(alarm), lasting=True)

    def _alf(self, alarm: Alarm) -> bytes:
        return encode_alarm(alarm, next(self._alf_sequence), self._talker)

    def _alc(self) -> bytes:
        alarms = list(self._alarms.values())
        return encode_alarm_list(alarms, next(self._alc_sequence), self._talker)

    def _open_alerts(self) -> bytes:
        return b"".join(map(self._alf, self._alarms.values())) + self._alc()

    def _obey(self, line: bytes, address: Address, peer: str) -> None:
        command = parse_command(line)
        if command is None:
            return
        trusted = address.scheme in ("serial", "tcp") or address.endpoint.is_loopback
        may_act = trusted if self._acknowledge is None else self._acknowledge
        for alarm in list(filter(command.names, self._alarms.values())):
            if command.letter == "Q":
                self._broadcast.send(self._alf(alarm), lasting=True)
            elif may_act and command.letter in _ACTIONS:
                self._on_command(alarm["id"], _ACTIONS[command.letter], f"nmea:{peer}")

    async def _keep_time(self) -> None:
        listed_s = time.monotonic()
        while True:
            await asyncio.sleep(TICK_S)
            now_s = time.monotonic()
            if now_s - listed_s >= LIST_EVERY_S:
                listed_s = now_s
                self._broadcast.send(self._alc(), lasting=True)
            waited_s = now_s - self._last_at_s
            if self._last is not None and waited_s >= max(LOST_AFTER_S, 3 * self._interval_s):
                lost = _without_position(self._last, waited_s)
                self._broadcast.send(encode_record(lost, self._sentences - {"ZDA"}, self._talker))


def _time_of(record: PositionRecord) -> GpsTime:
    return GpsTime.from_week(record["gps_week"], record["gps_tow_s"])


def _without_position(last: PositionRecord, waited_s: float) -> PositionRecord:
    """What to say in place of silence, during which a plotter would show the last position."""
    return PositionRecord(
        station=last["station"],
        time_utc=(_time_of(last) + waited_s).iso_utc(),
        gps_week=last["gps_week"],
        gps_tow_s=last["gps_tow_s"] + waited_s,
        fix="none",
        position=None,
        precision=None,
        velocity=None,
        integrity={**last["integrity"], "state": "unsafe", "hpl_m": None, "vpl_m": None},
        test=None,
        ambiguities=None,
        corrections=None,
        adaptations=[],
        notices=[],
        satellites=[],
    )
