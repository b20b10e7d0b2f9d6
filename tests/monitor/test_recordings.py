"""The monitor behind the real engine, on real stations with real neighbours."""

import datetime

import pytest

from surefix.engine.settings import Settings
from surefix.recordings.recording import Inputs, load
from tests.support import stromlo
from tests.support.watching import watched

BEIDOU_ROVER_M = (-1083561.7685, 5483594.4885, 3066075.2238)
NAGOYA_ROVER_M = (-3817681.3807, 3562839.9785, 3650158.3760)
STEP_AT_S = 100


def assert_raised_within_a_minute(reports):
    elapsed_s, report = next(each for each in reports if each[1]["conditions"])
    assert STEP_AT_S < elapsed_s <= STEP_AT_S + 60
    assert (report["conditions"], report["against"]) == (["station_moved"], "neighbour")
    assert {row["kind"] for row in report["channels"]} == {"code", "phase"}


def test_a_horizontal_step_of_3_cm_at_stromlo():
    rover, base, date = stromlo.path("str1"), stromlo.path("str2"), datetime.date(2018, 7, 14)
    recording = load(Inputs(rover, base, antex=(stromlo.antex(),), date=date), warn=print)
    assert_raised_within_a_minute(
        watched(recording, Settings(), stromlo.TRUTH_ECEF_M, STEP_AT_S, (0.018, -0.024, 0))
    )


def test_a_vertical_step_of_3_cm_between_uncalibrated_antennas_at_nagoya(data):
    folder = data / "nagoya"
    inputs = Inputs(folder / "rover.obs.gz", folder / "base.obs.gz", nav=(folder / "base.nav",))
    settings = Settings(base_ecef_m=(-3817681.1213, 3562839.4311, 3650159.1593))
    assert_raised_within_a_minute(
        watched(load(inputs, warn=print), settings, NAGOYA_ROVER_M, STEP_AT_S, (0, 0, 0.03))
    )


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_18_hours_of_drifting_weak_signals_are_no_move(data):
    """This receiver also broadcasts a position of its own that is 10 m off."""
    folder = data / "beidou"
    inputs = Inputs(folder / "rover.rtcm3", folder / "base.rtcm3", date=datetime.date(2026, 6, 30))
    conditions, bounded = set(), 0
    for _, report in watched(load(inputs, warn=print), Settings(), BEIDOU_ROVER_M):
        conditions.update(report["conditions"])
        bounded += bool(report["displacement"]) and report["displacement"]["detectable_m"] < 0.15
    assert conditions == {"station_coordinates"}
    assert bounded > 3800  # the silence is not that of a test without power
    assert 5 < report["broadcast"]["offset_m"] < 15
