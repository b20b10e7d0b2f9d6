"""One connection to a broker: aiomqtt's client, made to give up quickly and completely."""

import asyncio
import logging
import socket
import ssl
import struct
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import aiomqtt
from aiomqtt import ProtocolVersion

from surefix.config.schema import MqttConfig
from surefix.ingest.address import Endpoint
from surefix.publish.tls import client_context
from surefix.publish.topics import ROOT, Message, topic_of

KEEPALIVE_S = 10
CONNECT_WITHIN_S = 2.0
CONFIRM_WITHIN_S = 6.0
ECHO_WITHIN_S = 3.0
MAX_UNREAD = 50_000
_UNSUPPORTED_VERSION = 0x84

_Result = TypeVar("_Result")


@dataclass(frozen=True, slots=True)
class BrokerAddress:
    host: str
    port: int
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    client_id: str | None = field(default=None, repr=False)
    prefix: str = ROOT
    embedded: bool = False
    """It refuses us nothing, speaks only MQTT 3.1.1, and ends when we do."""

    @classmethod
    def from_config(cls, config: MqttConfig) -> Self:
        if config.url is None:
            raise ValueError("the configuration names no broker")
        tls = None
        if config.url.tls:
            tls = client_context("mqtt", config.ca_file, config.cert_file, config.key_file)
        return cls(
            config.url.host, config.url.port, *config.credentials(), tls, prefix=config.topic_prefix
        )

    @property
    def url(self) -> str:
        """Without credentials."""
        return f"{'mqtts' if self.tls else 'mqtt'}://{Endpoint(self.host, self.port)}"


class NoAnswerError(aiomqtt.MqttError):
    """The broker takes the connection, and then says nothing or hangs up."""


class Client(aiomqtt.Client):
    """Used once. The session is clean, so neither end resends anything behind our back."""

    def __init__(
        self, address: BrokerAddress, client_id: str, will: Message, version: ProtocolVersion
    ) -> None:
        self.version, self.leaving = version, False
        self._prefix, self._checks_echoes, self._urgent = address.prefix, False, False
        self._answers: dict[int, asyncio.Future[Any]] = {}
        self._echoes: dict[tuple[str, bytes], asyncio.Event] = {}
        logger = logging.getLogger(__name__)
        logger.setLevel(logging.CRITICAL)  # the link reports each fault once
        super().__init__(
            address.host,
            address.port,
            username=address.username,
            password=address.password,
            tls_context=address.tls,
            identifier=address.client_id or client_id,
            protocol=version,
            clean_session=None if version == ProtocolVersion.V5 else True,
            will=aiomqtt.Will(will.topic_under(address.prefix), will.body, qos=1, retain=True),
            keepalive=KEEPALIVE_S,
            timeout=CONFIRM_WITHIN_S,
            max_queued_incoming_messages=MAX_UNREAD,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=logger,
        )
        self._client.connect_timeout = CONNECT_WITHIN_S
        # An error that ends the connection has been reported by the call that it interrupted.
        self._disconnected.add_done_callback(lambda end: end.cancelled() or end.exception())

    async def check_echoes(self) -> bool:
        """MQTT 3.1.1 confirms even what it refuses, so listen for our own alarms, if we may."""
        (granted,) = await self.subscribe(topic_of("alarm", "+", "+", self._prefix), qos=1)
        self._checks_echoes = not getattr(granted, "is_failure", False)
        return self._checks_echoes

    async def send(self, message: Message) -> None:
        """Publish at QoS 0. It waits only if the system cannot take all of the message at once."""
        self._urgent = True
        try:
            await self.publish(message.topic_under(self._prefix), message.body)
        finally:
            self._urgent = False

    async def retain(self, message: Message, on_answer: Callable[[], object]) -> str | None:
        """Publish at QoS 1. Gives the reason if the broker refuses."""
        topic = message.topic_under(self._prefix)
        expects_echo = self._checks_echoes and message.kind == "alarm"
        echo = self._echoes.setdefault((topic, message.body), asyncio.Event())
        try:
            reason = await self._answer_to(topic, message.body)
            on_answer()
            if expects_echo:
                async with asyncio.timeout(ECHO_WITHIN_S):
                    await echo.wait()
        except TimeoutError:
            return "it does not come back, so this account may not write or not read it"
        finally:
            self._echoes.pop((topic, message.body), None)
        return str(reason) if reason.is_failure else None

    def leave(self) -> None:
        """Say goodbye without waiting, so that the broker discards the will."""
        self.leaving = True
        self._client.disconnect()

    def abort(self) -> None:
        """Reset the connection, so that what the system has not yet sent never arrives."""
        connection = self._client.socket()
        if isinstance(connection, socket.socket):
            with suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    async def _answer_to(self, topic: str, body: bytes) -> Any:
        """aiomqtt's `publish` does not tell the reason code."""
        sent = self._client.publish(topic, body, qos=1, retain=True)
        if sent.rc:
            raise aiomqtt.MqttCodeError(sent.rc, "Could not publish message")
        answer = self._answers[sent.mid] = asyncio.Future()
        return await self._wait_for(answer, None)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt would first ask whether the socket has room, in two more turns of the loop."""
        if self._urgent:
            self._urgent = False
            client.loop_write()
        if client.want_write() and client.socket():
            super()._on_socket_register_write(client, userdata, sock)

    def _on_publish(self, client: Any, data: Any, mid: int, reason: Any, properties: Any) -> None:
        if (answer := self._answers.pop(mid, None)) is not None and not answer.done():
            answer.set_result(reason)
        super()._on_publish(client, data, mid, reason, properties)

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        if not message.retain and (echo := self._echoes.get((message.topic, message.payload))):
            echo.set()
        super()._on_message(client, userdata, message)

    def _on_disconnect(self, *arguments: Any) -> None:
        if not self._connected.done():
            self._connected.set_exception(NoAnswerError("the broker hung up"))
        super()._on_disconnect(*arguments)

    async def _wait_for(self, fut: Awaitable[_Result], timeout: float | None) -> _Result:  # noqa: ASYNC109
        """Without aiomqtt's `asyncio.wait_for`, which in Python 3.11 can lose a cancellation."""
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await fut
        except TimeoutError:
            raise NoAnswerError("the broker does not answer") from None


class Dialler:
    """Connects with MQTT 5, whose answers give reasons, or else with 3.1.1."""

    def __init__(self, address: BrokerAddress) -> None:
        self._address, self._spoke_5 = address, False

    async def connect(self, client_id: str, will: Message) -> Client:
        if not self._address.embedded:
            try:
                client = await self.connect_with(ProtocolVersion.V5, client_id, will)
            except NoAnswerError:
                if self._spoke_5:
                    raise
            except aiomqtt.MqttCodeError as error:
                if error.rc != _UNSUPPORTED_VERSION:
                    raise
            else:
                self._spoke_5 = True
                return client
        return await self.connect_with(ProtocolVersion.V311, client_id, will)

    async def connect_with(self, version: ProtocolVersion, client_id: str, will: Message) -> Client:
        client = Client(self._address, client_id, will, version)
        try:
            return await client.__aenter__()
        except BaseException:
            client.abort()
            raise
