"""The quicker stand-ins for NumPy's functions, against those."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.estimation.algebra.lookup import distinct
from surefix.estimation.algebra.small import solve


@given(st.lists(st.integers(-5, 5)))
def test_distinct_keys_are_numpys_and_the_given_ones_keep_their_order(listed):
    keys = np.array(listed, dtype=np.int64)
    assert distinct(keys).tolist() == np.unique(keys).tolist()
    assert keys.tolist() == listed


@pytest.mark.parametrize("shape", [(3,), (3, 2)])
def test_a_solution_is_numpys(shape):
    rng = np.random.default_rng(1)
    matrix, right = rng.normal(size=(3, 3)), rng.normal(size=shape)
    assert solve(matrix, right) == pytest.approx(np.linalg.solve(matrix, right))


def test_a_singular_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        solve(np.ones((3, 3)), np.ones(3))
