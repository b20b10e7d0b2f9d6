"""A real Mosquitto on a free loopback port, and a subscriber that notes what it hears."""

import asyncio
import getpass
import socket
import subprocess
import time
from contextlib import asynccontextmanager, suppress

import aiomqtt
import orjson

from tests.support.needs import free_port, program


class Mosquitto:
    """`settings` are further lines of its configuration."""

    def __init__(self, folder, *settings, anonymous=True):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self._file = folder / "mosquitto.conf"
        lines = [
            f"user {getpass.getuser()}",
            f"persistence_location {folder}/",
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {str(anonymous).lower()}",
        ]
        self._file.write_text("\n".join([*lines, *settings, ""]))

    def start(self):
        command = [program("mosquitto"), "-c", self._file]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        while self.process.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return self
            time.sleep(0.01)
        raise RuntimeError("Mosquitto did not start")

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process is not None:
            self.process.kill()
            self.process.wait()


class Heard(list):
    def bodies(self, topic):
        return [orjson.loads(each.payload) for each in self if each.topic.matches(topic)]


@asynccontextmanager
async def subscriber(port, topic="surefix/#", **options):
    heard = Heard()

    async def listen():
        with suppress(aiomqtt.MqttError):
            async for message in client.messages:
                heard.append(message)

    async with aiomqtt.Client("127.0.0.1", port, timeout=60, **options) as client:
        task = asyncio.create_task(listen())
        await client.subscribe(topic, qos=1)
        try:
            yield heard
        finally:
            task.cancel()
