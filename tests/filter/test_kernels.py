"""Each compiled loop against the same formula in plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.filter.equations import _whiten
from surefix.filter.estimate import _worst

generators = st.integers(0, 10_000).map(np.random.default_rng)


@given(generators)
def test_rows_count_from_the_anchor_their_offsets_and_their_groups_first_row(rng):
    gradient, sat_index, shift_m = (
        rng.normal(size=(4, 3)),
        rng.integers(0, 4, 9),
        rng.normal(size=3),
    )
    value_m, weight, offset_m = rng.normal(size=9), rng.random(9), rng.normal(size=6)
    _, first, group = np.unique(rng.integers(0, 3, 9), return_index=True, return_inverse=True)
    given = rng.normal(size=(5, 9))
    values, observed = given.copy(), value_m.copy()
    _whiten(gradient, sat_index, shift_m, offset_m, 5, first[group], weight, values, observed)
    value_m += gradient[sat_index] @ shift_m - np.append(np.zeros(5), offset_m[:4])
    assert observed == pytest.approx((value_m - value_m[first[group]]) * weight)
    assert values == pytest.approx(np.vstack([given[:2], gradient[sat_index].T]) * weight)


@given(generators)
def test_the_worst_phase_is_of_those_that_are_tested_kept_and_checked(rng):
    residual_m, variance_m2, share = rng.normal(size=12), rng.random(12) + 1, rng.random(12) ** 4
    kept, tested = rng.random(12) < 0.8, rng.random(8) < 0.8
    counts = kept & np.append([False] * 4, tested) & (share > 0.05)
    w = residual_m / np.sqrt(variance_m2 * share) * counts
    found = _worst(residual_m, variance_m2, variance_m2 * (1 - share), kept, tested)
    assert found == pytest.approx((abs(w).argmax(), w[abs(w).argmax()]))
