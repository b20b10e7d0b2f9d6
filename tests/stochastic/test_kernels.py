"""Each compiled loop against the same formula in plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.estimation.srif import Information
from surefix.gnss.keys import NOISE_GROUPS
from surefix.stochastic import noise, variogram
from surefix.stochastic.components import CLIP, Components
from surefix.stochastic.processes import Processes, advance

generators = st.integers(0, 10_000).map(np.random.default_rng)


@given(generators)
def test_the_noise_is_split_into_white_and_correlated(rng):
    learner, group = noise.NoiseLearner("sine-cn0", 2), rng.integers(0, NOISE_GROUPS, 30)
    learner.time_s = rng.uniform(1, 300, NOISE_GROUPS)
    for components in (learner.whole, learner.step):
        components.factors[:] = rng.uniform(0.5, 2, noise.CELLS)
    learner.step.samples[0] = 1.0  # of the codes alone
    signals = learner.signals(group, rng.uniform(0.1, 1.5, 30), rng.uniform(25, 50, 30))
    factor, step_factor = (each.factor(signals.cells) for each in (learner.whole, learner.step))
    step = signals.prior_m2 * (1 - 0.4 * np.exp(-1 / 60))
    step *= np.where(signals.cells[0] == 0, step_factor, factor)
    whole = np.maximum(signals.prior_m2 * factor, 1.02 * step)
    white = np.maximum(whole - (whole - step) * np.exp(1 / learner.time_s[group]), 0.1 * step)
    found = learner.noise(signals)
    assert found.variance_m2 == pytest.approx(whole) and found.white_m2 == pytest.approx(white)
    assert white + (whole - white) * -np.expm1(-1 / found.time_s) == pytest.approx(step)


@given(generators)
def test_only_rows_with_redundancy_are_samples(rng):
    residuals, model = rng.random((3, 30)) / 3, rng.random((5, 30))
    prior_m2, renewal = rng.uniform(0.1, 2, (2, 30))
    changes_m = np.where(rng.random(30) < 0.3, np.nan, rng.normal(size=30))
    of_step, of_whole = np.zeros((2, 3, 30))
    noise._samples(residuals, changes_m, model, prior_m2, renewal, of_step, of_whole)
    stepped, checked = np.isfinite(changes_m) & (residuals[2] > 0.1), residuals[1] > 0.1
    squares = np.where(stepped, changes_m**2 / 2 / model[noise._STEP_PRIOR], 0.0)
    assert of_step == pytest.approx(np.array([squares, residuals[2] * stepped, np.ones(30)]))
    novelty = np.maximum(np.minimum(renewal, 1), model[noise._STEP_SHARE] ** 4)
    novelty[np.isnan(changes_m)] = 1.0
    expected = [residuals[0] ** 2 / prior_m2 * checked, residuals[1] * checked, novelty]
    assert of_whole == pytest.approx(np.array(expected))


@given(generators)
def test_the_variograms_losses(rng):
    count, times_s = rng.choice([0.0, 2.0, 30.0, 500.0], (3, 14)), variogram._TIMES_S
    seen, step, lag_s = rng.uniform(0.1, 1, (3, 3, 14)) * [[[2]], [[1]], [[100]]]
    model = 1 - (1 - step[..., None]) * np.exp(-(lag_s[..., None] - 1) / times_s)
    weight = np.where(count > 3, np.minimum(count, 200), 0) / 2
    expected = np.einsum("gl,glt->gt", weight, np.log(seen[..., None] / model) ** 2)
    sums = count * np.array([seen, np.ones((3, 14)), step, lag_s])
    variogram._losses(sums, 1.0, losses := np.zeros_like(expected))
    assert losses == pytest.approx(expected)


@given(generators)
def test_a_lone_component_follows_its_fading_sums(rng):
    component, sums, factor = Components(1, prior_samples=6.0), np.zeros(3), 1.0
    for kept, squares, share, novelty in rng.random((9, 4)) * [1, 40, 2, 1] + 0.01:
        component.follow(kept, squares, share, novelty)
        sums = kept * sums + [min(squares, CLIP * share * factor), share, share * novelty]
        factor = (sums[0] / sums[1]) ** (sums[2] / (sums[2] + 6.0))
        assert component.factors[0] == pytest.approx(factor)


@given(generators)
def test_a_variance_falls_with_a_lag_and_rises_at_once(rng):
    held, wanted = rng.uniform(1, 4, (2, 8))
    keys, time_s = np.arange(8), rng.uniform(1, 30, 8)
    information = Information().add(keys[1:], np.sqrt(held[1:]))
    carried = Processes(keys[1:], held[1:], time_s[1:])
    advanced = advance(information, carried, Processes(keys, wanted, time_s), 2.0)
    lagging = wanted + (held - wanted) * np.exp(-4 / time_s)
    expected = np.where((wanted > 1.5 * held) | (keys == 0), wanted, lagging)
    root = advanced.information.covariance_root()[advanced.information.index(keys)]
    assert root @ root.T == pytest.approx(np.diag(expected))
    assert advanced.processes.variance == pytest.approx(expected)
