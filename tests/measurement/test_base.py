"""A base that is late, absent, replaced, or sends its systems in turn."""

from dataclasses import replace

import numpy as np
import pytest

from surefix.gnss.events import StationInfo
from surefix.gnss.keys import GALILEO, GPS, system_of
from surefix_sim import HarbourTrack, Outage, Scenario
from tests.support.engines import simulate

SKY = Scenario(seed=4, systems="GE", neighbour_enu_m=(-900.0, 200.0, 0.0))


@pytest.mark.parametrize(("mode", "fix"), [("rtk", "fixed"), ("dgnss", "dgnss")])
def test_an_old_base_serves_until_the_fix_falls_back(mode, fix):
    run = simulate(replace(SKY, faults=[Outage(30, 40, receiver="base")]), 80, mode=mode)
    assert run.records[39]["corrections"]["age_s"] == pytest.approx(10, abs=0.01)
    assert run.fixes[35] == run.fixes[-1] == fix
    assert run.noticed("no_corrections") == list(range(60, 70))
    assert set(run.fixes[60:70]) == {"single"}
    assert run.misleading == 0


@pytest.mark.parametrize(("mode", "growth"), [("rtk", 5), ("dgnss", 1.1)])
def test_precision_falls_with_the_age_of_corrections(mode, growth):
    sky, settings = replace(SKY, interval_s=10), {"mode": mode, "adaptive": False, "max_age_s": 300}
    aged = simulate(replace(sky, faults=[Outage(50, 999, receiver="base")]), 300, **settings)
    assert aged.sigmas_m[-1, 2] > growth * aged.sigmas_m[4, 2]
    assert aged.misleading == 0


def test_without_a_base_it_is_single_point_and_says_so():
    run = simulate(SKY, 2, lambda engine, step: (step.rover, None))
    assert run.fixes == ["single"] * 2
    assert "nothing has come from the base" in run.records[0]["notices"][0]["message"]


def test_a_fast_rover_is_solved_at_its_own_rate():
    run = simulate(replace(SKY, interval_s=0.1, base_every=10, track=HarbourTrack()), 30)
    assert len(run.records) == 300
    assert set(run.fixes[10:]) == {"fixed"}
    assert run.found("slip", "satellite", "ramp", "wrong_fix") == []
    assert run.horizontal_m[10:].max() < 0.02


@pytest.mark.parametrize("news_at_s", [10, 14])
@pytest.mark.parametrize("same_id", [False, True])
def test_another_base_gives_no_false_fix(same_id, news_at_s):
    """Its coordinates may come some epochs after its observations."""
    news = SKY.station("neighbour")

    def meddle(engine, step):
        if step.elapsed_s == 10 and not same_id:
            engine.describe_base(StationInfo(station_id=news.station_id))
        if step.elapsed_s == news_at_s:
            engine.describe_base(replace(news, station_id=None))
        return step.rover, step.epochs["neighbour" if step.elapsed_s >= 10 else "base"]

    run = simulate(SKY, 25, meddle)
    assert run.noticed("base_changed") == [news_at_s if same_id else 10]
    assert run.horizontal_m[np.array(run.fixes) == "fixed"].max() < 0.03
    assert run.misleading == 0
    assert run.fixes[-1] == "fixed"


def test_a_receiver_at_rest_keeps_its_position_through_a_fallback():
    run = simulate(
        replace(SKY, faults=[Outage(20, 99, receiver="base")]), 40, motion="static", max_age_s=3
    )
    assert run.fixes[-1] == "single"
    assert run.horizontal_m[-1] < 0.01
    assert run.misleading == 0


def one_system(epoch, system):
    return epoch.take(system_of(epoch.sat) == system)


@pytest.mark.parametrize("rover_every", [1, 2])
def test_systems_sent_in_turn_are_all_used_each_with_its_age(rover_every):
    def meddle(engine, step):
        second = round(step.elapsed_s)
        part = one_system(step.base, (GPS, GALILEO)[second % 2])
        engine.add_base_epoch(part)
        return (None if second % rover_every else step.rover), part

    run = simulate(replace(SKY, track=HarbourTrack()), 24, meddle)
    for record in run.records[5:]:
        assert {channel["sat"][0] for channel in record["channels"]} == {"G", "E"}
        assert record["corrections"]["age_s"] == pytest.approx(1, abs=0.01)
        assert record["fix"] == "fixed"
    assert run.found("slip", "wrong_fix") == []
    assert run.misleading == 0


def test_a_system_that_the_base_no_longer_sends_ages_and_is_dropped():
    def meddle(engine, step):
        return step.rover, one_system(step.base, GPS) if step.elapsed_s > 5 else step.base

    run = simulate(SKY, 12, meddle, max_age_s=4.5)
    ages_s = [record["corrections"]["age_s"] for record in run.records[5:]]
    assert ages_s == pytest.approx([0, 1, 2, 3, 4, 0, 0], abs=0.01)
    assert {channel["sat"][0] for channel in run.records[-1]["channels"]} == {"G"}
