import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.estimation.algebra.sparse import Sparse
from surefix.estimation.dia import _Signatures, adapt
from surefix.estimation.fit import update
from surefix.estimation.reliability import bias_to_noise, influence, minimal_detectable_biases
from surefix.estimation.srif import Information
from surefix.estimation.thresholds import BMethod, estimated_critical

METHOD = BMethod()
CRITICAL = METHOD.slippage_critical
PRIOR = Information().add(np.arange(3)).add(np.arange(3, 5), 2.0, last=True)
DESIGN = np.random.default_rng(0).normal(size=(20, 5))


def draw(rng, faults=0.0):
    states = rng.normal(size=5) * [100, 100, 100, 2, 2]
    return update(PRIOR, DESIGN, DESIGN @ states + rng.normal(size=20) + faults)


def test_false_alarms_occur_at_the_stated_rates():
    rng, method = np.random.default_rng(1), BMethod(significance=0.01)
    fits = [draw(rng) for _ in range(4000)]
    slippage = [np.abs(fit.row_tests().w) > method.slippage_critical for fit in fits]
    linked = [not method.overall(fit.statistic, fit.redundancy).passed for fit in fits]
    variances = rng.chisquare(30, len(fits)) / 30
    strict = [fit.statistic for fit in fits] / variances > estimated_critical(0.02, 17, 30)
    assert np.mean(slippage) == pytest.approx(0.01, rel=0.1)
    assert np.mean(linked) == pytest.approx(method.overall_significance(17), rel=0.1)
    assert np.mean(strict) == pytest.approx(0.02, rel=0.25)


def test_an_error_of_one_mdb_is_found_four_times_in_five():
    rng = np.random.default_rng(2)
    error = minimal_detectable_biases(draw(rng).row_tests(), METHOD.noncentrality) * np.eye(20)[6]
    fits = [draw(rng, error) for _ in range(2000)]
    detected = [not METHOD.overall(fit.statistic, fit.redundancy).passed for fit in fits]
    removed = [6 in [fault.row for fault in adapt(fit, CRITICAL, 5).faults] for fit in fits]
    assert np.mean(detected) == pytest.approx(0.8, abs=0.025)
    assert np.mean(removed) == pytest.approx(0.8, abs=0.025)


@given(st.integers(0, 10_000))
def test_adaptation_equals_a_fit_without_the_rows(seed):
    observed = np.random.default_rng(seed).uniform(-1, 1, 20)
    observed[[2, 9, 14]] += [40, -60, 30]
    adapted = adapt(update(PRIOR, DESIGN, observed), CRITICAL, 8)
    assert sorted(fault.row for fault in adapted.faults) == [2, 9, 14]
    plain = update(PRIOR, np.delete(DESIGN, [2, 9, 14], 0), np.delete(observed, [2, 9, 14]))
    information = adapted.fit.information
    assert information.remove(information.keys[5:]).estimate() == pytest.approx(plain.estimate)
    assert adapted.fit.covariance(np.arange(5)) == pytest.approx(plain.covariance(np.arange(5)))
    assert adapted.fit.statistic == pytest.approx(plain.statistic)
    assert adapted.fit.redundancy == plain.redundancy
    assert np.delete(adapted.tests.w, [2, 9, 14]) == pytest.approx(plain.row_tests().w)


def test_a_fault_too_small_for_each_row_is_found_in_their_bundle():
    bundle = np.zeros((1, 20))
    bundle[0, :4] = 1.0
    fit = update(PRIOR, DESIGN, 2.9 * bundle[0])
    assert not adapt(fit, CRITICAL, 8).faults
    faults = adapt(fit, CRITICAL, 8, Sparse.of(bundle.T)).faults
    assert faults
    assert {fault.row for fault in faults} <= {0, 1, 2, 3}


def test_too_many_faults_exhaust_it():
    adapted = adapt(draw(np.random.default_rng(3), 100 * np.arange(20.0) ** 2), CRITICAL, 3)
    assert adapted.exhausted


@given(st.integers(0, 10_000))
def test_of_two_rows_with_the_same_test_the_first_is_named(seed):
    """They alone share a clock, so only rounding tells their statistics apart."""
    rng = np.random.default_rng(seed)
    design = np.column_stack([DESIGN, (np.arange(20) >= 18) * rng.uniform(0.5, 2, 20)])
    fit = update(PRIOR.add(np.array([5]), last=True), design, 100.0 * (np.arange(20) == 19))
    [fault] = adapt(fit, CRITICAL, 8).faults
    assert (fault.row, fault.rivals) == (18, (19,))


@pytest.mark.parametrize("size", [1e2, 1e9, 1e11])
def test_the_overall_test_outlasts_a_gross_fault(size):
    """A phase that slips by 10 ms is a thousand million sigmas off."""
    observed = np.random.default_rng(3).normal(size=20)
    adapted = adapt(update(PRIOR, DESIGN, observed + size * (np.arange(20) == 4)), CRITICAL, 8)
    plain = update(PRIOR, np.delete(DESIGN, 4, 0), np.delete(observed, 4))
    assert adapted.fit.statistic == pytest.approx(plain.statistic, rel=1e-3)


@given(st.integers(0, 10_000))
def test_each_signature_is_projected_on_the_residuals(seed):
    rng = np.random.default_rng(seed)
    fit, satellites = draw(rng), Sparse(rng.integers(0, 4, (1, 20)), rng.normal(size=(1, 20)), 4)
    found = _Signatures(fit, satellites)
    signatures = np.vstack([np.eye(20), satellites.transposed(np.arange(4))])
    lengths, absorbed = np.vecdot(signatures, signatures), signatures @ fit.basis
    expected = [signatures @ fit.residuals, lengths - np.vecdot(absorbed, absorbed), lengths]
    assert found.sums == pytest.approx(np.array(expected))
    assert found.column(7) == pytest.approx(signatures[:, 7] - absorbed @ fit.basis[7])


@given(st.integers(0, 10_000))
def test_a_bias_to_noise_ratio_is_the_shift_in_the_metric_of_the_covariance(seed):
    rng = np.random.default_rng(seed)
    fit, keys, biases = draw(rng), rng.permutation(5)[: rng.integers(1, 5)], rng.random(20)
    shifts = influence(fit, fit.row_tests(), keys) * biases[:, None]
    expected = np.sqrt(np.vecdot(shifts @ np.linalg.inv(fit.covariance(keys)), shifts))
    assert bias_to_noise(fit, fit.row_tests(), keys, biases) == pytest.approx(expected)
