"""What the engine makes of a base whose words and signals differ."""

from dataclasses import replace

import numpy as np
import pytest

import surefix
from surefix.gnss.events import StationInfo
from surefix.gnss.frames import enu_axes
from surefix_sim import MovedAntenna, Scenario
from tests.support.engines import simulate

SKY = Scenario(seed=4, systems="GE")
BASE_M = SKY.marker_m("base")


def coordinates(*enu_m):
    return tuple((BASE_M + np.dot(enu_m, enu_axes(BASE_M))).tolist())


def states(run):
    return [record["integrity"]["state"] for record in run.records]


def moving_base(size_m, announced_s, error_m=0.0, **settings):
    def meddle(engine, step):
        announced = step.elapsed_s >= announced_s
        # The old coordinates, repeated or wandering, are not new ones.
        east_m = size_m + error_m if announced else 0.001 * (step.elapsed_s % 2)
        engine.describe_base(StationInfo(arp_ecef_m=coordinates(east_m, 0, 0)))

    moved = MovedAntenna(8, (size_m, 0.0, 0.0), receiver="base")
    return simulate(replace(SKY, faults=[moved]), 20, meddle, **settings)


@pytest.mark.parametrize(("mode", "fix"), [("rtk", "fixed"), ("dgnss", "dgnss")])
@pytest.mark.parametrize("size_m", [0.08, 40.0])
def test_a_base_that_has_moved_is_not_used_until_it_has_new_coordinates(size_m, mode, fix):
    run = moving_base(size_m, 13, mode=mode)
    assert run.noticed("base_position") == run.noticed("no_corrections") == list(range(8, 13))
    assert set(run.fixes[8:13]) == {"single"}
    assert (run.fixes[-1], states(run)[-1], run.misleading) == (fix, "safe", 0)


def test_new_coordinates_that_do_not_match_the_move_are_doubted():
    run = moving_base(5.0, 13, error_m=-1.0)
    assert run.noticed("base_unconfirmed") == list(range(13, 20))
    assert states(run)[-1] == "caution"


@pytest.mark.parametrize("size_m", [0.08, 5.0])
def test_a_move_that_comes_with_its_coordinates_costs_no_epoch(size_m):
    run = moving_base(size_m, 8)
    assert (run.noticed("base_changed"), run.noticed("no_corrections")) == ([8], [])
    assert (set(states(run)[8:]), run.misleading) == ({"safe"}, 0)


def test_coordinates_that_come_before_the_move_are_not_safe_meanwhile():
    run = moving_base(1.0, 5)
    assert states(run)[4:9] == ["safe", "caution", "caution", "caution", "safe"]
    assert run.fixes[-1] == "fixed"
    assert run.horizontal_m[-1] < 0.02


def test_configured_coordinates_do_not_follow_a_move():
    run = moving_base(5.0, 13, base_ecef_m=coordinates(0, 0, 0))
    assert set(run.fixes[8:]) == {"single"}


@pytest.mark.parametrize("motion", ["kinematic", "static", "constant-velocity"])
def test_wandering_coordinates_shift_the_answer_and_cost_no_fix(motion):
    def meddle(engine, step):
        engine.describe_base(StationInfo(arp_ecef_m=coordinates(0.05 * step.elapsed_s, 0, 0)))

    run = simulate(replace(SKY, track=None), 16, meddle, motion=motion)
    assert set(run.fixes[3:]) == {"fixed"}
    assert set(states(run)[3:]) == {"safe"}
    assert run.errors_m[3:, 0] == pytest.approx(0.05 * np.arange(3, 16), abs=0.008)
    assert run.found("manoeuvre", "slip", "wrong_fix") == []


@pytest.mark.parametrize(
    ("error_m", "limit_m", "noticed", "state"),
    [
        (1, 0.25, False, "safe"),
        (15, 25.0, True, "safe"),
        (15, 2.5, True, "unsafe"),
        (27, 25.0, True, "caution"),
        (40, 25.0, True, "unsafe"),
        (50_000, 25.0, True, "unsafe"),
    ],
)
def test_wrong_coordinates_are_held_against_the_alert_limit(error_m, limit_m, noticed, state):
    run = simulate(SKY, 4, base_ecef_m=coordinates(0, error_m, 0), alert_limit_m=limit_m)
    assert run.noticed("base_position") == ([0, 1, 2, 3] if noticed else [])
    assert states(run)[-1] == state
    if state != "unsafe":
        assert run.records[-1]["integrity"]["hpl_m"] < 0.25


def test_the_check_of_the_coordinates_tightens_with_time():
    sky, wrong_m = replace(SKY, interval_s=120), coordinates(6, 0, 0)
    run = simulate(sky, 4800, mode="dgnss", base_ecef_m=wrong_m)
    noticed = run.noticed("base_position")
    assert noticed[0] > 0
    assert noticed[-1] == len(run.records) - 1


@pytest.mark.parametrize("height_at_s", [5, None])
def test_a_height_that_may_still_come_is_in_the_bound(height_at_s):
    sky = replace(SKY, antenna_height_m=1.5 if height_at_s else 0.0)
    whole = sky.station("base")

    def meddle(engine, step):
        if step.elapsed_s == 0:
            engine.describe_base(replace(whole, station_id="9", antenna_offset_enu_m=None))
        if step.elapsed_s == height_at_s:
            engine.describe_base(replace(whole, station_id="9"))

    run = simulate(sky, 14, meddle, base_ecef_m=coordinates(0, 0, 0))
    waited = height_at_s or 11
    assert run.noticed("base_height") == list(range(waited))
    assert states(run) == ["caution"] * waited + ["safe"] * (14 - waited)
    assert run.misleading == 0
    assert run.records[-1]["integrity"]["vpl_m"] < 0.5


@pytest.mark.parametrize(
    ("base", "ecef_m", "origin"),
    [
        ("base.rtcm3", None, "broadcast"),
        ("base-height-twice.obs.gz", None, "header"),
        ("base-height-twice.obs.gz", (-4467073.3084, 2683011.2736, -3667007.4174), "configured"),
    ],
)
def test_the_record_says_where_the_coordinates_came_from(data, base, ecef_m, origin):
    folder, settings = data / "faults", surefix.Settings(base_ecef_m=ecef_m)
    day = np.datetime64("2018-07-14").item()
    files = {"base": folder / base, "nav": folder / "nav.rtcm3"}
    record = next(surefix.solve(folder / "rover.rtcm3", **files, date=day, settings=settings))
    assert record["corrections"]["coordinates"] == origin
    assert ("base_header" in [n["code"] for n in record["notices"]]) == (origin == "header")
