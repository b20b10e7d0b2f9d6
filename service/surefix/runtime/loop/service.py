"""The whole service on one event loop: what is started, in which order, and its one timer."""

import asyncio
import gc
import logging
import os
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import NamedTuple

from surefix.alarms import AlarmBoard, Moment
from surefix.api.fleet import Fleet
from surefix.api.server import http_server
from surefix.config import Config, StationConfig, load
from surefix.errors import InputError
from surefix.publish.hub import Hub
from surefix.publish.metrics import Metrics
from surefix.publish.mqtt.outlet import BrokerAddress, MqttLink
from surefix.publish.webhook import Webhook
from surefix.runtime.blackbox.recorder import Recorder
from surefix.runtime.loop import clock, systemd
from surefix.runtime.loop.operator import Operator
from surefix.runtime.loop.roster import Stations
from surefix.runtime.loop.shards import Shard, instance_name
from surefix.status import Action, Alarm
from surefix.store.store import Store

TICK_S = 0.1
_STATUS_INTERVAL_S = 1.0
_DAY_S = 86_400
_OWN_CODES = (
    "store_fault",
    "black_box_fault",
    "archive_fault",
    "broker_fault",
    "webhook_fault",
    "clock_step",
    "reload_refused",
)

log = logging.getLogger(__name__)


class Addresses(NamedTuple):
    """Where to find the service. None holds a secret."""

    http_url: str
    mqtt_url: str
    topic_prefix: str
    caster_url: str | None


class Service:
    addresses: Addresses

    def __init__(self, path: Path, shard: Shard | None) -> None:
        self._path, self._shard = path, shard
        self._config = config = load(path)
        logging.getLogger("surefix").setLevel(config.service.log_level.upper())
        self.hub = Hub(instance_name(config.service.instance, shard, path))
        self._metrics = Metrics(self.hub)
        retention_s = config.store.retention_days * _DAY_S
        self._store = Store(config.store.path, retention_s, posts=config.webhook is not None)
        self._board = AlarmBoard(self.hub.instance)
        self._webhook: Webhook | None = None
        self._reloading = asyncio.Lock()
        workers = config.service.workers or _cores()
        box = config.blackbox
        self._recorder = Recorder(box, self.hub.instance, workers) if box else None
        self._operator = Operator(config, self._metrics, lambda alarm: self._announce([alarm]))
        self._stations = Stations(
            self.hub, self._store, self._metrics, self.act, workers, self._recorder, self._operator
        )

    async def start(self, stack: AsyncExitStack) -> None:
        """The stack unwinds from the inputs to the outlets, so that what is under way gets out."""
        config = self._config
        self._warn_of(config)
        await stack.enter_async_context(self._store)
        broker = await self._broker(stack)
        self._link = MqttLink(self.hub, broker, self._metrics, shared=self._shard is not None)
        if config.webhook is not None:
            self._webhook = Webhook(self.hub, config.webhook, self._metrics)
        powers = self.act, self._stations.trust, self._stations.shelve
        fleet = Fleet(self.hub, self._store, self._link, *powers)
        outlets = await stack.enter_async_context(AsyncExitStack())
        http_url = await outlets.enter_async_context(
            http_server(config.http, fleet, self._metrics, self._why_not_ready)
        )
        await self._operator.start(outlets)
        stack.push_async_callback(self._stop_stations)
        await self._resume_deliveries()
        saved = await self._store.open_alarms()
        await self._stations.apply(self._share(config), saved)
        self._restore_own_alarms(saved)
        self.hub.publish_status(self._stations.statuses())
        await outlets.enter_async_context(self._link)
        if self._webhook is not None:
            await outlets.enter_async_context(self._webhook)
        caster = self._operator.caster
        self.addresses = Addresses(
            http_url, broker.url, broker.prefix, caster.url if caster else None
        )
        self.timer = asyncio.create_task(self._keep_time())
        stack.callback(self.timer.cancel)
        systemd.notify("READY=1")

    def act(self, alarm_id: str, action: Action, by: str, note: str | None = None) -> Alarm | None:
        """An operator's action on any alarm of this instance, and the alarm as it then is."""
        self._announce(self._board.act(alarm_id, action, by, clock.now(), note))
        return self._board.find(alarm_id) or self._stations.act(alarm_id, action, by, note)

    async def reload(self) -> None:
        """Take the stations from the configuration file anew. A bad file changes nothing."""
        async with self._reloading:
            try:
                config = await asyncio.to_thread(load, self._path)
                await self._stations.apply(self._share(config))
            except Exception as error:
                text = "The configuration is refused, and the old one stays: %s"
                log.error(text, error, exc_info=not isinstance(error, InputError))
                self._metrics.count("reload_refused")
                self._report("reload_refused", f"The old configuration stays: {error}", clock.now())
                return
            self._report("reload_refused", None, clock.now())
            self._warn_of(config)
            for table in Config.model_fields.keys() - {"stations"}:
                if getattr(config, table) != getattr(self._config, table):
                    log.warning("The change to [%s] takes effect at the next start", table)
            self.hub.publish_status(self._stations.statuses())
            log.info("The configuration is reloaded")

    async def _resume_deliveries(self) -> None:
        """What waits in a store that is shared may be another service's."""
        store = self._store
        self._link.announce = self._stations.announce
        undelivered = [] if store.shared else await store.undelivered_alarms()
        self._link.resume(undelivered, store.note_delivered)
        if self._webhook is not None:
            unposted = [] if store.shared else await store.unposted_alarms()
            self._webhook.resume(unposted, store.note_posted)

    async def _broker(self, stack: AsyncExitStack) -> BrokerAddress:
        if self._config.mqtt.url is not None:
            return BrokerAddress.from_config(self._config.mqtt)
        from surefix.publish.mqtt.broker import embedded_broker

        mqtt = self._config.mqtt
        return await stack.enter_async_context(
            embedded_broker(mqtt.embedded_port, mqtt.topic_prefix)
        )

    def _share(self, config: Config) -> list[StationConfig]:
        """A network's stations all go where its name does."""
        shard = self._shard
        return [
            each for each in config.stations if not shard or shard.owns(each.network or each.id)
        ]

    def _warn_of(self, config: Config) -> None:
        for warning in config.warnings():
            log.warning("%s", warning)
        if self._shard and self._shard.count > 1 and config.mqtt.url is None:
            log.warning("Shards see each other only through one broker: set [mqtt] url")

    def _restore_own_alarms(self, saved: list[Alarm]) -> None:
        """The alarms of a station that is configured no longer are closed, unless they may be
        those of another service on the same store."""
        instance, configured = self.hub.instance, {each.id for each in self._config.stations}
        configured |= {each.network for each in self._config.stations if each.network}
        own = [each for each in saved if each["code"] in _OWN_CODES and each["station"] == instance]
        self._board = AlarmBoard(instance, own)
        self._announce(own)
        self._report("reload_refused", None, clock.now())
        for alarm in () if self._store.shared else saved:
            if alarm["code"] not in _OWN_CODES and alarm["station"] not in configured:
                self._announce(AlarmBoard(alarm["station"], [alarm]).close(clock.now()))

    @property
    def compiling(self) -> bool:
        return self._stations.compiling

    def _why_not_ready(self) -> str | None:
        if self.compiling:
            return "compiling the numerical routines"
        if not hasattr(self, "timer") or not self._stations.ready:
            return "a worker is starting"
        return self._link.fault or (None if self._link.connected else "connecting to the broker")

    async def _keep_time(self) -> None:
        last, status_s, skipped = clock.now(), 0.0, False
        while True:
            await asyncio.sleep(TICK_S)
            now = clock.now()
            # After the loop itself was held up, bytes may wait unread: they get a turn first.
            skipped = now.monotonic_s - last.monotonic_s > 2 * TICK_S and not skipped
            if not skipped:
                self._stations.tick(self._config.service.trust_clock)
            self._check_host(clock.step_s(last, now), now)
            if self._recorder is not None:
                self._recorder.flush()
            if now.monotonic_s - status_s > _STATUS_INTERVAL_S - TICK_S / 2:
                status_s = now.monotonic_s
                self.hub.publish_status(self._stations.statuses())
                systemd.notify("WATCHDOG=1")
            last = now

    def _check_host(self, step_s: float, now: Moment) -> None:
        stepped = abs(step_s) > clock.STEP_S
        if stepped:
            self._metrics.count("clock_step")
        cause = f"The host's clock stepped by {step_s:+.1f} s" if stepped else None
        self._report("clock_step", cause, now)
        self._report("store_fault", self._store.fault, now)
        self._report("black_box_fault", self._recorder.fault if self._recorder else None, now)
        archive = self._operator.archive
        self._report("archive_fault", archive.fault if archive else None, now)
        self._report("webhook_fault", self._webhook.fault if self._webhook else None, now)
        if self._link.connected or self._link.fault:
            self._report("broker_fault", self._link.fault, now)
        self._announce(self._board.tick(now))

    def _report(self, code: str, cause: str | None, now: Moment) -> None:
        self._announce(self._board.report(code, cause, now))
        if cause is not None and code in ("clock_step", "reload_refused"):
            self._announce(self._board.reword(code, cause, now))

    def _announce(self, alarms: list[Alarm]) -> None:
        for alarm in alarms:
            self._stations.announce(alarm)

    async def _stop_stations(self) -> None:
        await self._stations.close(within_s=1.2)
        closing = [self._recorder.close(within_s=1.0)] if self._recorder else []
        await asyncio.gather(self._store.flush(), *closing)


@asynccontextmanager
async def running(path: Path, shard: Shard | None = None) -> AsyncIterator[Service]:
    """The service of that configuration file, for as long as the block runs."""
    service = Service(path, shard)
    async with AsyncExitStack() as stack:
        await service.start(stack)
        gc.freeze()  # the collector's full passes would otherwise hold up the loop
        yield service


async def serve(
    path: Path,
    *,
    shard: Shard | None = None,
    announce: Callable[[Addresses], None],
    stop: asyncio.Event | None = None,
) -> None:
    """Run until SIGTERM, SIGINT or `stop`. SIGHUP reloads the stations."""
    loop, stop, hangup = asyncio.get_running_loop(), stop or asyncio.Event(), asyncio.Event()
    for number, event in ((signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, hangup)):
        loop.add_signal_handler(number, event.set)
    async with running(path, shard) as service:
        announce(service.addresses)
        reloading = asyncio.create_task(_reload_at(hangup, service))
        service.timer.add_done_callback(lambda _: stop.set())
        await stop.wait()
        reloading.cancel()
        if service.timer.done():
            service.timer.result()  # without its timer it would raise no alarm, so it must end


async def _reload_at(hangup: asyncio.Event, service: Service) -> None:
    while True:
        await hangup.wait()
        hangup.clear()
        await service.reload()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
