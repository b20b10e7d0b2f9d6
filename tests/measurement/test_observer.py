"""What is applied at each end of a baseline: antenna calibrations, and group delays."""

import numpy as np
import pytest

import surefix
from surefix.gnss.events import StationInfo
from surefix.gnss.frames import enu_axes
from surefix_sim import Scenario
from tests.support.engines import simulate

PASA_M = (4644908.9870, -156644.9371, 4353623.1586)


@pytest.mark.parametrize(
    ("rover", "base", "sigma_m"),
    [
        ("LEIAR25.R3 NONE", "LEIAR25.R3", None),
        ("ADVNULLANTENNA", "GPPNULLANTENNA  NONE", None),
        (None, "LEIAR25.R3", 0.005),
        ("TRM59800.00", "LEIAR25.R3", 0.03),
        ("TRM59800.00", "ADVNULLANTENNA", 0.1),
    ],
)
def test_uncalibrated_antennas_widen_the_height_and_cost_no_fix(rover, base, sigma_m):
    run = simulate(Scenario(seed=4, systems="GE"), 6, antenna=rover, base_antenna=base)
    assert run.records[-1]["corrections"].get("antenna_sigma_m") == sigma_m
    assert run.sigmas_m[-1, 2] >= 0.95 * (sigma_m or 0)
    assert run.fixes[-1] == "fixed"


def test_the_rovers_calibration_applies_against_a_null_antenna(data):
    [rover], [nav] = (list(data.glob(f"pasaia/{name}*")) for name in ("PASA", "BRDC"))
    records = surefix.solve(
        rover,
        base=data / "faults/base-null-antenna.obs.gz",
        nav=nav,
        antex=data / "antennas/igs20-gps-satellites.atx",
        settings=surefix.Settings(base_ecef_m=PASA_M),
    )
    record = [next(records) for _ in range(5)][-1]
    assert record["position"]["ecef_m"] == pytest.approx(PASA_M, abs=0.005)


def test_a_real_beacons_corrections_leave_the_group_delay_to_the_rover(data):
    station_m = np.array([-3869297.5138, 3436571.3345, 3717369.3757])
    records = surefix.solve(
        data / "faults/beacon-rover.obs.gz",
        base=data / "formats/rtcm2/testglo.rtcm2",
        nav=data / "formats/rtcm3/testglo.rtcm3",
        settings=surefix.Settings(mode="dgnss"),
    )
    found_m = [record["position"]["ecef_m"] for record in records if record["fix"] == "dgnss"]
    errors_m = (found_m - station_m) @ enu_axes(station_m).T
    assert np.percentile(np.hypot(*errors_m.T[:2]), 95) < 0.1


def test_the_height_widens_when_an_antenna_is_named_late():
    def meddle(engine, step):
        if step.elapsed_s == 6:
            engine.describe_base(StationInfo(antenna="LEIAR25.R3"))

    run = simulate(Scenario(seed=4, systems="GE"), 8, meddle, antenna="TRM59800.00")
    assert run.sigmas_m[5, 2] < 0.028 <= run.sigmas_m[6, 2]
    assert run.fixes[5:] == ["fixed"] * 3
