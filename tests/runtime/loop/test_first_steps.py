"""What a newcomer is told about a configuration or a receiver that cannot work."""

import asyncio
import subprocess

import pytest

from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.formats.nmea import SENTENCES, encode_record
from surefix.formats.nmea.load import epoch_bytes
from surefix.gnss.orbits.navigation import Navigation
from surefix_sim.files import write_files
from surefix_sim.scenario import Scenario
from tests.support.needs import SUREFIX
from tests.support.service import service, write_config
from tests.support.stromlo import without_ephemerides
from tests.support.wires import serving


async def test_each_alarm_names_its_cause_and_none_names_a_folder(tmp_path):
    async def plotter_s_receiver(_, writer):
        while True:
            writer.write(b"$GPTXT,hi*62\r\n")
            await writer.drain()
            await asyncio.sleep(0.1)

    write_files(Scenario(systems="G"), 16, tmp_path)
    (tmp_path / "empty.ubx").touch()
    rover = {"rover": "file://rover.rtcm3?speed=max", "date": "2025-06-03"}
    frames = (tmp_path / "rover.rtcm3").read_bytes()
    (tmp_path / "cold.rtcm3").write_bytes(without_ephemerides(frames))
    async with serving(plotter_s_receiver) as port:
        stations = [
            {"id": "nmea", "rover": f"tcp://127.0.0.1:{port}"},
            {"id": "cold", "rover": "file://cold.rtcm3?speed=max", "date": "2025-06-03"},
            {"id": "lost", "crs": "EPSG:25832", **rover},
            {"id": "empty", "rover": "file://empty.ubx"},
        ]
        config = write_config(tmp_path / "s.toml", stations, service={"workers": 1})
        async with service(config) as running:
            for station, code, words in [
                ("nmea", "no_data", "it sends only NMEA"),
                ("cold", "no_position", "waiting for ephemerides"),
                ("lost", "outside_crs", "far outside the area of its crs, EPSG:25832"),
                ("lost", "no_data", "file://rover.rtcm3: the file has ended"),
                ("empty", "no_data", "file://empty.ubx"),
            ]:
                assert words in (await running.alarm(code, station=station))["message"]
            told = [await running.get(route) for route in ("/alarms", "/stations")]
    assert str(tmp_path) not in str(told)


def test_check_warns_of_a_line_that_is_too_slow_and_of_a_foreign_map(tmp_path):
    lines = ["slow?baud=4800", "few?baud=4800&sentences=GGA,RMC,VTG,GST", "usual"]
    fast = {"epoch_interval_s": 0.1, "nmea": ["serial:///dev/fast", "serial:///dev/thin?rate_hz=1"]}
    place = {"crs": "EPSG:25832", "known_ecef_m": Scenario().marker_m().tolist()}
    stations = [
        {"id": "a", "rover": "tcp://127.0.0.1:1", "nmea": [f"serial:///dev/{x}" for x in lines]},
        {"id": "b", "rover": "tcp://127.0.0.1:1", **fast, **place},
    ]
    config = write_config(tmp_path / "s.toml", stations)
    done = subprocess.run([SUREFIX, "check", config], capture_output=True, text=True)
    overloaded = [line.split()[4] for line in done.stderr.splitlines() if "baud" in line]
    assert (done.returncode, overloaded) == (0, ["/dev/slow", "/dev/fast"])
    assert "far outside the area" in done.stderr


@pytest.mark.parametrize("systems", ["G", "GRECJ"])
def test_the_estimate_of_a_line_s_load_is_near_what_is_sent(systems):
    step, navigation = next(Scenario(systems=systems).steps()), Navigation()
    for event in step.navigation:
        navigation.add(event)
    sent = encode_record(Engine(Settings(mode="spp"), navigation).process(step.rover, None))
    assert epoch_bytes(SENTENCES, systems, False) == pytest.approx(len(sent), rel=0.2)
