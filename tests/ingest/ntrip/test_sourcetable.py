import asyncio
import json
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surefix.ingest.address import parse_source
from surefix.ingest.ntrip import client as ntrip
from surefix.ingest.ntrip.sourcetable import parse_sourcetable
from tests.support.needs import SUREFIX, free_port
from tests.support.wires import serving

TABLE = (
    b"CAS;caster.example;2101;Ports;;0;NLD;52;4\r\n"
    b"STR;VRS;Anywhere;RTCM 3.2;;2;GPS;;NLD;0.00;0.00;1;1;;;B,D;Y;0;\r\n"
    b"STR;FAR;M\xe1laga;RTCM 3.2;;2;GPS;;ESP;36.72;355.58;0;0;;;N;N;0;\r\n"
    b'STR;NEAR;[bold]Hoek";"\x1b[2J\x07{0};RTCM 3.3;;2;GPS+GAL;;NLD;53.00;4.00;0;0;;;B;N;0;\r\n'
    b"STR;SHORT\r\n"
    b"ENDSOURCETABLE\r\n"
)


def sending(answer):
    async def script(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(answer)
        await writer.drain()

    return script


async def listed(url, *options):
    command = [SUREFIX, "sourcetable", url, *options]
    return await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)


async def test_mountpoints_are_listed_nearest_first_and_their_text_stays_text():
    async with serving(sending(b"SOURCETABLE 200 OK\r\n\r\n" + TABLE)) as port:
        as_json = await listed(f"127.0.0.1:{port}", "--near", "52", "4", "--json")
        as_text = await listed(f"ntrip://127.0.0.1:{port}", "--near", "37", "-4", "--limit", "2")
    near, far, network, short = json.loads(as_json.stdout)
    assert near["distance_km"] == pytest.approx(111.2, abs=0.1)
    assert (far["place"], far["lon_deg"], far["needs_login"]) == ("Málaga", -4.42, False)
    assert (network["distance_km"], network["needs_gga"], short["name"]) == (None, True, "SHORT")
    assert [line.split()[0] for line in as_text.stdout.splitlines()] == [
        "Mountpoint",
        "FAR",
        "NEAR",
    ]
    assert '[bold]Hoek";"?[2J?{0}' in as_text.stdout


async def test_a_caster_that_is_down_is_bad_input_and_the_password_is_not_shown():
    result = await listed(f"ntrip://pilot:s3cret@127.0.0.1:{free_port()}")
    assert result.returncode == 2
    assert "connection refused" in result.stderr and "s3cret" not in result.stderr


@pytest.mark.parametrize(
    ("body", "cause"),
    [(b"<html>", "not a source table"), (b"STR;A\n" * 20_000, "exceeds")],
    ids=["page", "endless"],
)
async def test_what_is_no_table_or_too_long_is_refused(body, cause, monkeypatch):
    monkeypatch.setattr(ntrip, "MAX_TABLE_BYTES", 50_000)
    async with serving(sending(b"HTTP/1.1 200 OK\r\n\r\n" + body)) as port:
        with pytest.raises(ConnectionError, match=cause):
            await ntrip.fetch_sourcetable(parse_source(f"ntrip://127.0.0.1:{port}/A"))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.binary(max_size=6) | st.sampled_from([b"nan", b"1e999", b"45"]), max_size=20))
def test_any_line_gives_printable_text_and_a_real_distance(fields):
    for mountpoint in parse_sourcetable(b";".join([b"STR", b"A", *fields])):
        assert (mountpoint.name + mountpoint.place + mountpoint.format).isprintable()
        assert 0 <= (mountpoint.distance_km(-45, -135) or 0) < 20_016
