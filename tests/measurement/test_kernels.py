"""Each compiled loop against the same formula in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.gnss.keys import sat_signal_key
from surefix.gnss.orbits.navigation import Navigation
from surefix.measurement.changes import changes
from surefix.measurement.differencing import measure
from surefix.measurement.range_model import RangeModel, Site
from surefix.stochastic.weighting import sigma_shape
from surefix_sim import Scenario

generators = st.integers(0, 10_000).map(np.random.default_rng)


@pytest.fixture(scope="module")
def damaged_sky():
    """An epoch with some rows and values lost, and some locks broken."""
    scenario, navigation = Scenario(), Navigation()
    step = next(iter(scenario.steps(1)))
    for event in step.navigation:
        navigation.add(event)
    model, site = RangeModel(navigation), Site(scenario.marker_m())
    selection = model.select(step.time, step.rover.sat)

    def make(rng):
        epoch = step.rover.take(rng.random(len(step.rover.sat)) < 0.8)
        sky = model.reduce(epoch, selection, site, ionosphere=False, tides=False)
        count = len(sky.sat)
        code_m, phase_m, cn0_dbhz = np.where(
            rng.random((3, count)) < 0.1, np.nan, rng.uniform(20, 50, (3, count))
        )
        locks = {"arc": 1 * (rng.random(count) < 0.1), "half_cycle": rng.random(count) < 0.1}
        return replace(sky, code_m=code_m, phase_m=phase_m, cn0_dbhz=cn0_dbhz, **locks)

    return make


def keys_of(sky):
    return sat_signal_key(sky.sat, sky.signal)


@given(generators)
def test_changes_are_of_the_signals_wanted_in_both_epochs(damaged_sky, rng):
    before, now = damaged_sky(rng), damaged_sky(rng)
    was_wanted, is_wanted = (rng.random(len(sky.sat)) < 0.8 for sky in (before, now))
    both = np.intersect1d(keys_of(before)[was_wanted], keys_of(now)[is_wanted])
    old, new = keys_of(before).searchsorted(both), keys_of(now).searchsorted(both)
    locked = (before.arc[old] == now.arc[new]) & (before.half_cycle[old] == now.half_cycle[new])
    phase_m, index = now.phase_m[new] - before.phase_m[old], now.sat_index[new]
    weaker_dbhz = np.fmin(now.cn0_dbhz[new], before.cn0_dbhz[old])
    expected = (
        *(old, new, index, now.code_m[new] - before.code_m[old], phase_m),
        np.where(locked, phase_m, np.nan),
        sigma_shape("sine-cn0", now.elevation_rad[index], weaker_dbhz),
    )
    np.testing.assert_equal(tuple(changes(before, was_wanted, now, is_wanted)), expected)


@given(generators)
def test_a_difference_has_the_mean_tracking_noise_of_its_two_ends(damaged_sky, rng):
    rover, base = damaged_sky(rng), damaged_sky(rng)
    usable = rng.random(len(rover.sats)) < 0.8
    found = measure(rover, base, np.zeros(3), np.eye(3), usable, with_phase=True)
    _, mine, theirs = np.intersect1d(keys_of(rover), keys_of(base), return_indices=True)
    values_m = np.array([rover.code_m, rover.phase_m])[:, mine]
    values_m -= np.array([base.code_m, base.phase_m])[:, theirs]
    kind, pair = (np.isfinite(values_m) & usable[rover.sat_index[mine]]).nonzero()
    np.testing.assert_equal(found.value_m, values_m[kind, pair])
    noise = 10 ** (-np.array([rover.cn0_dbhz[mine], base.cn0_dbhz[theirs]])[:, pair] / 10)
    mean = np.where(np.isnan(noise), noise[::-1], noise).mean(axis=0)
    np.testing.assert_allclose(found.cn0_dbhz, -10 * np.log10(mean))
