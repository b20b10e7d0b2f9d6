"""Stations that are solved as a cohort."""

import pytest

from surefix.engine.settings import Settings
from surefix.engine.working_model import WorkingModel
from surefix.runtime.protocol import Plan
from surefix.runtime.worker import pipeline as pipelines
from surefix.runtime.worker.pipeline import EPOCHS_PER_BATCH
from surefix_sim import Outlier, Scenario, Slip
from tests.support.bench import Bench

KINDS = [
    {},
    {"systems": "GE"},
    {"mode": "dgnss"},
    {"mode": "spp"},
    {"motion": "constant-velocity"},
]


def plans(count):
    """They share both receivers and the sky, and take different ways through an epoch."""
    settings = [Settings(**{"mode": "rtk"} | KINDS[n % len(KINDS)]) for n in range(count)]
    return [Plan(f"s{n}", each, "rover", "base") for n, each in enumerate(settings)]


def solutions(*stations):
    bench = Bench(*stations)
    bench.simulate(Scenario(faults=[Slip(4, 1, 3.0), Outlier(6, 2, 40.0)]), 9)
    return {
        plan.station: [each.solution for each in bench.solved if each.station == plan.station]
        for plan in stations
    }


def test_each_station_gets_to_the_last_digit_what_it_would_get_alone():
    stations = plans(EPOCHS_PER_BATCH + 2)
    together = solutions(*stations)
    assert {len(each) for each in together.values()} == {9}
    for plan in (*stations[: len(KINDS)], stations[-1]):
        assert solutions(plan)[plan.station] == together[plan.station]


def test_a_station_that_fails_in_the_middle_of_an_epoch_holds_up_no_other(monkeypatch):
    def revise_noise(model, *_):
        if model._settings.systems == "GE":
            raise FloatingPointError

    monkeypatch.setattr(WorkingModel, "revise_noise", revise_noise)
    bench = Bench(*plans(3))
    with pytest.raises(AssertionError, match="FloatingPointError"):
        bench.simulate(Scenario(), 3)
    assert [each.station for each in bench.failures] == ["s1"] * 3
    assert sorted(each.station for each in bench.solved) == ["s0"] * 3 + ["s2"] * 3


def test_a_networks_backlog_gives_what_its_epochs_give_one_at_a_time(monkeypatch):
    """With a backlog, one station's epoch makes the network solve baselines that all share."""
    places_m = {f"s{n}": (3e3 * n, 2e3 * n**2, 0.0) for n in range(4)}
    scenario = Scenario(systems="GE", interval_s=5.0, network_enu_m=places_m)
    steps = list(scenario.steps(60))
    spp, watched = Settings(mode="spp"), {"watched": True, "network": "net", "replay_speed": 0}
    plans = [Plan(s, spp, s, known_ecef_m=tuple(scenario.marker_m(s)), **watched) for s in places_m]

    def reports():
        bench = Bench(*plans)
        bench.worker_answers = False
        for step in steps:
            bench.receive(**{s: [*step.navigation, step.epochs[s]] for s in places_m})
        while len(bench.solved) < len(steps) * len(places_m):
            outcome = bench.run_batch()
            assert outcome.solved
            assert not outcome.failures, outcome.failures[0].traceback
        return [each.monitor for each in bench.solved]

    together = reports()
    assert b'"used":true' in together[-1]
    monkeypatch.setattr(pipelines, "run_together", lambda jobs: [job() for job in jobs])
    assert reports() == together
