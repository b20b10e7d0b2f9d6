"""The filter's own handling of time correlation, against Roberts (1993) and batch least squares."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from surefix.estimation.fit import update
from surefix.estimation.smoother import Smoothed
from surefix.estimation.srif import Information
from surefix.stochastic.processes import Processes, advance
from tests.support.needs import shared_path

MOTION, NOISE = np.arange(2), np.array([9])
DRIVE = np.diag(np.sqrt([0.0025, 0.0005]))


def transition(step_s):
    return np.array([[1.0, step_s], [0.0, 1.0]])


def smoothed_positions(times_s, observed, white, correlation_time_s):
    """Constant velocity, with observations of variance one that are partly white."""
    wanted = Processes(NOISE, np.array([1 - white]), np.array([correlation_time_s]))
    information, carried, posteriors = Information(trail=()).add(MOTION), Processes(), []
    for step_s, value in zip(np.diff(times_s, prepend=times_s[0]), observed, strict=True):
        if step_s:
            information = information.propagate(MOTION, transition(step_s), DRIVE)
        else:
            information = Information(trail=()).add(MOTION, 1e4)
        advanced = advance(information, carried, wanted, step_s)
        design = np.isin(advanced.information.keys, [0, 9])[None] / np.sqrt(white)
        fit = update(advanced.information, design, np.array([value / np.sqrt(white)]))
        posteriors.append(fit.information)
        information, carried = replace(fit.information, trail=()), advanced.processes
    state, found = Smoothed(fit.information.keys, fit.estimate, fit.root), []
    for posterior in reversed(posteriors):
        state = state.only(np.array([0, 1, 9]))
        found.append((state.mean[0], np.linalg.norm(state.root[0])))
        for link in reversed(posterior.trail):
            state = state.before(link)
    return np.array(found[::-1]).T


def test_roberts_table_7_3():
    table = tomllib.loads(shared_path("papers/reference-values.toml").read_text())[
        "time_correlation"
    ]
    for time_s, sigma_m in zip(table["correlation_time_s"], table["sigma_m"], strict=True):
        _, sigmas_m = smoothed_positions(np.arange(100.0), np.zeros(100), 1e-6, time_s or 1e-9)
        assert sigmas_m.mean() == pytest.approx(sigma_m, abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_it_equals_batch_least_squares_with_the_full_covariance_across_gaps(seed):
    rng, count, white = np.random.default_rng(seed), 25, 0.3
    times_s, observed = np.cumsum(rng.choice([0.1, 1.0, 1.0, 30.0], count)), rng.normal(size=count)
    lags_s = np.abs(times_s[:, None] - times_s)
    covariance = white * np.eye(count) + (1 - white) * np.exp(-lags_s / 12)
    states = np.eye(2 * count).reshape(count, 2, -1)
    normal = (
        states[:, 0].T @ np.linalg.solve(covariance, states[:, 0]) + states[0].T @ states[0] / 1e8
    )
    for k, step_s in enumerate(np.diff(times_s)):
        rows = np.linalg.solve(DRIVE, states[k + 1] - transition(step_s) @ states[k])
        normal += rows.T @ rows
    batch = np.linalg.solve(normal, states[:, 0].T @ np.linalg.solve(covariance, observed))
    positions, sigmas = smoothed_positions(times_s, observed, white, 12.0)
    assert positions == pytest.approx(batch[::2], abs=1e-7)
    assert sigmas == pytest.approx(np.sqrt(np.linalg.inv(normal).diagonal()[::2]))
