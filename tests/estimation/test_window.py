"""The window against sums over a plain list of epochs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.estimation.window import WEIGHTS, Window


@given(st.integers(0, 10_000))
def test_each_key_is_tested_over_the_epochs_since_it_was_last_absent(seed):
    rng, window, newest_first = np.random.default_rng(seed), Window(), {}
    for _ in range(70):
        keys = np.flatnonzero(rng.random(5) < 0.95)
        w = rng.normal(size=len(keys)) * (rng.random(len(keys)) < 0.9)
        window = window.extended(keys, w, 1.0, 1, 1.0)
        newest_first = {k: [v, *newest_first.get(k, [])][:64] for k, v in zip(keys, w, strict=True)}
    for found, values in zip(window.slippage(), map(np.array, newest_first.values()), strict=True):
        weights = WEIGHTS[:, : len(values)]
        assert found * np.sqrt(weights**2 @ (values != 0)) == pytest.approx(weights @ values)
