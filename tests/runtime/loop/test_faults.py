"""The service, as real processes, through the faults of an unattended life."""

import asyncio
import resource
import signal
import sqlite3
from contextlib import closing

import psutil

from tests.support.mosquitto import Mosquitto, subscriber
from tests.support.needs import free_port
from tests.support.service import eventually, service, site, write_config
from tests.support.wires import serving

SABOTAGE = """
import pathlib, sys, time

here = pathlib.Path(__file__).parent
true_time = time.time
time.time = lambda: true_time() + 3600 * (here / "step").exists()

if "surefix.runtime.worker" in sys.orig_argv:
    from surefix.engine.engine import Engine

    process = Engine.process

    def failing(*arguments):
        record = process(*arguments)
        return 1 / 0 if (here / record["station"]).exists() else record

    Engine.process = failing
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


async def test_faults_of_the_host_are_reported_and_positions_go_on(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SABOTAGE)
    async with site() as place:
        stations = [await place.station("sound"), await place.station("faulty")]
        config = write_config(tmp_path / "s.toml", stations, service={"workers": 1}, blackbox={})
        async with service(config, PYTHONPATH=str(tmp_path)) as running:
            await running.solves("sound", "faulty")
            assert place.base_connections == 1
            stalled = await running.connect(max_queue=1, ping_interval=None)

            (tmp_path / "faulty").touch()
            alarm = await running.alarm("engine_fault", station="faulty", active=True)
            assert "ZeroDivisionError" in alarm["message"]
            await running.solves("sound")
            (tmp_path / "faulty").unlink()
            await running.alarm("engine_fault", state="rectified")
            assert running.log.count("Traceback") == 1

            with closing(sqlite3.connect(tmp_path / "surefix.db", timeout=60)) as rival:
                rival.execute("BEGIN IMMEDIATE")
                assert "locked" in (await running.alarm("store_fault", active=True))["message"]
                await running.solves("sound", "faulty")
            await running.alarm("store_fault", state="rectified")

            limit = psutil.Process(running.process.pid).rlimit
            usual = limit(resource.RLIMIT_FSIZE)
            limit(resource.RLIMIT_FSIZE, (0, usual[1]))  # no file can grow, as on a full disk
            await running.alarm("store_fault", active=True)
            await running.alarm("black_box_fault", active=True)
            await running.solves("sound", "faulty")
            limit(resource.RLIMIT_FSIZE, usual)

            (tmp_path / "step").touch()
            assert "+3600.0 s" in (await running.alarm("clock_step"))["message"]
            await running.solves("sound", "faulty")
            await running.alarm("black_box_fault", state="rectified")

            await eventually(
                lambda: running.metric('surefix_dropped_messages_total{outlet="stream"')
            )
            await running.solves("sound")
            logged = (await running.get("/alarms/history"))["items"]
            assert [each["code"] for each in logged].count("black_box_fault") >= 1
            assert not [
                e for e in logged if e["code"] == "engine_fault" and e["station"] == "sound"
            ]
            status, took_s = await running.stop()
            assert status == 0 and took_s < 5
            stalled.transport.abort()


async def test_a_dead_worker_is_restarted_and_only_its_stations_notice(tmp_path):
    async with site() as place:
        stations = [await place.station("a"), await place.station("b")]
        config = write_config(tmp_path / "s.toml", stations, service={"workers": 2})
        async with service(config) as running:
            await running.solves("a", "b")
            victim, bystander = running.workers()
            place.observations_only = True  # the new worker must do with the old one's ephemerides
            victim.kill()
            alarm = await running.alarm("worker_fault", state="rectified")
            assert "signal 9" in alarm["message"]
            await running.solves("a", "b")
            alarms = await running.get("/alarms")
            assert [each for each in alarms if each["code"] == "worker_fault"] == [alarm]
            assert bystander in running.workers() and len(running.workers()) == 2
            assert place.base_connections == 1

            async def is_fixed():
                return (await running.stations())[alarm["station"]]["fix"] == "fixed"

            await eventually(is_fixed, 20)


async def test_after_kill_9_alarms_acknowledgements_and_noise_are_back(tmp_path):
    async with site() as place:
        stations = [await place.station("a", alert_limit_m=0.001)]
        config = write_config(tmp_path / "s.toml", stations, service={"workers": 1})
        async with service(config) as running:
            seen = await running.acknowledge(await running.alarm("protection_level", active=True))

            async def learned():
                model = await running.get("/stations/a/noise")
                return model if model and any(s["samples"] for s in model["signals"]) else None

            await eventually(learned)
            place.silent.add("a")
            unseen = await running.alarm("no_data", active=True)
            noise = await learned()
            await running.acknowledge(seen)  # returns once the store has committed
            [worker] = running.workers()
            await running.stop(signal.SIGKILL)
            await eventually(lambda: has_ended(worker))
        with closing(sqlite3.connect(tmp_path / "surefix.db")) as store:
            assert store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        async with service(config) as running:
            assert await running.get("/stations/a/noise") == noise
            await eventually(running.is_ready)
            assert await running.alarm("no_data", id=unseen["id"], state="raised")
            place.silent.clear()
            await running.alarm("no_data", id=unseen["id"], state="rectified")
            assert await running.alarm("protection_level") == seen
            assert seen["acknowledged_by"] == "mate"


async def test_the_broker_is_down_at_the_start_and_later_restarts(tmp_path):
    session = {"identifier": "watch", "clean_session": False}
    with Mosquitto(tmp_path, "persistence true").start() as broker:
        async with subscriber(broker.port, **session):
            pass
        broker.stop()
        async with site() as place:
            stations = [await place.station("a")]
            config = write_config(tmp_path / "s.toml", stations, mqtt={"url": broker.url})
            async with service(config) as running:
                for _ in range(2):
                    await running.solves("a")
                    await running.alarm("broker_fault", active=True)
                    assert not await running.is_ready()
                    place.silent.add("a")
                    lost = await running.acknowledge(await running.alarm("no_data", active=True))
                    missed_utc = (await running.stations())["a"]["time_utc"]
                    broker.start()
                    async with subscriber(broker.port, **session) as heard:
                        await eventually(running.is_ready)
                        place.silent.clear()

                        def states(lost=lost, heard=heard):
                            alarms = heard.bodies("surefix/a/alarms/no_data")
                            return [each["state"] for each in alarms if each["id"] == lost["id"]]

                        await eventually(lambda: "normal" in states())
                        assert {"raised", "acknowledged"} < set(states())
                        positions = heard.bodies("surefix/a/position")
                        assert min(each["time_utc"] for each in positions) > missed_utc
                    broker.stop()


async def test_a_reload_changes_only_the_stations_that_changed(tmp_path):
    async with site() as place:
        stays = await place.station("stays", antenna_height_m=0.0)  # a late one costs the fix
        goes = await place.station("goes", alert_limit_m=0.001)
        nmea_port = free_port()
        comes = await place.station("comes", nmea=[f"tcp-server://127.0.0.1:{nmea_port}"])

        def configure(*stations):
            return write_config(tmp_path / "s.toml", stations, service={"workers": 1})

        async def reload(*stations):
            configure(*stations)
            running.process.send_signal(signal.SIGHUP)

        async with service(configure(stays, goes)) as running, running.stream() as frames:
            await running.alarm("protection_level", station="goes")
            await reload(stays | {"mode": "rkt"})
            await running.alarm("reload_refused", active=True)
            taken = place.base.replace("tcp", "tcp-server")
            await reload(stays | {"nmea": [taken]})
            await eventually(lambda: running.log.count("is refused") == 2)
            await running.solves("stays", "goes")

            await reload(stays, comes | {"alert_limit_m": 0.001})
            alarm = await running.alarm("protection_level", station="comes")
            assert (await running.stations()).keys() == {"stays", "comes"}
            assert {each["station"] for each in await running.get("/alarms")} <= {"stays", "comes"}
            assert place.base_connections == 1

            reader, writer = await asyncio.open_connection("127.0.0.1", nmea_port)
            await reader.readuntil(b"GGA")
            await reader.readuntil(b"GRS")
            await reload(stays, comes)
            await running.alarm("protection_level", id=alarm["id"], state="rectified")
            await reader.readuntil(b"ALF")
            writer.close()

        own = [each for each in frames if each["kind"] == "position" and each["station"] == "stays"]
        fixes = [each["fix"] for each in own]
        assert set(fixes[fixes.index("fixed") :]) == {"fixed"}


async def test_two_shards_show_one_fleet_and_survive_each_other(tmp_path):
    with Mosquitto(tmp_path).start() as broker:
        async with site() as place:
            stations = [await place.station(name, alert_limit_m=0.001) for name in ("a", "b", "c")]
            tables = {"mqtt": {"url": broker.url}, "store": {"path": "${SHARD}.db"}}
            config = write_config(tmp_path / "s.toml", stations, service={"workers": 1}, **tables)

            async def online():
                return {name for name, each in (await near.stations()).items() if each["online"]}

            async def all_online():
                return await online() == {"a", "b", "c"}

            async with service(config, "--shard", "0/2", SHARD="0") as near:
                own = await online()
                other, *_ = theirs = {"a", "b", "c"} - own
                assert own and theirs
                async with service(config, "--shard", "surefix-1/2", SHARD="1") as far:
                    await eventually(all_online)
                    await near.solves(other)
                    alarm = await near.alarm("protection_level", station=other)
                    assert (await near.acknowledge(alarm))["acknowledged"]
                    await far.alarm("protection_level", id=alarm["id"], acknowledged_by="mate")
                    await far.stop(signal.SIGKILL)

                async def only_own():
                    return await online() == own

                await eventually(only_own)
                assert (await near.stations())[other]["state"] is None
                await near.solves(*own)
                async with service(config, "--shard", "1/2", SHARD="1"):
                    await eventually(all_online)
                    await near.solves(other)
                    await near.alarm("protection_level", id=alarm["id"], state="acknowledged")


async def test_two_services_with_default_names_and_one_store_leave_each_other_alone(tmp_path):
    async with site() as place:
        with Mosquitto(tmp_path).start() as broker:
            stations = [await place.station("a", alert_limit_m=0.001), await place.station("b")]
            first, second = (
                write_config(tmp_path / f"{each['id']}.toml", [each], mqtt={"url": broker.url})
                for each in stations
            )
            async with subscriber(broker.port, "surefix/+/alarms/+") as heard, service(first) as a:
                await a.acknowledge(await a.alarm("protection_level", active=True))
                async with service(second) as b:
                    await b.solves("b")
                    names = [(await each.get("/session"))["instance"] for each in (a, b)]
    assert names[0] != names[1] and "No connection" not in a.log + b.log
    assert "give each its own store.path" in b.log
    assert heard.bodies("surefix/a/alarms/protection_level")[-1]["state"] == "acknowledged"


async def test_a_webhook_that_refuses_raises_a_caution_until_it_accepts(tmp_path):
    status = 503

    async def hook(reader, writer):
        await reader.readuntil(b"}")
        writer.write(b"HTTP/1.1 %d X\r\nConnection: close\r\n\r\n" % status)

    async with site() as place, serving(hook) as port:
        stations = [await place.station("a", alert_limit_m=0.001)]
        webhook = {"url": f"http://127.0.0.1:{port}/"}
        async with service(write_config(tmp_path / "s.toml", stations, webhook=webhook)) as running:
            assert "503" in (await running.alarm("webhook_fault", active=True))["message"]
            status = 200
            await eventually(lambda: "webhook_fault normal" in running.log)
