"""A file that begins in mid-run, under the engine that wrote it and under a later one."""

import datetime
import zlib
from pathlib import Path

import pytest

from surefix.engine.settings import Settings
from surefix.runtime.blackbox import entries, file_format, schema, snapshot
from surefix.runtime.blackbox.catalogue import catalogue
from surefix.runtime.blackbox.portable import SavedPipeline
from surefix.runtime.protocol import Plan
from surefix.runtime.worker.pipeline import Pipeline
from surefix_sim.rtcm import ReceiverStream
from surefix_sim.scenario import Scenario
from tests.support.recording import RecordingBench, Replayed, epochs

SAMPLE = Path(__file__).with_name("samples") / "format-2.blackbox"
"""Written once, by `record`. It is never made anew: a later format gets a sample of its own."""


def record(dated=True):
    """The file begins with an epoch waiting for its base, a frame cut in two, and an alarm."""
    sky = Scenario(systems="GE")
    steps = list(sky.steps(14))
    date = datetime.date.fromisoformat(steps[0].rover.time.iso_utc()[:10]) if dated else None
    bench = RecordingBench(
        Plan("boat", Settings(), "rover", "base", date=date),
        Plan("mute", Settings(mode="spp"), "nothing"),
    )
    rover, base = ReceiverStream(sky, "rover"), ReceiverStream(sky, "base")
    for count, step in enumerate(steps):
        bench.receive(rover=rover.encode(step))
        corrections = base.encode(step)
        bench.receive(base=corrections[:20])
        if count == 8:
            bench.begin_file()
            bench.tell(entries.Acted(bench.alarms[0]["id"], "acknowledge", "Ana"))
        bench.receive(base=corrections[20:])
        bench.wait(1)
    return bench


@pytest.fixture(scope="module", params=["dated", "undated"])
def recorded(request, tmp_path_factory):
    bench = record(request.param == "dated")
    bench.path = tmp_path_factory.mktemp("box") / "a.blackbox"
    bench.path.write_bytes(bench.file)
    return bench


def test_the_engine_that_wrote_it_gives_the_same_solutions(recorded):
    replayed = Replayed(recorded.path)
    assert replayed.solutions == recorded.records() and len(replayed.solutions) == 6
    assert not replayed.warnings and not replayed.differing


def test_another_engine_starts_afresh_says_so_and_loses_no_epoch(recorded, monkeypatch):
    monkeypatch.setattr(snapshot, "_FINGERPRINT", "another")
    replayed = Replayed(recorded.path)
    assert replayed.afresh and replayed.differing
    assert epochs(replayed.solutions) == epochs(recorded.records())
    assert {each["fix"] for each in replayed.solutions} <= {"float", "fixed"}
    assert replayed.alarms[0] == next(each for each in recorded.alarms if each["acknowledged"])


def test_it_names_no_class_and_no_module(recorded):
    state = next(file_format.read_records(recorded.path, pytest.fail)).content()
    content = recorded.file + b"".join(map(zlib.decompress, state))
    names = {each.__name__ for each in catalogue(Pipeline.__module__) if isinstance(each, type)}
    long_names = [name for name in names if len(name) > 6]
    assert len(long_names) > 30 and not [name for name in long_names if name.encode() in content]
    assert b"surefix." not in content and b"numpy" not in content


def test_what_a_station_wants_kept_outlives_the_filter():
    bench = RecordingBench(Plan("a", Settings(), "rover"))
    bench.work()
    kept = {"hold": {"since_s": 4.5, "sats": ["G01"], "cause": None}}
    bench.pipeline.portable().stations[0].kept.update(kept)
    saved = schema.read(SavedPipeline, snapshot.load(snapshot.dump(bench.pipeline)).portable)
    assert Pipeline.resumed(saved, bench.now, 0.0).portable().stations[0].kept == kept


def test_the_sample_of_format_2_gives_a_solution_for_each_epoch():
    replayed = Replayed(SAMPLE)
    assert [time[11:19] for _, time in epochs(replayed.solutions)] == [
        "01:59:50",
        "01:59:51",
        "01:59:52",
        "01:59:53",
        "01:59:54",
        "01:59:55",
    ]
    assert all(each["position"] and each["corrections"] for each in replayed.solutions)
    assert replayed.alarms[0]["acknowledged_by"] == "Ana"
