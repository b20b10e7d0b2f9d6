import json
import subprocess
import tomllib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from surefix.errors import InputError
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import band_of, system_of
from surefix.gnss.models.antennas import Antennas
from surefix.recordings.recording import Step
from surefix.survey.site.coordinates import SiteOptions, convergence, estimate, observe
from surefix.survey.site.phase_arcs import Phases
from surefix.survey.site.phase_batch import FORMULATIONS, adjust, connected
from surefix.survey.site.phase_precision import covariance_enu_m2
from surefix_sim.scenario import Scenario
from tests.support import esbjerg
from tests.support.ephemerides import navigation_of
from tests.support.esbjerg import TRUTH_M
from tests.support.needs import SUREFIX


def survey(steps, **options):
    day = esbjerg.recording()
    steps = [replace(steps[0], rover_news=[day.rover]), *steps[1:]]
    return observe(steps, day.navigation, day.antennas, day.products, SiteOptions(**options))


@cache
def quarter(number):
    return survey(esbjerg.steps()[720 * number : 720 * (number + 1)])


@cache
def two_hours():
    return survey(esbjerg.steps()[:240])


def position_m(session):
    return estimate(session, "toa", "rigorous").ecef_m


def changed(step, **fields):
    return replace(step, rover=replace(step.rover, **fields))


@pytest.mark.parametrize("number", range(4))
def test_six_hours_give_centimetres_and_say_so(number):
    result = estimate(quarter(number), "toa", "rigorous")
    error_m = enu_axes(TRUTH_M) @ (result.ecef_m - TRUTH_M)
    print(f"error {error_m.round(4)}, sigma {np.sqrt(np.diag(result.cov_enu_m2)).round(4)}")
    assert np.linalg.norm(error_m) < 0.05
    assert error_m @ np.linalg.solve(result.cov_enu_m2, error_m) < 7.81
    assert np.trace(result.cov_enu_m2) < 0.03**2
    # Any fault in the tides, the wind-up or an antenna would show here.
    assert result.fit.residual_m[result.phases.sat < 100].std() < 0.009


def test_code_multipath_changes_nothing():
    random, steps = np.random.default_rng(1), esbjerg.steps()[:720]
    period_s, phase = random.uniform(200, 2000, (700, 10)), random.uniform(0, 7, (700, 10))
    spoiled = []
    for step in steps:
        rows = step.rover.sat, band_of(step.rover.signal)
        error_m = 20 * np.sin(2 * np.pi * step.rover.time.tow_s / period_s[rows] + phase[rows])
        spoiled.append(changed(step, code_m=step.rover.code_m + 20 + error_m))
    assert position_m(survey(spoiled)) == pytest.approx(position_m(quarter(0)), abs=2e-4)


def test_the_four_formulations_agree_only_under_the_rigorous_covariance():
    rigorous = [estimate(quarter(2), name, "rigorous") for name in FORMULATIONS]
    assert np.ptp([result.ecef_m for result in rigorous], axis=0).max() < 1e-6
    assert np.ptp([result.cov_enu_m2 for result in rigorous], axis=0).max() < 1e-9
    equal = [estimate(quarter(2), name, "equal") for name in FORMULATIONS]
    assert 1e-3 < np.ptp([result.ecef_m for result in equal], axis=0).max() < 0.1
    toa, _, edoa, dd = (np.trace(result.cov_enu_m2) for result in equal)
    assert toa < min(edoa, dd)


def test_precision_improves_with_time():
    estimates = convergence(two_hours(), "toa", "rigorous")
    assert [round(e.span_s / 3600, 1) for e in estimates] == [0.2, 0.5, 1.0, 2.0]
    assert (np.diff([np.trace(e.cov_enu_m2) for e in estimates]) < 0).all()


def test_unflagged_slips_spikes_false_locks_and_clock_jumps_are_survived():
    spoiled = []
    for count, step in enumerate(esbjerg.steps()[:240]):
        epoch = step.rover
        cycles = 1.0 * (epoch.sat == 13) * (count >= 100) + 3.0 * (epoch.sat == 30) * (count == 60)
        cycles += 1e-3 * epoch.carrier_hz * (count >= 150)
        code_m = epoch.code_m + 300.0 * (epoch.sat == 28) * (200 <= count < 210)
        spoiled.append(changed(step, phase_cycles=epoch.phase_cycles + cycles, code_m=code_m))
    clean, session = two_hours(), survey(spoiled)
    assert session.slips == clean.slips + 1
    assert session.outliers > clean.outliers
    assert (clean.wild_codes, session.wild_codes) == (0, 10)
    assert np.linalg.norm(position_m(session) - position_m(clean)) < 0.015


def test_the_antenna_height_moves_the_marker():
    shift_m = position_m(survey(esbjerg.steps()[:240], antenna_height_m=1.216))
    shift_m -= position_m(two_hours())
    assert enu_axes(TRUTH_M) @ shift_m == pytest.approx([0, 0, -1], abs=1e-3)


def test_an_unknown_antenna_widens_the_height():
    known, unknown = two_hours(), survey(esbjerg.steps()[:240], antenna="ACME1")
    result = estimate(unknown, "toa", "rigorous")
    drop_m = enu_axes(TRUTH_M)[2] @ (result.ecef_m - position_m(known))
    assert 0.001 < abs(drop_m) < 0.08 < np.sqrt(result.cov_enu_m2[2, 2])
    assert any("ACME1" in notice for notice in unknown.notices)


def made_up_phases(seed):
    """A small sky with holes in its arcs, and a moment at which every arc ends."""
    random = np.random.default_rng(seed)
    epoch, sat = (grid.ravel() for grid in np.mgrid[:24, :7])
    azimuth, elevation = 0.9 * sat + 0.04 * epoch, 0.75 + 0.5 * np.sin(2.0 * sat + 0.05 * epoch)
    level = np.cos(elevation)
    direction = np.array([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)]).T
    arc = sat + 7 * (epoch > 14) + 14 * (epoch > 3 * sat)
    phase_m = random.normal(0, 1e5, 24)[epoch] + random.normal(0, 1e3, 28)[arc]
    phase_m += random.normal(0, 0.005, len(sat)) - direction @ [0.3, -0.2, 0.1]
    wet = 1 / direction[:, 2]
    phases = Phases(300.0 * epoch, sat, arc, phase_m, direction, wet, np.full(len(sat), 0.01))
    return connected(phases.take(random.random(len(sat)) > 0.15))


@pytest.mark.parametrize("seed", range(4))
def test_formulations_agree_across_holes_and_the_gain_is_the_estimator(seed):
    phases = made_up_phases(seed)
    nudge_m = np.random.default_rng(seed).normal(0, 0.01, len(phases))
    nudged = replace(phases, phase_m=phases.phase_m + nudge_m)
    reference = adjust(phases, "toa", "rigorous")
    assert reference.shift_enu_m == pytest.approx([0.3, -0.2, 0.1], abs=0.1)
    for name in FORMULATIONS:
        assert adjust(phases, name, "rigorous").gain == pytest.approx(reference.gain, abs=1e-8)
        fit = adjust(phases, name, "equal")
        moved_m = adjust(nudged, name, "equal").shift_enu_m - fit.shift_enu_m
        assert moved_m == pytest.approx(fit.gain @ nudge_m, abs=1e-7)


def test_the_covariance_holds_slow_orbit_errors():
    """With orbit errors of a metre, nothing else counts, and the plain formula applies."""
    phases = made_up_phases(0)
    phases = replace(phases, accuracy_m=np.ones(len(phases)))
    fit = adjust(phases, "dd", "equal")
    lag_s = np.abs(phases.time_s - phases.time_s[:, None])
    errors_m2 = np.exp(-lag_s / 7200) * (phases.sat == phases.sat[:, None])
    expected_m2 = fit.gain @ errors_m2 @ fit.gain.T + fit.prior_cov_m2
    cov_m2 = covariance_enu_m2(phases, fit, antenna_calibrated=True)
    assert cov_m2 == pytest.approx(expected_m2, rel=0.01, abs=1e-3)


@pytest.mark.parametrize(
    ("span", "options", "cause"),
    [
        (slice(0, 2), {}, "too little"),
        (slice(2860, 2880), {}, "cover the time"),
        (slice(0, 60), {"systems": "C"}, "cover the time"),
        (slice(0, 60), {"elevation_mask_deg": 85}, "too little"),
        (slice(0, 60), {"systems": "X"}, "letters"),
        (slice(0, 60), {"interval_s": float("nan")}, "interval"),
    ],
)
def test_hopeless_input_is_refused_with_its_cause(span, options, cause):
    with pytest.raises(InputError, match=cause):
        position_m(survey(esbjerg.steps()[span], **options))


def run_pasaia(data, *more):
    rover = next(data.glob("pasaia/PASA*"))
    return subprocess.run([SUREFIX, "site", rover, *more], capture_output=True, text=True)


def test_the_command(data, tmp_path):
    sp3, clk = next(data.glob("pasaia/*SP3*")), next(data.glob("pasaia/*CLK*"))
    products = ["--sp3", sp3, "--clk", clk, "--antex", data / "antennas/igs20-gps-satellites.atx"]
    page = tmp_path / "site.html"
    result = json.loads(run_pasaia(data, *products, "--json", "--report", page).stdout)
    truth_m = np.array([4644908.9870, -156644.9371, 4353623.1586])
    error_m = enu_axes(truth_m) @ (result["ecef_m"] - truth_m)
    assert np.linalg.norm(error_m) < 0.1
    assert error_m @ np.linalg.solve(result["cov_enu_m2"], error_m) < 7.81
    assert page.read_text().count("<img") == 4

    text = run_pasaia(data, *products, "--formulation", "dd").stdout
    line = next(line for line in text.splitlines() if line.startswith("known_ecef_m"))
    assert tomllib.loads(line)["known_ecef_m"] == pytest.approx(result["ecef_m"], abs=1e-4)

    refused = run_pasaia(data, "--nav", next(data.glob("pasaia/BRDC*")))
    assert refused.returncode == 2
    assert "--sp3" in refused.stderr


def test_ssr_corrections_can_stand_in_for_products():
    scenario = Scenario(interval_s=30, broadcast_error_m=1.0, precise=True, antenna_height_m=1.5)
    simulated = list(scenario.steps(3600))
    navigation = navigation_of(*(event for step in simulated for event in step.navigation))
    steps = [Step(step.rover, rover_news=[scenario.station("rover")]) for step in simulated]
    session = observe(steps, navigation, Antennas(), None, SiteOptions())
    assert set(system_of(session.phases.sat)) == {0, 1, 2, 3, 4}
    assert np.linalg.norm(position_m(session) - scenario.marker_m()) < 0.05
