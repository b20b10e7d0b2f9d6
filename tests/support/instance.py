"""An instance's real outlets, fed by the test instead of by receivers."""

import asyncio
import time
from contextlib import AsyncExitStack, asynccontextmanager

import httpx
import orjson
from websockets.asyncio.client import connect

from surefix.alarms import AlarmBoard, Moment
from surefix.api.fleet import Fleet
from surefix.api.server import http_server
from surefix.config.schema import HttpConfig
from surefix.publish.hub import Hub, Message
from surefix.publish.metrics import Metrics
from surefix.publish.mqtt.outlet import MqttLink
from surefix.store.history import history_row
from surefix.store.store import Store
from tests.support.bridge import vessel_record


def now():
    return Moment(time.monotonic(), time.time())


def station_status(station, instance="a", **changes):
    source = {"role": "rover", "name": "tcp://x:1", "connected": True, "error": None}
    return {
        "id": station,
        "name": station,
        "instance": instance,
        "online": True,
        "role": "rover",
        "mode": "rtk",
        "motion": "kinematic",
        "receiver": None,
        "alert_limit_m": 2.5,
        "time_utc": "2026-06-22T03:46:22.000Z",
        "fix": "fixed",
        "state": "safe",
        "hpl_m": 0.21,
        "data_age_s": 0.1,
        "stale_after_s": 60.0,
        "epochs": 7,
        "dropped_epochs": 2,
        "sources": [{**source, "bytes": 900, "skipped": 1}],
        **changes,
    }


class Instance:
    def __init__(self, name="a", stations=("pilot-1",)):
        self.hub = Hub(name)
        self.metrics = Metrics(self.hub)
        self.statuses = {station: station_status(station, name) for station in stations}
        self.boards = {station: AlarmBoard(station) for station in stations}
        self.trusted = []
        self.store = self.link = self.not_ready = None
        self.beat()

    def beat(self):
        self.hub.publish_status(list(self.statuses.values()))

    def epoch(self, second=0, station="pilot-1", **options):
        return self.publish_record(vessel_record(second, **options) | {"station": station})

    def publish_record(self, record):
        position = {key: value for key, value in record.items() if key != "channels"}
        self.hub.publish(Message("position", record["station"], orjson.dumps(position)))
        self.hub.publish(Message("solution", record["station"], orjson.dumps(record)))
        if self.store is not None:
            self.store.add_solution(history_row(record))
        return record

    def alarm(self, cause="Too large", code="worker_fault", station="pilot-1", origin=None):
        """Raise an alarm or, with None, end its cause."""
        (alarm,) = self._announce(self.boards[station].report(code, cause, now(), origin=origin))
        return alarm

    def act(self, alarm_id, action, by, note=None):
        for board in self.boards.values():
            self._announce(board.act(alarm_id, action, by, now(), note))
        return next((each for each in self.hub.alarms() if each["id"] == alarm_id), None)

    def shelve(self, station, duration_s, by, note):
        return self._announce(self.boards[station].shelve(duration_s, by, note, now()))

    def trust(self, station, by):
        self.trusted.append((station, by))

    def metric(self, name, **labels):
        return self.metrics.registry.get_sample_value(f"surefix_{name}", labels)

    def stream(self, query="", **options):
        url = f"{self.url.replace('http', 'ws')}/api/v1/stream{query}"
        return connect(url, proxy=None, open_timeout=60, **options)

    def _announce(self, alarms):
        for alarm in alarms:
            self.hub.publish_alarm(alarm)
            if self.store is not None:
                self.store.save_alarm(alarm)
        return alarms


@asynccontextmanager
async def served(folder, name="a", stations=("pilot-1",), broker=None, **http):
    """An Instance with a store, HTTP on a free port, a heartbeat, and `.client` to ask it."""
    instance = Instance(name, stations)
    config = HttpConfig.model_validate({"listen": "127.0.0.1:0", **http})

    async def beat():
        while True:
            await asyncio.sleep(0.25)
            instance.beat()

    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        instance.store = await enter(Store(folder / f"{name}.db", 3600))
        if broker is not None:
            instance.link = await enter(
                MqttLink(instance.hub, broker, instance.metrics, shared=True)
            )
        fleet = Fleet(
            instance.hub,
            instance.store,
            instance.link,
            instance.act,
            instance.trust,
            instance.shelve,
        )
        instance.url = await enter(
            http_server(config, fleet, instance.metrics, lambda: instance.not_ready)
        )
        instance.client = await enter(
            httpx.AsyncClient(base_url=instance.url, timeout=60, trust_env=False, verify=False)
        )
        instance.heart = asyncio.create_task(beat())
        stack.callback(instance.heart.cancel)
        yield instance


async def frame_of(websocket, kind):
    async with asyncio.timeout(60):
        while (frame := orjson.loads(await websocket.recv()))["kind"] != kind:
            pass
    return frame


@asynccontextmanager
async def repeating(publish):
    async def repeat():
        for second in range(10**6):
            publish(second)
            await asyncio.sleep(0.2)

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        task.cancel()
