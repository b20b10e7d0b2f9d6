"""The archive's files against their input, against RTKLIB, and after crashes and full disks."""

import asyncio
import gzip
import os
import resource
import signal
import subprocess
import time
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from surefix.config import parse
from surefix.formats.rinex.write.lines import long_name
from surefix.gnss.events import Ephemeris, Klobuchar, Skipped, StationInfo
from surefix.gnss.time import GpsTime
from surefix.recordings.files import read_events
from surefix.store.archive import archive, shelves
from surefix.store.archive.archive import Archive
from surefix_sim import Outage, Scenario, Slip
from tests.support import stromlo
from tests.support.needs import program
from tests.support.rinex import assert_same_ephemeris, of_kind
from tests.support.service import eventually, service, write_config
from tests.support.wires import until

FAULTS = [Outage(0, 90, sat="G05"), Slip(200, sat=1, flagged=True)]
SCENARIO = Scenario(
    start=GpsTime.from_calendar(2025, 6, 3, 1, 55), interval_s=30, bands=3, faults=FAULTS
)
FIXED, FLOAT = 1, 2
FIRST, SECOND = (f"MOLE00XXX_S_2025154{hour}00_01H" for hour in ("01", "02"))


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(archive, "FINISH_WITHIN_S", 60)


@pytest.fixture(scope="module")
def steps():
    return list(SCENARIO.steps(600))


@asynccontextmanager
async def archiving(folder, keys=""):
    config = parse(
        f'[archive]\n{keys}\n[[stations]]\nid = "mole"\nrover = "tcp://127.0.0.1:1"', folder
    )
    async with Archive(config.archive) as opened:
        opened.keep(config.stations)
        opened.add("mole", "sky", None)
        opened.add("mole", "sky", SCENARIO.station("base"))
        yield opened


def give(opened, steps):
    for step in steps:
        for event in step.navigation:
            opened.add_navigation("sky", event)
        opened.add("mole", "sky", step.rover)


def files(folder, kind="MO"):
    return sorted(folder.glob(f"rinex/*/*_{kind}.rnx.gz"))


def events_in(folder, kind="MO"):
    found = [event for path in files(folder, kind) for event in read_events(path, None)]
    assert not of_kind(found, Skipped)
    return found


def times_in(folder):
    return [epoch.time for epoch in of_kind(events_in(folder))]


async def test_what_is_read_back_is_what_was_observed(tmp_path, steps):
    late = steps[0].rover.signal[-1]  # a signal that is first seen in mid-file
    steps = [
        replace(s, epochs={"rover": s.rover.take(s.rover.signal != late)}) for s in steps[:3]
    ] + steps[3:]
    async with archiving(tmp_path) as opened:
        give(opened, steps[:15])
        opened.add(
            "mole", "sky", StationInfo(antenna_offset_enu_m=(0.0, 0.0, 1.25), antenna="Æ\nX")
        )
        give(opened, steps[14:])
    names = [path.name for path in files(tmp_path, "M?")]
    assert names == [
        f"{each}_{kind}.rnx.gz" for each in (FIRST, SECOND) for kind in ("30S_MO", "MN")
    ]
    events = events_in(tmp_path)
    for read, step in zip(of_kind(events), steps, strict=True):
        assert read.time == step.time
        for field in (
            "sat",
            "signal",
            "code_m",
            "phase_cycles",
            "doppler_hz",
            "cn0_dbhz",
            "carrier_hz",
        ):
            np.testing.assert_allclose(getattr(read, field), getattr(step.rover, field), 0, 5.1e-4)
    before, after = of_kind(events)[6:8]
    assert np.count_nonzero(before.arc != after.arc) == 1
    first, *_, last = of_kind(events, StationInfo)
    assert first.marker_ecef_m == pytest.approx(SCENARIO.marker_m("base"), abs=1e-4)
    assert (last.antenna_offset_enu_m, last.antenna) == ((0, 0, 1.25), "??X")
    orbits = {(e.sat, e.toe): e for e in of_kind(events_in(tmp_path, "MN"), Ephemeris)}
    for ephemeris in of_kind(steps[0].navigation, Ephemeris):
        assert_same_ephemeris(ephemeris, orbits[ephemeris.sat, ephemeris.toe])
    assert of_kind(events_in(tmp_path, "MN"), Klobuchar)[0].beta[0] == pytest.approx(90_112, 1e-4)


async def test_a_restart_goes_on_with_the_period_though_an_epoch_was_cut_short(tmp_path, steps):
    async with archiving(tmp_path, 'period = "daily"') as opened:
        give(opened, steps[:6])
    for suffix, cut_bytes in ((".obs", 100), (".nav", 30)):
        (spooled,) = tmp_path.glob(f"rinex/mole/.spool/*{suffix}")
        os.truncate(spooled, spooled.stat().st_size - cut_bytes)
    async with archiving(tmp_path, 'period = "daily"') as opened:
        give(opened, steps[8:])
    assert [path.name for path in files(tmp_path)] == ["MOLE00XXX_S_20251540000_01D_30S_MO.rnx.gz"]
    assert times_in(tmp_path) == [step.time for step in steps[:5] + steps[8:]]
    assert of_kind(events_in(tmp_path, "MN"), Ephemeris)


async def test_data_that_comes_again_never_replaces_a_finished_file(tmp_path, steps):
    async with archiving(tmp_path) as opened:
        give(opened, steps)
    whole = files(tmp_path)[0].read_bytes()
    async with archiving(tmp_path) as opened:
        give(opened, steps[2:4])
    assert files(tmp_path)[0].read_bytes() == whole
    assert files(tmp_path)[1].name == "MOLE00XXX_S_20251540156_01H_30S_MO.rnx.gz"


@contextmanager
def disk_of(size_bytes):
    """No file can grow beyond that. Like a full disk, it takes a part of a write and then fails."""
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


async def test_a_full_disk_is_reported_and_damages_nothing(tmp_path, steps, monkeypatch, caplog):
    monkeypatch.setattr(shelves, "IDLE_S", -1000.0)
    monkeypatch.setattr(archive, "_RETRY_S", 0.1)
    caplog.set_level("CRITICAL", "surefix")
    async with archiving(tmp_path) as opened:
        give(opened, steps[:3])
        await until(lambda: files(tmp_path) and len(times_in(tmp_path)) == 3)
        (spooled,) = tmp_path.glob("rinex/mole/.spool/*.obs")
        with disk_of(spooled.stat().st_size + 500):
            give(opened, steps[3:5])
            await until(lambda: opened.fault and opened._jobs.empty())
            await asyncio.sleep(0.2)
        assert "cannot be written" in opened.fault
        give(opened, steps[5:7])
        await until(lambda: len(times_in(tmp_path)) == 5 and not opened.fault)
        await until(lambda: not opened._finishing)
        with disk_of(2000):
            opened._jobs.put(lambda: setattr(*opened._shelves._spools.values(), "published", None))
            await until(lambda: opened.fault)
            assert len(times_in(tmp_path)) == 5
    assert times_in(tmp_path) == [step.time for step in steps[:3] + steps[5:7]]
    assert not list(tmp_path.rglob("*.draft"))


async def test_only_its_own_files_expire_by_age_or_by_size(tmp_path):
    (folder := tmp_path / "rinex/gone").mkdir(parents=True)
    ages_days = {f"GONE00XXX_S_2025{day:03d}0000_01D_30S_MO.rnx.gz": day for day in (1, 2, 3, 9)}
    for name, age_days in (ages_days | {"notes.rnx.gz": 99}).items():
        (folder / name).write_bytes(bytes(400_000))
        os.utime(folder / name, (0, time.time() - age_days * 86_400))
    for keys, kept in (("retention_days = 5", 3), ("max_mb = 1", 2)):
        async with archiving(tmp_path, keys):
            pass
        assert {path.name for path in folder.iterdir()} == {*list(ages_days)[:kept], "notes.rnx.gz"}


@pytest.mark.parametrize(
    ("interval_s", "code"), [(0.1, "10Z"), (1, "01S"), (300, "05M"), (None, "00U")]
)
def test_the_name_gives_the_interval(interval_s, code):
    assert long_name("DELF00NLD", GpsTime.from_calendar(2021, 1, 1, 12), 3600, interval_s) == (
        f"DELF00NLD_S_20210011200_01H_{code}_MO.rnx"
    )


@pytest.mark.slow
async def test_rtklib_gets_the_streams_positions_from_the_files_after_a_kill(tmp_path):
    """The service is killed in mid-replay, and plays the same two recordings again."""
    seconds = stromlo.seconds()[:40]
    for at, name in enumerate(("str1", "str2")):
        data = b"".join(second[at] for second in seconds)
        frames = stromlo.frames((stromlo.prelude() if at else b"") + data)
        # Where convbin happens to write F/NAV first, rnx2rtkp loses the satellite.
        kept = (frame for frame in frames if stromlo.message_type(frame) != 1045)
        (tmp_path / f"{name}.rtcm3").write_bytes(b"".join(kept))
    stations = [
        {"id": name, "rover": f"file://{name}.rtcm3?speed=20", "date": stromlo.DATE}
        for name in ("str1", "str2")
    ]
    config = write_config(
        tmp_path / "surefix.toml", stations, archive={"period": "daily"}, service={"workers": 1}
    )
    async with service(config) as running:
        await eventually(
            lambda: any(p.stat().st_size for p in tmp_path.glob("rinex/*/.spool/*.obs"))
        )
        await running.stop(signal.SIGKILL)
    async with service(config):
        await eventually(lambda: len(files(tmp_path)) == 2 and len(times_in(tmp_path)) == 80)
    for path in files(tmp_path, "M?"):
        (tmp_path / f"{path.parent.name}.{path.name[-9:-7]}").write_bytes(
            gzip.decompress(path.read_bytes())
        )
    for name in ("str1", "str2"):
        command = [
            program("convbin"),
            "-r",
            "rtcm3",
            "-tr",
            "2018/07/14",
            "23:00:00",
            "-v",
            "3.04",
            "-od",
            "-os",
        ]
        command += ["-o", f"{name}.obs", "-n", f"{name}.nav", f"{name}.rtcm3"]
        await asyncio.to_thread(
            subprocess.run, command, cwd=tmp_path, check=True, capture_output=True
        )
    base_m = next(
        e for e in read_events(files(tmp_path)[1], None) if isinstance(e, StationInfo)
    ).marker_ecef_m
    for options in (["-p", "0"], ["-p", "2", "-r", *map(str, base_m)]):
        ours = rtklib_positions(tmp_path, *options, "str1.MO", "str2.MO", "str2.MN")
        theirs = rtklib_positions(tmp_path, *options, "str1.obs", "str2.obs", "str2.nav")
        # A restart flags every phase, so RTKLIB floats for a few epochs after it.
        alike = (ours[:, 5] == theirs[:, 5]) & (ours[:, 5] != FLOAT)
        assert len(ours) == 40 and np.count_nonzero(alike) >= 30
        np.testing.assert_allclose(ours[alike], theirs[alike], rtol=0, atol=0.001)
    assert set(ours[alike, 5]) == {FIXED}


def rtklib_positions(folder, *arguments):
    command = [program("rnx2rtkp"), "-e", "-sys", "G,R,E,C", *arguments]
    output = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    return np.array([line.split()[:7] for line in output.splitlines() if line[0] != "%"], float)


async def test_a_spool_that_cannot_be_read_is_kept_aside(tmp_path, steps):
    async with archiving(tmp_path) as opened:
        give(opened, steps[:2])
    (heading,) = tmp_path.glob("rinex/mole/.spool/*.json")
    heading.write_text(heading.read_text().replace('"version":1', '"version":2'))
    async with archiving(tmp_path) as opened:
        give(opened, steps[2:4])
    assert len(list(tmp_path.rglob("*.unread"))) == 3
    assert times_in(tmp_path) == [step.time for step in steps[:4]]
