from dataclasses import replace

import numpy as np
import pytest

from surefix.filter.motion import integrated_walk
from surefix.gnss.frames import ecef_to_geodetic
from surefix_sim import HarbourTrack, MovedAntenna, Scenario
from tests.support.engines import simulate

VESSEL = Scenario(seed=2, systems="GE", track=HarbourTrack())
RESTING = Scenario(seed=2, systems="GE")


@pytest.mark.parametrize("motion", ["kinematic", "constant-velocity", "constant-acceleration"])
def test_speed_and_course_come_from_doppler(motion):
    run = simulate(VESSEL, 20, mode="dgnss", motion=motion)
    east, north, _ = list(VESSEL.steps(20))[-1].truth.velocity_enu_m_s
    velocity = run.records[-1]["velocity"]
    assert velocity["speed_m_s"] == pytest.approx(np.hypot(east, north), abs=0.08)
    assert velocity["course_deg"] == pytest.approx(np.degrees(np.arctan2(east, north)) % 360, abs=2)


def test_a_resting_receiver_has_no_course():
    assert simulate(RESTING, 5, mode="spp").records[-1]["velocity"]["course_deg"] is None


@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
def test_a_hard_turn_is_a_manoeuvre_and_no_satellites_fault(mode):
    run = simulate(VESSEL, 50, mode=mode, motion="constant-velocity", dynamics="ship")
    start_s, end_s = VESSEL.track.hard_turn_s
    turns = [at for at, *_ in run.found("manoeuvre")]
    assert turns
    assert start_s <= min(turns) <= max(turns) <= end_s + 2
    assert run.found("slip", "satellite", "ramp", "drift") == []
    assert run.misleading == 0


def test_static_averages_and_starts_again_when_the_antenna_moves():
    scenario = replace(RESTING, faults=[MovedAntenna(100, enu_m=(0.1, 0, 0))])
    run = simulate(scenario, 110, motion="static")
    assert run.sigmas_m[99, 0] < 0.8 * simulate(RESTING, 100).sigmas_m[-1, 0]
    assert [at for at, *_ in run.found("manoeuvre", "slip")] == [100]
    assert run.horizontal_m[1:].max() < 0.02


def test_a_known_height_helps_and_a_wrong_one_is_found():
    height_m = ecef_to_geodetic(RESTING.marker_m("rover"))[2]
    plain, aided, misled = (
        simulate(RESTING, 5, mode="spp", height_aid_m=aid_m, height_aid_sigma_m=0.2)
        for aid_m in (None, height_m, height_m + 30)
    )
    assert aided.sigmas_m[-1, 2] < 0.25 < plain.sigmas_m[-1, 2]
    assert not aided.found("height")
    assert len(misled.found("height")) == 5
    assert misled.errors_m[-1] == pytest.approx(plain.errors_m[-1], abs=0.05)


@pytest.mark.parametrize("order", [1, 2])
def test_two_short_steps_equal_one_long(order):
    (short, short_root), (long, long_root) = (integrated_walk(order, step) for step in (0.7, 1.4))
    noise = short_root @ short_root.T
    assert short @ short == pytest.approx(long)
    assert short @ noise @ short.T + noise == pytest.approx(long_root @ long_root.T)
