"""The embedded MQTT broker: amqtt on loopback. Anyone may read our topics; only we may write."""

import asyncio
import hmac
import logging
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import Action, ListenerConfig
from amqtt.session import Session

from surefix.errors import InputError
from surefix.publish.mqtt.client import BrokerAddress
from surefix.publish.topics import LIVE, ROOT, parse_topic

HOST = "127.0.0.1"
USUAL_PORT = 1883
MAX_CLIENTS = 100
MAX_PACKET_BYTES = 2**22
MAX_BACKLOG_BYTES = 2**23
CONNECT_WITHIN_S = 10.0
_MQTT_3_1_1 = b"\x00\x04MQTT\x04"  # how its CONNECT begins, after the packet's type and length
_UNACCEPTABLE_VERSION = b"\x20\x02\x00\x01"  # a CONNACK

_log = logging.getLogger(__name__)


@asynccontextmanager
async def embedded_broker(
    port: int | None = None, prefix: str = ROOT
) -> AsyncIterator[BrokerAddress]:
    """Serve on `port`; by default on 1883 or, if that is taken, on any free one."""
    # amqtt logs clients that come and go as errors, and at debug level it logs passwords.
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = _GuardedBroker(secrets.token_urlsafe(32), prefix)
    await broker.start()
    try:
        with closing(await _listen(broker, port)) as server:
            yield BrokerAddress(
                HOST,
                server.sockets[0].getsockname()[1],
                username=ROOT,
                password=broker.password,
                # Whoever knows a client's identifier can take over its connection.
                client_id=secrets.token_hex(11),
                prefix=prefix,
                embedded=True,
            )
    finally:
        await broker.stop()


async def _listen(broker: "_GuardedBroker", port: int | None) -> asyncio.Server:
    try:
        wanted = USUAL_PORT if port is None else port
        return await asyncio.start_server(broker.serve, HOST, wanted)
    except OSError as error:
        if port is not None:
            raise InputError(f"The embedded broker cannot use port {port}: {error}") from None
    _log.warning("Port %d is taken, so the embedded broker uses another", USUAL_PORT)
    return await _listen(broker, 0)


async def _read_version(reader: asyncio.StreamReader) -> bytes:
    """The first packet, as far as the protocol's name and level."""
    async with asyncio.timeout(CONNECT_WITHIN_S):
        head = await reader.readexactly(2)
        while head[-1] & 0x80 and len(head) < 5:  # the length goes on
            head += await reader.readexactly(1)
        return head + await reader.readexactly(len(_MQTT_3_1_1))


class _GuardedBroker(Broker):  # type: ignore[misc]
    """amqtt's plug-ins see neither wills nor the QoS of a delivery, hence the overrides."""

    def __init__(self, password: str, prefix: str) -> None:
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": {}})
        self.password, self._prefix = password, prefix
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None] | None] = {}

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            if len(self._clients) < MAX_CLIENTS:
                self._clients[writer] = asyncio.current_task()
                if (head := await _read_version(reader)).endswith(_MQTT_3_1_1):
                    adapters = _Reader(reader, writer, head), _Writer(writer)
                    await self.external_connected(*adapters, "default")
                else:
                    writer.write(_UNACCEPTABLE_VERSION)
        except Exception as error:
            _log.debug("The embedded broker dropped a client: %s", type(error).__name__)
        finally:
            self._clients.pop(writer, None)
            writer.close()

    async def stop(self) -> None:
        await asyncio.sleep(0.05)  # lets the last messages reach their subscribers
        serving = [task for task in self._clients.values() if task is not None]
        for writer in self._clients:
            writer.transport.abort()
        with suppress(TimeoutError):
            async with asyncio.timeout(0.5):
                await asyncio.gather(*serving, return_exceptions=True)
                await self.shutdown()

    def _is_ours(self, topic: str | None) -> bool:
        return f"{topic}/".startswith(f"{self._prefix}/")

    def _is_service(self, session: Session) -> bool:
        return hmac.compare_digest((session.password or "").encode(), self.password.encode())

    async def _authenticate(self, session: Session, _: ListenerConfig) -> bool:
        if self._is_service(session):
            return True
        session.is_anonymous = True  # nothing is queued for it while it is away
        return not (session.will_flag and self._is_ours(session.will_topic))

    async def _topic_filtering(self, session: Session, topic: str, action: Action) -> bool:
        return action != Action.PUBLISH or not self._is_ours(topic) or self._is_service(session)

    async def _broadcast_message(
        self,
        session: Session | None,
        topic: str | None,
        data: bytes | bytearray | None,
        force_qos: int | None = None,
    ) -> None:
        """Keep an epoch's messages at QoS 0: amqtt would raise them to the subscriber's."""
        if self._is_ours(topic) and not (session and self._is_service(session)):
            return
        parsed = parse_topic(topic or "", self._prefix)
        is_live = parsed is not None and parsed[0] in LIVE
        await super()._broadcast_message(session, topic, data, 0 if is_live else force_qos)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt would send a new client the retained messages of everyone's subscriptions."""
        if any(each is session for each, _ in self.subscriptions.get(subscription[0], [])):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class _Reader(StreamReaderAdapter):  # type: ignore[misc]
    """`head` has been read already."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, head: bytes
    ) -> None:
        super().__init__(reader)
        self._transport, self._head = writer.transport, head

    async def read(self, n: int = -1) -> bytes:
        if n > MAX_PACKET_BYTES:
            self._transport.abort()
        if self._transport.is_closing():
            raise asyncio.IncompleteReadError(b"", n)
        known, self._head = self._head[:n], self._head[n:]
        return known + bytes(await super().read(n - len(known)))


class _Writer(StreamWriterAdapter):  # type: ignore[misc]
    """Never waits for a subscriber. One that falls too far behind is cut off."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self._transport = writer.transport

    def write(self, data: bytes) -> None:
        if self._transport.get_write_buffer_size() > MAX_BACKLOG_BYTES:
            self._transport.abort()
        if not self._transport.is_closing():
            self._transport.write(data)

    async def drain(self) -> None:
        return

    async def close(self) -> None:
        if self._transport.get_write_buffer_size():
            self._transport.abort()
        self._transport.close()
