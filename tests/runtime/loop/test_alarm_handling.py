"""What alarms have in common, and what an operator does about them."""

import asyncio
import signal
from dataclasses import replace

from surefix.engine.settings import Settings
from surefix.runtime.blackbox import entries
from surefix.runtime.protocol import Plan
from surefix_sim.faults import Outage
from surefix_sim.scenario import Scenario
from tests.runtime.loop.test_live import of_kind, replay
from tests.support.bench import Bench
from tests.support.mosquitto import Mosquitto, subscriber
from tests.support.needs import free_port
from tests.support.service import eventually, service, write_config


def test_a_lost_base_is_the_origin_of_all_that_follows_from_it():
    settings = Settings(max_age_s=2, alert_limit_m=1.0)
    bench = Bench(Plan("a", settings, "rover", "base"))
    bench.simulate(replace(Scenario(systems="GE"), faults=[Outage(11, receiver="base")]), 18)
    bench.wait(4)
    assert {alarm["code"]: alarm["origin"] for alarm in bench.alarms} == {
        "no_corrections": "base",
        "protection_level": "base",
        "no_data": "rover",
    }


def test_shelving_outlives_a_restart_and_then_ends_by_itself():
    plan = Plan("a", Settings(), "rover")
    bench = Bench(plan)
    bench.wait(7)
    bench.tell(entries.Shelved("a", 0.0, "Ana", None))
    bench.tell(entries.Shelved("a", 13.0, "Ana", "New cable"))
    assert bench.states() == [
        ("no_data", "raised"),
        ("no_data", "normal"),
        ("shelved", "acknowledged"),
    ]

    again = Bench(plan, restored=bench.group.watches["a"].board.open_alarms())
    again.wait(19.5)
    assert again.states() == [("shelved", "acknowledged")]
    again.wait(1)
    assert again.states()[1:] == [("shelved", "normal"), ("no_data", "raised")]


async def test_300_stations_on_one_dead_source_are_one_group_and_the_replay_agrees(tmp_path):
    source = f"tcp://127.0.0.1:{free_port()}"
    stations = [{"id": f"s{n}", "rover": source, "epoch_interval_s": 1} for n in range(300)]
    with Mosquitto(tmp_path, "max_queued_messages 0").start() as broker:
        tables = {"mqtt": {"url": broker.url}, "blackbox": {}, "service": {"workers": 1}}
        config = write_config(tmp_path / "s.toml", stations, **tables)
        async with (
            subscriber(broker.port, "surefix/s7/alarms/+") as heard,
            service(config) as running,
        ):

            async def post(route, **body):
                answer = await running.client.post(f"/api/v1{route}", json=body)
                return answer.raise_for_status().json()

            await running.alarm("no_data", station="s299")
            [group] = await running.get("/alarms/groups")
            assert (group["origin"], len(group["stations"])) == (source, 300)
            silenced = await post(f"/alarms/groups/{group['id']}/silence")
            assert [each["state"] for each in silenced] == ["silenced"] * 300
            await post(f"/alarms/groups/{group['id']}/acknowledge", note="Power cut")
            assert (await running.get("/alarms/groups"))[0]["to_acknowledge"] == 0
            await post("/stations/s7/shelve", duration_s=1, by="Ana")
            await running.alarm("no_data", station="s7", state="raised")
            await eventually(lambda: heard.bodies("#")[-1]["state"] == "raised")
            await running.stop(signal.SIGINT)

    published = heard.bodies("#")
    assert "Power cut" in [alarm["note"] for alarm in published]
    assert [a["state"] for a in published if a["code"] == "shelved"] == ["acknowledged", "normal"]
    replayed = await asyncio.to_thread(replay, tmp_path / "blackbox", "--station", "s7")
    assert of_kind(replayed, "alarm") == published
