"""Solution separation against plain least squares on the rows that a hypothesis leaves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.estimation.separation import Members, eliminated, tolerant_solutions
from surefix.integrity.protection import Terms, _tail, protection, sigmas_m


def separated(design, observed, members, patterns=()):
    """The design has a clock, then three coordinates. Each row or pattern can be faulty."""
    array = np.column_stack([design[:, 0], np.eye(len(design)), design[:, 1:], observed])
    normal = array.T @ array
    lengths, patterns = normal.diagonal()[1:-1].copy(), np.reshape(patterns, (-1, len(design)))
    return tolerant_solutions(eliminated(normal, 1), lengths, Members.of(members), patterns)


@given(st.integers(0, 10_000), st.integers(0, 37))
def test_elimination_leaves_the_schur_complement(seed, count):
    rng = np.random.default_rng(seed)
    design = np.vstack([np.eye(37), rng.normal(size=(12, 37)) * (rng.random((12, 37)) < 0.2)])
    normal = design.T @ design
    expected = np.linalg.inv(np.linalg.inv(normal)[count:, count:])
    np.testing.assert_allclose(eliminated(normal, count), expected, atol=1e-9)


def test_an_unknown_that_nothing_observes_leaves_no_information():
    assert not eliminated(np.diag([1.0, 0.0, 1.0]), 2).any()


@given(st.integers(0, 10_000))
def test_rows_that_the_clock_takes_up_whole_give_no_position(seed):
    rng = np.random.default_rng(seed)
    design = np.outer(rng.normal(0, 300, 4), rng.normal(0, 1, 4))
    _, cov, _, _, determined = separated(design, rng.normal(0, 1, 4), np.zeros((1, 4), dtype=bool))
    assert not determined[0] and (np.linalg.eigvalsh(cov[0]) > 0).all()


@given(st.integers(0, 10_000), st.integers(0, 4))
def test_a_tolerant_position_is_that_of_the_other_rows(seed, faults):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(16), rng.normal(size=(16, 3))])
    faulty = np.arange(16) < faults
    observed = rng.normal(size=16) + 1e3 * faulty
    position, cov, misfit, freedom, determined = separated(design, observed, faulty[None])
    plain, (squares,), *_ = np.linalg.lstsq(design[~faulty], observed[~faulty])
    assert position[0] == pytest.approx(plain[1:], abs=1e-3)
    rest = design[~faulty]
    assert cov[0] == pytest.approx(np.linalg.inv(rest.T @ rest)[1:, 1:], abs=1e-3)
    assert misfit[0] == pytest.approx(squares, abs=1e-3)
    assert freedom[0] == faults and determined[0]


@given(st.integers(0, 10_000))
def test_hypotheses_of_all_sizes_side_by_side_get_what_each_gets_alone(seed):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(16), rng.normal(size=(16, 3))])
    observed, patterns = rng.normal(size=16), rng.normal(size=(3, 16))
    members = rng.random((37, 19)) < rng.random((37, 1))
    alone = [separated(design, observed, each[None], patterns) for each in members]
    for at, together in enumerate(separated(design, observed, members, patterns)):
        np.testing.assert_equal(together, [each[at][0] for each in alone])


@given(st.integers(0, 10_000))
def test_a_pattern_over_the_rows_is_one_more_unknown(seed):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(16), rng.normal(size=(16, 3))])
    observed, patterns = rng.normal(size=16), rng.normal(size=(3, 16))
    chosen = np.append(np.arange(16) < rng.integers(3), rng.random(3) < 0.7)
    position, _, misfit, freedom, _ = separated(design, observed, chosen[None], patterns)
    wider = np.column_stack([design, np.vstack([np.eye(16), patterns])[chosen].T])
    plain, (squares,), *_ = np.linalg.lstsq(wider, observed)
    assert position[0] == pytest.approx(plain[1:4], abs=1e-3)
    assert misfit[0] == pytest.approx(squares, abs=1e-3) and freedom[0] == chosen.sum()


@pytest.mark.parametrize("seed", range(20))
def test_rounding_adds_no_unknown_where_codes_stand_beside_phases(seed):
    rng = np.random.default_rng(seed)
    weight = rng.uniform(0.5, 2, 12) * np.where(np.arange(12) < 9, 1e3, 0.3)
    array = np.column_stack([np.ones(12), np.eye(12), rng.normal(size=(12, 4))]) * weight[:, None]
    normal, every_row = array.T @ array, Members.of(np.ones((1, 12), dtype=bool))
    lengths = normal.diagonal()[1:-1].copy()
    freedom = tolerant_solutions(eliminated(normal, 1), lengths, every_row, np.empty((0, 12)))[3]
    assert freedom[0] == 12 - 4


def test_a_hypothesis_that_leaves_too_few_rows_determines_nothing():
    design = np.column_stack([np.ones(6), np.random.default_rng(1).normal(size=(6, 3))])
    *_, freedom, determined = separated(design, np.zeros(6), np.arange(6) < np.array([[2], [3]]))
    assert determined.tolist() == [True, False] and freedom.tolist() == [2, 2]


@given(st.integers(0, 10_000), st.sampled_from([1e-3, 1.0, 100.0]))
def test_the_risk_beyond_the_protection_level_is_just_within_the_stated_one(seed, spread_m):
    rng = np.random.default_rng(seed)
    prior = np.append(1.0, (10 ** rng.uniform(-8, -3, 10)).repeat(5))
    terms = Terms(abs(rng.normal(0, spread_m, (2, 51))), rng.uniform(0.5, 3, (2, 51)), prior)
    levels = protection(terms, 4.0, 1e-5)
    for up, level_m in enumerate((levels.horizontal_m, levels.vertical_m)):
        beyond_m = np.maximum(np.array([[level_m], [0.997 * level_m]]) - terms.distance_m[up], 0)
        at_it, below_it = np.exp(-((beyond_m / (2 * terms.sigma_m[up])) ** 2) / 2) @ prior
        assert at_it <= 1e-5 < below_it


@given(st.integers(0, 10_000))
def test_the_terms_are_that_of_no_fault_and_those_with_a_prior(seed):
    rng = np.random.default_rng(seed)
    offset_m, shift_m = rng.normal(size=3), rng.normal(size=(9, 3))
    (own_m, scale), sigma_m = rng.uniform(0.5, 2, (2, 2)), rng.uniform(0.5, 2, (9, 2))
    prior = rng.random(9) * (chosen := rng.random(9) < 0.6)
    terms = Terms.of(offset_m, own_m, shift_m, sigma_m, prior, scale)
    east_m, north_m, up_m = np.vstack([offset_m, offset_m + shift_m[chosen]]).T
    assert terms.distance_m == pytest.approx(np.array([np.hypot(east_m, north_m), abs(up_m)]))
    assert pytest.approx(np.vstack([own_m, scale * sigma_m[chosen]])) == terms.sigma_m.T
    assert terms.prior.tolist() == [1.0, *prior[chosen]]


def test_the_tail_is_the_exponential():
    z = np.linspace(0, 12, 100)
    np.testing.assert_allclose(_tail(z), np.exp(-(z**2) / 2), rtol=1e-12)


def test_the_sigmas_are_along_the_major_axis_and_the_vertical():
    roots = np.random.default_rng(1).normal(size=(9, 3, 5))
    covs = roots @ roots.mT
    variances = np.linalg.eigvalsh(covs[:, :2, :2])[:, 1], covs[:, 2, 2]
    assert sigmas_m(covs) == pytest.approx(np.sqrt(variances).T)
