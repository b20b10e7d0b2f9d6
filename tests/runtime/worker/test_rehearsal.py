"""All that the service needs is compiled before it opens a source, and nothing afterwards."""

import asyncio
import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from datetime import datetime

import pytest

from surefix_sim.demo import SCENARIO
from surefix_sim.live import Harbour, this_second
from surefix_sim.outlets import tcp_server
from tests.support import stromlo
from tests.support.mosquitto import Mosquitto, subscriber
from tests.support.needs import SUREFIX
from tests.support.service import eventually, service, write_config

WITNESS = """
import pathlib
from numba.core import event

class Witness(event.Listener):
    def on_start(self, _):
        import traceback
        with pathlib.Path(__file__).with_name("compiled.txt").open("a") as file:
            print(*[frame for frame in traceback.extract_stack() if "surefix/" in frame[0]][-1:],
                  file=file)

    def on_end(self, _):
        pass

event.register("numba:compiler_lock", Witness())
"""
REHEARSED = """
import json, sys
from numba.core.dispatcher import Dispatcher
from surefix.runtime.worker.rehearsal import rehearse

assert not (failures := rehearse()), failures[0].traceback
modules = [module for name, module in sys.modules.items() if name.startswith("surefix.")]
found = [each for one in modules for each in vars(one).values() if isinstance(each, Dispatcher)]
print(json.dumps({
    f"{each.__module__}.{each.__name__}": [
        len(each.signatures),
        [name for name in each.py_func.__code__.co_names
         if isinstance(each.py_func.__globals__.get(name), Dispatcher)],
    ]
    for each in found
}))
"""


def test_the_rehearsal_compiles_every_routine_once_and_none_calls_another():
    """If one is not reached, give the rehearsal a station or a frame that needs it."""
    done = subprocess.run([sys.executable, "-c", REHEARSED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    routines = json.loads(done.stdout)
    assert len(routines) > 40
    # RINEX is read by the event loop's process, as it prepares a file.
    assert routines == {name: [int(".formats.rinex." not in name), []] for name in routines}


def recordings(data):
    def files(folder, rover, base=None, **keys):
        sources = {"rover": f"file://{data / folder / rover}?speed=max"}
        sources |= {"base": f"file://{data / folder / base}"} if base else {}
        return {"id": folder, **sources, **keys}

    def found(folder, *patterns):
        return [path for pattern in patterns for path in (data / folder).glob(pattern)]

    precise = {key: found("chichijima", f"*.{key[:3].upper()}*") for key in ("sp3", "clk", "bias")}
    return [
        files("stromlo", "str1.rtcm3", "str2.rtcm3", date=stromlo.DATE, antex=[stromlo.antex()]),
        files("galway", "rover.ubx.gz", "base.ubx.gz", motion="constant-acceleration"),
        files("hongkong", "rover.obs.gz", nav=found("hongkong", "hksc*"), height_aid_m=5),
        files("chichijima", "ccj22100.21o.gz", motion="static", **precise),
    ]


@pytest.mark.slow
async def test_real_recordings_compile_nothing_after_the_service_is_ready(tmp_path, data):
    (tmp_path / "sitecustomize.py").write_text(WITNESS)
    config = write_config(tmp_path / "s.toml", recordings(data), service={"workers": 1})
    async with service(config, PYTHONPATH=str(tmp_path)) as running:

        async def all_are_under_way():
            return all(each["epochs"] > 60 for each in (await running.stations()).values())

        await eventually(running.is_ready)
        before = (tmp_path / "compiled.txt").read_text()
        await eventually(all_are_under_way)
        assert await running.metric('surefix_faults_total{fault="late_compilation"}') == 0
    assert (tmp_path / "compiled.txt").read_text().removeprefix(before) == ""


@pytest.mark.timeout(900)
async def test_a_first_run_says_that_it_compiles_and_raises_no_alarm(tmp_path):
    """The one test with an empty cache. Its receivers send all along, as real ones do."""
    harbour, cache = Harbour(), tmp_path / "cache"
    rover, base = harbour.feeds["rover"], harbour.feeds["base"]
    async with (
        tcp_server(rover.relay, "127.0.0.1", 0) as rover_port,
        tcp_server(base.relay, "127.0.0.1", 0) as base_port,
    ):
        sources = {"rover": f"tcp://127.0.0.1:{rover_port}", "base": f"tcp://127.0.0.1:{base_port}"}
        patient = {"max_latency_s": 15, "epoch_interval_s": 2}  # for a busy test machine
        sound = replace(SCENARIO, start=this_second(), faults=())
        playing = asyncio.create_task(harbour.play(sound))
        with Mosquitto(tmp_path).start() as broker:
            station = {"id": "pilot-1", **sources, **patient}
            config = write_config(tmp_path / "s.toml", [station], mqtt={"url": broker.url})
            async with (
                subscriber(broker.port) as heard,
                service(config, NUMBA_CACHE_DIR=str(cache)) as running,
            ):

                async def says_so():
                    answer = await running.client.get("/readyz")
                    return answer.status_code == 503 and "compiling" in answer.text

                await eventually(says_so)
                assert not rover.joined.is_set() and not base.joined.is_set()
                await eventually(running.is_ready, 800)
                ready_s, compiled = time.time(), set(cache.rglob("*.nbc"))
                await eventually(lambda: len(heard.bodies("surefix/+/position")) >= 12)
                assert heard.bodies("surefix/+/alarms/+") == []
        playing.cancel()

    positions = heard.bodies("surefix/+/position")
    assert datetime.fromisoformat(positions[0]["time_utc"]).timestamp() > ready_s - 15
    assert positions[-1]["integrity"]["state"] == "safe"
    assert "Compiling" in running.log and "no valid frame" not in running.log
    assert compiled and set(cache.rglob("*.nbc")) == compiled

    # As in the container image: what was compiled elsewhere fills an empty cache.
    copy = tmp_path / "copy"
    folders = {"SUREFIX_PRECOMPILED": str(cache), "NUMBA_CACHE_DIR": str(copy)}
    done = await asyncio.to_thread(
        subprocess.run, [SUREFIX, "compile"], env=os.environ | folders, capture_output=True
    )
    assert (done.returncode, done.stdout) == (0, b"All routines were compiled already.\n")
