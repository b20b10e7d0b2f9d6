import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.estimation.fit import Underdetermined, update
from surefix.estimation.smoother import Smoothed
from surefix.estimation.snapshot import snapshot
from surefix.estimation.srif import Information

seeds = st.integers(0, 10_000)


def keys(*values):
    return np.array(values, dtype=np.int64)


def moments(information, wanted):
    rows = information.index(wanted)
    root = information.covariance_root()[rows]
    return information.estimate()[rows], root @ root.T


def random_information(rng, size=6):
    prior = Information().add(np.arange(size))
    return update(prior, rng.normal(size=(size + 4, size)), rng.normal(size=size + 4)).information


@given(seeds)
def test_filter_and_smoother_equal_batch_least_squares(seed):
    """Two constants, a Gauss-Markov state, and a state of each epoch's own."""
    rng, epochs, factor, sigma = np.random.default_rng(seed), 5, 0.8, 0.5
    order = keys(3, 2, 0, 1)
    information = Information(trail=()).add(keys(0, 1)).add(keys(2), 1.0)
    batch, observed, trails, statistic = [np.eye(12)[[2]]], [np.zeros(1)], [], 0.0
    for epoch in range(epochs):
        if epoch:
            information = information.remove(keys(3)).decay(keys(2), *np.array([[factor], [sigma]]))
            batch.append((np.eye(12)[[2 + epoch]] - factor * np.eye(12)[[1 + epoch]]) / sigma)
            observed.append(np.zeros(1))
        design, values = rng.normal(size=(5, 4)), rng.normal(size=5)
        fit = update(information.add(keys(3)), design, values)
        trails.append(fit.information.trail)
        information = Information(fit.information.keys, fit.information.array, ())
        statistic += fit.statistic
        batch.append(design @ np.eye(12)[[7 + epoch, 2 + epoch, 0, 1]])
        observed.append(values)
    design = np.vstack(batch)
    solution, (squares,), *_ = np.linalg.lstsq(design, np.concatenate(observed))
    covariance = np.linalg.inv(design.T @ design)
    assert statistic == pytest.approx(squares)
    smoothed = Smoothed(order, fit.estimate, fit.root)
    for epoch in reversed(range(epochs)):
        columns = [7 + epoch, 2 + epoch, 0, 1]
        smoothed = smoothed.only(order)
        assert smoothed.mean == pytest.approx(solution[columns])
        assert smoothed.root @ smoothed.root.T == pytest.approx(
            covariance[np.ix_(columns, columns)]
        )
        for link in reversed(trails[epoch]):
            smoothed = smoothed.before(link)


@given(seeds)
def test_removing_states_keeps_the_marginal_of_the_rest(seed):
    information, kept = random_information(np.random.default_rng(seed)), keys(0, 2, 3, 5)
    for after, before in zip(
        moments(information.remove(keys(4, 1)), kept), moments(information, kept), strict=True
    ):
        assert after == pytest.approx(before)


@given(seeds)
def test_fixing_states_is_conditioning(seed):
    information = random_information(np.random.default_rng(seed))
    mean, cov = moments(information, keys(0, 2, 3, 5, 4, 1))
    gain = cov[:4, 4:] @ np.linalg.inv(cov[4:, 4:])
    values = np.array([2.0, -1.0])
    fixed_mean, fixed_cov = moments(information.fix(keys(4, 1), values), keys(0, 2, 3, 5))
    assert fixed_mean == pytest.approx(mean[:4] + gain @ (values - mean[4:]))
    assert fixed_cov == pytest.approx(cov[:4, :4] - gain @ cov[4:, :4])


@given(seeds)
def test_propagation_takes_a_singular_process_noise(seed):
    information = random_information(np.random.default_rng(seed), 4)
    transition, noise = np.array([[1.0, 2.0], [0.0, 1.0]]), np.array([[2.0], [2.0]])
    order = keys(3, 1, 0, 2)
    mean, cov = moments(information, order)
    whole, spread = np.eye(4), np.zeros((4, 1))
    whole[:2, :2], spread[:2] = transition, noise
    new_mean, new_cov = moments(information.propagate(order[:2], transition, noise), order)
    assert new_mean == pytest.approx(whole @ mean)
    assert new_cov == pytest.approx(whole @ cov @ whole.T + spread @ spread.T)


def test_it_survives_where_the_normal_equations_are_singular():
    design = np.array([[1.0, 1.0], [1e-8, 0.0], [0.0, 1e-8]])
    assert np.linalg.matrix_rank(design.T @ design) == 1
    fit = update(Information().add(keys(0, 1)), design, design @ [3.0, 4.0])
    assert fit.estimate == pytest.approx([3, 4], abs=1e-6)


def test_a_free_state_is_refused():
    with pytest.raises(Underdetermined):
        update(Information().add(keys(0, 1)), np.ones((5, 2)), np.ones(5))


@given(seeds, st.integers(0, 3), st.integers(0, 3))
def test_the_quick_time_update_equals_the_plain_one(seed, decaying, leaving):
    rng = np.random.default_rng(seed)
    quick, order = random_information(rng, 7), rng.permutation(7)
    some, gone, kept = order[:decaying], order[7 - leaving :], order[: 7 - leaving]
    factor, sigma = (rng.random(3) * [0, 1, 1])[:decaying], rng.random(decaying) + 0.01
    plain = Information(quick.keys, quick.array, trail=())
    after = [start.decay(some, factor, sigma, gone) for start in (quick, plain)]
    assert sorted(after[0].keys) == sorted(after[1].keys) == sorted(kept)
    for one, other in zip(*(moments(each, kept) for each in after), strict=True):
        assert one == pytest.approx(other)


@given(seeds)
def test_a_snapshot_equals_the_filter_without_memory(seed):
    rng, offset = np.random.default_rng(seed), keys(0, 0, 0, 0, 1, 1, 1, 1, 1)
    lines, values, sigmas = rng.normal(size=(9, 3)), rng.normal(size=9), rng.random(9) + 0.5
    design = np.hstack([lines, offset[:, None] == [0, 1]]) / sigmas[:, None]
    fit = update(Information().add(np.arange(5)), design, values / sigmas)
    estimate, cov, gain, misfit, worst, square = snapshot(-lines, offset, 2, values, sigmas)
    assert cov == pytest.approx(fit.covariance(np.arange(5)))
    assert estimate == pytest.approx(fit.estimate[:3])
    assert gain @ (values / sigmas) == pytest.approx(estimate)
    squares = fit.row_tests().w ** 2
    assert [square, squares[worst]] == pytest.approx([squares.max()] * 2, abs=1e-4)
    assert misfit == pytest.approx(fit.statistic)
