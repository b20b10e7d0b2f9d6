"""Static baselines with known truth, under faults."""

from dataclasses import replace

import numpy as np
import pytest

from surefix.engine.settings import Settings
from surefix.errors import InputError
from surefix.gnss.events import StationInfo
from surefix.recordings.steps import Step
from surefix.survey.baseline import session
from surefix.survey.baseline.options import Options
from surefix.survey.baseline.procedure import Adjustment, solve_baseline
from surefix.survey.baseline.whiteness import before_and_after
from surefix_sim import ClockJump, MovedAntenna, Noise, Outage, Outlier, Scenario, Slip
from tests.support.baseline import (
    NO_ATMOSPHERE,
    PAPER,
    error_enu_m,
    paper_session,
    record,
    sigma_enu_m,
    survey,
)

SHORT = Scenario(systems="GE", interval_s=15.0)


def assert_true_to(result, scenario, sigma_m):
    assert np.all(np.abs(error_enu_m(result, scenario.marker_m())) < 3.5 * sigma_enu_m(result))
    assert sigma_enu_m(result).max() < sigma_m


@pytest.fixture(scope="module")
def recording():
    return record(SHORT, 300)


def test_the_segmented_model_resists_a_slow_error_on_one_pair():
    errors_m = []
    for seed in range(6):
        adjustment = Adjustment(paper_session(6, seed, 0.007), NO_ATMOSPHERE, Options())
        results = adjustment.standard("equal"), adjustment.segmented()
        errors_m.append([error_enu_m(result, PAPER.marker_m()) for result in results])
    standard_m, segmented_m = np.linalg.norm(errors_m, axis=(0, 2))
    assert segmented_m < 0.6 * standard_m


def test_the_sigma_is_the_scatter_of_many_surveys_and_the_formal_one_is_not():
    scales = []
    for seed in range(12):
        scenario = replace(SHORT, seed=seed, systems="G", phase=Noise(0.003, 200.0, 0.3))
        result = survey(scenario, 900).result
        error_m = error_enu_m(result, scenario.marker_m())
        scales.append(error_m**2 / [sigma_enu_m(result) ** 2, result.formal_cov_enu_m2.diagonal()])
    stated, formal = np.sqrt(np.mean(scales, axis=(0, 2)))
    assert 0.6 < stated < 1.4
    assert formal > 2.5


def test_the_estimators_agree_and_whiten_autoregressive_noise():
    scenario = replace(SHORT, phase=Noise(0.002, 60.0))
    steps, stations, model = record(scenario, 1500)
    results = []
    for estimator in ("residual", "simplified-minque", "minque"):
        options = Options(estimator=estimator)
        pairs = session.pair_epochs(steps, stations, options)
        results.append(result := solve_baseline(pairs, model, options).result)
        before, after = before_and_after(result.parts, result.estimate)
        assert before.correlation[0] > 0.5 > before.white_share
        assert abs(after.correlation[0]) < 0.1 and after.white_share > 0.85
    errors_m = [error_enu_m(result, scenario.marker_m()) for result in results]
    assert np.all(np.ptp(errors_m, axis=0) < 0.2 * sigma_enu_m(results[0]))
    assert np.ptp(errors_m, axis=0).max() > 0


@pytest.mark.parametrize(
    ("changes", "duration_s", "sigma_m"),
    [
        ({"systems": "GRECJ", "bands": 3, "interval_s": 1.0}, 1, 0.01),
        ({"bands": 1, "antenna_height_m": 1.5}, 600, 0.015),
        ({"systems": "R", "interval_s": 30.0}, 3600, 0.02),
        ({"baseline_enu_m": (60e3, 30e3, 400.0), "interval_s": 60.0}, 7200, 0.05),
        ({"base_every": 3, "interval_s": 5.0}, 300, 0.008),
    ],
    ids=["one epoch", "one band", "glonass", "67 km", "slow base"],
)
def test_one_set_of_defaults_serves(changes, duration_s, sigma_m):
    scenario = replace(SHORT, **changes)
    assert_true_to(survey(scenario, duration_s).result, scenario, sigma_m)


def test_slips_outliers_gaps_and_clock_jumps_are_survived_and_counted():
    faults = [
        Slip(300, sat=0),
        Slip(450, sat=3, signal=None),
        Slip(600, sat=2, cycles=-7, receiver="base", flagged=True),
        Outlier(200, sat=1, size_m=0.08, kind="phase"),
        Outlier(510, sat=4, size_m=300.0),
        ClockJump(700, kind="code"),
        Outage(750, duration_s=30.0, keeps_lock=True),
    ]
    found = survey(replace(SHORT, faults=faults), 1200)
    assert_true_to(found.result, SHORT, 0.008)
    screened, first = found.adjustment.screened, found.adjustment.first
    assert (screened.slips, screened.outliers, first.wild_codes) == (3, 1, 1)
    assert len(first.integers.values) == first.candidates


def test_a_phase_that_is_off_its_integer_stays_float_alone():
    found = survey(replace(SHORT, faults=[Outlier(0, 5, 0.06, kind="phase", duration_s=1e9)]), 300)
    assert len(found.adjustment.first.integers.values) == found.adjustment.first.candidates - 1
    assert_true_to(found.result, SHORT, 0.008)


def test_biased_glonass_code_does_not_drag_its_ambiguities():
    faults = [Outlier(0, sat, 2.0, None, duration_s=1e9) for sat in (0, 2)]
    scenario = replace(SHORT, systems="R", interval_s=30.0, baseline_enu_m=(20e3, 0.0, 0.0))
    clean, biased = (survey(replace(scenario, faults=some), 3600).result for some in ([], faults))
    assert np.linalg.norm(biased.ecef_m - clean.ecef_m) < 0.01


def test_a_float_solution_says_that_it_is_worse():
    fixed, floating = (survey(SHORT, 300, fix=fix).result for fix in (True, False))
    assert fixed.discrimination.w_ratio > 3 and floating.discrimination is None
    assert sigma_enu_m(floating)[0] > 10 * sigma_enu_m(fixed)[0]
    assert_true_to(floating, SHORT, 0.5)


def test_a_moved_antenna_is_refused_with_its_time():
    with pytest.raises(InputError, match=r"moved by 0\.[23]. m at 2025-06-03T02:02:12"):
        survey(replace(SHORT, faults=[MovedAntenna(150, (0.3, 0.0, 0.0))]), 300)


def test_wrong_base_coordinates_and_unlike_antennas_are_named():
    wrong_m = tuple(SHORT.marker_m("base") + 100)
    found = survey(
        SHORT, 150, settings=Settings(base_ecef_m=wrong_m, antenna="A", base_antenna="B")
    )
    assert "base's coordinates" in found.notices[0] and "antennas differ" in found.notices[1]
    assert sigma_enu_m(found.result)[2] > 0.02
    alike = survey(SHORT, 150, settings=Settings(antenna="A", base_antenna="A"))
    assert not alike.notices and sigma_enu_m(alike.result)[2] < 0.006


def test_many_epochs_are_thinned_evenly(recording, monkeypatch):
    monkeypatch.setattr(session, "MOST_EPOCHS", 6)
    pairs = session.pair_epochs(*recording[:2], Options())
    assert [pair.rover.time - SHORT.start for pair in pairs] == [0, 60, 120, 180, 240]


def test_sessions_that_are_no_baseline_are_refused(recording):
    (first, second, *_), stations, _ = recording
    late = [replace(epoch, time=epoch.time + 73 * 3600) for epoch in (first.rover, first.base)]
    for steps, message in (
        ([first, replace(second, base_news=[StationInfo(station_id="9")])], "base changed"),
        ([first, Step(*late)], "72 hours"),
        ([Step(first.rover, second.base)], "no epoch has observations of both"),
    ):
        with pytest.raises(InputError, match=message):
            session.pair_epochs(steps, stations, Options())
    with pytest.raises(InputError, match="--base-ecef"):
        session.pair_epochs([first], (stations[0], StationInfo()), Options())
