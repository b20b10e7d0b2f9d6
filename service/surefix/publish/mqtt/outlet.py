"""The hub's messages on MQTT, in two lanes.

Alarms, statuses and noise models are kept until the broker accepts them, across reconnections.
An epoch's messages go out at once or not at all.
"""

import asyncio
import logging
import random
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Self

import aiomqtt
import orjson

from surefix.publish.hub import Hub
from surefix.publish.metrics import Metrics
from surefix.publish.mqtt import service_down
from surefix.publish.mqtt.client import BrokerAddress, Client, Dialler
from surefix.publish.mqtt.outbox import BATCH, Outbox
from surefix.publish.mqtt.peers import Peers, PeerUnreachableError
from surefix.publish.subscription import MAX_AGE_S
from surefix.publish.topics import LIVE, RETAINED, ROOT, Message
from surefix.status import Alarm

__all__ = ["BrokerAddress", "MqttLink"]

FIRST_RETRY_S, LONGEST_RETRY_S = 0.2, 3.0
START_WITHIN_S = 1.0
STOP_WITHIN_S = 1.0
REFUSED_RETRY_S = 2.0
MAX_WILL_BYTES = 65_535
_INTEREST_INTERVAL_S = 0.25

_log = logging.getLogger(__name__)


class MqttLink:
    """`shared` says that other instances use the broker too, and are to be mirrored."""

    def __init__(
        self, hub: Hub, address: BrokerAddress, metrics: Metrics, *, shared: bool = False
    ) -> None:
        self._hub, self._address, self._metrics = hub, address, metrics
        self.prefix = address.prefix
        self.peers = Peers(hub, self._send_to_peer, address.prefix) if shared else None
        self.announce: Callable[[Alarm], object] = hub.publish_alarm
        """Given the end of a `service_down`."""
        self._dialler = Dialler(address)
        self._failure: str | None = None
        self._client: Client | None = None
        self._witness: Client | None = None
        self._subscriptions = ExitStack()
        self._lasting = self._subscriptions.enter_context(
            hub.subscribe(None, RETAINED, outlet="mqtt", mirrored=False)
        )
        self._outbox = Outbox(on_drop=lambda: hub.dropped.update(["mqtt"]))
        self._confirming_since_s: float | None = None
        self._on_delivered: Callable[[Alarm], object] = lambda _: None
        self._tried = asyncio.Event()
        self._stopping = False
        metrics.gauge("surefix_mqtt_connected", "1 while connected.", lambda: self.connected)

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def fault(self) -> str | None:
        refusals = self._outbox.refusals
        if self._failure or not refusals:
            return self._failure
        topic, reason = next(iter(refusals.items()))
        topic = self.prefix + topic.removeprefix(ROOT)
        return f"The broker at {self._address.url} does not accept {topic}: {reason}"

    def resume(self, undelivered: list[Alarm], on_delivered: Callable[[Alarm], object]) -> None:
        """Before the start: first send what an earlier run could not, and say what gets through."""
        self._outbox.waiting.extend(map(Message.of_alarm, undelivered))
        self._on_delivered = on_delivered

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._run())
        with suppress(TimeoutError):
            async with asyncio.timeout(START_WITHIN_S):
                await self._tried.wait()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stopping = True
        if self._witness is not None:
            self._witness.leave()
        self._lasting.offer(self._farewell())
        if self.connected:
            await asyncio.wait([self._task], timeout=STOP_WITHIN_S)
        self._task.cancel()
        await asyncio.wait([self._task])
        self._subscriptions.close()

    def _farewell(self) -> Message:
        return Message("status", self._hub.instance, orjson.dumps(self._hub.last_will()))

    def _last_will(self) -> Message:
        """MQTT limits a will's size, so that of a large fleet lists no stations."""
        if len((farewell := self._farewell()).body) <= MAX_WILL_BYTES:
            return farewell
        brief = self._hub.last_will() | {"stations": []}
        return Message("status", self._hub.instance, orjson.dumps(brief))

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
        if fault != self._failure:
            expected = isinstance(error, aiomqtt.MqttError | OSError)
            _log.warning("%s", fault, exc_info=None if expected else error)
        self._failure = fault

    async def _connect_and_serve(self) -> None:
        name = f"{self.prefix.replace('/', '-')}-{self._hub.instance}"
        client = await self._dialler.connect(name, self._last_will())
        try:
            if not self._address.embedded:
                await self._guard(client, name)
            _log.info("Connected to the broker at %s", self._address.url)
            self._client, self._failure = client, None
            jobs = (self._send_live, self._receive, self._follow_interest, self._end_outages)
            async with asyncio.TaskGroup() as group:
                others = [group.create_task(job(client)) for job in jobs]
                await self._send_lasting(client)
                for task in others:
                    task.cancel()
            await client.__aexit__(None, None, None)
        finally:
            for each in filter(None, (client, self._witness)):
                each.abort()
            self._client = self._witness = self._confirming_since_s = None

    async def _guard(self, client: Client, name: str) -> None:
        """Make sure that neither a refusal nor our own death goes unnoticed."""
        if client.version != aiomqtt.ProtocolVersion.V5 and not await client.check_echoes():
            _log.warning("The broker has no MQTT 5 and lets us not read: a refusal cannot be seen")
        will = service_down.last_will(self._hub.instance)
        self._witness = await self._dialler.connect_with(client.version, f"{name}.down", will)
        await self._witness.subscribe(will.topic_under(self.prefix), qos=1)

    async def _end_outages(self, _: Client) -> None:
        if self._witness is not None:
            await service_down.end_outages(self._witness, self._hub.instance, self.announce)

    async def _send_lasting(self, client: Client) -> None:
        """Returns when the link is stopping and all has been answered."""
        outbox, retry_at_s = self._outbox, 0.0
        outbox.waiting.extend(iter(self._lasting.take, None))
        outbox.start_over(each for each in self._hub.lasting() if not each.mirrored)
        outbox.waiting.extend([self._farewell()] * self._stopping)
        while outbox.waiting or len(self._lasting) or not self._stopping:
            if not outbox.waiting:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(retry_at_s if outbox.refusals else None):
                        outbox.waiting.append(await anext(self._lasting))
            outbox.waiting.extend(islice(iter(self._lasting.take, None), BATCH))
            is_retry, refused = not outbox.waiting, len(outbox.refusals)
            for message in outbox.settle(await self._offer(client, outbox.batch())):
                if message.kind == "alarm":
                    self._on_delivered(orjson.loads(message.body))
            if outbox.refusals and not refused:
                self._metrics.count("broker")
                _log.warning("%s", self.fault)
            if (is_retry or not refused) and len(outbox.refusals) >= refused:
                retry_at_s = asyncio.get_running_loop().time() + REFUSED_RETRY_S

    async def _offer(self, client: Client, messages: list[Message]) -> list[str | None]:
        """The reason for each refusal."""

        def note_answer() -> None:
            self._confirming_since_s = None

        answers = []
        for first in range(0, len(messages), BATCH):
            self._confirming_since_s = time.monotonic()
            async with asyncio.TaskGroup() as group:
                answers += [
                    group.create_task(client.retain(message, note_answer))
                    for message in messages[first : first + BATCH]
                ]
        return [answer.result() for answer in answers]

    async def _send_live(self, client: Client) -> None:
        """Subscribed only while connected, so no epoch waits for the broker to come back."""
        with self._hub.subscribe(None, LIVE, outlet="mqtt", mirrored=False) as messages:
            self._tried.set()
            async for message in messages:
                since_s = self._confirming_since_s
                if since_s is not None and time.monotonic() - since_s > MAX_AGE_S:
                    self._hub.dropped["mqtt"] += 1  # the broker has stalled: it would arrive late
                else:
                    await client.send(message)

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
