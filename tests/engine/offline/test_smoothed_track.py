from dataclasses import replace

import numpy as np
import pytest

from surefix.engine.offline.smoothed_track import smoothed
from surefix_sim import HarbourTrack, Outage, Scenario, Slip
from tests.support.engines import Run, simulate


def both_ways(scenario, duration_s, **settings):
    steps, truths_m = [], []

    def meddle(engine, step):
        if step.elapsed_s == 0:
            engine.keep_trail()
        if step.rover:
            steps.append(engine.advance(step.rover, step.base))
            truths_m.append(step.truth.ecef_m)
        return None, None

    simulate(scenario, duration_s, meddle, adaptive=False, heavy_tails=False, **settings)
    forward = [record for record, _ in steps]
    return Run(None, forward, truths_m, []), Run(None, list(smoothed(steps)), truths_m, [])


def test_every_static_epoch_gets_the_last_position():
    scenario = Scenario(systems="GE", faults=[Slip(10), Outage(20, 5, sat=0)])
    forward, back = both_ways(scenario, 40, motion="static")
    assert back.errors_m == pytest.approx(np.tile(forward.errors_m[-1], (40, 1)), abs=3e-5)
    assert back.sigmas_m[0] == pytest.approx(forward.sigmas_m[-1], rel=0.2)


@pytest.mark.parametrize("motion", ["kinematic", "constant-velocity"])
def test_later_integers_fix_the_first_epochs(motion):
    scenario = Scenario(systems="G", bands=1, track=HarbourTrack(), baseline_enu_m=(3000, 0, 0))
    forward, back = both_ways(replace(scenario, interval_s=5), 900, motion=motion)
    assert (forward.fixes[0], back.fixes[0]) == ("float", "fixed")
    assert back.horizontal_m.max() < 0.03
    assert np.all(back.sigmas_m.sum(axis=1) <= forward.sigmas_m.sum(axis=1) * 1.05)
    assert back.misleading == 0


def test_it_bridges_neither_a_fallback_nor_a_restart():
    faults = [Outage(100, 100, receiver="base"), Outage(300, 700)]
    scenario = replace(Scenario(systems="GE", interval_s=20), faults=faults)
    forward, back = both_ways(scenario, 1200)
    assert [r["time_utc"] for r in back.records] == [r["time_utc"] for r in forward.records]
    assert set(forward.fixes[6:10]) == {"single"}
    assert back.records[6:10] == forward.records[6:10]
    assert back.misleading == 0
