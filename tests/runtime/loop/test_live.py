"""The main job on real input, and the black box that it leaves."""

import asyncio
import json
import random
import subprocess

import pytest

from surefix_sim.caster import Caster, Mountpoint
from surefix_sim.outlets import Feed, tcp_server
from tests.support import stromlo
from tests.support.mosquitto import Mosquitto, subscriber
from tests.support.needs import SUREFIX
from tests.support.service import eventually, service, write_config
from tests.support.wires import Receiver

PASSWORD = "s3cret@harbour"
FIRST, LAST = 300, 640  # seconds of the recording; the GPS week ends at 581


def replay(*arguments):
    done = subprocess.run([SUREFIX, "replay", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "each identical" in done.stderr and "warning" not in done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def of_kind(messages, kind):
    return [
        {k: v for k, v in each.items() if k != "kind"} for each in messages if each["kind"] == kind
    ]


async def play(receiver, base, solved):
    """In chunks that respect no frame, as fast as the service takes them without overload."""
    chance, owed = random.Random(2), [b"", b""]
    for count, second in enumerate(stromlo.seconds()[FIRST:LAST]):
        rover, corrections = (late + new for late, new in zip(owed, second, strict=True))
        cuts = chance.randrange(len(rover)), chance.randrange(len(corrections))
        await receiver.send(rover[: cuts[0]])
        base.send(corrections[: cuts[1]])
        owed = [rover[cuts[0] :], corrections[cuts[1] :]]
        await eventually(lambda count=count: len(solved) > count - 30)
    base.send(owed[1])
    await receiver.send(owed[0])


async def test_stromlo_from_a_serial_port_and_a_caster_to_mqtt_and_back_from_the_black_box(
    tmp_path,
):
    receiver, base = Receiver(tmp_path / "gnss"), Feed()
    receiver.plug()
    base.greeting = stromlo.prelude()
    caster = Caster({"STR2": Mountpoint(base, -35.3, 149.0)}, f"pilot:{PASSWORD}")
    async with tcp_server(caster.serve, "127.0.0.1", 0) as port:
        station = {
            "id": "str1",
            "rover": f"serial://{receiver.path}",
            "base": f"ntrip://pilot:${{PASSWORD}}@127.0.0.1:{port}/STR2",
            "antex": [stromlo.antex()],
            "date": stromlo.DATE,
            "max_delay_s": 600,
            "base_wait_s": 60,
        }
        with Mosquitto(tmp_path).start() as broker:
            tables = {"mqtt": {"url": broker.url}, "blackbox": {"file_mb": 0.4}}
            config = write_config(tmp_path / "surefix.toml", [station], **tables)
            async with (
                subscriber(broker.port) as heard,
                service(config, PASSWORD=PASSWORD) as running,
                running.stream("?kind=solution") as frames,
            ):
                await eventually(running.is_ready)
                await base.joined.wait()
                await play(receiver, base, frames)
                await eventually(lambda: len(frames) == LAST - FIRST)
                await running.acknowledge(await running.alarm("no_data", active=True))
                status, took_s = await running.stop()
                await eventually(lambda: not heard.bodies("surefix/status/+")[-1]["online"])
    receiver.unplug()

    assert status == 0 and took_s < 5
    solutions = heard.bodies("surefix/str1/solution")
    assert solutions == of_kind(frames, "solution")
    assert heard.bodies("surefix/str1/position")[-1].keys() == solutions[-1].keys() - {"channels"}
    fixed = [each for each in solutions if each["fix"] == "fixed"]
    assert len(fixed) > 0.95 * len(solutions)
    assert {each["gps_week"] for each in fixed} == {2009, 2010}
    assert max(map(stromlo.error_m, fixed)) < 0.02
    assert all(any(channel["mdb_m"] for channel in each["channels"]) for each in fixed)
    alarms = heard.bodies("surefix/+/alarms/+")
    assert {alarm["code"] for alarm in alarms} == {"no_data"}

    files = sorted((tmp_path / "blackbox").iterdir())
    assert len(files) > 2
    assert not any(b"s3cret" in file.read_bytes() for file in files) and "s3cret" not in running.log
    whole, last = await asyncio.gather(
        asyncio.to_thread(replay, tmp_path / "blackbox"), asyncio.to_thread(replay, *files[-2:])
    )
    assert of_kind(whole, "solution") == solutions
    assert of_kind(whole, "alarm") == alarms
    assert 0 < len(last) < len(whole) and last == whole[-len(last) :]


@pytest.mark.parametrize(
    ("station", "arguments", "complaint"),
    [
        ({}, ["--shard", "2/2"], "INDEX from 0 to COUNT - 1"),
        ({"antex": ["surefix.toml"]}, [], 'station "a": antex:'),
    ],
)
def test_a_service_that_cannot_start_says_why(tmp_path, station, arguments, complaint):
    station = {"id": "a", "rover": f"file://{stromlo.path('str1')}", **station}
    config = write_config(tmp_path / "surefix.toml", [station])
    done = subprocess.run([SUREFIX, "run", config, *arguments], capture_output=True, text=True)
    assert done.returncode == 2
    assert complaint in done.stderr and "Traceback" not in done.stderr
