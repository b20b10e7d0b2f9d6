"""The hub's messages on MQTT, in two lanes.

Alarms, statuses and noise models are kept until the broker confirms them, across reconnections.
An epoch's messages go out at once or not at all.
"""

import asyncio
import logging
import random
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Self

import aiomqtt
import orjson

from surefix.publish.hub import Hub
from surefix.publish.metrics import Metrics
from surefix.publish.mqtt_client import BrokerAddress, Client
from surefix.publish.peers import Peers, PeerUnreachableError
from surefix.publish.subscription import MAX_AGE_S, MAX_ALARMS
from surefix.publish.topics import LIVE, RETAINED, Message
from surefix.status import Alarm

__all__ = ["BrokerAddress", "MqttLink"]

FIRST_RETRY_S, LONGEST_RETRY_S = 0.2, 3.0
START_WITHIN_S = 1.0
STOP_WITHIN_S = 1.0
_IN_FLIGHT = 20
_INTEREST_INTERVAL_S = 0.25

_log = logging.getLogger(__name__)


class MqttLink:
    """`shared` says that other instances use the broker too, and are to be mirrored."""

    def __init__(
        self, hub: Hub, address: BrokerAddress, metrics: Metrics, *, shared: bool = False
    ) -> None:
        self._hub, self._address, self._metrics = hub, address, metrics
        self.peers = Peers(hub, self._send_to_peer) if shared else None
        self.fault: str | None = None
        self._client: Client | None = None
        self._subscriptions = ExitStack()
        self._lasting = self._subscriptions.enter_context(
            hub.subscribe(None, RETAINED, outlet="mqtt", mirrored=False)
        )
        self._unconfirmed: list[Message] = []
        self._confirming_since_s: float | None = None
        self._on_delivered: Callable[[Alarm], object] = lambda _: None
        self._tried = asyncio.Event()
        self._stopping = False
        metrics.gauge("surefix_mqtt_connected", "1 while connected.", lambda: self.connected)

    @property
    def connected(self) -> bool:
        return self._client is not None

    def resume(self, undelivered: list[Alarm], on_delivered: Callable[[Alarm], object]) -> None:
        """Before the start: first send what an earlier run could not, and say what gets through."""
        self._unconfirmed = [Message.of_alarm(alarm) for alarm in undelivered]
        self._on_delivered = on_delivered

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._run())
        with suppress(TimeoutError):
            async with asyncio.timeout(START_WITHIN_S):
                await self._tried.wait()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stopping = True
        self._lasting.offer(self._farewell())
        if self.connected:
            await asyncio.wait([self._task], timeout=STOP_WITHIN_S)
        self._task.cancel()
        await asyncio.wait([self._task])
        self._subscriptions.close()

    def _farewell(self) -> Message:
        return Message("status", self._hub.instance, orjson.dumps(self._hub.last_will()))

    async def _run(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            began_s = time.monotonic()
            try:
                await self._connect_and_serve()
            except Exception as error:
                self._note_fault(error)
            self._tried.set()
            if self._stopping:
                return
            if time.monotonic() - began_s > 2 * LONGEST_RETRY_S:
                retry_s = FIRST_RETRY_S
            await asyncio.sleep(retry_s * random.uniform(0.5, 1.0))
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _note_fault(self, error: BaseException) -> None:
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        self._metrics.count("broker")
        fault = f"No connection to the broker at {self._address.url}: {error}"
        if fault != self.fault:
            expected = isinstance(error, aiomqtt.MqttError | OSError)
            _log.warning("%s", fault, exc_info=None if expected else error)
        self.fault = fault

    async def _connect_and_serve(self) -> None:
        farewell = self._farewell()
        will = aiomqtt.Will(farewell.topic, farewell.body, qos=1, retain=True)
        client = Client(self._address, f"surefix-{self._hub.instance}", will)
        try:
            await client.__aenter__()
            _log.info("Connected to the broker at %s", self._address.url)
            self._client, self.fault = client, None
            async with asyncio.TaskGroup() as group:
                others = [
                    group.create_task(job(client))
                    for job in (self._send_live, self._receive, self._follow_interest)
                ]
                await self._send_lasting(client)
                for task in others:
                    task.cancel()
            await client.__aexit__(None, None, None)
        finally:
            self._client = self._confirming_since_s = None
            client.abort()

    def _catch_up(self) -> None:
        """Every transition that was missed, after the rest of what a restarted broker has lost."""
        while (message := self._lasting.take()) is not None:
            self._unconfirmed.append(message)
        missed = list(dict.fromkeys(m for m in self._unconfirmed if m.kind == "alarm"))
        self._hub.dropped["mqtt"] += len(missed[:-MAX_ALARMS])
        missed = missed[-MAX_ALARMS:]
        topics = {message.topic for message in missed}
        current = [m for m in self._hub.lasting() if not m.mirrored and m.topic not in topics]
        self._unconfirmed = current + missed + [self._farewell()] * self._stopping

    async def _send_lasting(self, client: Client) -> None:
        """Returns when the link is stopping and all is confirmed."""
        self._catch_up()
        while self._unconfirmed or len(self._lasting) or not self._stopping:
            if not self._unconfirmed:
                self._unconfirmed.append(await anext(self._lasting))
            while len(self._unconfirmed) < _IN_FLIGHT and (message := self._lasting.take()):
                self._unconfirmed.append(message)
            self._confirming_since_s = time.monotonic()
            async with asyncio.TaskGroup() as group:
                for message in self._unconfirmed[:_IN_FLIGHT]:
                    group.create_task(self._confirm(client, message))
            self._confirming_since_s = None

    async def _confirm(self, client: Client, message: Message) -> None:
        await client.publish(message.topic, message.body, qos=1, retain=True)
        self._unconfirmed.remove(message)
        if message.kind == "alarm":
            self._on_delivered(orjson.loads(message.body))

    async def _send_live(self, client: Client) -> None:
        """Subscribed only while connected, so no epoch waits for the broker to come back."""
        with self._hub.subscribe(None, LIVE, outlet="mqtt", mirrored=False) as messages:
            self._tried.set()
            async for message in messages:
                since_s = self._confirming_since_s
                if since_s is not None and time.monotonic() - since_s > MAX_AGE_S:
                    self._hub.dropped["mqtt"] += 1  # the broker has stalled: it would arrive late
                else:
                    await client.publish(message.topic, message.body)

    async def _receive(self, client: Client) -> None:
        """Also what notices at once that the connection has broken."""
        async for message in client.messages:
            if self.peers is None:
                continue
            try:
                self.peers.receive(message.topic.value, bytes(message.payload), message.retain)
            except ValueError:
                self._metrics.count("bad_peer_message")

    async def _follow_interest(self, client: Client) -> None:
        if self.peers is None:
            return
        await client.subscribe([(topic, 1) for topic in self.peers.lasting_topics()])
        subscribed: set[str] = set()
        while True:
            wanted = self.peers.live_topics()
            if added := wanted - subscribed:
                await client.subscribe([(topic, 0) for topic in added])
            if removed := subscribed - wanted:
                await client.unsubscribe(list(removed))
            subscribed = wanted
            await asyncio.sleep(_INTEREST_INTERVAL_S)

    async def _send_to_peer(self, topic: str, body: bytes) -> None:
        if self._client is None:
            raise PeerUnreachableError("there is no connection to the broker")
        try:
            await self._client.publish(topic, body, qos=1)
        except aiomqtt.MqttError as error:
            raise PeerUnreachableError(f"the broker failed: {error}") from None
