"""Two instances on one Mosquitto."""

import asyncio

import aiomqtt
import pytest

from surefix.publish.mqtt import peers
from surefix.publish.mqtt.outlet import BrokerAddress
from tests.support.instance import frame_of, served
from tests.support.mosquitto import Mosquitto
from tests.support.wires import until


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(peers, "ANSWER_WITHIN_S", 60.0)
    with Mosquitto(tmp_path) as mosquitto:
        yield BrokerAddress("127.0.0.1", mosquitto.start().port)


def online(instance):
    return {station["id"]: station["online"] for station in instance.hub.stations()}


async def test_an_instance_answers_for_the_other(tmp_path, broker):
    async with (
        served(tmp_path, "a", ["pilot-1"], broker) as a,
        served(tmp_path, "b", ["tug"], broker) as b,
    ):
        alarm = b.alarm(station="tug")
        await until(lambda: a.hub.alarms() == [alarm] and len(online(b)) == 2)
        assert (await a.client.get("/api/v1/stations/tug/position")).status_code == 404
        record = b.epoch(station="tug")
        assert (await a.client.get("/api/v1/stations/tug/solution")).json() == record
        (row,) = (await a.client.get("/api/v1/stations/tug/history")).json()["items"]
        assert row["time_utc"] == record["time_utc"]

        route = f"/api/v1/alarms/{alarm['id']}/acknowledge"
        done = (await a.client.post(route, json={"by": "Ana"})).json()
        assert done["acknowledged_by"] == "Ana"
        assert await b.store.open_alarms() == [done]
        await until(lambda: a.hub.alarms() == [done])
        assert 'station="tug"' not in (await a.client.get("/metrics")).text

        assert not a.link.peers.live_topics()
        async with a.stream("?station=tug&kind=position") as websocket:
            assert a.link.peers.live_topics() == {"surefix/tug/position"}
            arrival = asyncio.create_task(frame_of(websocket, "position"))
            while not arrival.done():
                b.epoch(station="tug")
                await asyncio.sleep(0.05)
            assert arrival.result()["station"] == "tug"


async def test_trust_reaches_the_stations_owner_and_needs_the_operator(tmp_path, broker):
    tokens = {"token": "o" * 24, "read_token": "r" * 24}
    async with (
        served(tmp_path, "a", ["pilot-1"], broker, **tokens) as a,
        served(tmp_path, "b", ["tug"], broker) as b,
    ):
        await until(lambda: len(online(a)) == 2)
        answers = [
            await a.client.post(
                "/api/v1/stations/tug/trust",
                json={"by": "Ana"},
                headers={"Authorization": f"Bearer {token}"},
            )
            for token in tokens.values()
        ]
        assert [answer.status_code for answer in answers] == [200, 403]
        assert (a.trusted, b.trusted) == ([], [("tug", "Ana")])


async def test_an_instance_that_goes_is_offline_until_it_returns(tmp_path, broker):
    async with served(tmp_path, "a", ["pilot-1"], broker) as a:
        async with served(tmp_path, "b", ["tug"], broker) as b:
            alarm = b.alarm(station="tug")
            await until(lambda: a.hub.alarms())
        await until(lambda: online(a) == {"pilot-1": True, "tug": False})
        refused = await a.client.post(f"/api/v1/alarms/{alarm['id']}/acknowledge")
        assert (refused.status_code, refused.json()) == (503, {"detail": "Instance b is offline"})
        async with served(tmp_path, "b", ["tug"], broker):
            await until(lambda: online(a)["tug"])


async def test_rubbish_on_the_broker_is_counted_and_a_retained_request_ignored(tmp_path, broker):
    async with aiomqtt.Client(broker.host, broker.port) as other:
        for topic, body in {
            "surefix/status/x": b"\xff",
            "surefix/status/y": b'{"instance": "y"}',
            "surefix/z/noise": b"[1]",
            "surefix/peers/a/reply": b"{}",
            "surefix/peers/a/request": b"would be counted if it were read",
        }.items():
            await other.publish(topic, body, qos=1, retain=True)
    async with served(tmp_path, "a", ["pilot-1"], broker) as a:
        await until(lambda: a.metric("faults_total", fault="bad_peer_message") == 4)
        await asyncio.sleep(0.1)
        assert a.metric("faults_total", fault="bad_peer_message") == 4
        assert (a.link.fault, online(a)) == (None, {"pilot-1": True})
