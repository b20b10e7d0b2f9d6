"""The steps of the segmented model, each against its plain definition."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

from surefix.survey.baseline import precision, stochastic
from surefix.survey.baseline.adjustment import Solution, Weighted, normal_equations, solve
from surefix.survey.baseline.ambiguities import Integers, datum, discriminate
from surefix.survey.baseline.screening import screen
from surefix.survey.baseline.segments import boundaries, divide
from surefix.survey.baseline.series import band_weights, code_weights, recombine
from surefix.survey.baseline.unknowns import Unknowns
from surefix.survey.baseline.whiteness import whiteness
from tests.support.baseline import NO_ATMOSPHERE, paper_session

L1_L2 = np.array([1.0, (77 / 60) ** 2])


def autoregressive(correlation, shape, seed=0):
    noise = np.random.default_rng(seed).standard_normal(shape)
    return signal.lfilter([1.0], [1.0, -correlation], noise, axis=0)


@pytest.fixture(scope="module")
def session():
    """Six satellites, of which the last joins at epoch 47 and the first leaves at epoch 110."""
    data = paper_session(6, seed=1)
    phases = np.flatnonzero(data.phase)
    data.value_m[:47, phases[-1]] = data.value_m[110:, phases[0]] = np.nan
    data = screen(data, "equal", 1e-6).differences
    unknowns = Unknowns.of(data, NO_ATMOSPHERE.wet)
    series = recombine(data, NO_ATMOSPHERE, "equal")[0]
    return unknowns, series, divide(unknowns, series, np.arange(120), 20)


def test_segments_follow_changes_and_a_remainder_joins_the_last_window(session):
    assert boundaries(np.array([0, 65, 70]), 110, 20) == [0, 20, 40, 65, 70, 90, 110]
    found = [(len(segment), len(segment.sats)) for segment in session[2]]
    assert found == [(20, 5), (27, 5), (20, 6), (20, 6), (23, 6), (10, 5)]


def test_only_a_new_pair_starts_its_transformation_afresh(session):
    segment = session[2][2]
    assert segment.continued.sum() == 4
    rows = segment.transformed(np.full(5, 0.6))
    first = np.where(
        segment.continued[:, None], segment.rows[1] - 0.6 * segment.rows[0], 0.8 * segment.rows[1]
    )
    np.testing.assert_allclose(rows[0], first)
    np.testing.assert_allclose(rows[1:], segment.rows[2:] - 0.6 * segment.rows[1:-1])


def test_a_short_segment_borrows_the_model_before_it_under_any_pivot(session):
    *_, before, short = session[2]
    own_m2 = np.arange(1.0, 7.0)

    def between(sats):
        return own_m2[sats[0]] + np.diag(own_m2[sats[1:]])

    donor = Weighted(before, np.full(5, 0.4), between(before.sats))
    for sats in (short.sats, short.sats[::-1]):
        turned = replace(short, sats=sats)
        borrowed = stochastic.borrow(turned, donor, 1.0)
        np.testing.assert_allclose(borrowed.covariance_m2, between(sats))
        np.testing.assert_allclose(borrowed.correlation, 0.4)


@pytest.mark.parametrize("correlation", [-0.5, 0.0, 0.9])
def test_durbin_watson_finds_the_correlation(correlation):
    found = stochastic.durbin_watson(autoregressive(correlation, (5000, 2)))
    np.testing.assert_allclose(found, correlation, atol=0.04)


def test_whiteness_accepts_white_noise_and_rejects_correlated():
    assert whiteness([autoregressive(0.0, (40, 1000))]).white_share == pytest.approx(0.95, abs=0.03)
    assert whiteness([autoregressive(0.9, (40, 1000))]).white_share < 0.05
    assert whiteness([np.ones((4, 3))]) is None


@pytest.mark.parametrize("estimator", ["minque", "simplified-minque"])
def test_minque_equals_the_papers_equations_with_full_matrices(estimator):
    random, epochs, pairs = np.random.default_rng(2), 12, 3
    current, prior = np.eye(pairs) + 0.5, 2 * np.eye(pairs) + 1
    design, observed = random.normal(size=(epochs * pairs, 4)), random.normal(size=epochs * pairs)
    weight = np.kron(np.eye(epochs), np.linalg.inv(current))
    explained = design @ np.linalg.cholesky(np.linalg.inv(design.T @ weight @ design))
    residuals = observed - explained @ explained.T @ weight @ observed
    r = weight - weight @ explained @ explained.T @ weight
    if estimator == "simplified-minque":
        r *= np.kron(np.eye(epochs), np.ones((pairs, pairs)))
    # The prior is `pairs` further epochs, with nothing to solve for.
    r = linalg.block_diag(r, *[np.linalg.inv(current)] * pairs)
    residuals = np.append(residuals, np.sqrt(pairs) * np.linalg.cholesky(prior).T)
    units = [
        np.outer(a, b) + np.outer(b, a)
        for a, b in itertools.combinations_with_replacement(np.eye(pairs), 2)
    ]
    spread = [np.kron(np.eye(epochs + pairs), unit) for unit in units]
    s = [[np.trace(r @ one @ r @ other) for other in spread] for one in spread]
    q = [residuals @ r @ one @ r @ residuals for one in spread]

    shaped = residuals[: epochs * pairs].reshape(epochs, -1), explained.reshape(epochs, pairs, -1)
    found = stochastic.estimate_covariance(estimator, *shaped, current, prior)
    np.testing.assert_allclose(found, np.tensordot(np.linalg.solve(s, q), units, 1))


def test_the_range_goes_from_the_mean_to_the_ionosphere_free_combination():
    np.testing.assert_allclose(band_weights(np.eye(2))[0], 0.5)
    covariance = np.eye(2) + 1e6 * np.outer(L1_L2, L1_L2)
    weights = band_weights(covariance)
    np.testing.assert_allclose(weights[0], [2.5457, -1.5457], atol=1e-3)
    assert weights[0] @ covariance @ weights[1] == pytest.approx(0, abs=1e-6)


def test_code_less_phase_is_free_of_geometry_and_uncorrelated_with_the_phase_differences():
    delay = 50 * np.append(-L1_L2, L1_L2)
    covariance = np.diag([1.0, 1.0, 1e4, 1e4]) + np.outer(delay, delay)
    weights = code_weights(covariance, 2)
    assert weights.sum() == pytest.approx(0, abs=1e-12)
    assert weights @ covariance @ [1, -1, 0, 0] == pytest.approx(0, abs=1e-6)


def test_the_ratios_equal_those_of_an_exhaustive_search():
    floats, root = np.array([3.1, -1.8]), np.array([[0.2, 0.0], [0.15, 0.1]])
    weight = np.linalg.inv(root @ root.T)
    grid = np.array(list(itertools.product(range(-6, 7), repeat=2)), dtype=float)
    sums = 50 + np.einsum("ki,ij,kj->k", floats - grid, weight, floats - grid)
    best, second = np.argsort(sums)[:2]
    step = grid[second] - grid[best]
    sigma = np.sqrt(sums[best] / 40 * 4 * step @ weight @ step)

    found = discriminate(Solution(floats, root), Integers(np.eye(2), grid[best]), sums[best], 40)
    assert found.f_ratio == pytest.approx(sums[second] / sums[best])
    assert found.w_ratio == pytest.approx((sums[second] - sums[best]) / sigma)
    wrong = Integers(np.eye(2), grid[second])
    assert discriminate(Solution(floats, root), wrong, sums[second], 40).f_ratio < 1


def test_the_gains_give_the_solutions_response_to_any_error(session):
    unknowns, series, segments = session
    floating, _ = datum(unknowns, segments)
    error_m = np.random.default_rng(3).normal(0, 0.01, series.value_m.shape)

    def solved(value_m):
        changed = replace(series, value_m=value_m)
        parts = [
            Weighted(one, np.linspace(0.1, 0.9, n := len(one.sats) - 1), 1e-5 * (np.eye(n) + 1))
            for one in divide(unknowns, changed, np.arange(120), 20)
        ]
        normal = normal_equations(parts, unknowns.count) + np.pad(unknowns.prior_weight(), (0, 1))
        return [changed], parts, solve(normal, floating)

    clean, spoilt = solved(series.value_m), solved(series.value_m + error_m)
    response_m = np.einsum("esk,es->k", precision.gains(*clean), error_m)
    np.testing.assert_allclose(response_m, (spoilt[2].estimate - clean[2].estimate)[:3], rtol=1e-6)


def test_the_markov_covariance_equals_the_double_sum():
    random = np.random.default_rng(4)
    time_s, pulls = np.cumsum(random.uniform(1, 50, 30)), random.normal(size=(30, 2, 3))
    alike = np.exp(-np.abs(time_s[:, None] - time_s) / 80)
    found = precision.markov_covariance(pulls, np.exp(-np.diff(time_s, prepend=0) / 80))
    np.testing.assert_allclose(found, np.einsum("api,ab,bpj->ij", pulls, alike, pulls))
