"""The alarm that the broker raises for us when we have gone without a word.

A connection has one last will, and the link's is the status. So this has its own connection.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import aiomqtt
from pydantic import TypeAdapter, ValidationError

from surefix.alarms import AlarmBoard, Moment
from surefix.publish.mqtt.client import Client
from surefix.publish.topics import Message
from surefix.status import Action, Alarm

CODE = "service_down"
_ALARM = TypeAdapter(Alarm)


def last_will(instance: str) -> Message:
    """Its times are those of the connection, since the broker sends it unchanged."""
    now = _now()
    cause = f"The service was killed or lost the broker, at some time after {now.iso_utc()}"
    (alarm,) = AlarmBoard(instance).report(CODE, cause, now)
    return Message.of_alarm(alarm)


async def end_outages(client: Client, instance: str, announce: Callable[[Alarm], object]) -> None:
    """Return to normal any earlier will that `client` hears of, for as long as it is connected."""
    try:
        async for message in client.messages:
            try:
                alarm = _ALARM.validate_json(bytes(message.payload), strict=True)
            except ValidationError:
                continue
            if (alarm["station"], alarm["code"]) == (instance, CODE):
                for ended in AlarmBoard(instance, [alarm]).close(_now()):
                    announce(ended)
    except aiomqtt.MqttError:
        if not client.leaving:
            raise


def acknowledged_here(alarm: Alarm, action: Action, by: str, note: str | None) -> Message:
    """Another instance's will. Its owner cannot be asked, so this instance alone takes note."""
    board = AlarmBoard(alarm["station"], [alarm])
    if action == "acknowledge":
        board.act(alarm["id"], action, by, _now(), note)
    return replace(Message.of_alarm(board.latest()[0]), mirrored=True)


def _now() -> Moment:
    return Moment(time.monotonic(), time.time())
