"""Figures printed in Tiberius (1998), through the filter that the engine runs."""

import tomllib

import numpy as np
import pytest
from scipy.linalg import block_diag

from surefix.estimation.dia import adapt
from surefix.estimation.fit import update
from surefix.estimation.integers.search import decorrelate
from surefix.estimation.reliability import bias_to_noise, minimal_detectable_biases, w_correlations
from surefix.estimation.srif import Information
from surefix.estimation.thresholds import BMethod
from tests.support.needs import shared_path

METHOD = BMethod()
POSITION = np.arange(3)
DIFFERENCED_M = 0.3 * np.sqrt(2)


@pytest.fixture(scope="module")
def paper():
    return tomllib.loads(shared_path("papers/reference-values.toml").read_text())


def north_east_up(case):
    azimuth, elevation = np.radians(case["azimuth_deg"]), np.radians(case["elevation_deg"])
    flat = np.cos(elevation)
    return -np.column_stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)])


def with_clocks(lines, types=1):
    return np.hstack([np.vstack([lines] * types), block_diag(*[np.ones((len(lines), 1))] * types)])


def solve(design, sigma_m, observed=None):
    observed = np.zeros(len(design)) if observed is None else observed
    return update(
        Information().add(np.arange(design.shape[1])), design / sigma_m, observed / sigma_m
    )


def sigmas(fit, count):
    return np.sqrt(fit.covariance(np.arange(count)).diagonal())


def mdbs(fit, sigma_m):
    return minimal_detectable_biases(fit.row_tests(), METHOD.noncentrality) * sigma_m


def printed(values, digit):
    return pytest.approx(values, rel=0.005, abs=digit)


def detectable(fit):
    return minimal_detectable_biases(fit.row_tests(), METHOD.noncentrality)


def test_b_method(paper):
    table = paper["b_method"]
    assert METHOD.noncentrality == pytest.approx(table["noncentrality"], abs=0.001)
    assert METHOD.slippage_critical == pytest.approx(table["slippage_critical"], abs=0.005)
    for redundancy, critical in table["overall_critical"].items():
        assert METHOD.overall_critical(int(redundancy)) == pytest.approx(critical, abs=0.01)
    assert METHOD.overall_significance(50) == pytest.approx(table["overall_alpha"]["50"], abs=0.001)


def test_known_baseline(paper):
    for count, mdb_m in paper["known_baseline"]["code_mdb_m"].items():
        fit = solve(np.ones((int(count), 1)), DIFFERENCED_M)
        assert mdbs(fit, DIFFERENCED_M) == pytest.approx(mdb_m, abs=0.001)


@pytest.mark.parametrize("name", "ABCD")
def test_four_satellites(paper, name):
    case = paper["four_satellites"][name]
    fit = solve(with_clocks(north_east_up(case)), 20.6)
    tolerance = 0.04 if name in "AC" else 0.01
    assert sigmas(fit, 4) == pytest.approx(case["sigma_m"], rel=tolerance)
    assert np.linalg.norm(sigmas(fit, 3)) / 20.6 == pytest.approx(case["pdop"], tolerance, 0.05)
    known_clock = fit.information.fix(np.array([3]), np.zeros(1)).covariance_root()
    assert np.linalg.norm(known_clock, axis=1) == printed(case["sigma_known_clock_m"], 0.1)
    assert np.isinf(mdbs(fit, 20.6)).all()


def test_ypenburg_single_point(paper):
    prn, table = paper["ypenburg"]["prn"], paper["ypenburg"]["single_point"]
    design = with_clocks(north_east_up(paper["ypenburg"]))
    fit = solve(design, 20.6)
    assert sigmas(fit, 4) == printed(table["sigma_north_east_up_clock_m"], 0.1)
    assert mdbs(fit, 20.6) == printed(table["mdb_m"], 0.1)
    for keys, name in ((POSITION, "position"), (POSITION[:2], "horizontal")):
        ratios = bias_to_noise(fit, fit.row_tests(), keys, detectable(fit))
        assert ratios == printed(table[f"bias_to_noise_{name}"], 0.1)
    for pair, squared in table["squared_correlation"].items():
        first, second = (prn.index(int(number)) for number in pair.split("-"))
        assert w_correlations(fit)[first, second] ** 2 == printed(squared, 0.001)
    for gone, name in (([2], "mdb_without_21_m"), ([2, 5], "mdb_without_21_31_m")):
        assert mdbs(solve(np.delete(design, gone, 0), 20.6), 20.6) == printed(table[name], 0.1)


def test_ypenburg_redundancy_one_detects_but_does_not_identify(paper):
    design = np.delete(with_clocks(north_east_up(paper["ypenburg"])), [2, 5], 0)
    adapted = adapt(solve(design, 20.6, 900 * np.eye(5)[2]), METHOD.slippage_critical, most=5)
    (fault,) = adapted.faults
    assert {fault.row, *fault.rivals} == set(range(5))
    assert len(adapted.unresolved_shifts) == 4


def test_ypenburg_one_code(paper):
    table = paper["ypenburg"]["one_code"]
    fit = solve(with_clocks(north_east_up(paper["ypenburg"])), DIFFERENCED_M)
    assert sigmas(fit, 3) == printed(table["sigma_north_east_up_m"], 0.01)
    assert mdbs(fit, DIFFERENCED_M) == printed(table["mdb_m"], 0.01)


def test_ypenburg_two_codes(paper):
    prn, table = paper["ypenburg"]["prn"], paper["ypenburg"]["two_codes"]
    design = with_clocks(north_east_up(paper["ypenburg"]), 2)
    observed = np.concatenate([np.zeros(7), 10.0 * np.isin(prn, [21, 22, 23])])
    fit = solve(design, DIFFERENCED_M, observed)
    assert mdbs(fit, DIFFERENCED_M)[:7] == printed(table["mdb_m"], 0.01)
    ratios = bias_to_noise(fit, fit.row_tests(), POSITION, detectable(fit))
    assert ratios[:7] == printed(table["bias_to_noise_position"], 0.1)
    adapted = adapt(fit, METHOD.slippage_critical, most=7)
    assert [prn[fault.row - 7] for fault in adapted.faults] == table["identified_in_order"]
    assert [fault.size * DIFFERENCED_M for fault in adapted.faults] == pytest.approx([10] * 3)
    assert mdbs(adapted.fit, DIFFERENCED_M)[:7] == printed(table["first_code_mdb_after_m"], 0.01)
    assert sigmas(adapted.fit, 3) == printed(table["sigma_north_east_up_after_m"], 0.01)


def test_ypenburg_adop(paper):
    design = np.hstack([with_clocks(north_east_up(paper["ypenburg"]), 2), np.zeros((14, 6))])
    design[8:, 5:] = 299_792_458 / 1575.42e6 * np.eye(6)
    design /= np.repeat([DIFFERENCED_M, DIFFERENCED_M / 100], 7)[:, None]
    own, information = np.arange(5), Information().add(np.arange(5, 11))
    for _ in range(3):
        information = update(information.add(own), design, np.zeros(14)).information.remove(own)
    adop = decorrelate(np.zeros(6), information.covariance_root()).adop
    assert adop == pytest.approx(paper["ypenburg"]["code_and_phase"]["adop_cycles"], abs=0.005)
