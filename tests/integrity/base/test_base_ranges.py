import numpy as np
import pytest

from surefix.integrity.base.ranges import Combination


@pytest.mark.parametrize("iono_m", [1e-6, 0.01, 10.0])
def test_a_combination_is_the_least_squares_range_of_each_satellite(iono_m):
    rng, sat_index = np.random.default_rng(1), np.array([0, 2, 2, 2, 5, 6, 7, 7, 7])
    factor = np.array([1.0, 1.0, 1.65, 1.79, 1.0, 1.0, 1.0, 1.65, 1.7])
    sigma_m, value_m = rng.uniform(0.002, 0.02, 9), rng.normal(size=9)
    value_m[[0, 5, 7]] = np.nan
    combined = Combination.of(sat_index, value_m, sigma_m, factor, np.full(8, iono_m))
    assert combined.sat_index.tolist() == [2, 5, 7]
    for at, sat in enumerate(combined.sat_index):
        rows = (sat_index == sat) & np.isfinite(value_m)
        design = np.column_stack([np.ones(9), factor])[rows] / sigma_m[rows, None]
        weight = np.linalg.pinv(np.vstack([design, [0.0, 1 / iono_m]]))[0, :-1] / sigma_m[rows]
        assert combined.value_m[at] == pytest.approx(weight @ value_m[rows])
        assert combined.variance_m2[at] == pytest.approx(weight**2 @ sigma_m[rows] ** 2)
        assert combined.iono_m[at] == pytest.approx(weight @ factor[rows] * iono_m, abs=1e-9)
    assert combined.variance(sigma_m) == pytest.approx(combined.variance_m2)
