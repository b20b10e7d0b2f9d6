"""Bases that fail over, and a second antenna, through the service's own queue and alarms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from surefix.engine.settings import Settings
from surefix.gnss.frames import enu_axes
from surefix.runtime.blackbox import schema
from surefix.runtime.blackbox.portable import SavedPipeline
from surefix.runtime.protocol import Plan
from surefix.runtime.worker.pipeline import Pipeline
from surefix_sim import HarbourTrack, MovedAntenna, Outage, Scenario, Spoofing
from tests.runtime.loop.test_lateness import Host
from tests.support.bench import Bench

HARBOUR = Scenario(systems="GE", track=HarbourTrack(), neighbour_enu_m=(-600.0, 450.0, 5.0))
PLAN = Plan("a", Settings(), "rover", "base", backup_bases=("neighbour",))


def play(bench, scenario, duration_s, wrong_m=None, delay_s=lambda elapsed_s: 0):
    """The errors in east, north and up. `wrong_m` spoils coordinates; `delay_s` is the base's."""
    for role in scenario.roles:
        info = scenario.station(role)
        if role in (wrong_m or {}):
            arp_m = info.arp_ecef_m + np.dot(wrong_m[role], enu_axes(np.array(info.arp_ecef_m)))
            info = replace(info, arp_ecef_m=tuple(arp_m.tolist()))
        bench.receive(**{role: [info]})
    truths_m, on_the_way = [], []
    for step in scenario.steps(duration_s):
        chunks = {role: [epoch] for role, epoch in step.epochs.items() if role != "rover"}
        on_the_way += chunks.pop("base", [])
        chunks["base"] = [e for e in on_the_way if step.time - e.time >= delay_s(step.elapsed_s)]
        del on_the_way[: len(chunks["base"])]
        bench.receive(**chunks, rover=[*step.navigation, step.rover])
        bench.wait(1)
        truths_m.append(step.truth.ecef_m)
    assert not bench.failures, bench.failures[0].traceback
    bench.go_on_from_a_snapshot()
    pairs = zip(bench.records(), truths_m, strict=True)
    return np.array([enu_axes(at) @ (record["position"]["ecef_m"] - at) for record, at in pairs])


def spells(values):
    """Each value with the epoch at which it begins."""
    runs = itertools.groupby(enumerate(values), key=lambda each: each[1])
    return [(value, next(run)[0]) for value, run in runs]


def bases(bench):
    return spells((record["corrections"] or {}).get("station_id") for record in bench.records())


def levels_m(bench):
    return np.array([record["integrity"]["hpl_m"] or np.inf for record in bench.records()])


def told(bench, code):
    return [event["message"] for event in bench.events() if event["code"] == code]


def test_a_silent_base_is_left_and_returned_to_ever_more_warily():
    bench = Bench(PLAN)
    outages = [Outage(at_s, 10, receiver="base", keeps_lock=True) for at_s in (10, 25, 70)]
    errors_m = play(bench, replace(HARBOUR, faults=outages), 145)
    assert bases(bench) == [("1", 0), ("3", 15), ("1", 65), ("3", 75), ("1", 140)]
    assert told(bench, "base_changed")[:2] == [
        "base 2 takes over from base 1: the base's data is 6 s old",
        "base 1 takes over from base 2: it is preferred",
    ]
    assert (np.hypot(*errors_m.T[:2]) < levels_m(bench)).all()
    assert bench.states() == [("backup_base", "raised"), ("backup_base", "normal")] * 2
    assert bench.records()[30]["fix"] == "fixed"


def test_a_late_base_is_left():
    bench = Bench(PLAN)
    play(bench, HARBOUR, 25, delay_s=lambda elapsed_s: 8 * (elapsed_s >= 10))
    assert bases(bench) == [("1", 0), ("3", 15)]


@pytest.mark.parametrize("moves", [True, False], ids=["moved", "misplaced"])
def test_a_suspect_base_is_left(moves):
    bench, faults = Bench(PLAN), [MovedAntenna(12, (3.0, 0.0, 0.0), receiver="base")] * moves
    wrong_m = None if moves else {"base": (80, 0, 0)}
    errors_m = play(bench, replace(HARBOUR, faults=faults), 25, wrong_m)
    assert bases(bench)[-1] == ("3", 12 if moves else 0)
    assert (np.hypot(*errors_m.T[:2]) < levels_m(bench)).all()
    assert [code for code, _ in bench.states()] == ["backup_base"]


def test_bases_that_disagree_give_no_jump_beyond_the_protection_level():
    bench, outage = Bench(PLAN), Outage(20, 10, receiver="base", keeps_lock=True)
    errors_m = play(bench, replace(HARBOUR, faults=[outage]), 70, {"neighbour": (0.6, 0, 0)})
    jumps_m, bounds_m = np.hypot(*np.diff(errors_m, axis=0).T[:2]), levels_m(bench)
    assert np.count_nonzero(jumps_m > 0.5) == 2
    assert (jumps_m < np.maximum(bounds_m[1:], bounds_m[:-1])).all()
    assert 0.6 < bounds_m[40] < 0.75
    assert "disagree by 0.6 m" in bench.alarms[0]["message"]
    assert [code for code, _ in bench.states()] == ["backup_base"] * 2


def test_without_bases_it_falls_back_through_ppp_to_single_point():
    outages = [Outage(10, 25, receiver=role, keeps_lock=True) for role in ("base", "neighbour")]
    scenario = replace(HARBOUR, precise=True, faults=outages)
    modes = {}
    for has_ssr in (True, False):
        bench = Bench(replace(PLAN, settings=Settings(max_age_s=5), has_ssr=has_ssr))
        errors_m = play(bench, scenario, 45)
        modes[has_ssr] = spells(r["fix"].replace("float", "fixed") for r in bench.records())
        assert (np.hypot(*errors_m.T[:2]) < levels_m(bench)).all()
        assert {code for code, _ in bench.states()} == {"no_corrections"}
        assert len(told(bench, "mode_changed")) == 2
    assert modes[True] == [("fixed", 0), ("ppp", 15), ("fixed", 35)]
    assert modes[False] == [("fixed", 0), ("single", 15), ("fixed", 35)]

    bench = Bench(replace(PLAN, settings=Settings(max_age_s=5), has_ssr=True))
    play(bench, replace(scenario, precise=False), 18)
    assert bench.records()[-1]["fix"] == "single"


def test_no_position_waits_for_a_base_that_stands_by():
    bench = Bench(PLAN)
    *steps, last = HARBOUR.steps(4)
    play(bench, HARBOUR, len(steps))
    bench.receive(base=[last.base], rover=[last.rover])
    assert len(bench.solved) == 4


VESSEL = replace(HARBOUR, neighbour_enu_m=None, second_antenna_m=(4.0, 0.0, 0.0))
TWO = Plan("a", Settings(), "rover", "base", second_antenna="second")


def test_a_second_antenna_gives_a_heading_and_its_alarms():
    bench, faults = Bench(TWO), [Outage(5, 6, receiver="second"), Spoofing(20, enu_m_s=(0.1, 0, 0))]
    play(bench, replace(VESSEL, faults=faults), 22)
    headings_deg = [record["attitude"]["heading_deg"] for record in bench.records()]
    assert spells(each is not None for each in headings_deg)[-4:-1][1:] == [(False, 5), (True, 11)]
    assert headings_deg[19] == pytest.approx(90, abs=0.3)
    assert bench.states() == [
        ("no_heading", "raised"), ("no_heading", "rectified"), ("spoofing", "raised"),
    ]  # fmt: skip


def test_the_rover_waits_for_its_second_antenna_across_a_restart():
    bench = Bench(TWO)
    *steps, last = VESSEL.steps(4)
    play(bench, VESSEL, len(steps))
    bench.receive(base=[last.base], rover=[last.rover])
    assert len(bench.solved) == 3
    saved = schema.read(SavedPipeline, schema.write(bench.pipeline.portable()))
    bench.pipeline = Pipeline.resumed(saved, bench.now, bench.group.queue_s(bench.now))
    bench.receive(second=[last.epochs["second"]])
    assert bench.records()[3]["attitude"]["separation_m"] == pytest.approx(4, abs=0.5)


def test_a_late_position_has_no_heading():
    bench = Host(replace(TWO, max_latency_s=3.0))
    for step, delay_s in zip(VESSEL.steps(), [0] * 5 + [4], strict=False):
        bench.wait(step.elapsed_s + delay_s - bench.elapsed_s)
        others = {role: [step.epochs[role]] for role in ("base", "second")}
        bench.receive(**others, rover=[*step.navigation, step.rover])
    *_, timely, late = (record["attitude"] for record in bench.records())
    assert (timely["heading_deg"], late["heading_deg"]) == (pytest.approx(90, abs=0.3), None)
    assert "old" in late["reason"]
