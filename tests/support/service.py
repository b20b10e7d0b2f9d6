"""`surefix run` as a real process, and receivers that play Stromlo to it."""

import asyncio
import json
import os
import signal
import time
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import httpx
import psutil
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from surefix_sim.outlets import Feed, tcp_server
from tests.support import stromlo
from tests.support.needs import SUREFIX

PATIENCE_S = 240  # the first run compiles


async def eventually(probe, timeout_s=PATIENCE_S):
    """The first true value of `probe`, which may be a coroutine function."""
    async with asyncio.timeout(timeout_s):
        while True:
            value = probe()
            if value := await value if asyncio.iscoroutine(value) else value:
                return value
            await asyncio.sleep(0.05)


def write_config(path, stations, **tables):
    tables = {"http": {"listen": "127.0.0.1:0"}, "mqtt": {"embedded_port": 0}} | tables
    parts = [(f"[{name}]", table) for name, table in tables.items()]
    parts += [("[[stations]]", station) for station in stations]
    lines = [
        line
        for head, table in parts
        for line in [head, *(f"{key} = {json.dumps(v, default=str)}" for key, v in table.items())]
    ]
    path.write_text("\n".join(lines))
    return path


class Running:
    def __init__(self, process):
        self.process = process
        self.log = ""

    async def get(self, route, **query):
        response = await self.client.get(f"/api/v1{route}", params=query)
        return response.json() if response.status_code == 200 else None

    async def is_ready(self):
        return (await self.client.get("/readyz")).status_code == 200

    async def stations(self):
        return {station["id"]: station for station in await self.get("/stations")}

    async def alarm(self, code, **wanted):
        """Waits for an open alarm with these fields."""

        async def find():
            fields = {"code": code, **wanted}.items()
            return next(
                (each for each in await self.get("/alarms") if each.items() >= fields), None
            )

        return await eventually(find)

    async def acknowledge(self, alarm):
        route = f"/api/v1/alarms/{alarm['id']}/acknowledge"
        return (await self.client.post(route, json={"by": "mate"})).raise_for_status().json()

    async def metric(self, sample):
        lines = (await self.client.get("/metrics")).text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(sample))

    async def solves(self, *stations):
        """Waits until each of them has published another position."""

        async def time_of(station):
            return (await self.get(f"/stations/{station}/position") or {}).get("time_utc")

        for station in stations:
            old = (None, await time_of(station))

            async def is_new(station=station, old=old):
                return await time_of(station) not in old

            await eventually(is_new)

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def connect(self, query="", **options):
        url = f"{self.url.replace('http', 'ws')}/api/v1/stream{query}"
        return connect(url, proxy=None, open_timeout=PATIENCE_S, close_timeout=0.1, **options)

    @asynccontextmanager
    async def stream(self, query=""):
        frames = []

        async def listen():
            with suppress(ConnectionClosed):
                async for frame in websocket:
                    frames.append(json.loads(frame))

        async with self.connect(query) as websocket:
            task = asyncio.create_task(listen())
            try:
                yield frames
            finally:
                task.cancel()

    async def stop(self, number=signal.SIGTERM):
        """The exit status, and the seconds that it took."""
        began_s = time.monotonic()
        self.process.send_signal(number)
        return await self.process.wait(), time.monotonic() - began_s

    async def _keep_log(self):
        async for line in self.process.stderr:
            self.log += line.decode()
            print(line.decode(), end="")


@asynccontextmanager
async def service(config, *arguments, **environment):
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        SUREFIX, "run", config, *arguments, stdout=pipe, stderr=pipe, env=os.environ | environment
    )
    running = Running(process)
    logging = asyncio.create_task(running._keep_log())
    try:
        announced = await process.stdout.readline()
        assert announced, await logging or running.log
        running.url = announced.split()[-1].decode()
        async with httpx.AsyncClient(
            base_url=running.url, timeout=PATIENCE_S, trust_env=False
        ) as running.client:
            yield running
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()
        await logging


class Site:
    """Stromlo's base on one TCP port and its rover on others, at five times real speed."""

    def __init__(self, stack):
        self.silent = set()
        self.observations_only = False
        self.base_connections = 0
        self._stack, self._base, self._rovers = stack, Feed(), {}
        self._base.greeting = stromlo.prelude()

    async def station(self, name, **settings):
        feed = self._rovers[name] = Feed()
        rover = await self._serve(feed.relay)
        return {"id": name, "rover": rover, "base": self.base, "date": stromlo.DATE, **settings}

    async def _serve(self, handler):
        port = await self._stack.enter_async_context(tcp_server(handler, "127.0.0.1", 0))
        return f"tcp://127.0.0.1:{port}"

    async def _serve_base(self, reader, writer):
        self.base_connections += 1
        await self._base.relay(reader, writer)

    async def _play(self):
        await self._base.joined.wait()
        for rover, base in stromlo.seconds():
            if self.observations_only:
                rover, base = map(stromlo.without_ephemerides, (rover, base))
            self._base.send(base)
            for name, feed in self._rovers.items():
                if name not in self.silent:
                    feed.send(rover)
            await asyncio.sleep(0.2)


@asynccontextmanager
async def site():
    async with AsyncExitStack() as stack:
        place = Site(stack)
        place.base = await place._serve(place._serve_base)
        stack.callback(asyncio.create_task(place._play()).cancel)
        yield place
