import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.gnss.models.sight import PSEUDORANGE, lines_of_sight
from surefix.gnss.signals import LIGHT_M_S

STATE = np.array([[2.66e7, 0, 0, 0, 3000, 0, 0, 0]], dtype=float)
ANTENNA_M, AXES = np.array([6.378e6, 0, 0]), np.eye(3)[[1, 2, 0]]


@given(st.lists(st.floats(-1e6, 1e6) | st.sampled_from([math.nan, math.inf, -math.inf])))
def test_the_clock_is_numpys_median_of_the_finite_codes(listed):
    def look(code_m):
        return lines_of_sight(STATE, ANTENNA_M, AXES, code_m, np.zeros(len(code_m), int), 0.0)

    range_m = look(np.empty(0))[0][PSEUDORANGE]
    finite = [value for value in listed if math.isfinite(value)]
    _, clock_s = look(range_m + np.array(listed, dtype=float))
    assert clock_s * LIGHT_M_S == pytest.approx(np.median(finite or [0.0]), abs=1e-6)
