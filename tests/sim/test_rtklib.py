"""The simulator shares its physics with the engine. RTKLIB, run as a program, does not."""

import subprocess

import numpy as np
import pytest

from surefix_sim import Atmosphere, HarbourTrack, Noise, Scenario, Slip
from surefix_sim.files import write_files
from tests.support.needs import program


def convert(folder, role):
    command = [program("convbin"), "-r", "rtcm3", "-tr", "2025/06/03", "02:00:00", "-v", "3.04"]
    command += ["-od", "-os", "-o", f"{role}.obs", "-n", f"{role}.nav", f"{role}.rtcm3"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def errors_m(folder, *options, files=("rover.obs", "rover.nav")):
    """Each of RTKLIB's positions less the truth, and its quality flag."""
    command = [program("rnx2rtkp"), "-e", *options, *files]
    output = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    rows = np.array([line.split()[:6] for line in output.splitlines() if line[0] != "%"], float)
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    assert rows[:, :2] == pytest.approx(truth[:, :2], abs=1e-3)
    return np.linalg.norm(rows[:, 2:5] - truth[:, 2:], axis=1), rows[:, 5]


def test_rtklib_fixes_the_vessel_on_its_true_track(tmp_path):
    scenario = Scenario(track=HarbourTrack(heave_m=0.2), faults=[Slip(20, flagged=True, cycles=7)])
    write_files(scenario, 60, tmp_path)
    convert(tmp_path, "rover")
    convert(tmp_path, "base")
    base = [f"{value_m:.4f}" for value_m in scenario.marker_m("base")]
    options = "-p", "2", "-sys", "G,E,C,J", "-r", *base
    distances_m, quality = errors_m(tmp_path, *options, files=("rover.obs", "base.obs", "base.nav"))
    assert np.mean(quality == 1) > 0.9
    assert distances_m[quality == 1].max() < 0.02


@pytest.mark.parametrize("system", "GREC")
def test_rtklib_finds_the_single_point_truth_from_each_system(tmp_path, system):
    """Left are the rounding of ephemerides, and RTKLIB's other troposphere."""
    calm = Atmosphere(None, 0, 0)
    write_files(
        Scenario(systems=system, code=Noise(0), atmosphere=calm, interval_s=600), 7200, tmp_path
    )
    convert(tmp_path, "rover")
    (tmp_path / "options").write_text(
        "pos1-tropopt=saas\npos1-ionoopt=off\npos1-navsys=63\nout-timeform=tow\n"
    )
    distances_m, _ = errors_m(tmp_path, "-k", "options", "-e", "-p", "0")
    assert distances_m.max() < 1.0
