"""Faults of many satellites at once: each hypothesis is made to fire, and no bound is broken."""

import re
from dataclasses import replace

import numpy as np
import pytest

from surefix.gnss.keys import GALILEO, GPS, sat_id, system_of
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import GpsTime
from surefix.integrity.faults import FAULTS
from surefix_sim import Noise, Outage, Ramp, Scenario, Slip
from surefix_sim.faults import Spoofing
from tests.support.engines import replay, simulate
from tests.support.needs import ROOT

ONSET = 25


def pulled(systems, sky, **how):
    return Scenario(seed=2, systems=sky, faults=[Spoofing(ONSET, systems=systems, **how)])


def states(run):
    return [record["integrity"]["state"] for record in run.records]


def named(record):
    return next((n["message"] for n in record["notices"] if n["code"] == "system_fault"), None)


def used(record):
    return {each["sat"] for each in record["satellites"] if each["used"]}


def lengthened(epoch, error_m):
    cycles = epoch.phase_cycles + error_m * epoch.carrier_hz / LIGHT_M_S
    return replace(epoch, code_m=epoch.code_m + error_m, phase_cycles=cycles)


def with_errors(scenario, duration_s, error_m, **settings):
    """`error_m(epoch, east, seconds)` gets the east part of each row's line of sight."""
    east = np.zeros(700)

    def meddle(engine, step):
        if step.elapsed_s == 0:
            for each in engine.process(step.rover, step.base)["satellites"]:
                azimuth, elevation = np.radians([each["azimuth_deg"], each["elevation_deg"]])
                east[sat_id(each["sat"])] = np.sin(azimuth) * np.cos(elevation)
            return None, None
        since_s = step.elapsed_s - ONSET
        errors_m = error_m(step.rover, east[step.rover.sat], since_s) * (since_s >= 0)
        return lengthened(step.rover, errors_m), step.base

    return simulate(scenario, duration_s, meddle, **settings)


@pytest.mark.parametrize(
    ("mode", "how"),
    [
        ("rtk", {"enu_m_s": (0.003, 0, 0)}),
        ("rtk", {"enu_m": (0, 0.4, 0)}),
        ("dgnss", {"enu_m_s": (0.2, 0, 0)}),
        ("spp", {"enu_m_s": (0, 0.6, 0)}),
    ],
)
def test_a_system_that_two_others_contradict_is_left_out_and_named(mode, how):
    run = simulate(pulled("G", "GEC", **how), 70, mode=mode)
    last = run.records[-1]
    assert named(last) == "left out for disagreeing with Galileo, BeiDou: GPS"
    assert {sat[0] for sat in used(last)} == {"E", "C"}
    assert last["integrity"]["state"] == "safe"
    assert not any(map(named, run.records[:ONSET]))
    assert run.misleading == 0


@pytest.mark.parametrize(("mode", "rate_m_s"), [("rtk", 0.003), ("spp", 0.6)])
@pytest.mark.parametrize(("faulty", "sky"), [("G", "GE"), ("GE", "GREC")])
def test_when_no_side_can_be_blamed_the_position_is_unsafe(faulty, sky, mode, rate_m_s):
    run = simulate(pulled(faulty, sky, enu_m_s=(rate_m_s, 0, 0)), 75, mode=mode)
    assert "neither side can be blamed" in named(run.records[-1])
    assert set(states(run)[:ONSET]) == {"safe"} and set(states(run)[-5:]) == {"unsafe"}
    assert run.records[-1]["integrity"]["model_error"]
    assert run.misleading == 0


@pytest.mark.parametrize("reflected", ["E07", "G11"])
def test_a_reflection_in_one_of_two_systems_does_not_acquit_the_other(reflected):
    def error_m(epoch, _east, since_s):
        return 25.0 * (epoch.sat == sat_id(reflected)) * (since_s > 40)

    run = with_errors(pulled("G", "GE", enu_m_s=(0.6, 0, 0)), 80, error_m, mode="spp")
    assert set(states(run)[-25:]) == {"unsafe"}


@pytest.mark.parametrize("left", [4, 2, 0])
@pytest.mark.parametrize("system", [GPS, GALILEO])
def test_a_dispute_is_not_settled_by_losing_one_side(system, left):
    def meddle(engine, step):
        rover = step.rover
        lost = np.unique(rover.sat[system_of(rover.sat) == system])[left:]
        return (rover.take(~np.isin(rover.sat, lost)) if step.elapsed_s > 60 else rover), None

    run = simulate(pulled("G", "GE", enu_m_s=(0.6, 0, 0)), 90, meddle, mode="spp")
    assert set(states(run)[-35:]) == {"unsafe"}


def test_a_dispute_outlasts_a_gap_in_the_data():
    scenario = pulled("G", "GE", enu_m_s=(0.003, 0, 0))
    run = simulate(replace(scenario, faults=[*scenario.faults, Outage(60, 20)]), 85)
    assert set(states(run)[-10:]) == {"unsafe"}
    assert run.fixes[-1] == "float"  # and not "single", though the left-out phases are all new


def test_a_dispute_lasts_though_one_satellite_of_a_weak_system_could_explain_it():
    scenario = replace(
        pulled("G", "GR", enu_m=(-0.04, 0.22, -0.08)),
        seed=980,
        start=GpsTime.from_calendar(2025, 6, 3, 17),
        baseline_enu_m=(8000.0, 0.0, 0.0),
    )
    assert set(states(simulate(scenario, 50))[ONSET:]) == {"unsafe"}


def test_a_system_that_relocks_elsewhere_does_not_overthrow_the_other_s_integers():
    run = simulate(pulled("G", "GR", enu_m=(0.44, 1.04, -0.44), keeps_lock=False), 40)
    assert not run.found("wrong_fix")
    assert run.misleading == 0


def test_a_system_comes_back_with_its_integers_once_its_fault_is_over():
    run = simulate(pulled("G", "GEC", enu_m=(0.4, 0, 0), duration_s=5), 45)
    assert [at for at, record in enumerate(run.records) if named(record)] == [*range(25, 40)]
    assert any(sat[0] == "G" for sat in used(run.records[-1]))
    assert set(run.fixes[2:]) == {"fixed"}


def test_a_system_that_disagrees_is_not_learned_as_a_noisy_one():
    def gps_sigma_m(faults):
        run = simulate(replace(pulled("G", "GEC", enu_m_s=(0.003, 0, 0)), **faults), 70)
        channels = run.records[-1]["channels"]
        return np.median([c["sigma_m"] for c in channels if c["kind"] == "phase"])

    assert gps_sigma_m({}) < 1.3 * gps_sigma_m({"faults": []})


def test_a_system_at_odds_with_itself_is_blamed_even_against_one_other():
    errors_m = np.random.default_rng(0).normal(0, 40, 700)

    def error_m(epoch, _east, _since_s):
        return errors_m[epoch.sat] * (system_of(epoch.sat) == GPS)

    run = with_errors(Scenario(systems="GE"), 30, error_m, mode="spp")
    assert named(run.records[-1]) == "left out for disagreeing with Galileo: GPS"
    assert run.misleading == 0


@pytest.mark.parametrize("mode", ["rtk", "spp"])
@pytest.mark.parametrize("of_all", [False, True])
def test_a_wrong_time_of_one_system_or_of_the_tag(mode, of_all):
    def error_m(epoch, _east, _since_s):
        rate_m_s = -epoch.doppler_hz * LIGHT_M_S / epoch.carrier_hz
        return 0.0505 * rate_m_s * (of_all | (system_of(epoch.sat) == GPS))

    run = with_errors(Scenario(systems="GE"), 30, error_m, mode=mode)
    assert run.misleading == 0
    if not of_all:
        assert named(run.records[-1]) == "left out for a wrong time: GPS"
    elif mode == "spp":
        assert "time of their tag" in run.records[-1]["integrity"]["reason"]


@pytest.mark.parametrize(("mode", "rate_m_s"), [("rtk", 0.003), ("spp", 0.5)])
@pytest.mark.parametrize("upper", [True, False])
def test_a_band_that_points_elsewhere_is_found(upper, mode, rate_m_s):
    def error_m(epoch, east, since_s):
        return -east * rate_m_s * since_s * ((epoch.carrier_hz > 1.5e9) == upper)

    run = with_errors(Scenario(systems="GE"), 80, error_m, mode=mode)
    assert "L1" in named(run.records[-1])
    assert run.misleading == 0


@pytest.mark.parametrize(("mode", "rate_m_s"), [("rtk", 0.005), ("spp", 0.6)])
def test_one_side_of_the_sky_is_left_out_without_an_alarm(mode, rate_m_s):
    def error_m(_epoch, east, since_s):
        return rate_m_s * since_s * (east > 0.6)

    run = with_errors(Scenario(systems="GEC"), 70, error_m, mode=mode)
    assert run.found("several_satellites")
    assert not named(run.records[-1]) and states(run)[-1] == "safe"
    assert run.misleading == 0


def test_two_satellites_that_drift_together_are_both_left_out():
    faults = [Ramp(ONSET, sat=rank, rate_m_s=0.003) for rank in (0, 1)]
    run = simulate(Scenario(systems="GE", faults=faults), 70)
    assert not used(run.records[-1]) & {fault.sat for fault in run.injected}
    assert states(run)[-1] == "safe" and run.misleading == 0


def test_slips_of_two_satellites_on_one_band_are_slips_and_cost_no_satellite():
    faults = [Slip(10, sat=rank, cycles=3) for rank in (0, 2)]
    run = simulate(Scenario(systems="GE", bands=1, faults=faults), 14)
    assert {found[1] for found in run.found("slip")} == {fault.sat for fault in run.injected}
    assert used(run.records[-1]) == used(run.records[9])


def test_in_ppp_a_drift_that_the_ambiguities_take_in_is_still_bounded():
    faults = [Spoofing(3600, systems="G", enu_m_s=(1e-4, 0, 0))]
    scenario = Scenario(systems="GE", precise=True, interval_s=60, faults=faults)
    run = simulate(scenario, 4 * 3600, mode="ppp")
    assert run.horizontal_m.max() > 0.2
    assert run.misleading == 0


def test_the_record_says_what_is_unmonitored():
    def unmonitored(**sky):
        record = simulate(Scenario(**sky), 5).records[-1]
        assert record["integrity"]["state"] == "safe"
        return set(record["integrity"]["unmonitored"])

    assert {"system", "band", "consistent_pull"} <= unmonitored(systems="G", bands=1)
    assert not {"system", "band", "satellite"} & unmonitored(systems="GEC")


def test_a_real_system_that_is_displaced_is_named():
    def edit(at, epoch):
        return lengthened(epoch, (at >= 15) * (system_of(epoch.sat) == GPS) * (epoch.sat % 7) * 0.1)

    run = replay("nagoya-rtk", 20, edit)
    assert named(run.records[-1]).endswith(": GPS")
    assert run.fixes[-1] == "fixed" and run.horizontal_m[-1] < 0.01


def test_a_burst_of_gross_noise_leaves_no_trace():
    loud = Scenario(systems="GE", code=Noise(30.0)).steps(60)

    def meddle(engine, step):
        other = next(loud)
        return (other.rover, None) if 30 <= step.elapsed_s < 33 else None

    run = simulate(Scenario(systems="GE"), 60, meddle, mode="spp")
    sigmas_m = run.sigmas_m[:, 0]
    assert sigmas_m[31] > 5 * sigmas_m[29] and sigmas_m[-1] < 2 * sigmas_m[29]
    assert run.misleading == 0


def test_the_redundancy_of_the_ranges_does_not_depend_on_their_noise():
    spare = []

    def solve(engine, step):
        record, solution = engine.advance(step.rover, None)
        spare.append((solution.error_bar.range_test[1], len(used(record)) - 3 - 2))
        return None, None

    simulate(Scenario(systems="GE", code=Noise(100.0)), 20, solve, mode="spp")
    assert spare[-1][0] == spare[-1][1] > 0


def test_the_manual_has_every_fault_of_the_list_with_its_prior_and_response():
    page = (ROOT / "docs/reference/faults.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \|[^|]*\| *([^|]*?) *\| ([^|]*) \|$", page, re.MULTILINE)
    listed = [(f.name, f"{f.prior:.0e}" if f.prior else "", f.response.value) for f in FAULTS]
    assert sorted(rows) == sorted(listed)
