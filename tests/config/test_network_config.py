"""A network's keys, and the configuration that `surefix sourcetable` writes for one."""

import asyncio
import subprocess

import pytest

from surefix.config import parse
from surefix.errors import InputError
from surefix.gnss.time import GpsTime
from tests.support.needs import SUREFIX
from tests.support.wires import serving

PLACE = "known_lat_deg = 0\nknown_lon_deg = 90\nknown_height_m = 10\n"
TABLE = """SOURCETABLE 200 OK\r\n\r
STR;DELF00NLD0;Delft "TU" ${HOME};RTCM 3.2;1006;2;GPS;X;NLD;51.99;4.39;0;0;x;none;B;N;0;
STR;a b/c;;RTCM3;;2;GPS;X;NLD;52.5;5;0;0;x;none;N;N;0;
STR;a-b-c;;RTCM3;;2;GPS;X;NLD;53;6;0;0;x;none;N;N;0;
STR;FAR;;RTCM3;;2;GPS;X;AUS;-35;149;0;0;x;none;N;N;0;
STR;VRS;;RTCM 3.2;;2;GPS;X;NLD;52;5;1;1;x;none;B;N;0;
STR;OLD;;RTCM 2.3;;2;GPS;X;NLD;52;5;0;0;x;none;B;N;0;
ENDSOURCETABLE\r\n"""


def station(keys, folder, name="mole"):
    return parse(
        f'[[stations]]\nid = "{name}"\nrover = "tcp://127.0.0.1:1"\n{keys}', folder
    ).stations[0]


def test_a_marker_may_be_geodetic_and_drift(tmp_path):
    config = station(
        f"{PLACE}known_epoch = 2020.0\nknown_velocity_enu_m_yr = [0.02, 0.05, 0]", tmp_path
    )
    assert config.watched and config.marker_m == pytest.approx((0, 6_378_147, 0), abs=1e-6)
    drifted_m = config.drift.since_epoch_m(GpsTime.from_calendar(2030, 1, 1))
    assert drifted_m == pytest.approx([-0.2, 0, 0.5], abs=2e-4)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("known_lat_deg = 52", "all of known_lat_deg"),
        ("known_lat_deg = 52\nmonitor = true", "all of known_lat_deg"),
        (f"{PLACE}known_ecef_m = [6378137, 0, 0]", "either known_ecef_m"),
        (f"{PLACE}known_epoch = 2020", "one of known_velocity"),
        (f"{PLACE}known_epoch = 2020\nknown_velocity_enu_m_yr = [17, 16, 0]", "0.5"),
        ('network = "net"\nmonitor = false', "no use with monitor = false"),
        ('network = "mole"', "alarms of its own"),
        ('network = "status"', "belongs to the service"),
        ('rinex_name = "../x"', "DELF00NLD"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        station(keys, tmp_path)


@pytest.mark.parametrize(("name", "site"), [("DELF00NLD0", "DELF00NLD"), ("p-1", "P10000XXX")])
def test_an_id_gives_a_rinex_name(tmp_path, name, site):
    assert station("", tmp_path, name).site_name == site


async def test_a_source_table_becomes_a_configuration_without_its_password(tmp_path, monkeypatch):
    async def caster(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(TABLE.encode())

    async with serving(caster) as port:
        command = [
            SUREFIX,
            "sourcetable",
            f"ntrip://me:hunter2@127.0.0.1:{port}",
            "--network",
            "nl",
        ]
        command += ["--near", "52", "4", "--limit", "3"]
        result = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    assert result.returncode == 0 and "hunter2" not in result.stdout, result.stderr
    monkeypatch.setenv("NTRIP_USER", "me")
    monkeypatch.setenv("NTRIP_PASSWORD", "p@ss")
    stations = parse(result.stdout, tmp_path).stations
    assert [(each.id, each.rover.path) for each in stations] == [
        ("DELF00NLD0", "DELF00NLD0"),
        ("a-b-c", "a b/c"),
        ("a-b-c-2", "a-b-c"),
    ]
    assert {(each.network, each.rover.password) for each in stations} == {("nl", "p@ss")}
    assert stations[0].name == 'Delft "TU" {HOME}'
