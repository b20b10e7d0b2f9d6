import numpy as np
import pytest

from surefix.gnss.orbits.broadcast import CLOCK, POSITION, VELOCITY, BroadcastOrbits
from surefix.gnss.orbits.products import ClockTable, OrbitTable, Products
from surefix.gnss.signals import LIGHT_M_S
from tests.support.ephemerides import NOON, kepler

ORBITS = BroadcastOrbits([kepler("G05"), kepler("G06", mean_anomaly=2.0)])
SATS = np.array([5, 6])


def table(first, last, missing=()):
    """Records every 15 min, made from an orbit that is known at all times."""
    steps = np.arange(first, last + 1)
    position_m = np.array([ORBITS.states(NOON + 900 * int(n))[:, POSITION] for n in steps])
    position_m[np.isin(steps, missing), 1] = np.nan
    clock_s = 1e-4 + 1e-11 * 900.0 * steps[:, None] * np.ones(2)
    return OrbitTable(NOON.ns + 900 * 10**9 * steps, SATS, position_m, clock_s)


def covered(products, after_s):
    return (~np.isnan(products.states(NOON + after_s, SATS)[:, CLOCK])).tolist()


@pytest.mark.parametrize(
    ("after_s", "bound_m"), [(-450, 5e-4), (0, 1e-5), (77, 5e-4), (10_500, 0.01)]
)
def test_interpolation_across_files_recovers_the_orbit(after_s, bound_m):
    states = Products([table(0, 12), table(-12, -1)]).states(NOON + after_s, SATS)
    true = ORBITS.states(NOON + after_s)
    assert states[:, POSITION] == pytest.approx(true[:, POSITION], abs=bound_m)
    assert states[:, VELOCITY] == pytest.approx(true[:, VELOCITY], abs=1e-4)
    relativity_s = -2 * np.sum(true[:, POSITION] * true[:, VELOCITY], axis=1) / LIGHT_M_S**2
    assert states[:, CLOCK] == pytest.approx(1e-4 + 1e-11 * after_s + relativity_s, abs=1e-13)


def test_nothing_is_extrapolated():
    products = Products([table(0, 12)])
    assert products.span == (NOON, NOON + 10_800)
    assert covered(products, -0.003) == covered(products, 10_800) == [True, True]
    assert covered(products, -1) == covered(products, 10_801) == [False, False]
    assert np.isnan(products.states(NOON, np.array([7]))).all()
    assert covered(Products([table(0, 3)]), 1000) == covered(Products([]), 0) == [False, False]


def test_no_gap_is_bridged():
    products = Products([table(-12, 12, missing=[0]), table(20, 32)])
    assert covered(products, -450) == covered(products, 450) == [True, False]
    assert covered(products, -1000) == covered(products, 1000) == [True, True]
    assert covered(products, 900 * 16) == [False, False]
    error_m = products.states(NOON + 1000, SATS) - ORBITS.states(NOON + 1000)
    assert np.abs(error_m[:, POSITION]).max() < 0.01


def test_clock_files_replace_the_orbit_files_clocks():
    clock_s = np.array([[1e-3, 1e-3], [2e-3, 2e-3], [3e-3, np.nan]])
    clocks = ClockTable(NOON.ns + 30 * 10**9 * np.arange(3), SATS, clock_s)
    products = Products([table(-12, 12)], [clocks])
    assert products.states(NOON + 15, SATS)[:, CLOCK] == pytest.approx(1.5e-3, abs=1e-7)
    assert covered(products, 45) == [True, False]
    assert covered(products, 90) == [False, False]


def test_each_clock_is_interpolated_with_the_error_that_its_own_records_show():
    """One clock walks ten times as fast as the other. Every other record is held back."""
    time_ns, walk_m = NOON.ns + 450 * 10**9 * np.arange(801), np.array([0.004, 0.0004])
    steps_m = np.random.default_rng(1).normal(size=(801, 2)) * walk_m * np.sqrt(450)
    clock_m = steps_m.cumsum(axis=0)
    products = Products([], [ClockTable(time_ns[::2], SATS, clock_m[::2] / LIGHT_M_S)])
    error_m = clock_m[1::2] - (clock_m[:-1:2] + clock_m[2::2]) / 2
    assert products.clock_wander(NOON + 450, SATS).sigma_m == pytest.approx(error_m.std(0), rel=0.2)
    assert products.clock_wander(NOON + 900, SATS).sigma_m.tolist() == [0, 0]
    few = Products([table(0, 8)]).clock_wander(NOON + 450, SATS)
    assert few.sigma_m == pytest.approx([0.045, 0.045])
