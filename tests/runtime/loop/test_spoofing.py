"""A spoofing hold through the whole service, on a simulated receiver that the test steps."""

import asyncio
import subprocess
from contextlib import asynccontextmanager

from pyubx2 import GET, UBXMessage

from surefix_sim import Scenario, Spoofing
from surefix_sim.outlets import Feed, tcp_server
from surefix_sim.rtcm import ReceiverStream
from tests.support.needs import SUREFIX
from tests.support.service import eventually, service, write_config

TRUST = "/api/v1/stations/boat/trust"


class Receiver:
    def __init__(self, *faults):
        scenario = Scenario(systems="GE", bands=1, faults=faults)
        self.feed, self._steps = Feed(), scenario.steps()
        self._stream = ReceiverStream(scenario, "rover", 7)

    async def play(self, running, epochs, before=b""):
        """Each epoch's notices, by code, and its integrity state."""

        async def connected():
            return (await running.stations())["boat"]["sources"][0]["connected"]

        await eventually(running.is_ready)
        await eventually(connected)
        seen = []
        for _, step in zip(range(epochs), self._steps, strict=False):
            self.feed.send(before + self._stream.encode(step))
            self.feed.greeting = self._stream.greeting

            async def solved(time=step.time):
                record = await running.get("/stations/boat/position")
                return record and record["time_utc"] == time.iso_utc() and record

            record = await eventually(solved)
            seen.append({notice["code"]: notice["message"] for notice in record["notices"]})
        return seen


@asynccontextmanager
async def configured(folder, receiver):
    async with tcp_server(receiver.feed.relay, "127.0.0.1", 0) as port:
        station = {"id": "boat", "rover": f"tcp://127.0.0.1:{port}", "date": "2025-06-03"}
        yield write_config(folder / "surefix.toml", [station], blackbox={"file_mb": 5})


def held(seen):
    return ["spoofing" in notices for notices in seen]


async def test_only_trust_or_the_way_back_ends_a_hold(tmp_path):
    receiver = Receiver(Spoofing(3, (300.0, 0.0, 0.0), duration_s=9), Spoofing(15, (0, 80.0, 0)))
    async with configured(tmp_path, receiver) as config:
        async with service(config) as running:
            assert held(await receiver.play(running, 5)) == [False] * 3 + [True] * 2
            await running.acknowledge(await running.alarm("spoofing", priority="alarm"))
            assert held(await receiver.play(running, 2)) == [True] * 2

            running.workers()[0].kill()
            await running.alarm("worker_fault")
            assert held(await receiver.play(running, 2)) == [True] * 2
            await running.stop()

        async with service(config) as running:
            assert held(await receiver.play(running, 3)) == [True] * 3
            await running.alarm("spoofing", state="acknowledged")
            assert held(await receiver.play(running, 5)) == [False] * 3 + [True] * 2

            assert (await running.client.post(TRUST.replace("boat", "raft"))).status_code == 404
            (await running.client.post(TRUST, json={"by": "Ana"})).raise_for_status()
            (notices,) = await receiver.play(running, 1)
            assert notices == {"trusted": "Ana has trusted the position"}
            await running.alarm("spoofing", state="rectified")
            await running.stop()

        async with service(config) as running:
            assert held(await receiver.play(running, 2)) == [False] * 2
            await running.stop()

    done = await asyncio.to_thread(
        subprocess.run, [SUREFIX, "replay", tmp_path / "blackbox"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "each identical" in done.stderr
    assert "Ana has trusted" in done.stdout


async def test_the_receivers_own_flags_raise_the_alarms(tmp_path):
    flags = {"jamDetEnabled": 1, "jammingState": 3, "spfDetEnabled": 1, "spoofingState": 3}
    certain = UBXMessage("SEC", "SEC-SIG", GET, version=2, **flags).serialize()
    receiver = Receiver()
    async with configured(tmp_path, receiver) as config, service(config) as running:
        assert await receiver.play(running, 2) == [{}, {}]
        assert held(await receiver.play(running, 4, certain)) == [True] * 4
        await running.alarm("spoofing", message="the receiver has detected spoofing")
        await running.alarm("jamming", priority="warning")
