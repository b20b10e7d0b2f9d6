"""Solution separation against plain least squares on the rows that a hypothesis leaves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.estimation.separation import Members, eliminated, tolerant_solutions
from surefix.integrity.protection import Terms, protection


def separated(design, observed, members):
    """The design has a clock, then three coordinates. Each row can be faulty."""
    array = np.column_stack([design[:, 0], np.eye(len(design)), design[:, 1:], observed])
    normal = array.T @ array
    return tolerant_solutions(
        eliminated(normal, 1), normal.diagonal()[1:].copy(), Members.of(members)
    )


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


def test_a_hypothesis_that_leaves_too_few_rows_determines_nothing():
    design = np.column_stack([np.ones(6), np.random.default_rng(1).normal(size=(6, 3))])
    *_, freedom, determined = separated(design, np.zeros(6), np.arange(6) < np.array([[2], [3]]))
    assert determined.tolist() == [True, False] and freedom.tolist() == [2, 2]


@given(st.integers(0, 10_000), st.sampled_from([1e-3, 1.0, 100.0]))
def test_the_risk_beyond_the_protection_level_is_just_within_the_stated_one(seed, spread_m):
    rng = np.random.default_rng(seed)
    prior = np.append(1.0, (10 ** rng.uniform(-8, -3, 10)).repeat(5))
    terms = Terms(rng.normal(0, spread_m, (51, 3)), rng.uniform(0.5, 3, (51, 2)), prior)
    levels, (east_m, north_m, up_m) = protection(terms, 4.0, 1e-5), terms.shift_enu_m.T
    for level_m, distance_m, sigma_m in (
        (levels.horizontal_m, np.hypot(east_m, north_m), 2 * terms.sigma_m[:, 0]),
        (levels.vertical_m, abs(up_m), 2 * terms.sigma_m[:, 1]),
    ):
        z = np.maximum(np.array([[level_m], [0.997 * level_m]]) - distance_m, 0) / sigma_m
        at_it, below_it = np.exp(-(z**2) / 2) @ prior
        assert at_it <= 1e-5 < below_it
