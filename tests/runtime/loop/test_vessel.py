"""`surefix run` with two antennas and two bases, from the configuration to the NMEA line."""

import pytest

from surefix.publish.deltas import context_of
from surefix_sim import Outage
from surefix_sim.files import write_files
from tests.publish.test_nmea_output import next_sentence, plotter
from tests.support.needs import free_port
from tests.support.service import eventually, service, write_config
from tests.support.vessel import vessel


async def test_a_vessel_from_its_files_to_its_consoles(tmp_path):
    scenario = vessel(neighbour_enu_m=(-600, 450, 5), faults=[Outage(3, 600, receiver="base")])
    write_files(scenario, 120, tmp_path)
    port = free_port()
    station = {
        "id": "tug",
        "rover": "file://rover.rtcm3?speed=5",
        "second_antenna": "file://second.rtcm3",
        "antenna_separation_m": [4, 0.01],
        "base": ["file://base.rtcm3", "file://neighbour.rtcm3"],
        "date": "2025-06-03",
        "nmea": f"tcp-server://127.0.0.1:{port}?sentences=THS&talker=HE",
    }
    other = {"id": "barge", "rover": f"udp://127.0.0.1:{free_port()}"}
    async with (
        service(write_config(tmp_path / "surefix.toml", [station, other])) as running,
        plotter(port) as (reader, _),
    ):
        await eventually(running.is_ready)
        while (ths := await next_sentence(reader, "THS")).mi != "A":
            pass
        assert (ths.talker, ths.headt) == ("HE", pytest.approx(90, abs=0.5))
        assert "base 2 serves" in (await running.alarm("backup_base"))["message"]
        roles = [each["role"] for each in (await running.stations())["tug"]["sources"]]
        assert roles == ["rover", "second_antenna", "base", "backup_base"]
        assert (await running.client.get("/signalk/v1/api/self")).json() == context_of("tug")
