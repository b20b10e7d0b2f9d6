from dataclasses import replace

import numpy as np
import pytest

from surefix.gnss.keys import GPS, system_of
from surefix_sim import HarbourTrack, ReversedDoppler, Scenario, Spoofing
from tests.support.engines import simulate

VESSEL = Scenario(systems="GE", bands=1, track=HarbourTrack())


def speeds_m_s(run):
    return [record["velocity"] and record["velocity"]["speed_m_s"] for record in run.records]


@pytest.mark.parametrize("motion", ["kinematic", "constant-velocity"])
@pytest.mark.parametrize("at_s", [0, 4])
def test_rates_of_the_other_sign_give_the_right_velocity(motion, at_s):
    run = simulate(replace(VESSEL, faults=[ReversedDoppler(at_s)]), 8, motion=motion)
    assert speeds_m_s(run) == pytest.approx([4.0] * 8, abs=0.15)
    assert run.noticed("doppler") == list(range(at_s, 8))
    assert run.records[-1]["integrity"]["state"] == "safe"


@pytest.mark.parametrize(
    "spoil",
    [
        lambda epoch: 0 * epoch.doppler_hz,
        lambda epoch: np.where(system_of(epoch.sat) == GPS, -1, 1) * epoch.doppler_hz,
    ],
    ids=["zeros", "one system reversed"],
)
def test_rates_that_fit_no_velocity_give_way_to_the_phases(spoil):
    run = simulate(VESSEL, 8, lambda _, s: (replace(s.rover, doppler_hz=spoil(s.rover)), s.base))
    assert speeds_m_s(run)[:2] == [None, None]
    assert speeds_m_s(run)[2:] == pytest.approx([4.0] * 6, abs=0.05)
    assert not run.noticed("spoofing")


@pytest.mark.parametrize("error_m_s", [2.0, 5.0, 40.0])
def test_rates_that_agree_on_a_false_velocity_give_way_too(error_m_s):
    false = replace(VESSEL, faults=[Spoofing(4, enu_m_s=(error_m_s, 0.0, 0.0))]).steps()
    run = simulate(
        VESSEL, 10, lambda _, s: (replace(s.rover, doppler_hz=next(false).rover.doppler_hz), s.base)
    )
    assert speeds_m_s(run)[5:] == pytest.approx([4.0] * 5, abs=0.15)
    assert run.noticed("doppler")[-5:] == [5, 6, 7, 8, 9]
    assert not run.noticed("spoofing")
