"""Real recordings: the bars of the short cases, and faults added to them."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from tests.support.engines import biased, replay
from tests.support.needs import SUREFIX, shared_path


@pytest.mark.parametrize(
    "arguments",
    [
        "nagoya-rtk",
        "fujisawa-rtk",
        "pasaia-rtk",
        "galway-rtk",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in (
                "stromlo-rtk",
                "hongkong-spp",
                "kamakura-rtk",
                "pasaia-dgnss",
                "beidou-rtk",
                "catalonia-rtk",
                "delft-rtk",
                "galway-rawx-rtk",
                "esbjerg-spp",
                "esbjerg-ppp",
            )
        ),
    ],
)
def test_the_bars_hold(arguments):
    score = [sys.executable, shared_path("tools/score.py"), "--command", SUREFIX]
    done = subprocess.run([*score, *arguments.split()], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("call", ["threats.py", "score.py --cases data/faults/cases.toml"])
def test_every_threat_and_faulty_input_is_met(call):
    tool, *options = call.split()
    command = [sys.executable, shared_path(f"tools/{tool}"), "--command", SUREFIX, *options]
    done = subprocess.run(command, cwd=shared_path(""), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_a_day_of_static_ppp_ends_within_2_cm():
    data = shared_path("data")
    case = tomllib.loads((data / "cases.toml").read_text())["esbjerg-ppp"]
    command = [SUREFIX, "solve", *case["args"].split(), "--motion", "static"]
    lines = subprocess.run(command, cwd=data, capture_output=True, check=True).stdout.splitlines()
    for line in (lines[2840], lines[-1]):  # the orbits end a quarter of an hour before the day
        error_m = np.subtract(json.loads(line)["position"]["ecef_m"], case["truth_ecef_m"])
        assert np.linalg.norm(error_m) < 0.02


def highest(record, system, count):
    used = [s for s in record["satellites"] if s["used"] and s["sat"][0] == system]
    return [s["sat"] for s in sorted(used, key=lambda s: -s["elevation_deg"])[:count]]


def test_slips_and_outliers_are_identified_in_their_own_epoch():
    first = replay("nagoya-rtk", 1).records[0]
    (g1, g2, g3), (e1, e2), (c1,), (r1,) = (
        highest(first, system, count) for system, count in zip("GECR", (3, 2, 1, 1), strict=True)
    )
    faults = [
        (2, g3, "1C", "slip"),
        (10, g1, "1C", "slip"),
        (15, e1, "5Q", "outlier"),
        (20, g2, "2W", "slip"),
        (20, e2, "1C", "slip"),
        (20, c1, "2I", "outlier"),
        (30, g1, "1C", "slip"),
        (30, g1, "2W", "slip"),
        (35, r1, "1C", "slip"),
        (40, g1, "1C", "outlier"),
        (40, g2, "1C", "outlier"),
        (40, g3, "1C", "outlier"),
        (45, g1, "2W", "slip"),
        (45, g2, "2W", "slip"),
        (45, g3, "2W", "slip"),
    ]

    def edit(at, epoch):
        for start, sat, signal, kind in faults:
            if kind == "slip" and at >= start:
                epoch = biased(epoch, sat, signal, cycles=1)
            elif at == start:
                epoch = biased(epoch, sat, signal, code_m=10)
        return epoch

    run = replay("nagoya-rtk", 50, edit)
    assert set(faults) <= set(run.found("slip", "outlier"))
    assert set(run.found("slip")) <= set(faults)
    assert run.fixes == ["float"] + 49 * ["fixed"]
    assert np.linalg.norm(run.errors_m, axis=1).max() < 0.02
    sizes_m = [found["size_m"] for found in run.records[10]["adaptations"] if found["sat"] == g1]
    assert sizes_m == [pytest.approx(0.1903, abs=0.005)]


@pytest.mark.parametrize(
    ("case", "settings", "ramp_m_s"),
    [
        ("nagoya-rtk", {"mode": "spp"}, {"code_m": 0.1}),
        ("nagoya-rtk", {"mode": "spp", "systems": "G"}, {"code_m": 0.1}),
        ("nagoya-rtk", {"mode": "rtk"}, {"phase_m": 0.002}),
        ("nagoya-rtk", {"mode": "rtk", "systems": "G"}, {"phase_m": 0.002}),
        ("nagoya-rtk", {"mode": "rtk", "systems": "G"}, {"phase_m": 0.0002}),
    ],
)
def test_a_ramp_is_identified_and_never_misleads(case, settings, ramp_m_s):
    (sat,) = highest(replay(case, 1).records[0], "G", 1)

    def edit(at, epoch):
        return biased(
            epoch, sat, **{name: rate * max(at - 40, 0) for name, rate in ramp_m_s.items()}
        )

    run = replay(case, 200, edit, **settings)
    assert run.misleading == 0
    blamed = [at for at, name, *_ in run.found("ramp", "satellite") if name == sat]
    state = [next(s for s in r["satellites"] if s["sat"] == sat) for r in run.records]
    assert state[blamed[0] + 1]["quarantined"]
    assert not state[blamed[0] + 1]["used"]
