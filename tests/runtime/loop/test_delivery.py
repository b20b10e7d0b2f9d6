"""Alarms on their way out of a real service: to a broker, a webhook, systemd and a backup."""

import asyncio
import json
import re
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing

from surefix_sim.outlets import Feed, tcp_server
from surefix_sim.rtcm import ReceiverStream
from surefix_sim.scenario import Scenario
from tests.support.mosquitto import Mosquitto, subscriber
from tests.support.needs import SUREFIX, free_port
from tests.support.service import eventually, service, write_config
from tests.support.wires import serving


def silent_station():
    return {"id": "a", "rover": f"tcp://127.0.0.1:{free_port()}", "epoch_interval_s": 0.2}


async def test_500_stations_reach_the_broker_and_so_does_the_service_s_death(tmp_path):
    feed, sky = Feed(), Scenario(systems="G")
    feed.greeting = ReceiverStream(sky, "rover").encode(next(sky.steps()))
    async with tcp_server(feed.relay, "127.0.0.1", 0) as port:
        common = {"rover": f"tcp://127.0.0.1:{port}", "date": "2025-06-03"}
        stations = [{"id": f"buoy-{number}", **common} for number in range(500)]
        with Mosquitto(tmp_path, "max_queued_messages 0").start() as broker:
            tables = {
                "mqtt": {"url": broker.url, "topic_prefix": "port/gnss"},
                "service": {"instance": "one", "workers": 1},
            }
            config = write_config(tmp_path / "s.toml", stations, **tables)
            async with (
                subscriber(broker.port, "port/gnss/+/alarms/+") as alarms,
                subscriber(broker.port, "port/gnss/+/position") as positions,
                subscriber(broker.port, "port/gnss/status/+") as statuses,
            ):
                async with service(config) as running:
                    await eventually(lambda: len({each.topic.value for each in positions}) == 500)
                    await eventually(lambda: len(alarms.bodies("+/+/+/alarms/no_data")) >= 500)
                    assert len(json.loads(statuses[-1].payload)["stations"]) == 500
                    described = (await running.client.get("/asyncapi.json")).json()
                    assert described["channels"]["alarm"]["address"].startswith("port/gnss/")
                    await running.stop(signal.SIGKILL)

                def down():
                    return alarms.bodies("port/gnss/one/alarms/service_down")

                await eventually(lambda: down() and down()[-1]["active"])
                await eventually(lambda: not json.loads(statuses[-1].payload)["online"])
                will, raised = json.loads(statuses[-1].payload), down()[-1]
                assert will.keys() == json.loads(statuses[0].payload).keys()

                async with service(write_config(config, stations[:1], **tables)) as running:
                    await eventually(lambda: down()[-1]["state"] == "normal")
                    assert (await running.stop())[0] == 0
                await eventually(lambda: json.loads(statuses[-1].payload)["online"] is False)
                assert (down()[-1]["id"], down()[-1]["active"]) == (raised["id"], False)


async def test_what_a_broker_denies_and_a_webhook_misses_is_delivered_after_a_restart(tmp_path):
    rules, posts, status = tmp_path / "rules", [], [503]
    rules.write_text("topic read surefix/#\n")

    async def hook(reader, writer):
        head = (await reader.readuntil(b"\r\n\r\n")).decode()
        body = await reader.readexactly(int(re.search(r"Content-Length: (\d+)", head)[1]))
        posts.extend([(head, json.loads(body))] * (status[0] == 200))
        writer.write(b"HTTP/1.1 %d X\r\nConnection: close\r\n\r\n" % status[0])

    def states(bodies):
        seen = {(a["revision"], a["state"]): 0 for a in bodies if a.get("code") == "no_data"}
        return [state for _, state in seen]

    with Mosquitto(tmp_path, f"acl_file {rules}").start() as broker:
        async with serving(hook) as port, subscriber(broker.port, "surefix/+/alarms/+") as heard:
            url = f"http://127.0.0.1:{port}"
            webhook = {"url": url, "token": "t0ken", "retries": 99}
            webhook |= {"heartbeat_s": 0.5, "heartbeat_url": f"{url}/pulse"}
            tables = {"mqtt": {"url": broker.url}, "webhook": webhook, "service": {"instance": "i"}}
            config = write_config(tmp_path / "s.toml", [silent_station()], **tables)
            async with service(config) as running:
                assert "Not authorized" in (await running.alarm("broker_fault"))["message"]
                await running.acknowledge(await running.alarm("no_data"))
                assert "Not authorized" in (await running.client.get("/readyz")).text
                await running.stop(signal.SIGKILL)
            assert not heard and not posts

            rules.write_text("topic readwrite surefix/#\n")
            broker.process.send_signal(signal.SIGHUP)
            status[0] = 200
            async with service(config) as running:
                await running.alarm("broker_fault", state="rectified")
                await eventually(lambda: "acknowledged" in states(heard.bodies("#")))
                await eventually(lambda: "acknowledged" in states(body for _, body in posts))
                await eventually(lambda: sum("/pulse" in head for head, _ in posts) > 1)
                await running.stop()
    for bodies in (heard.bodies("#"), [body for _, body in posts]):
        assert states(bodies)[0] == "raised"
    head, beat = next(post for post in posts if "/pulse" in post[0])
    assert (beat["kind"], beat["instance"], "t0ken" in head) == ("heartbeat", "i", False)
    with closing(sqlite3.connect(tmp_path / "surefix.db")) as store:
        assert store.execute("SELECT unposted FROM alarm_log").fetchone() == (0,)


async def test_the_watchdog_is_fed_and_a_live_store_is_copied_whole(tmp_path):
    def backup(*arguments):
        command = [SUREFIX, "backup", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    config, name = write_config(tmp_path / "s.toml", [silent_station()]), f"surefix{free_port()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        async with service(config, NOTIFY_SOCKET=f"@{name}") as running:
            told = [await asyncio.to_thread(systemd.recv, 100) for _ in range(3)]
            assert told == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            assert (await running.client.head("/healthz")).status_code == 200
            alarm = await running.acknowledge(await running.alarm("no_data"))
            done = await asyncio.to_thread(backup, "s.toml", "copy.db")
            assert done.returncode == 0, done.stderr

    assert [path.name for path in tmp_path.glob("*copy*")] == ["copy.db"]
    with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
        [(body,)] = copy.execute("SELECT body FROM open_alarms")
    assert json.loads(body)["acknowledged_utc"] == alarm["acknowledged_utc"]
    for arguments, complaint in [
        (["surefix.db", "copy.db"], "--overwrite"),
        (["surefix.db", "surefix.db", "--overwrite"], "the store itself"),
        (["absent.db", "new.db"], "no such store"),
        (["surefix.db", "absent/new.db"], "No such file"),
        (["surefix.db-lock", "copy.db", "--overwrite"], "not a Surefix store"),
    ]:
        done = await asyncio.to_thread(backup, *arguments)
        assert done.returncode == 2 and complaint in done.stderr
    assert (tmp_path / "copy.db").stat().st_size > 0
