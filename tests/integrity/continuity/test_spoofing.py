from dataclasses import replace

import numpy as np
import pytest

from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.gnss.events import Klobuchar, StationInfo
from surefix.gnss.keys import SAT_LIMIT, sat_id
from surefix.gnss.orbits.navigation import Navigation
from surefix_sim import (
    ClockJump,
    HarbourTrack,
    MovedAntenna,
    Noise,
    Outage,
    Scenario,
    Slip,
    Spoofing,
)
from tests.support.engines import replay, simulate

QUAY = Scenario(systems="GE", bands=1)
LONG = [pytest.mark.slow, pytest.mark.timeout(3600)]
VESSEL = replace(QUAY, track=HarbourTrack(heave_m=0.5))


def states(run):
    return [record["integrity"]["state"] for record in run.records]


def without(*names):
    def meddle(_, step):
        blank = step.rover and {name: np.full(len(step.rover.sat), np.nan) for name in names}
        return step.rover and (replace(step.rover, **blank), step.base)

    return meddle


@pytest.mark.parametrize(
    ("size_m", "settings", "lacks", "keeps_lock"),
    [
        (3, {}, (), True),
        (10, {}, ("doppler_hz",), True),
        (15, {}, (), False),
        (15, {"mode": "dgnss"}, (), True),
        (30, {"mode": "spp"}, ("doppler_hz", "phase_cycles"), True),
        (40, {"mode": "spp", "motion": "constant-velocity", "dynamics": "ship"}, (), True),
        (50_000, {"mode": "spp"}, (), False),
        (10, {"mode": "ppp"}, (), True),
    ],
)
def test_a_jump_is_unsafe_until_it_is_undone(size_m, settings, lacks, keeps_lock):
    fault = Spoofing(8, (0.0, size_m, 0.0), duration_s=8, keeps_lock=keeps_lock)
    scenario = replace(VESSEL, faults=[fault], precise=settings.get("mode") == "ppp")
    run = simulate(scenario, 24, without(*lacks), **settings)
    assert run.noticed("spoofing") == list(range(8, 16))
    assert set(states(run)[8:16]) == {"unsafe"}
    assert states(run)[7] == states(run)[-1] == "safe"
    assert run.misleading == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_jump_is_seen_by_the_few_codes_of_a_noisy_receiver(seed):
    faults = [Spoofing(20, enu_m=(100.0, 0.0, 0.0), keeps_lock=False)]
    scenario = Scenario(seed=seed, systems="G", bands=1, code=Noise(0.5, 30.0, 0.5), faults=faults)
    assert simulate(scenario, 22, mode="spp").noticed("spoofing") == [20, 21]


def test_a_jump_in_data_of_30_s():
    scenario = replace(QUAY, interval_s=30.0, faults=[Spoofing(150, (300.0, 0.0, 0.0))])
    assert simulate(scenario, 300, mode="spp").noticed("spoofing") == [5, 6, 7, 8, 9]


def test_a_jump_across_a_gap():
    faults = [Outage(6, 5), Spoofing(8, (100.0, 0.0, 0.0))]
    assert simulate(replace(VESSEL, faults=faults), 14).noticed("spoofing") == [6, 7, 8]


def test_a_jump_that_comes_with_a_fallback():
    faults = [Outage(6, 99, receiver="base"), Spoofing(8, (4.0, 0.0, 0.0))]
    run = simulate(replace(VESSEL, faults=faults), 12, max_age_s=2.5)
    assert run.noticed("no_corrections")[0] == 8
    assert run.noticed("spoofing") == [8, 9, 10, 11]


def test_a_capture_that_takes_one_system_after_the_other():
    faults = [Spoofing(6, (200.0, 0.0, 0.0), systems="G"), Spoofing(8, (200.0, 0.0, 0.0))]
    run = simulate(replace(QUAY, faults=faults), 14, mode="spp")
    assert "safe" not in states(run)[6:]
    assert run.noticed("spoofing")[-1] == 13


def test_codes_that_jump_without_their_phases_show_at_any_interval():
    scenario = replace(QUAY, interval_s=30.0)
    false = replace(scenario, faults=[Spoofing(120, (40.0, 0.0, 0.0))]).steps()

    def meddle(_, step):
        return replace(step.rover, code_m=next(false).rover.code_m), step.base

    assert simulate(scenario, 210, meddle, mode="spp").noticed("spoofing") == [4, 5, 6]


def test_a_jump_that_goes_only_part_of_the_way_back_leaves_the_hold():
    faults = [Spoofing(5, (300.0, 0.0, 0.0), duration_s=3), Spoofing(8, (20.0, 0.0, 0.0))]
    run = simulate(replace(QUAY, faults=faults), 12, mode="spp")
    assert run.noticed("spoofing") == list(range(5, 12))


def test_time_does_not_end_the_hold_and_trust_does():
    def meddle(engine, step):
        if step.elapsed_s == 4020:
            engine.trust()

    faults = [Spoofing(120, (5000.0, 0.0, 0.0)), Outage(180, 3780)]
    run = simulate(replace(QUAY, interval_s=30.0, faults=faults), 4110, meddle, mode="spp")
    assert run.noticed("spoofing") == [4, 5, 6, 7]
    assert states(run)[-1] == "safe"


@pytest.mark.parametrize(("mode", "size_m"), [("rtk", 0.1), ("spp", 0.3), ("spp", 30.0)])
def test_any_real_move_under_static(mode, size_m):
    scenario = replace(QUAY, bands=2, faults=[MovedAntenna(10, (size_m, 0.0, 0.0), 6)])
    run = simulate(scenario, 22, mode=mode, motion="static")
    assert run.noticed("spoofing") == list(range(10, 16))


def test_a_slow_pull_is_seen_at_rest_and_only_there():
    scenario = replace(QUAY, bands=2, faults=[Spoofing(10, enu_m_s=(0.005, 0.0, 0.0))])
    assert 10 < simulate(scenario, 50, motion="static").noticed("spoofing")[0] < 45
    assert not simulate(scenario, 50).noticed("spoofing")


@pytest.mark.parametrize(("size_s", "held"), [(1e-3, False), (-5e-3, False), (2e-4, True)])
def test_a_clock_steps_by_whole_milliseconds_or_not_at_all(size_s, held):
    run = simulate(replace(QUAY, faults=[ClockJump(5, size_s)]), 8, mode="spp")
    assert run.noticed("spoofing") == [5, 6, 7] * held


def test_a_delay_of_all_signals_holds_until_it_ends():
    faults = [ClockJump(5, 5e-5), ClockJump(9, -5e-5)]
    assert simulate(replace(QUAY, faults=faults), 12).noticed("spoofing") == [5, 6, 7, 8]


def test_a_false_time_is_not_undone_when_the_receiver_adopts_it():
    faults = [Outage(4, 20), ClockJump(10, 2.0), ClockJump(26, -2.0)]
    run = simulate(replace(QUAY, faults=faults), 29, mode="spp")
    assert run.noticed("spoofing") == [4, 5, 6, 7, 8]


@pytest.mark.parametrize("motion", ["kinematic", "static"])
def test_the_base_is_no_evidence_against_the_rover(motion):
    """The base jumps, is lost, and comes back under other coordinates."""

    def meddle(engine, step):
        if step.elapsed_s == 20:
            elsewhere_m = tuple(QUAY.marker_m("base") + 6.0)
            engine.describe_base(StationInfo(station_id="7", arp_ecef_m=elsewhere_m))

    faults = [MovedAntenna(8, (5.0, 0.0, 0.0), 4, receiver="base"), Outage(14, 6, receiver="base")]
    run = simulate(replace(QUAY, faults=faults), 28, meddle, motion=motion, max_age_s=2.0)
    assert not run.noticed("spoofing")


@pytest.mark.parametrize("motion", ["kinematic", "static"])
def test_new_coefficients_of_the_ionosphere_are_no_jump(motion):
    navigation = Navigation()
    engine = Engine(Settings(mode="spp", motion=motion), navigation)
    for step in QUAY.steps(8):
        for event in step.navigation:
            if not isinstance(event, Klobuchar):
                navigation.add(event)
        if step.elapsed_s == 4:
            navigation.add(QUAY.atmosphere.klobuchar())
        engine.process(step.rover, None)
        assert engine.hold is None


def test_one_system_that_jumps_is_no_spoofing():
    faults = [Spoofing(6, (300.0, 0.0, 0.0), systems="E")]
    assert not simulate(Scenario(bands=1, faults=faults), 12, mode="spp").noticed("spoofing")


def test_a_jump_in_a_real_recording():
    """The lines of sight are the records' own."""
    sound = replay("nagoya-rtk", 12, mode="spp", elevation_mask_deg=0.0)

    def edit(at, epoch):
        east = np.zeros(SAT_LIMIT)
        for sat in sound.records[at]["satellites"]:
            azimuth, elevation = np.radians([sat["azimuth_deg"], sat["elevation_deg"]])
            east[sat_id(sat["sat"])] = np.sin(azimuth) * np.cos(elevation)
        error_m = -5.0 * east[epoch.sat] * (at >= 8)
        cycles = error_m * epoch.carrier_hz / 299_792_458.0
        return replace(
            epoch, code_m=epoch.code_m + error_m, phase_cycles=epoch.phase_cycles + cycles
        )

    assert replay("nagoya-rtk", 12, edit, mode="spp").noticed("spoofing") == [8, 9, 10, 11]


def a_working_day(every_s):
    """Hard turns in a swell, clock steps, slips, outages at both ends, and bridges."""
    bridge = [Outage(70, 4, sat=rank, every_s=every_s) for rank in range(11)]
    return replace(
        VESSEL,
        track=HarbourTrack(speed_m_s=7.0, heave_m=1.0),
        faults=[
            ClockJump(10, every_s=2 * every_s),
            ClockJump(10 + every_s, -1e-3, every_s=2 * every_s),
            ClockJump(25, kind="code", every_s=2 * every_s),
            ClockJump(25 + every_s, -1e-3, kind="code", every_s=2 * every_s),
            Outage(15, 6, every_s=every_s),
            Outage(30, 12, keeps_lock=True, every_s=every_s),
            Outage(45, 12, receiver="base", every_s=every_s),
            Slip(50, sat=1, every_s=every_s),
            *bridge,
            Outage(85, 45, every_s=every_s),
        ],
    )


@pytest.mark.parametrize(
    ("duration_s", "interval_s", "every_s"),
    [
        (310, 1.0, 155),
        (1200, 10.0, 300),
        pytest.param(7200, 1.0, 617, marks=LONG),
        pytest.param(86_400, 10.0, 617, marks=LONG),
    ],
)
@pytest.mark.parametrize("lacks", [(), ("doppler_hz",)])
def test_a_working_day_raises_no_spoofing(duration_s, interval_s, every_s, lacks):
    scenario = replace(a_working_day(every_s), interval_s=interval_s)
    run = simulate(scenario, duration_s, without(*lacks), max_age_s=5.0)
    assert not run.noticed("spoofing")
    assert states(run).count("safe") > len(run.records) / 2
