"""The options of `surefix solve`, and the same through the Python interface."""

import json
import os
import pty
import subprocess

import numpy as np
import pytest

import surefix
from tests.support.needs import SUREFIX

BASE_M = (-3959400.631, 3385704.533, 3667523.111)
ALONE = ["fujisawa/SEPT078M1.21O", "--nav", "fujisawa/SEPT078M.21P"]
RELATIVE = [*ALONE, "--base", "fujisawa/3034078M1.21O", "--base-ecef", *map(str, BASE_M)]


@pytest.fixture
def solve(data):
    def run(*arguments, **streams):
        streams = streams or {"capture_output": True, "text": True}
        return subprocess.run([SUREFIX, "solve", *arguments], cwd=data, check=False, **streams)

    return run


def records(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_the_python_interface_is_small_and_gives_the_commands_records(solve, data):
    assert surefix.__all__ == ["InputError", "Settings", "SolutionRecord", "__version__", "solve"]
    assert all(hasattr(surefix, name) for name in surefix.__all__)
    settings = surefix.Settings(base_ecef_m=BASE_M)
    found = surefix.solve(
        data / ALONE[0], base=data / RELATIVE[4], nav=data / ALONE[2], settings=settings
    )
    for ours, theirs in zip(found, records(solve(*RELATIVE)), strict=True):
        assert ours["position"]["ecef_m"] == pytest.approx(theirs["position"]["ecef_m"], abs=1e-4)
    with pytest.raises(surefix.InputError, match="missing"):
        surefix.solve(data / "missing.obs")


def test_a_window_exclusions_and_an_artificial_age(solve):
    window = ["--start", "2021-03-19T12:00:02Z", "--end", "2021-03-19T12:00:11"]
    found = records(
        solve(*RELATIVE, *window, "--exclude", "G17,G19", "--systems", "GE", "--age", "7")
    )
    assert [record["time_utc"][17:19] for record in found] == [f"{s:02d}" for s in range(2, 12)]
    used = {channel["sat"] for channel in found[-1]["channels"]}
    assert {sat[0] for sat in used} == {"G", "E"}
    assert {"G17", "G19"} <= {sat["sat"] for sat in found[-1]["satellites"]} - used
    assert found[-1]["corrections"]["age_s"] == pytest.approx(7)


def test_smoothing_a_static_session_gives_one_position(solve):
    found = records(solve(*RELATIVE, "--motion", "static", "--smooth"))
    assert len(found) == 60
    assert np.ptp([record["position"]["ecef_m"] for record in found], axis=0).max() < 1e-4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--mode", "rtk"], "needs a base"),
        (["--mode", "ppp"], "needs precise orbits"),
        (["--exclude", "17"], "such as G05"),
        (["--start", "noon"], "is not a time"),
        (["--start", "2030-01-01T00:00:00Z"], "no epoch between"),
        (["--output", ALONE[0]], "would overwrite"),
        (["--output", "missing/out.jsonl"], "a folder that exists"),
        (["--alert-limit", "tight"], "coastal, port, docking"),
    ],
)
def test_bad_usage_names_its_cause(solve, arguments, words):
    done = solve(*ALONE, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_a_failed_run_leaves_the_earlier_output_whole(solve, tmp_path):
    (tmp_path / "out").write_text("earlier")
    assert solve(*ALONE, "--start", "2030-01-01", "--output", tmp_path / "out").returncode == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_terminal_shows_progress(solve, tmp_path):
    screen, terminal = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    solve(*ALONE, "--output", tmp_path / "out", stderr=terminal, env=environment)
    shown = os.read(screen, 65536).decode()
    os.close(screen)
    os.close(terminal)
    assert "Solving" in shown


def test_a_receiver_that_hears_has_needs_nothing_else_for_ppp(solve):
    found = records(solve("formats/ubx/gnss_1730.ubx", "--mode", "ppp"))
    assert len(found) == 536 and {record["fix"] for record in found} == {"ppp"}
    codes = {
        each["signal"]
        for each in found[-1]["channels"]
        if each["kind"] == "code" and each["sat"][0] == "G"
    }
    assert codes == {"1C", "2L"}  # HAS has no bias for L5
