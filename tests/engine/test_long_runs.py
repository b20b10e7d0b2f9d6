"""Precise point positioning on simulated corrections, and a week without a break."""

import pickle

import numpy as np
import pytest

from surefix_sim import Scenario
from tests.support.engines import simulate


def test_live_ppp_converges_on_state_space_corrections():
    scenario = Scenario(systems="GE", precise=True, broadcast_error_m=0.7, interval_s=20)
    run = simulate(scenario, 4800, mode="ppp")
    assert set(run.fixes) == {"ppp"}
    assert run.horizontal_m[-60:].max() < 0.1
    assert run.misleading == 0
    assert all(channel["mdb_m"] for channel in run.records[-1]["channels"][:10])


def test_ppp_without_products_falls_back_and_says_so():
    run = simulate(Scenario(systems="GE"), 2, mode="ppp")
    assert run.fixes == ["single"] * 2
    assert run.noticed("no_corrections") == [0, 1]


@pytest.mark.slow
def test_seven_days_keep_memory_flat_and_the_covariance_valid():
    sizes, day_s = [], 86_400

    def meddle(engine, step):
        if step.elapsed_s % 3600 == 0:
            engine._models["spp"]._navigation.prune(step.time)
            sizes.append(len(pickle.dumps(engine)))

    scenario = Scenario(systems="GE", baseline_enu_m=(3000, 0, 0), interval_s=400)
    run = simulate(scenario, 7 * day_s, meddle)
    assert max(sizes[-24:]) < 1.2 * max(sizes[24:48])
    covariances = [record["precision"]["cov_enu_m2"] for record in run.records]
    assert np.linalg.eigvalsh(covariances).min() > 0
    assert run.fixes.count("fixed") > 0.98 * len(run.fixes)
    assert run.misleading == 0
    assert len({s["sat"] for record in run.records for s in record["satellites"]}) > 45
