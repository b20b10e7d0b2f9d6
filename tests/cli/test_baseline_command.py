"""`surefix baseline` on recordings with known coordinates."""

import json
import subprocess
import tomllib

import numpy as np
import pytest

from surefix.estimation.thresholds import chi2_critical
from surefix.gnss.frames import enu_axes
from tests.support.needs import SUREFIX


def case_of(data, name):
    return tomllib.loads((data / "cases.toml").read_text())[f"{name}-rtk"]


def run(data, name, *options):
    given = case_of(data, name)["args"].replace("--mode rtk", "").split()
    command = [SUREFIX, "baseline", *given, *map(str, options)]
    return subprocess.run(command, cwd=data, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("name", "horizontal_m", "vertical_m"),
    [
        ("pasaia", 0.015, 0.03),
        pytest.param("catalonia", 0.03, 0.05, marks=pytest.mark.slow),
        ("stromlo", 0.006, 0.012),
    ],
)
def test_the_error_is_small_and_within_the_stated_precision(data, name, horizontal_m, vertical_m):
    done, case = run(data, name, "--json"), case_of(data, name)
    assert done.returncode == 0, done.stderr
    found, truth_m = json.loads(done.stdout), case["truth_ecef_m"]
    error_m = enu_axes(truth_m) @ np.subtract(found["ecef_m"], truth_m)
    assert np.hypot(*error_m[:2]) < horizontal_m and abs(error_m[2]) < vertical_m
    variances_m2 = np.linalg.eigvalsh(found["cov_enu_m2"])
    assert variances_m2[0] > 0 and variances_m2[2] < (1.5 * vertical_m) ** 2
    joint_m2 = found["cov_enu_m2"] + np.diag(np.square(case["truth_sigma_m"])[[0, 0, 1]])
    assert error_m @ np.linalg.solve(joint_m2, error_m) < chi2_critical(0.01, 3)
    assert found["f_ratio"] > 1 and found["w_ratio"] > 0
    assert abs(found["whiteness"]["transformed"]["correlation"][0]) < 0.3


def test_the_summary_and_the_page_compare_the_weights(data, tmp_path):
    done = run(data, "fujisawa", "--compare-weights", "--report", tmp_path / "line.html")
    assert "Baseline 5290.0" in done.stdout, done.stderr
    page = (tmp_path / "line.html").read_text()
    assert page.count("data:image/png") == 4
    for model in ("A: equal", "B: baseline length", "C: ", "D: ", "E: "):
        assert model in done.stdout and model in page


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("fujisawa", ["--window", 2], "--window must be from 5"),
        ("fujisawa", ["--interval", "nan"], "--interval must be"),
        ("fujisawa", ["--systems", "G", "--elevation-mask", 45], "too few satellites"),
        ("kamakura", [], "an antenna moved"),
    ],
)
def test_bad_input_is_named(data, name, options, message):
    done = run(data, name, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
