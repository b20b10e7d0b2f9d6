import asyncio
import base64
import contextlib
import signal
import subprocess
import sys

import httpx
import numpy as np
import pytest
import serial

from surefix.errors import InputError
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import KeplerEphemeris, ObservationEpoch, Skipped, SsrOrbits, StationInfo
from surefix_sim import MovedAntenna, Outage, Outlier, Scenario
from surefix_sim.live import Harbour
from surefix_sim.outlets import pseudo_terminal, tcp_server
from surefix_sim.wording import parse_fault

SCENARIO = Scenario(systems="GR")


def assert_carries(data, role):
    """The stream dates itself, and holds the scenario's epochs and what is needed to use them."""
    events = StreamDecoder(None).feed(data)
    epochs = [event for event in events if isinstance(event, ObservationEpoch)]
    assert epochs and not [event for event in events if isinstance(event, Skipped)]
    last_s = epochs[-1].time - SCENARIO.start
    sent = list(SCENARIO.steps(last_s + 1))[-1].epochs[role]
    assert np.abs(epochs[-1].code_m - sent.code_m).max() < 0.001
    assert np.abs(epochs[-1].phase_cycles - sent.phase_cycles).max() < 0.001
    assert any(isinstance(event, KeplerEphemeris) for event in events)
    assert any(isinstance(event, StationInfo) for event in events)


@contextlib.asynccontextmanager
async def caster(credentials=None, scenario=SCENARIO):
    harbour = Harbour()
    async with tcp_server(harbour.caster(scenario, credentials).serve, "127.0.0.1", 0) as port:
        yield harbour, port


async def test_a_late_tcp_client_is_greeted_with_what_it_missed():
    harbour = Harbour()
    vessel = harbour.feeds["rover"]
    await harbour.play(SCENARIO, speed=1e3, duration_s=2)
    async with tcp_server(vessel.relay, "127.0.0.1", 0) as port:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        await vessel.joined.wait()
    events = StreamDecoder(None).feed(await reader.read())
    writer.close()
    tracked = set(next(SCENARIO.steps()).rover.sat.tolist())
    assert {event.sat for event in events if hasattr(event, "toe")} == tracked


async def test_the_serial_line_carries_the_vessel():
    harbour = Harbour()
    with (
        pseudo_terminal(harbour.feeds["rover"]) as device,
        serial.Serial(device, timeout=0) as line,
    ):
        await harbour.play(SCENARIO, speed=1e3, duration_s=3)
        data = b""
        while sum(isinstance(e, ObservationEpoch) for e in StreamDecoder(None).feed(data)) < 3:
            await asyncio.sleep(0.01)
            data += line.read(65_536)
    assert_carries(data, "rover")


async def test_the_caster_speaks_version_1():
    async with caster("pilot:se@cret") as (harbour, port):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        secret = base64.b64encode(b"pilot:se@cret")
        writer.write(b"GET /HARBOUR HTTP/1.0\r\nAuthorization: Basic %b\r\n\r\n" % secret)
        assert await reader.readline() == b"ICY 200 OK\r\n"
        await harbour.play(SCENARIO, speed=1e3, duration_s=3)
    assert_carries(await reader.read(), "base")
    writer.close()


async def test_the_caster_speaks_version_2_to_an_http_client():
    headers = {"Ntrip-Version": "Ntrip/2.0"}
    async with caster("pilot:secret") as (harbour, port):
        url = f"http://127.0.0.1:{port}"
        async with httpx.AsyncClient(base_url=url, headers=headers, trust_env=False) as client:
            table = (await client.get("/")).text.splitlines()
            assert [line.split(";")[1] for line in table[:-1]] == ["VESSEL", "HARBOUR"]
            assert (await client.get("/NOWHERE")).status_code == 404
            assert (await client.get("/HARBOUR", auth=("pilot", "wrong"))).status_code == 401
            assert (await client.post("/HARBOUR")).status_code == 400
            async with client.stream("GET", "/HARBOUR", auth=("pilot", "secret")) as response:
                await harbour.play(SCENARIO, speed=1e3, duration_s=1)
                assert response.headers["transfer-encoding"] == "chunked"
                data = b""
                async for chunk in response.aiter_bytes():
                    data += chunk
                    if any(isinstance(e, ObservationEpoch) for e in StreamDecoder(None).feed(data)):
                        break
    assert_carries(data, "base")


async def test_a_precise_scenario_has_a_mountpoint_of_corrections():
    scenario = Scenario(systems="G", precise=True, broadcast_error_m=0.5)
    async with caster(scenario=scenario) as (harbour, port):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"GET /SSR HTTP/1.0\r\n\r\n")
        await reader.readline()
        await harbour.play(scenario, speed=1e3, duration_s=1)
    heard = StreamDecoder(scenario.start).feed(await reader.read())[0]
    writer.close()
    sent = next(e for e in next(scenario.steps()).navigation if isinstance(e, SsrOrbits))
    assert heard.offset_m == pytest.approx(sent.offset_m[: len(heard.sat)], abs=3e-4)


def test_the_command_serves_until_it_is_told_to_stop():
    command = [sys.executable, "-m", "surefix_sim", "--tcp-port", "0", "--ntrip-port", "0"]
    command += ["--systems", "GR", "--speed", "20", "--fault", "slip at_s=1 sat=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline().startswith("tcp://127.0.0.1:")
            assert any("VESSEL: an unflagged 1-cycle slip on" in line for line in process.stdout)
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


def test_faults_are_read_from_words():
    assert parse_fault("outlier at_s=5 sat=G05 signal=all size_m=3") == Outlier(5, "G05", 3, None)
    assert parse_fault("outage at_s=1 sat=2 keeps_lock=true") == Outage(1, sat=2, keeps_lock=True)
    moved = MovedAntenna(9, (0, 0.1, 0), receiver="base")
    assert parse_fault("moved at_s=9 enu_m=0,0.1,0 receiver=base") == moved


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "one of outlier"),
        ("slip when=3", "not when"),
        ("slip", "at_s"),
        ("slip at_s=x", "number"),
        ("jump at_s=0 size_s=nan", "number"),
    ],
)
def test_a_wrong_fault_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_fault(text)
