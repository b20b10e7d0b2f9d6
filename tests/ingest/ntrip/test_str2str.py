"""The client against RTKLIB's caster, which shares no code or author with ours."""

import asyncio
import subprocess

import pytest

from surefix.ingest.address import parse_source
from surefix.ingest.ntrip.client import fetch_sourcetable
from surefix.ingest.sources import open_source
from tests.support.needs import free_port, program
from tests.support.wires import reading, until

pytestmark = pytest.mark.usefixtures("quick_retries")

ENTRY = "Stromlo;RTCM3;;2;GPS;;AUS;-35.32;149.01;0;0;;;B;N;0;"


@pytest.fixture
def caster(tmp_path):
    """It serves what is written to its standard input."""
    port = free_port()
    command = [program("str2str"), "-out", f"ntripc://pilot:secret@127.0.0.1:{port}/STR2:{ENTRY}"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0, cwd=tmp_path
    ) as process:
        yield process.stdin, port
        process.kill()


@pytest.mark.parametrize("version", [1, 2])
async def test_a_recording_arrives_byte_for_byte(caster, recording, version):
    feed, port = caster
    options = f"version={version}&lat_deg=-35.3&lon_deg=149"
    source = open_source(parse_source(f"ntrip://pilot:secret@127.0.0.1:{port}/STR2?{options}"))
    async with reading(source) as chunks, asyncio.timeout(60):
        while not chunks:  # what it is given before it has a client is lost
            feed.write(b"\0")
            await asyncio.sleep(0.05)
        feed.write(recording)
        await until(lambda: b"".join(chunks).endswith(recording[-50:]))
    assert b"".join(chunks).lstrip(b"\0") == recording.lstrip(b"\0")


@pytest.mark.parametrize(
    ("password", "mountpoint", "cause"),
    [("wrong", "STR2", "401 Unauthorized"), ("secret", "STR3", "did you mean STR2?")],
)
async def test_its_refusals_are_understood(caster, password, mountpoint, cause):
    source = open_source(
        parse_source(f"ntrip://pilot:{password}@127.0.0.1:{caster[1]}/{mountpoint}")
    )
    async with reading(source):
        await until(lambda: source.problem not in (None, "connection refused"))
    assert cause in source.problem


async def test_its_source_table_is_read(caster):
    address = parse_source(f"ntrip://127.0.0.1:{caster[1]}/STR2")
    async with asyncio.timeout(60):
        while True:
            try:
                (mountpoint,) = await fetch_sourcetable(address)
                break
            except ConnectionRefusedError:
                await asyncio.sleep(0.05)
    assert (mountpoint.name, mountpoint.lat_deg, mountpoint.needs_login) == ("STR2", -35.32, True)
