"""One station on the bridge's NMEA 0183 lines: positions and alerts out, commands in."""

import asyncio
import math
import time
from collections.abc import Callable, Collection, Sequence
from datetime import datetime

from surefix.formats.nmea import SENTENCES
from surefix.formats.nmea.alerts import parse_command
from surefix.gnss.time import GpsTime
from surefix.ingest.address import Address
from surefix.messages import Integrity, PositionRecord, no_attitude
from surefix.publish.nmea_line import Line
from surefix.status import Action, Alarm

LIST_EVERY_S = 25.0
"""Between cyclic alert lists, which the bridge expects at least every 30 s."""
LOST_AFTER_S = 3.0
"""Or three epoch intervals, if that is longer. Then "no fix" is sent at each tick."""
TICK_S = 1.0

_ACTIONS: dict[str, Action] = {"A": "acknowledge", "S": "silence"}
_NOTHING_KNOWN = Integrity(
    state="unsafe", hpl_m=None, vpl_m=None, alert_limit_m=math.nan, model_error=False, reason=None
)


class NmeaOutput:
    """`on_command(alarm_id, action, by)` is called for a command from a line that may acknowledge.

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
        has_heading: bool = False,
    ) -> None:
        self._has_heading = has_heading
        self._on_command, self._acknowledge = on_command, acknowledge
        self._alarms: dict[str, Alarm] = {}
        self._lines = {
            each: Line(each, sentences, talker, self._alarms, self._obey) for each in addresses
        }
        self._last: PositionRecord | None = None
        self._last_at_s = self._interval_s = 0.0
        self._timer: asyncio.Task[None] | None = None

    @property
    def clients(self) -> int:
        return sum(line.broadcast.clients for line in self._lines.values())

    @property
    def dropped(self) -> int:
        return sum(line.broadcast.dropped for line in self._lines.values())

    async def start(self) -> None:
        for line in self._lines.values():
            await line.broadcast.start()
        self._last_at_s = self._last_at_s or time.monotonic()
        self._timer = asyncio.create_task(self._keep_time())

    async def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        for line in self._lines.values():
            await line.broadcast.close()

    def publish(self, record: PositionRecord) -> None:
        if self._last is not None:
            step_s = _time_of(record) - _time_of(self._last)
            # One gap in the data is not a new rate.
            self._interval_s = min(abs(step_s), 2 * self._interval_s or abs(step_s))
        self._last, self._last_at_s = record, time.monotonic()
        for line in self._lines.values():
            line.publish(record)

    def alarm(self, alarm: Alarm) -> None:
        """Announce a transition."""
        self._alarms[alarm["code"]] = alarm
        if alarm["state"] == "normal":
            del self._alarms[alarm["code"]]
        for line in self._lines.values():
            line.announce(alarm)

    def _obey(self, line: bytes, address: Address, peer: str) -> None:
        command = parse_command(line)
        if command is None:
            return
        trusted = address.scheme in ("serial", "tcp") or address.endpoint.is_loopback
        may_act = trusted if self._acknowledge is None else self._acknowledge
        for alarm in list(filter(command.names, self._alarms.values())):
            if command.letter == "Q":
                self._lines[address].announce(alarm)
            elif may_act and command.letter in _ACTIONS:
                self._on_command(alarm["id"], _ACTIONS[command.letter], f"nmea:{peer}")

    async def _keep_time(self) -> None:
        listed_s = time.monotonic()
        while True:
            await asyncio.sleep(TICK_S)
            now_s = time.monotonic()
            if now_s - listed_s >= LIST_EVERY_S:
                listed_s = now_s
                for line in self._lines.values():
                    line.list_alerts()
            waited_s = now_s - self._last_at_s
            if waited_s >= max(LOST_AFTER_S, 3 * self._interval_s):
                lost = _without_position(self._last, waited_s, self._has_heading)
                for line in self._lines.values():
                    line.publish(lost, without={"ZDA"})


def _time_of(record: PositionRecord) -> GpsTime:
    return GpsTime.from_week(record["gps_week"], record["gps_tow_s"])


def _later_utc(record: PositionRecord, seconds: float) -> str:
    """With the record's own leap seconds, which its receiver may have stated."""
    time = _time_of(record)
    leap = time.calendar() - datetime.fromisoformat(record["time_utc"])
    return (GpsTime(time.ns, round(leap.total_seconds())) + seconds).iso_utc()


def _without_position(
    last: PositionRecord | None, waited_s: float, has_heading: bool
) -> PositionRecord:
    """What to say in place of silence, during which a plotter would show the last position.

    Before the first epoch it has no time, since the host's clock may be wrong.
    """
    integrity = last["integrity"] if last else _NOTHING_KNOWN
    return PositionRecord(
        station=last["station"] if last else "",
        time_utc=_later_utc(last, waited_s) if last else "",
        gps_week=last["gps_week"] if last else 0,
        gps_tow_s=(last["gps_tow_s"] if last else 0.0) + waited_s,
        fix="none",
        position=None,
        precision=None,
        velocity=None,
        attitude=no_attitude("no data") if has_heading or (last and last.get("attitude")) else None,
        integrity={**integrity, "state": "unsafe", "hpl_m": None, "vpl_m": None},
        test=None,
        ambiguities=None,
        corrections=None,
        adaptations=[],
        notices=[],
        satellites=[],
    )
