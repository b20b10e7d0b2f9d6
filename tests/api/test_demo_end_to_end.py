"""`surefix demo` through a browser, and its real messages against the published descriptions.

They share one run, because the demo plays in real time.
"""

import asyncio
import re
import signal
from contextlib import asynccontextmanager

import httpx
import orjson
from jsonschema import Draft202012Validator
from playwright.async_api import expect
from websockets.asyncio.client import connect

from surefix.publish.topics import KINDS
from tests.support.browser import browser_page
from tests.support.mosquitto import subscriber
from tests.support.needs import ROOT, SUREFIX


@asynccontextmanager
async def demo():
    ports = ["--http-port", "0", "--mqtt-port", "0"]
    process = await asyncio.create_subprocess_exec(
        SUREFIX, "demo", *ports, stdout=asyncio.subprocess.PIPE
    )
    try:
        welcome = (await process.stdout.readuntil(b"WebSocket")).decode()
        url, port = re.search(r"(http://\S+)/\s.*?mqtt://[\d.]+:(\d+)", welcome, re.DOTALL).groups()
        yield process, url, int(port)
    finally:
        if process.returncode is None:
            process.terminate()
        await process.communicate()


def check(document, schema, body):
    """Also refuses any field that the description does not name."""
    shapes = document["components"]["schemas"]
    closed = {name: {"additionalProperties": False} | shape for name, shape in shapes.items()}
    Draft202012Validator(schema | {"components": {"schemas": closed}}).validate(body)


async def test_the_demo():
    async with (
        browser_page() as page,
        demo() as (process, url, port),
        subscriber(port) as heard,
        httpx.AsyncClient(base_url=url, timeout=60, trust_env=False) as client,
    ):
        await page.goto(url)
        await expect(page.locator("#fleet li")).to_have_text(
            [
                *(re.compile(f"{name}.*Reference station") for name in ("Harbour", "Mole", "Pier")),
                re.compile("Pilot boat.*Rover"),
            ]
        )
        await expect(page.locator("#readouts")).to_contain_text("RTK fixed", timeout=240_000)
        await expect(page.locator("#station-state")).to_have_text("Safe")
        for drawn in ("#track .own-ship", "#bounds .protection", "#sky .satellite", "#mdb .bar"):
            await expect(page.locator(drawn).first).to_be_visible()

        await expect(page.locator("#readouts")).to_contain_text(
            re.compile(r"Heading .* over (4\.0|3\.9)")
        )

        alarm = page.locator(".alarm[data-code=station_moved]")
        await expect(alarm).to_contain_text("Pier reference station", timeout=200_000)
        await alarm.get_by_role("link").click()
        for drawn in ("#displacement .curve", "#ratio .curve", "#noise path.curve", "#quality tr"):
            await expect(page.locator(drawn).first).to_be_attached()
        await alarm.get_by_role("button", name="Acknowledge").click()
        await expect(alarm.get_by_role("button", name="Acknowledge")).to_be_hidden()
        log = (await client.get("/api/v1/alarms/history?station=pier")).json()["items"]
        done = next(each for each in log if each["acknowledged"])
        assert (done["code"], done["acknowledged_by"]) == ("station_moved", "operator at 127.0.0.1")

        await expect(page.locator("#station-state")).to_have_text("Moved")
        await page.click("#network-link")
        await expect(page.locator("#stations .badge")).to_have_text(["Moved", "Sound", "Sound"])
        await expect(page.locator(".baseline[data-fix=fixed]")).to_have_count(3)
        await page.locator(".marker[data-state=unsafe] path").click()
        await expect(page.locator("#station-name")).to_have_text("Pier reference station")

        await check_routes(client, done["id"])
        await check_messages(client, list(heard))

        process.send_signal(signal.SIGTERM)
        await expect(page.locator("#lost")).to_be_visible()
        await expect(page.locator("#station-state")).to_have_text("Stale")
        await expect(page.locator("#fleet .badge")).to_have_text(["Stale"] * 4)
        assert await process.wait() == 0


async def check_routes(client, alarm_id):
    document = (await client.get("/openapi.json")).json()
    manual = (ROOT / "docs/reference/messages.md").read_text()
    routes = {path: each for path, each in document["paths"].items() if path.startswith("/api/")}
    assert len(routes) >= 13
    for path, operations in routes.items():
        ((method, operation),) = operations.items()
        url = path.format(station="pier", alarm_id=alarm_id)
        body = {"duration_s": 1} if path.endswith("/shelve") else None
        response = await client.request(method, url, json=body)
        response.raise_for_status()
        if described := operation["responses"]["200"]["content"].get("application/json"):
            check(document, described["schema"], response.json())
        assert (
            f"`{method.upper()} {re.sub('{.*}', '<id>', path.removeprefix('/api/v1'))}`" in manual
        )
    example = orjson.loads(re.search("```json(.*?)```", manual, re.DOTALL)[1])
    check(document, {"$ref": "#/components/schemas/Alarm"}, example)


async def check_messages(client, heard):
    document = (await client.get("/asyncapi.json")).json()
    channels = document["channels"]
    for kind in KINDS:
        topic = re.sub(r"{\w+}", "+", channels[kind]["address"])
        messages = [each for each in heard if each.topic.matches(topic)]
        for message in (messages[0], messages[-1]):
            assert message.qos == document["operations"][kind]["bindings"]["mqtt"]["qos"]
            schema = channels[kind]["messages"][kind]["payload"]
            check(document, schema, orjson.loads(message.payload))

    address = f"{str(client.base_url).replace('http', 'ws')}{channels['stream']['address']}"
    unseen = set(KINDS - {"event"})
    async with connect(address, proxy=None, open_timeout=60, max_queue=None) as stream:
        while unseen:
            frame = orjson.loads(await stream.recv())
            schema = channels["stream"]["messages"][frame["kind"]]["payload"]
            Draft202012Validator(schema | {"components": document["components"]}).validate(frame)
            unseen.discard(frame["kind"])
