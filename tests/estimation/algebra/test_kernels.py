"""Each compiled loop against the same formula in plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.estimation.algebra.lanes import LANES
from surefix.estimation.algebra.lookup import find, first_finite, lookup
from surefix.estimation.algebra.small import row_products
from surefix.estimation.algebra.sparse import Sparse, sparse_product
from surefix.estimation.algebra.triangles import fold, invert_upper
from surefix.estimation.srif import triangularise

generators = st.integers(0, 10_000).map(np.random.default_rng)
sizes = st.integers(1, 3 * LANES + 2)


def random_design(rng, rows=13, width=9):
    """With terms that are zero, and terms that share a column."""
    columns = rng.integers(0, width, (4, rows))
    values = rng.normal(size=(4, rows)) * (rng.random((4, rows)) < 0.7)
    dense = np.zeros((rows, width))
    np.add.at(dense, (np.arange(rows), columns), values)
    return Sparse(columns, values, width), dense


@given(generators, sizes)
def test_a_sparse_design_multiplies_as_a_dense_one(rng, size):
    design, dense = random_design(rng, width=size)
    vector, weight = rng.normal(size=size), rng.random(13)
    upper = np.triu(rng.normal(size=(size, size + 2)))
    first, wanted = int(rng.integers(0, size)), rng.permutation(size)[:4]
    assert design @ vector == pytest.approx(dense @ vector)
    assert design.times_upper(upper, first) == pytest.approx((dense @ upper)[:, first:])
    assert design.gram(weight) == pytest.approx(dense.T * weight**2 @ dense)
    assert design.transposed(wanted) == pytest.approx(dense.T[wanted])
    assert sparse_product(dense, upper) == pytest.approx(dense @ upper)


@given(generators)
def test_rows_with_fewer_terms_are_stacked(rng):
    (top, dense_top), (bottom, _) = random_design(rng), random_design(rng, rows=2)
    bottom = Sparse(bottom.columns[:3], bottom.values[:3], 9)
    whole = np.vstack([dense_top, bottom.transposed(np.arange(9)).T])
    assert top.stacked_on(bottom).transposed(np.arange(9)) == pytest.approx(whole.T)


@given(generators, sizes, st.integers(0, 70), st.booleans())
def test_folding_in_rows_adds_their_normal_matrix(rng, size, count, in_place):
    (design, dense), observed = random_design(rng, count, size), rng.normal(size=count)
    triangle = np.triu(rng.normal(size=(size + 1,) * 2)) * (rng.random((size + 1, 1)) < 0.7)
    rows = np.column_stack([dense, observed])
    normal = triangle.T @ triangle + rows.T @ rows
    folded = triangle if in_place else np.full_like(triangle, np.nan)
    lengths = fold(triangle, *design.staircase(observed), folded)
    np.testing.assert_allclose(folded.T @ folded, normal, atol=1e-10)
    assert (folded == np.triu(folded)).all() and lengths == pytest.approx(normal.diagonal())


@given(generators, st.integers(0, 50))
def test_a_triangle_is_inverted(rng, size):
    upper = np.triu(rng.normal(size=(50, 50))) + 8 * np.eye(50)
    expected = np.linalg.inv(upper[:size, :size])
    np.testing.assert_allclose(invert_upper(upper, size), expected, atol=1e-12)


@given(generators)
def test_keys_are_found(rng):
    held, wanted = rng.permutation(20)[:12], rng.integers(0, 20, 9)
    places = {key: at for at, key in enumerate(held)}
    assert lookup(held, wanted).tolist() == [places.get(key, -1) for key in wanted]
    assert find(held, wanted, np.empty(9, np.int64)) == np.count_nonzero(~np.isin(wanted, held))


@given(generators, st.integers(0, 5))
def test_rows_are_multiplied_from_a_given_column(rng, first):
    left, right = rng.normal(size=(7, 11 - first)), rng.normal(size=(9, 11))
    assert row_products(left, right, first) == pytest.approx(np.vecdot(left, right[:7, first:]))


@given(generators)
def test_each_key_gives_its_first_value(rng):
    keys, values = np.sort(rng.integers(0, 6, 15)), rng.choice([1.0, np.nan, np.inf], 15)
    rows = np.flatnonzero(np.isfinite(values))
    first = rows[np.unique(keys[rows], return_index=True)[1]]
    assert first_finite(keys, values).tolist() == first.tolist()


@pytest.mark.parametrize("value", [1.0, 0.1, 3e-5, 7e8])
def test_like_columns_whose_rounding_dwindles_to_nothing_are_folded(value):
    for count in range(2, 40):
        rows = np.full((count, 40), value)
        triangle = triangularise(rows)
        np.testing.assert_allclose(triangle.T @ triangle, rows.T @ rows)
