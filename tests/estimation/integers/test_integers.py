import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from surefix.estimation.integers.fixing import Acceptance, presume_zero, resolve
from surefix.estimation.integers.search import decorrelate

ACCEPTANCE = Acceptance(failure_rate=0.001, ratio=2.0, misfit=4.0)


def elongated_root(rng, size, thin=0.05):
    return np.hstack([rng.normal(size=(size, 2)), thin * np.eye(size)])


@given(st.integers(0, 10_000), st.integers(1, 4))
def test_search_equals_brute_force(seed, size):
    rng = np.random.default_rng(seed)
    root, floats = 0.6 * elongated_root(rng, size, 0.3), rng.uniform(-50, 50, size)
    problem = decorrelate(floats, root)
    found = problem.search()
    grid = np.rint(floats) + np.array(list(itertools.product(range(-7, 8), repeat=size)))
    offsets = grid - floats
    distances = np.einsum("ij,ij->i", offsets @ np.linalg.inv(root @ root.T), offsets)
    best, second = np.argsort(distances)[:2]
    assert problem.original(found.best).tolist() == grid[best].tolist()
    assert problem.original(found.second).tolist() == grid[second].tolist()
    assert (found.best_distance, found.second_distance) == pytest.approx(distances[[best, second]])


@given(st.integers(0, 10_000), st.integers(2, 25))
def test_decorrelation_keeps_the_integers_and_the_covariance(seed, size):
    root = elongated_root(np.random.default_rng(seed), size)
    problem = decorrelate(np.zeros(size), root)
    transform = problem.transform
    assert np.array_equal(transform, np.rint(transform))
    assert abs(np.linalg.det(transform)) == pytest.approx(1)
    rebuilt = problem.lower * problem.variances @ problem.lower.T
    assert rebuilt == pytest.approx(transform @ root @ root.T @ transform.T, abs=1e-9)
    assert problem.adop == pytest.approx(np.linalg.det(root @ root.T) ** (0.5 / size))


def test_wrong_sets_are_no_more_frequent_than_the_stated_failure_rate():
    rng = np.random.default_rng(1)
    root = elongated_root(rng, 6, 0.08)
    stated = decorrelate(np.zeros(6), root).failure_rates()[-1]
    wrong = [decorrelate(root @ rng.normal(size=8), root).search().best.any() for _ in range(1500)]
    assert 0.02 < stated / 2 < np.mean(wrong) < stated * 1.1


def test_an_imprecise_float_does_not_cost_the_others():
    root = np.diag([0.03, 0.03, 5.0, 0.03])
    estimate = np.array([1.02, -2.01, 0.4, 7.0])
    fix = resolve(estimate, root, np.arange(4), ACCEPTANCE).fix
    assert fix.given(estimate, root)[0] == pytest.approx([1, -2, 0.4, 7])


def test_half_a_cycle_stays_float():
    root, estimate = 0.03 * np.eye(4), np.array([1.02, -2.01, 3.45, 7.0])
    fix = resolve(estimate, root, np.arange(4), ACCEPTANCE).fix
    assert fix.given(estimate, root)[0] == pytest.approx([1, -2, 3.45, 7])


def test_the_ratio_refuses_what_the_model_would_accept():
    root, estimate = np.array([[0.14]]), np.array([0.45])
    refused = resolve(estimate, root, np.arange(1), ACCEPTANCE)
    assert refused.fix is None
    assert refused.success_rate > 0.999
    assert refused.ratio == pytest.approx((0.55 / 0.45) ** 2)


def test_conditioning_equals_the_covariance_formula():
    rng = np.random.default_rng(2)
    root = np.vstack([rng.normal(size=(2, 6)), 0.02 * rng.normal(size=(3, 6))])
    estimate = np.array([0.3, 0.1, 4.0, 5.0, -6.0]) + root @ rng.normal(size=6)
    mean, given_root = resolve(estimate, root, np.arange(2, 5), ACCEPTANCE).fix.given(
        estimate, root
    )
    cov = root @ root.T
    gain = cov[:, 2:] @ np.linalg.inv(cov[2:, 2:])
    assert mean == pytest.approx(estimate + gain @ ([4, 5, -6] - estimate[2:]))
    assert given_root @ given_root.T == pytest.approx(cov - gain @ cov[2:], abs=1e-10)


def test_the_presumption_of_zero_fails_as_often_as_it_says():
    rng, count, prior_odds, prior_sigma, sigma = np.random.default_rng(4), 4000, 0.25, 3.0, 1.0
    faulty = rng.random(count) < prior_odds / (1 + prior_odds)
    observed = faulty * rng.normal(0, prior_sigma, count) + rng.normal(0, sigma, count)
    gain = prior_sigma**2 / (prior_sigma**2 + sigma**2)
    root = np.array([[sigma * gain**0.5]])
    fixes = [presume_zero(np.array([gain * y]), root, 0, prior_odds, prior_sigma) for y in observed]
    rates = special.expit([log_odds for _, log_odds in fixes])
    for chosen in (rates < 0.15, rates > 0.5):
        assert faulty[chosen].mean() == pytest.approx(rates[chosen].mean(), rel=0.15)
    assert fixes[0][0].given(np.array([gain * observed[0]]), root)[0] == pytest.approx([0])


@pytest.mark.parametrize(("doubt", "least", "most"), [(0.0, 0.2, 1.0), (0.01, 0.0, 0.05)])
def test_floats_that_have_nothing_to_do_with_integers_are_seldom_fixed_once_doubted(
    doubt, least, most
):
    rng, root = np.random.default_rng(5), 0.1 * np.eye(4)
    acceptance = replace(ACCEPTANCE, doubt=doubt)
    fixes = [resolve(rng.random(4), root, np.arange(4), acceptance).fix for _ in range(300)]
    assert least <= np.mean([fix is not None for fix in fixes]) <= most


def test_a_precise_set_overcomes_the_doubt_which_its_first_integer_alone_does_not():
    rng, root = np.random.default_rng(6), 0.03 * np.eye(10)
    floats = root @ rng.normal(size=10)
    acceptance = replace(ACCEPTANCE, doubt=0.1)
    assert resolve(floats, root, np.arange(10), acceptance).fix.count_within(1e-8) == 10
    assert resolve(floats, root, np.arange(1), acceptance).fix is None
