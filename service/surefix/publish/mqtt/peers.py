"""The other instances on the broker: their stations mirrored here, and questions put to them.

Statuses, alarms and noise models are always mirrored. An epoch's messages are mirrored only while
a client here asks for them, so an instance does not carry the traffic of the whole fleet.
"""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias

import orjson
from pydantic import TypeAdapter
from typing_extensions import TypedDict

from surefix.publish.hub import Hub
from surefix.publish.topics import LIVE, ROOT, Message, parse_topic, topic_of
from surefix.status import Alarm, InstanceStatus

ANSWER_WITHIN_S = 4.0
MAX_OPEN_QUESTIONS = 100

Json: TypeAlias = dict[str, Any]
Send: TypeAlias = Callable[[str, bytes], Awaitable[None]]

_log = logging.getLogger(__name__)


class Envelope(TypedDict):
    id: str
    sender: str
    content: Json


class PeerUnreachableError(Exception):
    """The broker is away, or the instance did not answer in time."""


_ENVELOPE = TypeAdapter(Envelope)
_STATUS = TypeAdapter(InstanceStatus)
_ALARM = TypeAdapter(Alarm)


class Peers:
    def __init__(self, hub: Hub, send: Send, prefix: str = ROOT) -> None:
        self._hub, self._send, self._prefix = hub, send, prefix
        self._waiting: dict[str, asyncio.Future[Json]] = {}
        self._answering: set[asyncio.Task[None]] = set()
        self.answer: Callable[[Json], Awaitable[Json]] | None = None
        """Set by whoever answers the other instances' questions."""

    def lasting_topics(self) -> list[str]:
        return [
            topic_of("status", "+", "", self._prefix),
            topic_of("alarm", "+", "+", self._prefix),
            topic_of("noise", "+", "", self._prefix),
            self._mailbox(self._hub.instance, "+"),
        ]

    def live_topics(self) -> set[str]:
        wanted = self._hub.wanted_from_others()
        return {topic_of(kind, station, "", self._prefix) for kind, station in wanted}

    async def ask(self, instance: str, question: Json) -> Json:
        envelope = Envelope(id=secrets.token_hex(16), sender=self._hub.instance, content=question)
        reply = self._waiting[envelope["id"]] = asyncio.Future[Json]()
        try:
            async with asyncio.timeout(ANSWER_WITHIN_S):
                await self._send(self._mailbox(instance, "request"), orjson.dumps(envelope))
                return await reply
        except TimeoutError:
            raise PeerUnreachableError(f"instance {instance} did not answer") from None
        finally:
            del self._waiting[envelope["id"]]

    def receive(self, topic: str, body: bytes, retained: bool) -> None:
        """Take one message from the broker. ValueError if it is not what its topic promises."""
        if topic == self._mailbox(self._hub.instance, "request"):
            # A retained request would be carried out again at every connection.
            if not retained and len(self._answering) < MAX_OPEN_QUESTIONS:
                task = asyncio.create_task(self._reply(_ENVELOPE.validate_json(body)))
                self._answering.add(task)
                task.add_done_callback(self._answering.discard)
        elif topic == self._mailbox(self._hub.instance, "reply"):
            envelope = _ENVELOPE.validate_json(body)
            waiting = self._waiting.get(envelope["id"])
            if waiting is not None and not waiting.done():
                waiting.set_result(envelope["content"])
        elif parsed := parse_topic(topic, self._prefix):
            kind, station, code = parsed
            is_own = self._hub.is_own(station)
            if body:
                if not is_own and not (retained and kind in LIVE):
                    self._hub.publish(_checked(Message(kind, station, body, code, mirrored=True)))
            elif kind == "status" and not is_own:
                self._hub.forget_instance(station)

    def _mailbox(self, instance: str, box: str) -> str:
        return f"{self._prefix}/peers/{instance}/{box}"

    async def _reply(self, request: Envelope) -> None:
        if self.answer is None:
            return
        try:
            content = await self.answer(request["content"])
            reply = Envelope(id=request["id"], sender=self._hub.instance, content=content)
            await self._send(self._mailbox(request["sender"], "reply"), orjson.dumps(reply))
        except (PeerUnreachableError, ValueError) as error:
            _log.warning("Could not answer instance %r: %s", request["sender"], error)


def _checked(message: Message) -> Message:
    if message.kind == "status":
        fits = _STATUS.validate_json(message.body, strict=True)["instance"] == message.station
    elif message.kind == "alarm":
        fits = _ALARM.validate_json(message.body, strict=True)["station"] == message.station
    else:
        fits = bool(orjson.loads(message.body))
    if not fits or not message.body.startswith(b"{"):
        raise ValueError("the body does not fit its topic")
    return message
