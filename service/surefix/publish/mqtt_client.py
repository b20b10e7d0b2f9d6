"""One connection to a broker: aiomqtt's client, made to give up quickly and completely."""

import asyncio
import logging
import socket
import ssl
import struct
from collections.abc import Awaitable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self, TypeVar

import aiomqtt

from surefix.config.schema import MqttConfig
from surefix.ingest.address import Endpoint
from surefix.publish.tls import client_context

KEEPALIVE_S = 10
CONNECT_WITHIN_S = 2.0
CONFIRM_WITHIN_S = 6.0
MAX_UNREAD = 50_000

_Result = TypeVar("_Result")


@dataclass(frozen=True, slots=True)
class BrokerAddress:
    host: str
    port: int
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    client_id: str | None = field(default=None, repr=False)

    @classmethod
    def from_config(cls, config: MqttConfig) -> Self:
        if config.url is None:
            raise ValueError("the configuration names no broker")
        tls = None
        if config.url.tls:
            tls = client_context("mqtt", config.ca_file, config.cert_file, config.key_file)
        return cls(config.url.host, config.url.port, *config.credentials(), tls)

    @property
    def url(self) -> str:
        """Without credentials."""
        return f"{'mqtts' if self.tls else 'mqtt'}://{Endpoint(self.host, self.port)}"


class Client(aiomqtt.Client):
    """Used once. The session is clean, so neither end resends anything behind our back."""

    def __init__(self, address: BrokerAddress, client_id: str, will: aiomqtt.Will) -> None:
        logger = logging.getLogger(__name__)
        logger.setLevel(logging.CRITICAL)  # the link reports each fault once
        super().__init__(
            address.host,
            address.port,
            username=address.username,
            password=address.password,
            tls_context=address.tls,
            identifier=address.client_id or client_id,
            clean_session=True,
            will=will,
            keepalive=KEEPALIVE_S,
            timeout=CONFIRM_WITHIN_S,
            max_queued_incoming_messages=MAX_UNREAD,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=logger,
        )
        self._client.connect_timeout = CONNECT_WITHIN_S
        # An error that ends the connection has been reported by the call that it interrupted.
        self._disconnected.add_done_callback(lambda end: end.cancelled() or end.exception())

    def abort(self) -> None:
        """Reset the connection, so that what the system has not yet sent never arrives."""
        connection = self._client.socket()
        if isinstance(connection, socket.socket):
            with suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    async def _wait_for(self, fut: Awaitable[_Result], timeout: float | None) -> _Result:  # noqa: ASYNC109
        """Without aiomqtt's `asyncio.wait_for`, which in Python 3.11 can lose a cancellation."""
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("the broker does not answer") from None
