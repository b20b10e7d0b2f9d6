import numpy as np

from surefix.engine.tables import _tabulate


def test_a_channel_that_is_left_out_or_unchecked_has_no_test():
    elevation_rad, residual_m, variance_m2, w, mdb, bnr, sigma_m = np.random.default_rng(1).random(
        (7, 5)
    )
    mdb[1], left_out, table = np.inf, np.arange(5) == 3, np.empty((6, 5))
    _tabulate(elevation_rad, residual_m, variance_m2, w, mdb, bnr, sigma_m, left_out, table)
    tests = np.array([w, mdb * sigma_m, bnr])
    tests[:, [1, 3]] = np.nan
    expected = [np.degrees(elevation_rad), residual_m, np.sqrt(variance_m2), *tests]
    np.testing.assert_allclose(table, expected)
