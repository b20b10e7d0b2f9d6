import asyncio
import subprocess
from dataclasses import replace

import pytest

from surefix.alarms import Moment
from surefix.config.schema import BlackboxConfig
from surefix.engine.settings import Settings
from surefix.errors import InputError
from surefix.runtime.blackbox import entries, file_format, snapshot
from surefix.runtime.blackbox.recorder import Recorder
from surefix.runtime.blackbox.replay import Replay
from surefix.runtime.loop.group import Group
from surefix.runtime.protocol import Plan
from surefix_sim.scenario import Scenario
from tests.support.bench import Bench
from tests.support.needs import SUREFIX

AT = Moment(5.0, 1_800_000_000.0)


async def record(folder, news, instance="north", **limits):
    recorder = Recorder(BlackboxConfig.model_construct(path=folder, **limits), instance, workers=1)
    track = recorder.new_track()
    track.begin(snapshot.dump(Group()), None, AT)
    for entry in news:
        if track.wants_new_file():
            track.begin(snapshot.dump(Group()), None, AT)
        track.record(entry, AT)
    await recorder.close(within_s=60)
    return sorted(folder.glob(f"{instance}.*"))


def chunks(count):
    return [entries.Received("tcp://x:1", b"%1000d" % number) for number in range(count)]


async def test_the_oldest_files_make_way_and_other_files_are_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    theirs = await record(tmp_path, chunks(1), "south")
    await record(tmp_path, chunks(100), max_mb=0.1)
    files = await record(tmp_path, chunks(300), max_mb=0.1)
    assert 70_000 < sum(file.stat().st_size for file in files) <= 100_000
    kept = [int(chunk) for _, _, chunk in Replay(files, pytest.fail).received()]
    assert kept == list(range(kept[0], 300))
    assert theirs[0].exists() and (tmp_path / "notes.txt").exists()


@pytest.mark.parametrize("damage", [lambda data: data[:-500], lambda data: data[:-9] + b"x" * 9])
async def test_a_damaged_file_is_read_up_to_the_damage(tmp_path, damage):
    [file] = await record(tmp_path, chunks(5))
    file.write_bytes(damage(file.read_bytes()))
    warnings = []
    assert len(list(Replay([file], warnings.append).received())) == 4
    assert "cut off or damaged" in warnings[0]


def test_a_replay_that_differs_from_what_was_published_says_so(tmp_path):
    asyncio.run(record(tmp_path, [entries.Dispatched(False), entries.Collected(1)]))
    done = subprocess.run([SUREFIX, "replay", tmp_path], capture_output=True, text=True)
    assert done.returncode == 1 and "differ" in done.stderr


def test_the_bytes_can_be_taken_out(tmp_path):
    asyncio.run(record(tmp_path, chunks(3)))
    subprocess.run([SUREFIX, "replay", tmp_path, "--extract", tmp_path / "out"], check=True)
    expected = b"".join(entry.chunk for entry in chunks(3))
    assert (tmp_path / "out" / "1-tcp-x-1.bin").read_bytes() == expected


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "not a Surefix black box"),
        (b"surefix black box 3\n{}\n", "has format 3"),
        (b"surefix black box 1\n[1\n", "label is damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, content, complaint):
    (file := tmp_path / f"x{file_format.SUFFIX}").write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        Replay([file], pytest.fail)


def solutions_with_and_without_snapshots(plan, feeds):
    straight, resumed = Bench(plan), Bench(plan)
    for count, chunks in enumerate(feeds):
        if count % 4 == 3:
            resumed.go_on_from_a_snapshot()
        for bench in (straight, resumed):
            bench.receive(**chunks)
            bench.wait(0.2)
    assert not straight.failures and straight.records()[-1]["position"]
    return straight.solved, resumed.solved


@pytest.mark.parametrize(
    "settings",
    [
        Settings(mode="spp"),
        Settings(mode="dgnss", motion="constant-velocity"),
        Settings(mode="rtk", motion="static"),
        Settings(mode="ppp"),
    ],
    ids=lambda settings: settings.mode,
)
def test_a_snapshot_changes_no_later_result(settings):
    sky = Scenario(systems="GRE", precise=settings.mode == "ppp")
    known_m = tuple(sky.marker_m().tolist())
    plan = Plan("a", settings, "rover", "base", watched=True, known_ecef_m=known_m)
    feeds = [{"base": [sky.station("base")]}]
    feeds += [
        {"base": [each.base], "rover": [*each.navigation, each.rover]} for each in sky.steps(14)
    ]
    straight, resumed = solutions_with_and_without_snapshots(
        replace(plan, rtcm2_station_id=3), feeds
    )
    assert straight == resumed and any(each.rtcm2 and each.monitor for each in straight)


def test_a_snapshot_holds_a_ubx_decoder_in_mid_frame(data):
    content = (data / "formats/ubx/gnss_1730.ubx").read_bytes()[:320_000]
    feeds = [{"rover": content[start : start + 20_000]} for start in range(0, len(content), 20_000)]
    straight, resumed = solutions_with_and_without_snapshots(
        Plan("a", Settings(mode="spp"), "rover"), feeds
    )
    assert straight == resumed
