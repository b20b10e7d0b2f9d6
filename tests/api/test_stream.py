import asyncio

import orjson
import pytest
from websockets.exceptions import InvalidStatus

from surefix.api import stream
from surefix.publish.hub import Message
from tests.support.instance import frame_of, served
from tests.support.wires import until


async def test_a_client_gets_the_present_state_but_no_old_position(tmp_path):
    async with served(tmp_path) as instance:
        instance.epoch(0)
        alarm = instance.alarm()
        async with instance.stream() as websocket:
            assert (await frame_of(websocket, "status"))["stations"][0]["id"] == "pilot-1"
            assert orjson.loads(await websocket.recv()) == {"kind": "alarm", **alarm}
            record = instance.epoch(1)
            assert await frame_of(websocket, "solution") == {"kind": "solution", **record}


async def test_the_stream_is_filtered_by_station_and_kind(tmp_path):
    async with served(tmp_path, stations=("pilot-1", "tug", "ferry")) as instance:
        async with instance.stream("?station=tug,ferry&kind=position&kind=noise") as websocket:
            for station in instance.statuses:
                instance.epoch(station=station)
            instance.hub.publish(Message("noise", "tug", b'{"version":1}'))
            frames = [orjson.loads(await websocket.recv()) for _ in range(3)]
        with pytest.raises(InvalidStatus, match="422"):
            await instance.stream("?kind=gossip")
    heard = [(frame["kind"], frame["station"]) for frame in frames]
    assert heard == [("position", "tug"), ("position", "ferry"), ("noise", "tug")]


async def test_a_stalled_client_is_dropped_and_counted_while_another_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "STALLED_AFTER_S", 1.0)
    body = orjson.dumps({"filler": "x" * 30_000})
    async with served(tmp_path) as instance, instance.stream("?kind=solution") as healthy:
        stalled = await instance.stream("?kind=solution")
        stalled.transport.pause_reading()
        while not instance.metric("faults_total", fault="stream_stalled"):
            instance.hub.publish(Message("solution", "pilot-1", body))
            assert (await frame_of(healthy, "solution"))["filler"]
            await asyncio.sleep(0.005)
        await until(lambda: instance.metric("stream_clients") == 1)
        stalled.transport.abort()
