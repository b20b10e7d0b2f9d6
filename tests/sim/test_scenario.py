from dataclasses import replace

import numpy as np
import pytest

from surefix.errors import InputError
from surefix.gnss.events import GlonassEphemeris, KeplerEphemeris
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import sat_id, sat_name, signal_id, system_of
from surefix.gnss.orbits.broadcast import satellite_state
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import GpsTime
from surefix.measurement.range_model import RangeModel, Site
from surefix_sim import (
    Atmosphere,
    ClockJump,
    HarbourTrack,
    MovedAntenna,
    Noise,
    Outage,
    Outlier,
    Ramp,
    Scenario,
    Slip,
)
from surefix_sim.noise import flat

EXACT = Scenario(
    code=Noise(0), phase=Noise(0), range_rate_sigma_m_s=0, atmosphere=Atmosphere(None, 0, 0)
)


def reductions(scenario, duration_s, *, precise=False):
    """The rover's epochs less the engine's range model at the true position."""
    navigation = Navigation()
    model = RangeModel(navigation, precise=precise)
    for step in scenario.steps(duration_s):
        for event in step.navigation:
            navigation.add(event)
        selection = model.select(step.time, step.rover.sat)
        site = Site(step.truth.ecef_m, (0, 0, scenario.antenna_height_m))
        reduced = model.reduce(step.rover, selection, site, ionosphere=False, tides=precise)
        assert len(reduced.sat) == len(step.rover.sat)
        yield step, reduced


def worst_misfit_m(reduced):
    """In code and in phase, once each signal's clock and the whole cycles are taken out."""
    groups = system_of(reduced.sat) * 1000 + reduced.signal
    code_m = phase_m = 0.0
    for group in np.unique(groups):
        rows = groups == group
        code_m = max(code_m, np.ptp(reduced.code_m[rows]))
        cycles = (reduced.phase_m - reduced.code_m[rows].mean())[rows] / reduced.wavelength_m[rows]
        if group // 1000 != 1:  # GLONASS's wavelengths differ, so its code delay does not cancel
            phase_m = max(phase_m, 0.25 * np.abs((cycles - cycles[0] + 0.5) % 1 - 0.5).max())
    return code_m, phase_m


def differences(faults, duration_s, role="rover"):
    """Each step with these faults, and its code and phase less those without them, in metres."""
    clean = Scenario(systems="GE")
    steps = zip(replace(clean, faults=faults).steps(duration_s), clean.steps(), strict=False)
    for step, plain in steps:
        ours, theirs = step.epochs[role], plain.epochs[role]
        cycles = ours.phase_cycles - theirs.phase_cycles
        yield step, ours.code_m - theirs.code_m, cycles * LIGHT_M_S / ours.carrier_hz


def test_a_week_of_noiseless_observations_fits_the_range_model():
    start = GpsTime.from_calendar(2016, 12, 28, 5)  # through a leap second and a week's end
    scenario = replace(
        EXACT, start=start, interval_s=2999.0, bands=3, track=HarbourTrack(), antenna_height_m=2.0
    )
    seen, counts = set(), []
    for step, reduced in reductions(scenario, 7 * 86_400):
        assert max(worst_misfit_m(reduced)) < 0.001
        rate_m_s = reduced.direction @ (step.truth.velocity_enu_m_s @ enu_axes(step.truth.ecef_m))
        assert np.abs(reduced.range_rate_m_s + rate_m_s[reduced.sat_index]).max() < 0.05
        seen.update(map(sat_name, reduced.sats))
        counts.append(np.count_nonzero(reduced.sats < 100))
    assert len(seen) == 112 and {"C59", "R24", "J02"} <= seen
    assert min(counts) >= 6 and max(counts) <= 14


def test_a_renewed_ephemeris_continues_the_one_before():
    latest, renewed = {}, set()
    for step in replace(EXACT, interval_s=900.0).steps(3 * 3600):
        for record in step.navigation:
            assert isinstance(record, KeplerEphemeris | GlonassEphemeris)
            if old := latest.get(record.sat):
                before, after = satellite_state(old, step.time), satellite_state(record, step.time)
                assert np.abs(before.position_m - after.position_m).max() < 1e-3
                assert abs(before.clock_s - after.clock_s) * LIGHT_M_S < 1e-4
                renewed.add(record.sat)
            latest[record.sat] = record
    assert renewed == set(latest)


def test_ssr_corrections_mend_the_broadcast_errors():
    scenario = replace(EXACT, broadcast_error_m=0.5, precise=True, interval_s=601.0)
    for _, reduced in reductions(scenario, 3 * 3600, precise=True):
        assert max(worst_misfit_m(reduced)) < 0.003
    for _, reduced in reductions(scenario, 1):
        assert worst_misfit_m(reduced)[0] > 1.0


def test_the_seed_decides_the_noise():
    first, again, other = (next(Scenario(seed=seed).steps()).rover.code_m for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_noise_has_its_stated_sigma_and_correlation():
    quiet = replace(EXACT, systems="GE", shape=flat, mask_deg=-90.0, interval_s=2.0)
    noisy = replace(quiet, code=Noise(0.5, correlation_time_s=10.0, white_share=0.25))
    with np.errstate(invalid="ignore"):  # no C/N0 below the horizon
        pairs = zip(noisy.steps(600), quiet.steps(), strict=False)
        errors_m = np.array([a.rover.code_m - b.rover.code_m for a, b in pairs])
    errors_m -= errors_m.mean(axis=1, keepdims=True)  # the receiver's clock
    assert errors_m.std() == pytest.approx(0.5, rel=0.03)
    at_10_s = np.mean(errors_m[5:] * errors_m[:-5]) / errors_m.var()
    assert at_10_s == pytest.approx(0.75 / np.e, abs=0.03)


def test_the_atmosphere_between_receivers_grows_with_the_baseline():
    def spread_m(east_m):
        scenario = replace(
            EXACT, systems="G", atmosphere=Atmosphere(), baseline_enu_m=(east_m, 0, 0)
        )
        step = next(replace(scenario, mask_deg=15.0).steps())
        both = np.intersect1d(step.rover.sat, step.base.sat)
        rover_m, base_m = (
            np.diff(epoch.code_m[np.isin(epoch.sat, both)])[::2]
            for epoch in (step.rover, step.base)
        )
        return np.std(rover_m - base_m)

    assert spread_m(100.0) < 0.0003
    assert 0.01 < spread_m(100e3) < 0.2


def test_the_track_closes_and_its_velocity_is_its_derivative():
    track = HarbourTrack(heave_m=0.2)
    for elapsed_s in np.linspace(0, 2 * track.lap_s, 401):
        before, after = track.state(elapsed_s - 1e-3)[0], track.state(elapsed_s + 1e-3)[0]
        assert (after - before) / 2e-3 == pytest.approx(track.state(elapsed_s)[1], abs=1e-3)
    begin_s, end_s = track.hard_turn_s
    assert end_s - begin_s < 10 and track.state(begin_s)[1] @ track.state(end_s)[1] < -14


def test_outliers_slips_and_ramps_fall_on_their_channels():
    faults = [
        Outlier(1, sat=1, size_m=7.0, signal=None, every_s=4),
        Slip(2, sat=0, cycles=2, receiver="base"),
        Ramp(2, sat=2, rate_m_s=0.5, kind="phase", duration_s=3),
    ]
    rover = list(differences(faults, 7))
    assert [round(code_m.sum(), 6) for _, code_m, _ in rover] == [0, 14, 0, 0, 0, 14, 0]
    assert [round(phase_m.sum(), 6) for _, _, phase_m in rover] == [0, 0, 0, 1, 2, 0, 0]
    base = list(differences(faults, 4, "base"))
    slip = next(each for each in base[2][0].injected if each.fault is faults[1])
    step, _, phase_m = base[3]
    [row] = np.flatnonzero(phase_m)
    assert (step.base.sat[row], step.base.signal[row]) == (sat_id(slip.sat), signal_id("1C"))
    assert step.base.cn0_dbhz[row] > step.base.cn0_dbhz.max() - 1.5
    assert phase_m[row] == pytest.approx(0.3806, abs=1e-4)
    assert np.array_equal(step.base.arc, base[0][0].base.arc)


@pytest.mark.parametrize(
    ("fault", "new_arcs"),
    [
        (Slip(1, flagged=True), 1),
        (Outage(1, duration_s=2, sat=0), 2),
        (Outage(1, duration_s=2, sat=0, keeps_lock=True), 0),
    ],
)
def test_lost_lock_starts_a_new_arc(fault, new_arcs):
    first, *_, last = Scenario(faults=[fault]).steps(4)
    assert np.count_nonzero(first.rover.arc != last.rover.arc) == new_arcs


def test_an_outage_silences_one_receiver():
    steps = list(Scenario(faults=[Outage(1, duration_s=2, receiver="base")]).steps(4))
    assert [step.base is None for step in steps] == [False, True, True, False]
    assert all(step.rover is not None for step in steps)


@pytest.mark.parametrize(("kind", "jumps"), [("code", [1, 0]), ("phase", [0, 1]), ("both", [1, 1])])
def test_a_clock_jump_shows_where_it_is_told_to(kind, jumps):
    _, code_m, phase_m = list(differences([ClockJump(1, kind=kind)], 3))[-1]
    assert np.abs(np.array([code_m, phase_m]).T - np.multiply(jumps, 299_792.458)).max() < 1.0
    *_, (_, reduced) = reductions(replace(EXACT, faults=[ClockJump(1, kind=kind)]), 3)
    assert worst_misfit_m(reduced)[0] < 0.001


def test_a_moved_antenna_moves_the_truth_and_the_observations():
    scenario = replace(EXACT, faults=[MovedAntenna(1, (0.0, 0.3, 0.0))])
    (before, _), (after, reduced) = reductions(scenario, 2)
    shift_m = enu_axes(before.truth.ecef_m) @ (after.truth.ecef_m - before.truth.ecef_m)
    assert shift_m == pytest.approx([0, 0.3, 0], abs=1e-6)
    assert worst_misfit_m(reduced)[0] < 0.001


def test_a_fault_on_no_channel_is_refused():
    with pytest.raises(InputError, match="no channel"):
        next(Scenario(systems="G", faults=[Slip(0, sat="E01")]).steps())
