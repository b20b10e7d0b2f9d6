import asyncio
import math

import orjson
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from surefix.publish.deltas import context_of
from tests.support.instance import served


def stream(instance, query="", **options):
    url = f"{instance.url.replace('http', 'ws')}/signalk/v1/stream{query}"
    return connect(url, proxy=None, open_timeout=60, **options)


async def next_delta(websocket):
    async with asyncio.timeout(60):
        delta = orjson.loads(await websocket.recv())
    [update] = delta["updates"]
    return delta["context"], {each["path"]: each["value"] for each in update["values"]}


async def test_discovery_leads_to_the_own_vessels_position(tmp_path):
    async with served(tmp_path, stations=("pilot-1", "tug")) as instance:
        url = (await instance.client.get("/signalk")).json()["endpoints"]["v1"]["signalk-ws"]
        async with connect(url, proxy=None) as websocket:
            hello = orjson.loads(await websocket.recv())
            instance.epoch(station="tug", fix="float")
            instance.epoch()
            context, values = await next_delta(websocket)
    assert context == hello["self"]
    assert context.startswith("vessels.urn:mrn:signalk:uuid:")
    place = {"latitude": -33.85678912, "longitude": 151.21534567, "altitude": 25.432}
    assert values["navigation.position"] == place
    assert values["navigation.courseOverGroundTrue"] == pytest.approx(math.radians(323.13))
    names = ("methodQuality", "integrity", "satellites", "differentialReference")
    assert [values[f"navigation.gnss.{name}"] for name in names] == [
        "RTK fixed integer",
        "Safe",
        11,
        17,
    ]


async def test_an_unsafe_or_lost_position_is_withdrawn(tmp_path):
    path = "notifications.navigation.gnss.noData"
    async with served(tmp_path) as instance, stream(instance) as websocket:
        await websocket.recv()
        instance.epoch(state="unsafe")
        _, unsafe = await next_delta(websocket)
        alarm = instance.alarm("Nothing for 3 s", "no_data")
        _, lost = await next_delta(websocket)
        instance.act(alarm["id"], "acknowledge", "mate")
        _, acknowledged = await next_delta(websocket)
    for values in (unsafe, lost):
        assert (values["navigation.position"], values["navigation.gnss.integrity"]) == (
            None,
            "Unsafe",
        )
    assert lost[path] == {
        "state": "alarm",
        "method": ["visual", "sound"],
        "message": "Nothing for 3 s",
    }
    assert acknowledged[path]["method"] == ["visual"]


async def test_a_client_chooses_its_vessel_and_paths(tmp_path):
    path = "notifications.navigation.gnss.workerFault"
    async with served(tmp_path, stations=("pilot-1", "tug")) as instance:
        instance.alarm(station="tug")
        async with stream(instance, "?station=tug&subscribe=all") as websocket:
            own = orjson.loads(await websocket.recv())["self"]
            assert (await next_delta(websocket))[0] == own
            for malformed in ("{", "[]", '{"context":1}', '{"subscribe":[{"path":7}]}'):
                await websocket.send(malformed)
            request = {
                "context": "*",
                "unsubscribe": [{"path": "*"}],
                "subscribe": [{"path": "notifications.*"}, {"path": "navigation.position"}],
            }
            await websocket.send(orjson.dumps(request).decode())
            assert (await next_delta(websocket))[1][path]["state"] == "alarm"
            instance.epoch()
            context, values = await next_delta(websocket)
            assert (context != own, list(values)) == (True, ["navigation.position"])
        with pytest.raises(InvalidStatus, match="404"):
            await stream(instance, "?station=ferry")


async def test_the_guard_covers_signal_k(tmp_path):
    token = "a-token-of-some-length"
    bearer = {"Authorization": f"Bearer {token}"}
    async with served(tmp_path, token=token) as instance:
        assert (await instance.client.get("/signalk")).status_code == 401
        with pytest.raises(InvalidStatus, match="401"):
            await stream(instance)
        with pytest.raises(InvalidStatus, match="403"):
            await stream(instance, additional_headers=bearer, origin="http://elsewhere.example")
        async with stream(instance, additional_headers=bearer) as websocket:
            assert orjson.loads(await websocket.recv())["name"] == "surefix"


async def test_self_is_the_first_rover_configured(tmp_path):
    async with served(tmp_path, stations=("base", "tug", "barge")) as instance:
        instance.statuses["base"]["role"] = "reference"
        instance.beat()
        api = (await instance.client.get("/signalk")).json()["endpoints"]["v1"]["signalk-http"]
        assert (await instance.client.get(f"{api}self")).json() == context_of("tug")
        async with stream(instance) as websocket:
            assert orjson.loads(await websocket.recv())["self"] == context_of("tug")


@pytest.mark.parametrize("tokens", [{}, {"token": "secret"}])
async def test_anonymous_readers_are_no_operators(tmp_path, tokens):
    async with served(tmp_path, anonymous_read=True, **tokens) as instance:
        client, route = instance.client, f"/api/v1/alarms/{instance.alarm()['id']}/acknowledge"
        async with stream(instance) as websocket:
            assert orjson.loads(await websocket.recv())["name"] == "surefix"
        assert (await client.post(route)).status_code == 403
        for headers, status in (
            ({"Host": "elsewhere.example"}, 403),
            ({"Authorization": "Bearer guess"}, 401),
        ):
            assert (await client.get("/signalk", headers=headers)).status_code == status
        signed = await client.post(route, headers={"Authorization": "Bearer secret"})
        assert signed.status_code == (200 if tokens else 401)
