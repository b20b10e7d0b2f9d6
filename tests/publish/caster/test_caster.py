"""The caster on loopback, with Surefix's client, RTKLIB's, and plain sockets."""

import asyncio
import math
import socket
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surefix.config import parse
from surefix.errors import InputError
from surefix.formats.nmea.sentence import sentence
from surefix.formats.rtcm3.encode import encode_msm, encode_station
from surefix.formats.rtcm3.frames import frame
from surefix.gnss.events import StationInfo
from surefix.gnss.frames import ecef_to_geodetic, geodetic_to_ecef
from surefix.ingest.address import parse_source
from surefix.ingest.ntrip.client import fetch_sourcetable
from surefix.ingest.ntrip.gga import gga_sentence
from surefix.ingest.sources import open_source
from surefix.publish.caster.caster import Caster
from surefix.publish.caster.protocol import gga_position_m
from surefix.publish.hub import Hub
from surefix.publish.metrics import Metrics
from tests.support import stromlo
from tests.support.needs import program
from tests.support.rtcm import decode, make_epoch, only
from tests.support.wires import certified, reading, until

LATITUDES_DEG = {"a": 52.0, "b": 52.1, "c": 52.3}
USERS = 'users = { pilot = "sé:cret" }'
VERSION_2 = "Ntrip-Version: Ntrip/2.0\r\n"


def description(name, station_id="7"):
    arp_m = geodetic_to_ecef(math.radians(LATITUDES_DEG[name]), math.radians(5), 50)
    return encode_station(StationInfo(station_id, arp_ecef_m=tuple(arp_m), antenna=name))


def gga(lat_deg):
    return gga_sentence(lat_deg, 5.0, 0.0, datetime.now(UTC))


def alarm(station, code, active=True):
    return {"station": station, "code": code, "active": active}


@asynccontextmanager
async def serving(folder, keys=""):
    stations = "".join(
        f'[[stations]]\nid = "{name}"\nname = "Mole; \\"{name}\\""\n'
        f'rover = "tcp://127.0.0.1:1"\nnetwork = "net"\n'
        for name in LATITUDES_DEG
    )
    config = parse(f'[caster]\nlisten = "127.0.0.1:0"\n{keys}\n{stations}', folder)
    metrics = Metrics(Hub("test"))
    async with Caster(config.caster, metrics) as caster:
        caster.offer(config.stations)
        for name in LATITUDES_DEG:
            caster.relay(name, description(name))
        caster.sample = metrics.registry.get_sample_value
        caster.clients = lambda: caster.sample("surefix_caster_clients")
        caster.port = int(caster.url.rpartition(":")[2])
        yield caster


@asynccontextmanager
async def asking(caster, mountpoint="", headers="", request=None):
    reader, writer = await asyncio.open_connection("127.0.0.1", caster.port)
    writer.write(request or f"GET /{mountpoint} HTTP/1.1\r\n{headers}\r\n".encode())
    try:
        yield reader, writer
    finally:
        writer.close()


async def answer(caster, *arguments, **options):
    async with asking(caster, *arguments, **options) as (reader, _):
        return (await reader.read()).decode()


def some_seconds():
    return b"".join(base for _, base in stromlo.seconds()[:30])


@pytest.mark.parametrize(("version", "tls"), [(1, False), (2, False), (2, True)])
async def test_frames_arrive_byte_for_byte_and_nothing_else_does(tmp_path, version, tls):
    scheme, keys, options = "ntrip", USERS, f"version={version}"
    if tls:
        scheme, options = "ntrip+tls", f"ca_file={certified(tmp_path)[1]}"
        keys += '\ncert_file = "certificate.pem"\nkey_file = "key.pem"'
    data = some_seconds()
    async with serving(tmp_path, keys) as caster:
        url = f"{scheme}://pilot:s%C3%A9%3Acret@127.0.0.1:{caster.port}/a?{options}"
        async with reading(open_source(parse_source(url))) as chunks:
            await until(caster.clients)
            stream = gga(52) + frame(b"damaged")[:-1] + b"\0" + data
            for at in range(0, len(stream), 777):
                caster.relay("a", stream[at : at + 777])
                caster.relay("b", description("b"))
            await until(lambda: sum(map(len, chunks)) >= len(data))
    assert b"".join(chunks) == data


async def test_str2str_gets_a_station_by_name_and_the_nearest_by_its_position(tmp_path):
    async with serving(tmp_path, 'users = { pilot = "secret" }') as caster:
        url, near = (
            f"ntrip://pilot:secret@127.0.0.1:{caster.port}",
            ["-p", "52.28", "5", "0", "-n", "500"],
        )
        pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.DEVNULL}
        named, roaming = [
            await asyncio.create_subprocess_exec(
                program("str2str"), "-in", *more, cwd=tmp_path, **pipes
            )
            for more in ([f"{url}/c"], [f"{url}/NEAREST", *near])
        ]
        try:
            assert await roaming.stdout.readexactly(len(description("c"))) == description("c")
            await until(lambda: caster.clients() == 2)
            caster.relay("c", data := description("c") + encode_msm(make_epoch(), 7))
            for process in (named, roaming):
                assert await process.stdout.readexactly(len(data)) == data
        finally:
            for process in (named, roaming):
                process.kill()
                await process.wait()


@pytest.mark.parametrize(
    "code", ["station_moved", "station_suspect", "station_coordinates", "spoofing", "shelved"]
)
async def test_an_unsound_station_is_withheld_until_it_is_sound_again(tmp_path, code):
    async def listed(version):
        table = await fetch_sourcetable(
            parse_source(f"ntrip://127.0.0.1:{caster.port}/a?version={version}")
        )
        return {each.name: (each.lat_deg, each.needs_gga, each.format) for each in table}

    async with serving(tmp_path) as caster, asking(caster, "b") as (reader, _):
        assert await reader.readline() == b"ICY 200 OK\r\n"
        caster.note_alarm(alarm("b", "signal_loss"))
        assert (await listed(1))["b"] == (52.1, False, "RTCM 3")
        caster.note_alarm(alarm("b", code))
        caster.relay("b", description("b"))
        assert await reader.read() == b""
        assert list(await listed(2)) == ["a", "c", "NEAREST"]
        assert (await answer(caster, "b")).startswith("SOURCETABLE 200 OK")
        assert "503" in (refusal := await answer(caster, "b", VERSION_2)) and "withheld" in refusal
        caster.note_alarm(alarm("b", code, active=False))
        assert "b" in await listed(2) and (await listed(1))["NEAREST"][1]


async def test_a_rover_is_handed_on_under_another_number_each_time(tmp_path):
    """All three stations call themselves 7."""

    async def handed_to(name):
        announced = only(StationInfo, decode(await reader.readexactly(len(description(name)))))
        caster.relay(name, observations := encode_msm(make_epoch(), 7))
        number = announced[0].station_id
        assert await reader.readexactly(len(observations)) == encode_msm(make_epoch(), int(number))
        assert announced[-1].antenna == name and announced[0].arp_ecef_m
        return number

    async with serving(tmp_path) as caster, asking(caster, "NEAREST") as (reader, writer):
        await reader.readline()
        writer.write(b"$GPGGA,junk\r\n" + gga(52.01))
        assert await handed_to("a") == "7"
        caster.note_network("net", ["a"])
        assert await handed_to("b") == "8"
        caster.note_alarm(alarm("b", "no_data"))
        assert await handed_to("c") == "7"
        caster.note_network("net", [])
        writer.write(gga(52.01))
        assert await handed_to("a") == "8"


async def test_a_rover_keeps_its_base_near_the_midpoint_and_gets_none_from_afar(tmp_path):
    first = f"Ntrip-GGA: {gga(52.04).decode()}"
    async with serving(tmp_path) as caster, asking(caster, "NEAREST", first) as (reader, writer):
        await reader.readline()
        assert await reader.readexactly(len(description("a"))) == description("a")
        (client,) = caster._clients
        for lat_deg, station in ((52.053, "a"), (52.06, "b"), (54.0, None)):
            before_m = client.position_m
            writer.write(gga(lat_deg))
            await until(lambda before_m=before_m: client.position_m is not before_m)
            assert client.station == station


async def test_a_client_that_does_not_read_is_cut_off_and_holds_up_nobody(tmp_path):
    data, got = some_seconds(), 0
    async with serving(tmp_path) as caster, asking(caster, "a") as (reader, _):
        await reader.readline()
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stalled.connect(("127.0.0.1", caster.port))
            stalled.sendall(b"GET /a HTTP/1.0\r\n\r\n")
            await until(lambda: caster.clients() == 2)
            while got < 2**20:
                caster.relay("a", data)
                assert await reader.readexactly(len(data)) == data
                got += len(data)
            await until(lambda: caster.clients() == 1)
        assert caster.sample("surefix_faults_total", {"fault": "caster_slow_client"}) == 1


async def test_refusals_say_why(tmp_path):
    pilot, mate = (f"Authorization: Basic {each}\r\n" for each in ("cGlsb3Q6cA==", "bWF0ZTpt"))
    keys = 'users = { pilot = "p", mate = "m" }\nmax_clients = 2\nmax_clients_per_user = 1'
    async with serving(tmp_path, keys) as caster:
        for login in ("", "Authorization: Basic cGlsb3Q6bQ==\r\n", "Authorization: Basic é!\r\n"):
            assert "401 Unauthorized" in await answer(caster, "NEAREST", login)
        assert "404" in await answer(caster, "z", VERSION_2)
        assert "no uploads" in await answer(caster, request=b"SOURCE secret /a\r\n")
        assert "exceeds 8192" in await answer(caster, "a", "X: y\r\n" * 2100)
        async with asking(caster, "a", pilot) as (reader, _):
            await reader.readline()
            assert "in use" in await answer(caster, "b", pilot)
            async with asking(caster, "a", mate) as (reader, _):
                await reader.readline()
                assert "full" in await answer(caster, "b", mate)


def test_it_is_not_opened_to_all_by_mistake(tmp_path):
    station = '[[stations]]\nid = "a"\nrover = "tcp://127.0.0.1:1"'
    assert parse(f"[caster]\n{station}", tmp_path).caster.listen.is_loopback
    with pytest.raises(InputError, match="there are no users"):
        parse(f'[caster]\nlisten = "0.0.0.0:2101"\n{station}', tmp_path)


@settings(derandomize=True, deadline=None)
@given(
    st.floats(-89, 89), st.floats(-179.9, 179.9), st.lists(st.text("0123456789.NSEW-", max_size=9))
)
def test_a_gga_gives_its_place_and_other_text_gives_none_or_a_place(lat_deg, lon_deg, fields):
    found_m = gga_position_m(gga_sentence(lat_deg, lon_deg, 9.0, datetime.now(UTC)))
    angles_deg = [math.degrees(each) for each in ecef_to_geodetic(found_m)[:2]]
    assert angles_deg == pytest.approx([lat_deg, lon_deg], abs=1e-6)
    other_m = gga_position_m(sentence("GNGGA", *fields))
    assert other_m is None or abs(ecef_to_geodetic(other_m)[2]) < 0.01
    assert gga_position_m(sentence("GPGGA", "", "5200.0", "N", "00500.0", "E", 0)) is None
