"""The example subscribers, run as their users would."""

import asyncio
import os
import sys
from contextlib import asynccontextmanager

from playwright.async_api import expect

from surefix.publish.mqtt.broker import embedded_broker
from tests.support.browser import browser_page
from tests.support.instance import repeating, served
from tests.support.needs import ROOT
from tests.support.wires import serving

EXAMPLES = ROOT / "examples"
PLACE = "-33.8567891 151.2153457"


@asynccontextmanager
async def example(name, *arguments):
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        EXAMPLES / name,
        *arguments,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | {"SUREFIX_TOKEN": "s3cret"},
    )
    try:
        yield process.stdout
    finally:
        process.kill()
        await process.wait()


async def test_the_python_subscribers(tmp_path):
    async with (
        embedded_broker(0) as broker,
        served(tmp_path, broker=broker, read_token="s3cret") as instance,
        example("subscribe_mqtt.py", broker.host, str(broker.port)) as mqtt,
        example("subscribe_websocket.py", instance.url.replace("http", "ws")) as websocket,
    ):
        instance.alarm()
        assert await mqtt.readline() == b"pilot-1 worker_fault raised Too large\n"
        async with repeating(instance.epoch):
            assert await websocket.readline() == b"pilot-1 G02 1C code could hide 2.00 m\n"
            while b"worker_fault" in (line := await mqtt.readline()):
                pass
    assert line.decode() == f"pilot-1 {PLACE} within 0.210 m\n"


async def test_the_browser_subscriber_works_from_an_allowed_origin_only(tmp_path):
    token = "s3cret?>"
    html = (EXAMPLES / "subscribe.html").read_bytes()

    async def web_server(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n" + html)

    async with (
        serving(web_server) as friend,
        serving(web_server) as stranger,
        served(tmp_path, token=token, allowed_origins=[f"http://127.0.0.1:{friend}"]) as instance,
        repeating(instance.epoch),
        browser_page() as page,
    ):
        for port, shown in ((friend, f"{PLACE}: safe"), (stranger, "No connection")):
            await page.goto(f"http://127.0.0.1:{port}/")
            await page.fill("[name=service]", instance.url.replace("http", "ws"))
            await page.fill("[name=token]", token)
            await page.click("button")
            await expect(page.locator("output")).to_have_text(shown)
