"""The whole service between recorded bytes on TCP and a subscriber on a real Mosquitto."""

import asyncio
import tempfile
import time
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from pathlib import Path

import aiomqtt
import numpy as np
import orjson
import psutil

from surefix.gnss.time import GpsTime
from surefix_sim.outlets import Feed, tcp_server
from tests.support.mosquitto import Mosquitto
from tests.support.service import eventually, service, write_config

WARM_UP_EPOCHS = 10
"""Sent one by one and not measured: they load the compiled functions."""


@dataclass(frozen=True)
class Streams:
    date: str
    interval_s: float
    prelude: bytes
    """The ephemerides, and the base's description."""
    epochs: list[tuple[GpsTime, bytes, bytes]]
    """The time, the rover's bytes and the base's."""
    second_antenna: dict[GpsTime, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Result:
    expected: int
    latencies_ms: np.ndarray
    fixed: int
    cpu_s: float
    peak_mb: float
    """Resident memory, summed over the service and its workers."""

    @property
    def dropped(self):
        return self.expected - len(self.latencies_ms)

    def percentile_ms(self, percent):
        return float(np.percentile(self.latencies_ms, percent))


class _Subscriber:
    """Notes each arrival at once, and parses nothing until the run is over."""

    def __init__(self):
        self.heard = []

    async def listen(self, client):
        async for message in client.messages:
            self.heard.append((time.perf_counter(), message.payload))


async def measure(streams, stations, per_base=1):
    """Every receiver's epoch is written at the same instant, as in a real network."""
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder, "set_tcp_nodelay true").start())
        rovers = [Feed() for _ in range(stations)]
        bases = [Feed() for _ in range(0, stations, per_base)]
        seconds = [Feed() for _ in rovers if streams.second_antenna]
        urls = {}
        for feed in rovers + bases + seconds:
            port = await enter(tcp_server(feed.relay, "127.0.0.1", 0))
            urls[feed] = f"tcp://127.0.0.1:{port}?timeout_s=600"
        tables = [
            {"id": f"s{n}", "rover": urls[feed], "base": urls[bases[n // per_base]]}
            | {"date": streams.date}
            | ({"second_antenna": urls[seconds[n]]} if seconds else {})
            for n, feed in enumerate(rovers)
        ]
        quiet = {"log_level": "error"}
        config = write_config(folder / "s.toml", tables, mqtt={"url": broker.url}, service=quiet)
        running = await enter(service(config))
        client = await enter(aiomqtt.Client("127.0.0.1", broker.port))
        await client.subscribe("surefix/+/position")
        subscriber = _Subscriber()
        stack.callback(asyncio.create_task(subscriber.listen(client)).cancel)
        await eventually(running.is_ready)
        for feed in rovers + bases + seconds:
            await feed.joined.wait()
        for feed in bases:
            feed.send(streams.prelude)
        processes = [psutil.Process(running.process.pid), *running.workers()]
        return await _play(streams, rovers, bases, seconds, subscriber.heard, processes)


async def _play(streams, rovers, bases, seconds, heard, processes):
    def send(epoch):
        for feed in bases:
            feed.send(epoch[2])
        for feed in seconds:
            feed.send(streams.second_antenna[epoch[0]])
        sent_s = []
        for feed in rovers:
            sent_s.append(time.perf_counter())
            feed.send(epoch[1])
        return sent_s

    def cpu_s():
        return sum(sum(process.cpu_times()[:2]) for process in processes)

    for count, epoch in enumerate(streams.epochs[:WARM_UP_EPOCHS], start=1):
        send(epoch)
        await eventually(lambda count=count: len(heard) >= count * len(rovers))
    heard.clear()
    sent_s, peak_bytes, began_cpu_s, began_s = {}, 0, cpu_s(), time.perf_counter()
    for count, epoch in enumerate(streams.epochs[WARM_UP_EPOCHS:], start=1):
        await asyncio.sleep(began_s + count * streams.interval_s - time.perf_counter())
        peak_bytes = max(peak_bytes, sum(process.memory_info().rss for process in processes))
        sent_s[epoch[0].iso_utc()] = send(epoch)
    expected = len(sent_s) * len(rovers)
    for _ in range(100):
        await asyncio.sleep(0.1 if len(heard) < expected else 0)
    used_s = cpu_s() - began_cpu_s
    latencies_s, fixed = [], 0
    for at_s, payload in heard:
        record = orjson.loads(payload)
        latencies_s.append(at_s - sent_s[record["time_utc"]][int(record["station"][1:])])
        fixed += record["fix"] == "fixed"
        assert not seconds or record["attitude"]["heading_deg"] is not None, record["attitude"]
    return Result(expected, 1e3 * np.array(latencies_s), fixed, used_s, peak_bytes / 1e6)
