"""Compiled lanes against the Python functions that say what they do."""

import numpy as np
import pytest

from surefix.compiled import compiled
from surefix.estimation.algebra.lanes import LANES, get, load, put, store, strip, zeros


@compiled
def use_each_operation(matrix, room):
    for first in range(0, matrix.shape[1], LANES):
        put(room, 1, load(matrix, 0, first))
        one, other, total = get(room, 1), load(matrix, 1, first), zeros()
        total += (2.0 * one - other / 4.0) * (one > other) + 1.0 / (one * one + 1.0)
        total -= (one > 0.5) / (other * other + 1.0)
        store(matrix, 2, first, total)


@pytest.mark.parametrize("width", [1, LANES - 1, LANES, LANES + 1, 3 * LANES - 5])
def test_lanes_work_as_numpy_does_and_stop_at_the_end_of_a_row(width):
    given = np.random.default_rng(width).normal(size=(4, width))
    found, expected = given.copy(), given.copy()
    use_each_operation(found, strip(2))
    use_each_operation.py_func(expected, strip(2))
    assert found == pytest.approx(expected)
    assert (found != given).any(axis=1).tolist() == [False, False, True, False]


@pytest.mark.parametrize("rows", [0, 1, 64, 1000])
def test_a_strip_has_room_and_begins_on_a_cache_line(rows):
    room = strip(rows)
    assert len(room) >= rows and room.shape[1] == LANES and room.ctypes.data % 64 == 0
