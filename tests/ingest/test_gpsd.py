"""The gpsd source against a real gpsd, which holds receivers on loopback."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.time import GpsTime
from surefix.ingest.address import parse_source
from surefix.ingest.sources import open_source
from tests.support.needs import free_port, program, shared_path
from tests.support.wires import reading, serving, until

pytestmark = pytest.mark.usefixtures("quick_retries")


@asynccontextmanager
async def gpsd(*recordings):
    """Gives its port and its devices. Each sends its recording over and over."""

    def receiver(recording):
        async def send(_, writer):
            while True:
                for start in range(0, len(recording), 1000):
                    writer.write(recording[start : start + 1000])
                    await writer.drain()
                    await asyncio.sleep(0.02)

        return serving(send)

    async with AsyncExitStack() as stack:
        ports = [await stack.enter_async_context(receiver(each)) for each in recordings]
        port, devices = free_port(), [f"tcp://127.0.0.1:{each}" for each in ports]
        options = ["-N", "-n", "-b", "-S", str(port)]
        process = await asyncio.create_subprocess_exec(program("gpsd"), *options, *devices)
        try:
            yield port, devices
        finally:
            process.kill()
            await process.wait()


def codes(data):
    events = StreamDecoder(GpsTime.from_week(2010, 0), trusted=True).feed(data)
    epochs = [event for event in events if isinstance(event, ObservationEpoch)]
    return {epoch.time: epoch.code_m.tobytes() for epoch in epochs}


@pytest.mark.parametrize("wanted", [0, 1], ids=["rtcm3", "ubx"])
async def test_the_named_receivers_measurements_arrive_unchanged(recording, wanted):
    recordings = recording, shared_path("data/formats/ubx/gnss_1730.ubx").read_bytes()[:60_000]
    expected = codes(recordings[wanted])
    async with gpsd(*recordings) as (port, devices):
        source = open_source(parse_source(f"gpsd://127.0.0.1:{port}/{devices[wanted]}"))
        async with reading(source) as chunks:
            await until(lambda: source.received_bytes > 2 * len(recordings[wanted]))
    received = codes(b"".join(chunks))
    assert received.keys() <= expected.keys()
    assert len(received.items() & expected.items()) >= 3


async def test_the_device_need_be_named_only_among_several(recording):
    async with gpsd(recording) as (port, _):
        source = open_source(parse_source(f"gpsd://127.0.0.1:{port}"))
        async with reading(source):
            await until(lambda: source.state == "flowing")
    async with gpsd(recording, recording) as (port, devices):
        for path, cause in (("", "name one of"), ("/dev/ttyUSB9", "does not hold that device")):
            source = open_source(parse_source(f"gpsd://127.0.0.1:{port}{path}"))
            async with reading(source) as chunks:
                await until(lambda: cause in (source.problem or ""))  # noqa: B023
            assert (chunks, devices[1] in source.problem) == ([], True)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"$GPGGA,,,\r\n", "does not answer as gpsd does"),
        (b"x" * 100_000, "does not answer as gpsd does"),
        (b'{"class":"DEVICES","devices":[]}\r\n', "gpsd holds no receiver"),
    ],
    ids=["nmea", "endless", "empty"],
)
async def test_another_server_or_an_empty_gpsd_is_named(answer, cause):
    async def greet(reader, writer):
        writer.write(answer)
        await reader.read()

    async with serving(greet) as port:
        source = open_source(parse_source(f"gpsd://127.0.0.1:{port}"))
        async with reading(source):
            await until(lambda: source.problem)
    assert cause in source.problem
