"""A simulated network through a worker's pipeline and the alarms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from surefix.alarms import AlarmBoard, Moment
from surefix.engine.settings import Settings
from surefix.gnss.frames import enu_axes
from surefix.gnss.station import Drift
from surefix.runtime.blackbox import entries
from surefix.runtime.loop.watch import Watch
from surefix_sim import Atmosphere, MovedAntenna, Outage, Outlier
from tests.support.network import PLACES_M, NetworkBench, network_scenario


def shifted(scenario, name, enu_m):
    marker_m = scenario.marker_m(name)
    return tuple((marker_m + np.dot(enu_m, enu_axes(marker_m))).tolist())


@pytest.mark.parametrize(
    ("name", "enu_m"),
    [("west", (0.06, -0.08, 0.0)), ("base", (0.0, 0.2, 0.0)), ("north", (0.0, 0.0, -0.2))],
)
def test_a_move_is_blamed_on_its_station_alone_for_as_long_as_it_lasts(name, enu_m):
    """In its baselines, "west" is always the base and "base" always the rover."""
    bench = NetworkBench(network_scenario(MovedAntenna(90, enu_m, 100, receiver=name))).play(90)
    assert bench.raised() == set() and bench.report(name)["against"] == "network"
    bench.go_on_from_a_snapshot()
    bench.play(95)
    assert "minimal detectable move" in bench.active(name, "station_moved")
    assert bench.news[-1].unsound == [name]
    assert bench.report(name)["displacement"]["enu_m"] == pytest.approx(enu_m, abs=0.025)
    for other in set(bench.names) - {name}:
        assert bench.report(other)["displacement"]["enu_m"] == pytest.approx([0, 0, 0], abs=0.025)
    bench.play(70)
    assert not bench.active(name, "station_moved")
    assert bench.raised() == {(name, "station_moved")}


def test_a_step_is_found_though_the_coordinates_are_too_rough_to_show_it():
    scenario = network_scenario(
        MovedAntenna(120, (0.1, 0, 0), receiver="east"), others=("east", "west")
    )
    rough = {"known_sigma_m": (1.0, 1.0)}
    bench = NetworkBench(scenario, base=rough, east=rough, west=rough).play(180)
    assert bench.raised() == {("east", "station_moved")}
    assert "where it has been" in bench.active("east", "station_moved")


def test_two_stations_cannot_tell_which_has_moved_and_say_so():
    move = MovedAntenna(60, (0.2, 0, 0), receiver="east")
    bench = NetworkBench(network_scenario(move, others=["east"])).play(150)
    assert bench.raised() == {("base", "station_suspect"), ("east", "station_suspect")}
    assert "whether base has moved, or east has moved" in bench.active("east", "station_suspect")


def test_wrong_coordinates_are_named_for_what_they_are():
    """One station has only what it broadcasts, and another contradicts its configuration."""
    scenario = network_scenario()
    bench = NetworkBench(scenario, east={"known_ecef_m": None})
    for name, enu_m in (("east", (0, 3.0, 0)), ("west", (0.1, 0, 0))):
        wrong = replace(scenario.station(name), arp_ecef_m=shifted(scenario, name, enu_m))
        bench.receive(**{name: [wrong]})
    bench.play(80)
    assert bench.raised() == {("east", "station_coordinates"), ("west", "station_coordinates")}
    bench.receive(east=[scenario.station("east")])
    bench.play(150)
    assert not bench.active("east", "station_coordinates")


def test_coordinates_drift_to_the_time_of_the_data():
    scenario = network_scenario(others=("east", "west"))
    then_m = shifted(scenario, "east", (-0.3, 0, 0))
    velocity_m_yr = tuple((scenario.marker_m("east") - then_m) / 10)
    old = {"known_ecef_m": then_m, "known_drift": Drift(2015.42, velocity_m_yr)}
    bench = NetworkBench(scenario, east=old)
    bench.receive(east=[replace(scenario.station("east"), arp_ecef_m=then_m)])
    report = bench.play(60).report("east")
    assert report["reference"]["ecef_m"] == pytest.approx(scenario.marker_m("east"), abs=0.001)
    assert bench.raised() == set() and report["broadcast"]["passed"]


def test_baselines_are_chosen_anew_when_a_station_falls_silent_or_leaves():
    outage = Outage(70, 100, receiver="east")
    bench = NetworkBench(network_scenario(outage, others=PLACES_M, systems="G")).play(70)
    assert bench.neighbours("south") == {"base", "east", "west"}
    assert bench.play(95).neighbours("south") == {"base", "north", "west"}
    assert bench.play(100).neighbours("south") == {"base", "east", "west"}
    bench.tell(entries.Left("west"))
    bench.names.remove("west")
    assert bench.play(80).neighbours("south") == {"base", "east", "north"}
    assert {code for _, code in bench.raised()} == {"no_data"}


@pytest.mark.parametrize(
    ("struck", "cause"),
    [(("base", "east", "west"), "fails at 3 of the 3 stations"), (("east",), None)],
)
def test_a_satellite_that_fails_at_most_stations_is_the_networks_fault(struck, cause):
    faults = [Outlier(30, 2, 80.0, None, "both", 1000, receiver=name) for name in struck]
    bench = NetworkBench(network_scenario(*faults, others=("east", "west"))).play(70)
    found = bench.news[-1].conditions["satellite_fault"]
    assert found is None if cause is None else cause in found
    assert bench.raised() == set()


@pytest.mark.parametrize(("disturbance_m", "is_storm"), [(0.03, False), (2.0, True)])
def test_an_ionospheric_storm_is_the_networks_fault_and_no_stations(disturbance_m, is_storm):
    air = Atmosphere(disturbance_m=disturbance_m)
    scenario = network_scenario(others=("east", "south"), atmosphere=air, interval_s=15.0)
    bench = NetworkBench(scenario).play(400)
    assert bool(bench.news[-1].conditions["ionosphere"]) == is_storm
    assert "station_moved" not in {code for _, code in bench.raised()}


def test_an_alarm_from_before_a_restart_outlasts_baselines_that_have_not_converged():
    earlier = AlarmBoard("east").report("station_moved", "It moved", Moment(0, 0))
    scenario = network_scenario(others=("east", "west"), interval_s=30.0)
    floating = {"settings": Settings(mode="spp", fix_ratio=math.inf)}
    for changes, stays in (({}, False), (dict.fromkeys(("base", "east", "west"), floating), True)):
        bench = NetworkBench(scenario, **changes)
        bench.group.watches["east"] = Watch(bench.plan("east"), earlier, bench.now)
        assert bool(bench.play(300).active("east", "station_moved")) == stays
