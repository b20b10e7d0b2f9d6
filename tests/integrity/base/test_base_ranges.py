import numpy as np
import pytest

from surefix.integrity.base.ranges import Combination


@pytest.mark.parametrize("iono_m", [1e-6, 0.01, 10.0])
def test_a_combination_is_the_least_squares_range_of_each_satellite(iono_m):
    rng, sat_index = np.random.default_rng(1), np.array([2, 2, 2, 5, 7, 7])
    factor = np.array([1.0, 1.65, 1.79, 1.0, 1.0, 1.7])
    sigma_m, value_m = rng.uniform(0.002, 0.02, 6), rng.normal(size=6)
    combined = Combination.of(sat_index, factor, sigma_m, np.full(6, iono_m))
    assert combined.sat_index.tolist() == [2, 5, 7]
    for sat, range_m in zip(combined.sat_index, combined.value(value_m), strict=True):
        rows = sat_index == sat
        design = np.column_stack([np.ones(6), factor])[rows] / sigma_m[rows, None]
        observed = np.append((value_m / sigma_m)[rows], 0.0)
        plain = np.linalg.lstsq(np.vstack([design, [0.0, 1 / iono_m]]), observed)[0]
        assert range_m == pytest.approx(plain[0])
