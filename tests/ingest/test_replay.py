import asyncio
import datetime
import gzip
from contextlib import aclosing

import pytest

from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.time import GpsTime
from surefix.ingest import pacing
from surefix.ingest.address import parse_source
from surefix.ingest.pacing import Pacer
from surefix.ingest.sources import open_source
from surefix.recordings.files import midday, read_events
from tests.support.needs import shared_path

DATE = datetime.date(2018, 7, 14)


def epoch_times(events):
    return [event.time for event in events if isinstance(event, ObservationEpoch)]


async def replayed(rover, base):
    """The epochs of both files in the order of delivery, and the bytes that each gave."""
    pacer, order, given = Pacer(), [], {"rover": b"", "base": b""}
    sources = {
        "rover": open_source(
            parse_source(f"file://{rover}?speed=max"), date=DATE, pacer=pacer, leads=True
        ),
        "base": open_source(parse_source(f"file://{base}"), date=DATE, pacer=pacer),
    }

    async def read(side):
        decoder = StreamDecoder(midday(DATE))
        async for chunk in sources[side].chunks():
            if isinstance(chunk, bytes):
                given[side] += chunk
                chunk = decoder.feed(chunk) if chunk else decoder.flush()
            order.extend((time, side) for time in epoch_times(chunk))
        assert (sources[side].state, sources[side].problem) == ("ended", "the file has ended")

    await asyncio.gather(*map(read, sources))
    return order, given


async def test_streams_of_different_sizes_stay_aligned_and_lose_nothing(tmp_path):
    rover = shared_path("data/stromlo/str1.rtcm3").read_bytes()[:90_000]
    base = shared_path("data/stromlo/str2.rtcm3").read_bytes()[:70_000]
    (tmp_path / "rover").write_bytes(rover)
    (tmp_path / "base").write_bytes(gzip.compress(base))
    order, given = await replayed(tmp_path / "rover", tmp_path / "base")
    assert given == {"rover": rover, "base": base}
    assert order == sorted(order)
    assert len(order) > 60


async def test_rinex_is_replayed_as_events_base_first():
    rover = shared_path("data/fujisawa/SEPT078M1.21O")
    order, _ = await replayed(rover, shared_path("data/fujisawa/3034078M1.21O"))
    assert order == sorted(order)
    assert [time for time, side in order if side == "rover"] == epoch_times(read_events(rover))
    assert {side for _, side in order} == {"rover", "base"}


async def test_a_file_is_read_no_faster_than_it_is_taken():
    path = shared_path("data/stromlo/str2.rtcm3")
    source = open_source(parse_source(f"file://{path}?speed=0"), date=DATE)
    async with aclosing(source.chunks()) as chunks:
        first = await anext(chunks)
        await asyncio.sleep(0.05)
        assert source.received_bytes == len(first) < 10_000


async def test_a_file_that_cannot_be_read_ends_with_the_cause(tmp_path):
    source = open_source(parse_source(f"file://{tmp_path}/gone"))
    assert [chunk async for chunk in source.chunks()] == [b""]
    assert "gone: cannot be read" in source.problem


async def test_the_clock_starts_with_the_rover_and_runs_at_the_stated_speed(monkeypatch):
    class Clock:
        now_s = 500.0

        def monotonic(self):
            return self.now_s

        async def sleep(self, delay_s):
            self.now_s += max(delay_s, 0)

    clock, pacer, delivered_s = Clock(), Pacer(), {}
    monkeypatch.setattr(pacing, "time", clock)
    monkeypatch.setattr(asyncio, "sleep", clock.sleep)
    pacer.join("rover", 10.0, leads=True)
    pacer.join("base", None, leads=False)

    async def play(member, times_s):
        for time_s in times_s:
            await pacer.turn(member, GpsTime.from_week(2009, time_s))
            delivered_s[member, time_s] = clock.now_s - 500
        pacer.leave(member)

    await asyncio.gather(play("rover", [3600, 3610, 3660]), play("base", [0, 3630]))
    expected_s = {
        ("base", 0): 0,
        ("rover", 3600): 0,
        ("rover", 3610): 1,
        ("base", 3630): 3,
        ("rover", 3660): 6,
    }
    assert delivered_s == pytest.approx(expected_s, abs=0.01)
