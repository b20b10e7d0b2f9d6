import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from surefix.gnss.models.sight import finite_median


@settings(deadline=None)
@given(st.lists(st.floats(-1e9, 1e9) | st.sampled_from([math.nan, math.inf, -math.inf])))
def test_the_median_is_numpys_of_the_finite_values(listed):
    finite = [value for value in listed if math.isfinite(value)]
    expected = np.median(finite) if finite else math.nan
    np.testing.assert_equal(finite_median(np.array(listed, dtype=float)) + 0.0, expected + 0.0)
