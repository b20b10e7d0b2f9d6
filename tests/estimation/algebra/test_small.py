"""The quicker stand-ins for NumPy's functions, against those."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.estimation.algebra.lookup import distinct
from surefix.estimation.algebra.small import inverse


@given(st.lists(st.integers(-5, 5)))
def test_distinct_keys_are_numpys_and_the_given_ones_keep_their_order(listed):
    keys = np.array(listed, dtype=np.int64)
    assert distinct(keys).tolist() == np.unique(keys).tolist()
    assert keys.tolist() == listed


@given(st.integers(0, 10_000), st.integers(0, 6))
def test_an_inverse_is_numpys(seed, size):
    root = np.random.default_rng(seed).normal(size=(size, size + 3))
    assert inverse(root @ root.T) == pytest.approx(np.linalg.inv(root @ root.T))


def test_a_singular_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        inverse(np.ones((3, 3)))
