"""Position, velocity and error bar at the vessel's reference point."""

import numpy as np
import pytest

from surefix.gnss.frames import enu_axes
from surefix_sim import HarbourTrack, Outage
from tests.support.vessel import attitudes, heading_errors_deg, sail, vessel

ARM_M = (-12.0, 3.0, -6.0)


def errors_and_levels_m(records, truths):
    errors_m = np.array(
        [
            enu_axes(t.ecef_m) @ (r["position"]["ecef_m"] - t.ecef_m) - ARM_M @ t.body_axes
            for r, t in zip(records, truths, strict=True)
        ]
    )
    levels_m = [[r["integrity"][name] or np.inf for name in ("hpl_m", "vpl_m")] for r in records]
    return np.column_stack([np.hypot(*errors_m.T[:2]), abs(errors_m[:, 2])]), np.array(levels_m)


@pytest.mark.parametrize(
    ("second_m", "mounting"),
    [
        ((4, 0, 0), {}),
        ((0, -4, 0), {"heading_offset_deg": 90}),
        ((-4, 0, 4), {"heading_offset_deg": 180, "pitch_offset_deg": 45}),
    ],
)
def test_on_level_water_the_point_is_carried_to_centimetres(second_m, mounting):
    scenario = vessel(track=HarbourTrack(), second_antenna_m=second_m)
    records, truths = sail(scenario, 38, mode="rtk", lever_arm_m=ARM_M, max_roll_deg=0, **mounting)
    errors_m, levels_m = errors_and_levels_m(records, truths)
    assert errors_m[10:].max() < 0.12
    assert (errors_m < levels_m).all()
    assert np.abs(attitudes(records, "pitch_deg")[10:]).max() < 0.5
    # In the hard turn, at 1/3 rad/s to port, the stern swings out by 4 m/s.
    swing_m_s = np.cross([0, 0, 4 / 12], ARM_M @ truths[-1].body_axes)
    expected_m_s = truths[-1].velocity_enu_m_s + swing_m_s
    assert records[-1]["velocity"]["enu_m_s"] == pytest.approx(expected_m_s, abs=0.15)


def test_unknown_roll_widens_the_bound_by_about_what_it_does():
    errors_m, levels_m = errors_and_levels_m(*sail(vessel(), 45, mode="rtk", lever_arm_m=ARM_M))
    assert (errors_m < levels_m).all()
    assert errors_m[10:, 0].max() > 0.8
    assert np.median(levels_m[10:, 0]) < 1.8


def test_roll_swings_the_heading_of_antennas_at_unequal_heights():
    records, truths = sail(vessel(second_antenna_m=(4, 0, 1)), 25, pitch_offset_deg=14.04)
    errors_deg = np.abs(heading_errors_deg(records, truths))[10:]
    assert errors_deg.max() > 1.5
    assert (errors_deg < attitudes(records, "heading_protection_deg")[10:]).all()


def test_without_a_heading_the_bound_takes_in_the_whole_arm():
    scenario = vessel(faults=[Outage(10, 10, receiver="second")])
    records, truths = sail(scenario, 15, mode="rtk", lever_arm_m=ARM_M, alert_limit_m=5)
    errors_m, levels_m = errors_and_levels_m(records, truths)
    assert (errors_m < levels_m).all()
    assert [records[at]["integrity"]["state"] for at in (9, 12)] == ["safe", "unsafe"]
    assert records[12]["velocity"] is None
