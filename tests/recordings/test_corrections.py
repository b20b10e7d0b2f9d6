import datetime
from dataclasses import replace

import pytest

from surefix.engine.offline.recording import Span, engine_for, forward
from surefix.engine.settings import Settings
from surefix.gnss.events import SsrClocks
from surefix.recordings.recording import Inputs, load
from surefix_sim import Scenario
from surefix_sim.files import write_files
from surefix_sim.rtcm import correction_frames

SCENARIO = Scenario(systems="G", precise=True, interval_s=30)
DURATION_S = 3 * 3600


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("ssr")
    write_files(SCENARIO, DURATION_S, path)
    return path


def recorded(folder, corrections):
    inputs = Inputs(folder / "rover.rtcm3", nav=(corrections,), date=datetime.date(2025, 6, 3))
    return load(inputs, lambda _: None)


def test_hours_of_corrections_are_never_held_at_once(folder):
    recording = recorded(folder, folder / "ssr.rtcm3")
    engine, spans_s = engine_for(recording, Settings(mode="ppp"), None), []
    for record, _ in forward(engine, recording, Span()):
        assert record["fix"] == "ppp"
        held = [e.time for e in recording.navigation.ssr.events() if isinstance(e, SsrClocks)]
        spans_s.append(max(held) - min(held))
    assert len(spans_s) == 360 and max(spans_s) < 3600


def test_a_message_with_a_wrong_time_holds_up_no_others(folder, tmp_path):
    steps = list(SCENARIO.steps(900))
    [clocks] = [e for e in steps[1].navigation if isinstance(e, SsrClocks)]
    astray = replace(steps[1], navigation=[replace(clocks, time=clocks.time + 7200)])
    path = tmp_path / "ssr.rtcm3"
    path.write_bytes(b"".join(map(correction_frames, [steps[0], astray, *steps[1:]])))
    recording = recorded(folder, path)
    for _, step in zip(steps, recording.steps(), strict=False):
        assert recording.navigation.ssr.correction(int(clocks.sat[0]), step.rover.time)
