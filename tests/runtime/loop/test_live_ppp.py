"""Esbjerg's observations and precise products, as live streams through the running service."""

import asyncio
import json

import pytest

from surefix.formats.rtcm3.encode import LockTimer, encode_msm
from surefix.gnss.keys import GALILEO, sat_id, system_of
from surefix.runtime.loop.service import running
from surefix_sim.outlets import Feed, tcp_server
from tests.support import esbjerg, ssr_stream
from tests.support.service import PATIENCE_S, write_config

EPOCHS, FIRST_HOUR, WRONG_FROM, WRONG_SAT = 480, 120, 360, "G15"


@pytest.mark.slow
@pytest.mark.timeout(900)
async def test_four_hours_of_live_ppp_and_a_wrong_correction(tmp_path, data):
    """Each epoch is solved with the corrections of the one before, which are 30 s old."""
    rover, ssr, solutions, locks = Feed(), Feed(), [], LockTimer()
    published = asyncio.Queue()

    def note(message):
        if message.kind == "solution":
            published.put_nowait(json.loads(message.body))

    async with (
        tcp_server(rover.relay, "127.0.0.1", 0) as rover_port,
        tcp_server(ssr.relay, "127.0.0.1", 0) as ssr_port,
    ):
        station = {
            "id": "esbjerg",
            "rover": f"tcp://127.0.0.1:{rover_port}",
            "ssr": f"tcp://127.0.0.1:{ssr_port}",
            "ssr_reference": "centre-of-mass",
            "date": "2020-06-25",
            "nav": list(data.glob("esbjerg/*MN.rnx.gz")),
            "antex": sorted(data.glob("antennas/*.atx")),
            "antenna": esbjerg.SITE.antenna,
            "antenna_height_m": esbjerg.SITE.antenna_offset_enu_m[2],
        }
        steps = esbjerg.steps()[:EPOCHS]
        async with running(write_config(tmp_path / "s.toml", [station])) as live:
            live.hub.listen(note)
            await rover.joined.wait()
            await ssr.joined.wait()
            for index, epoch in enumerate(step.rover for step in steps):
                rover.send(encode_msm(epoch.take(system_of(epoch.sat) <= GALILEO), locks=locks))
                solutions.append(await asyncio.wait_for(published.get(), PATIENCE_S))
                wrong_m = {sat_id(WRONG_SAT): 1.0 * (index + 1 >= WRONG_FROM)}
                ssr.send(ssr_stream.frames(epoch.time, wrong_m))

    settled = solutions[FIRST_HOUR:]
    print(figures := ssr_stream.score(settled))
    assert {(each["fix"], each["integrity"]["state"]) for each in settled} == {("ppp", "safe")}
    assert figures["h95_m"] < 0.10 and figures["bounded"] == 1 and 0.33 < figures["scale"] < 1.4
    assert min(figures["inside95_h"], figures["inside95_v"]) > 0.9
    named = [
        (index, found["sat"])
        for index, solution in enumerate(solutions)
        for found in solution["adaptations"]
        if found["kind"] == "correction"
    ]
    assert {sat for _, sat in named} == {WRONG_SAT} and named[0][0] <= WRONG_FROM + 1
