"""Groups, notes and shelving, on one instance and across two."""

import asyncio
import json

import pytest
from websockets.asyncio.client import connect

from surefix.publish.mqtt.outlet import BrokerAddress
from tests.support.instance import served
from tests.support.mosquitto import Mosquitto
from tests.support.wires import until

BASE = "tcp://base:1"


async def test_a_group_that_spans_two_instances_is_acknowledged_at_once(tmp_path):
    with Mosquitto(tmp_path).start() as broker:
        address = BrokerAddress("127.0.0.1", broker.port)
        async with (
            served(tmp_path, "a", ["one"], address) as a,
            served(tmp_path, "b", ["two"], address) as b,
        ):
            a.alarm("No base", "base_position", "one", BASE)
            b.alarm("Too wide", "protection_level", "two", BASE)
            b.alarm("Moved", "station_moved", "two")
            await until(lambda: len(a.hub.alarms()) == 3)
            shared, alone = (await a.client.get("/api/v1/alarms/groups")).json()
            assert (shared["origin"], shared["stations"]) == (BASE, ["one", "two"])
            assert (shared["priority"], shared["to_acknowledge"]) == ("alarm", 2)
            assert (alone["origin"], alone["codes"]) == (None, ["station_moved"])

            route = f"/api/v1/alarms/groups/{shared['id']}/acknowledge"
            done = (await a.client.post(route, json={"note": "Called the port"})).json()
            assert [(each["state"], each["note"]) for each in done] == [
                ("acknowledged", "Called the port")
            ] * 2
            assert b.boards["two"].find(alone["id"])["state"] == "raised"

            await a.client.post("/api/v1/stations/two/shelve", json={"duration_s": 60})
            assert [each["code"] for each in b.boards["two"].open_alarms()] == ["shelved"]


async def test_a_dead_instance_s_alarm_can_be_acknowledged_and_its_many_stations_stay(tmp_path):
    many = [f"buoy-{number}" for number in range(400)]
    with Mosquitto(tmp_path).start() as broker:
        address = BrokerAddress("127.0.0.1", broker.port)
        async with (
            served(tmp_path, "a", ["one"], address) as a,
            served(tmp_path, "b", many, address) as b,
        ):
            await until(lambda: len(a.hub.stations()) == 401)
            b.link._task.cancel()
            await until(
                lambda: a.hub.alarms() and b'"stations":[]' in a.hub.newest("status", "b").body
            )
            assert [each["online"] for each in a.hub.stations()].count(False) == 400
            [down] = a.hub.alarms()
            answer = await a.client.post(f"/api/v1/alarms/{down['id']}/acknowledge")
            assert (answer.json()["code"], answer.json()["state"]) == (
                "service_down",
                "acknowledged",
            )


async def test_a_note_is_kept_even_if_somebody_has_acknowledged_already(tmp_path):
    async with served(tmp_path) as instance:
        route = f"/api/v1/alarms/{instance.alarm()['id']}/acknowledge"
        for by, note in (("Ana", "=Seen"), ("Bo", "Cable\nreplaced"), ("Bo", None)):
            alarm = (await instance.client.post(route, json={"by": by, "note": note})).json()
        assert (alarm["acknowledged_by"], alarm["revision"]) == ("Ana", 3)
        history = (await instance.client.get("/api/v1/alarms/history")).json()["items"]
        assert [each["note"] for each in history] == [None, "=Seen", "Cable\nreplaced"]
        assert "'=Seen" in (await instance.client.get("/api/v1/alarms/history?format=csv")).text


async def test_a_body_that_is_not_called_json_is_refused_with_the_remedy(tmp_path):
    async with served(tmp_path) as instance:
        route, body = f"/api/v1/alarms/{instance.alarm()['id']}/acknowledge", b'{"by": "Ana"}'
        as_curl = {"Content-Type": "application/x-www-form-urlencoded"}
        answer = await instance.client.post(route, content=body, headers=as_curl)
        assert answer.status_code == 415 and "Content-Type: application/json" in answer.text
        assert (await instance.client.post(route, content=body)).json()["acknowledged_by"] == "Ana"


@pytest.mark.parametrize(
    ("station", "body", "status"),
    [
        ("pilot-1", {}, 422),
        ("pilot-1", {"duration_s": 0}, 422),
        ("pilot-1", {"duration_s": 1e9}, 422),
        ("pilot-1", {"duration_s": 60, "note": "x" * 1001}, 422),
        ("nobody", {"duration_s": 60}, 404),
    ],
)
async def test_shelving_needs_a_station_and_an_end(tmp_path, station, body, status):
    async with served(tmp_path) as instance:
        answer = await instance.client.post(f"/api/v1/stations/{station}/shelve", json=body)
        assert answer.status_code == status and not instance.hub.alarms()


async def test_signal_k_withdraws_the_position_of_a_shelved_station_that_falls_silent(tmp_path):
    async with served(tmp_path) as instance, asyncio.timeout(60):
        instance.shelve("pilot-1", 60.0, "Ana", None)
        instance.statuses["pilot-1"]["data_age_s"] = 61.0
        url = f"{instance.url.replace('http', 'ws')}/signalk/v1/stream"
        async with connect(url, proxy=None) as websocket:
            while "navigation.position" not in (frame := await websocket.recv()):
                pass
    values = json.loads(frame)["updates"][0]["values"]
    assert {"path": "navigation.position", "value": None} in values
