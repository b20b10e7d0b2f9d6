"""Each alarm of a station is made to fire, from its data or from the lack of it."""

import datetime
import random
from dataclasses import replace

import pytest

from surefix.engine.settings import Settings
from surefix.gnss.events import StationInfo
from surefix.gnss.keys import sat_name
from surefix.runtime.blackbox import entries
from surefix.runtime.loop import group as limits
from surefix.runtime.protocol import Plan
from surefix_sim.faults import MovedAntenna, Outage, Outlier, Slip
from surefix_sim.scenario import Scenario
from tests.support import stromlo
from tests.support.bench import Bench

SKY = Scenario(systems="GE")
STROMLO = {"date": datetime.date.fromisoformat(stromlo.DATE)}


def plan(station="a", settings=None, **changes):
    return replace(Plan(station, Settings(**settings or {}), "rover", "base"), **changes)


def misplaced(info, by_m=300.0):
    x_m, y_m, z_m = info.arp_ecef_m
    return replace(info, arp_ecef_m=(x_m + by_m, y_m, z_m))


def play_stromlo(bench, first, last, gap_s=1.0):
    for rover, base in stromlo.seconds()[first:last]:
        bench.receive(base=base, rover=rover)
        bench.wait(gap_s)


def test_a_sound_station_raises_nothing_and_tells_of_a_slip_once():
    bench = Bench(plan(settings={"alert_limit_m": 2.5}))
    bench.simulate(replace(SKY, faults=[Slip(15)]), 25)
    assert bench.alarms == []
    assert len(bench.records()) == 25 and bench.records()[-1]["fix"] == "fixed"
    [slip] = [event for event in bench.events() if event["code"] == "slip"]
    assert slip["time_utc"] == bench.records()[15]["time_utc"]
    assert slip["sat"] in slip["message"]


@pytest.mark.parametrize(("interval_s", "within_s"), [(0.1, 0.6), (0.2, 0.6), (1, 3), (5, 15)])
def test_lost_data_raises_an_alarm_by_the_timer(interval_s, within_s):
    bench = Bench(plan(settings={"mode": "spp"}))
    bench.simulate(replace(SKY, interval_s=interval_s), 8 * interval_s)
    last_s = bench.elapsed_s - interval_s
    bench.wait(20)
    assert bench.states() == [("no_data", "raised")]
    assert 2 * interval_s < bench.raised_s["no_data"] - last_s <= within_s + 1e-6


def test_a_fast_stream_that_comes_in_bursts_is_not_lost():
    bench = Bench(plan(settings={"mode": "spp"}))
    steps = list(replace(SKY, interval_s=0.1).steps(8))
    bench.receive(rover=[*steps[0].navigation])
    for first in range(0, len(steps), 8):
        bench.receive(rover=[step.rover for step in steps[first : first + 8]])
        bench.wait(0.8)
    assert bench.alarms == []
    bench.wait(0.4)
    assert bench.states() == [("no_data", "raised")]


def test_a_station_that_never_speaks_raises_an_alarm_that_names_the_cause():
    bench = Bench(plan())
    bench.wait(7)
    assert "silent" in bench.alarms[0]["message"]
    bench.tell(entries.Troubled("rover", "the caster refused the password (401)"))
    bench.wait(5)
    first, second = bench.alarms
    assert "401" in second["message"] and second["id"] == first["id"]


@pytest.mark.parametrize(
    ("chunk", "cause"),
    [
        (random.Random(1).randbytes(500), "No observations"),
        (b"$GPTXT,hi*62\r\n", "no measurements"),
    ],
)
def test_bytes_that_are_no_observations_do_not_count_as_data(chunk, cause):
    bench = Bench(plan())
    for _ in range(7):
        bench.receive(rover=chunk)
        bench.wait(1)
    assert bench.states() == [("no_data", "raised")]
    assert cause in bench.alarms[0]["message"]


def test_a_lost_base_raises_no_corrections_with_the_cause_and_its_return_clears_it():
    bench = Bench(plan(settings={"max_age_s": 5}))
    bench.tell(entries.Troubled("base", "nothing arrived for 10 s"))
    bench.simulate(replace(SKY, faults=[Outage(5, 15, receiver="base")]), 30)
    assert bench.states() == [("no_corrections", "raised"), ("no_corrections", "rectified")]
    assert "base: nothing arrived" in bench.alarms[0]["message"]
    assert "single" in {record["fix"] for record in bench.records()[10:20]}


def test_observations_without_ephemerides_raise_no_position():
    bench = Bench(plan(settings={"mode": "spp"}))
    for step in SKY.steps(20):
        bench.receive(rover=[step.rover])
        bench.wait(1)
    assert bench.states() == [("no_position", "raised")]
    assert {record["fix"] for record in bench.records()} == {"none"}


def test_a_protection_level_beyond_the_limit_raises_an_alarm():
    bench = Bench(plan(settings={"mode": "spp", "alert_limit_m": 0.25}))
    bench.simulate(SKY, 12)
    assert bench.states() == [("protection_level", "raised")]


def test_a_fault_that_cannot_be_removed_raises_model_error_in_its_own_epoch():
    sky = Scenario(systems="G", bands=1, faults=[Outlier(12, size_m=30.0, duration_s=3)])
    first = next(sky.steps()).rover
    weakest = first.sat[first.cn0_dbhz.argsort()[:-5]].tolist()  # five can detect, but not identify
    settings = {"mode": "spp", "excluded": tuple(map(sat_name, weakest)), "alert_limit_m": 1e6}
    bench = Bench(plan(settings=settings))
    bench.simulate(sky, 14)
    flags = [record["integrity"]["model_error"] for record in bench.records()]
    assert bench.raised_s["model_error"] == pytest.approx(flags.index(True))
    assert flags.index(True) >= 12 and bench.records()[12]["integrity"]["state"] == "unsafe"


def test_a_base_that_broadcasts_wrong_coordinates_raises_an_alarm():
    bench = Bench(plan())
    bench.simulate(SKY, 65, base=misplaced)
    assert ("base_position", "raised") in bench.states()


def test_a_moved_station_raises_an_alarm_which_a_restart_does_not_clear():
    watched = plan(watched=True, known_ecef_m=tuple(SKY.marker_m().tolist()))
    bench = Bench(watched)
    bench.simulate(replace(SKY, faults=[MovedAntenna(40, (0.2, 0, 0))]), 100)
    assert bench.states() == [("station_moved", "raised")]
    assert bench.raised_s["station_moved"] >= 40
    assert sum(each.displacement is not None for each in bench.solved) in (9, 10)

    again = Bench(watched, restored=bench.alarms)
    again.simulate(replace(SKY, faults=[MovedAntenna(0, (0.2, 0, 0))]), 15)
    assert again.alarms == bench.alarms


def test_a_watched_station_that_broadcasts_wrong_coordinates_raises_an_alarm():
    truth = StationInfo(arp_ecef_m=tuple(SKY.marker_m().tolist()))
    bench = Bench(plan(watched=True, known_ecef_m=truth.arp_ecef_m))
    bench.receive(base=[SKY.station("base")], rover=[misplaced(truth, 2.0)])
    for step in replace(SKY, interval_s=5.0).steps(60):
        bench.receive(base=[step.base], rover=[*step.navigation, step.rover])
        bench.wait(5)
    assert bench.states() == [("station_coordinates", "raised")]


def test_a_broad_drop_in_signal_strength_raises_an_alarm_until_it_ends():
    bench = Bench(plan(settings={"mode": "spp"}, watched=True))
    for step in replace(SKY, interval_s=5.0).steps(150):
        cn0_dbhz = step.rover.cn0_dbhz - 9.0 * (60 <= step.elapsed_s < 100)
        bench.receive(rover=[*step.navigation, replace(step.rover, cn0_dbhz=cn0_dbhz)])
        bench.wait(5)
    for code in ("signal_loss", "jamming"):
        assert [state for name, state in bench.states() if name == code] == ["raised", "rectified"]
    assert bench.raised_s["signal_loss"] == pytest.approx(70)


def test_a_date_that_the_stream_contradicts_raises_an_alarm():
    bench = Bench(plan(date=datetime.date(2018, 7, 1)))
    play_stromlo(bench, 0, 3)
    assert bench.states() == [("wrong_date", "raised")]
    assert "2018-07-14" in bench.alarms[0]["message"]


def test_warming_up_raises_no_alarm_and_loses_no_epoch():
    bench = Bench(plan(**STROMLO))
    bench.tell(entries.Warming(True))
    bench.worker_answers = False
    bench.receive(base=stromlo.prelude())
    play_stromlo(bench, 0, 30)
    bench.tell(entries.Warming(False))
    bench.worker_answers = True
    play_stromlo(bench, 30, 33)
    assert bench.alarms == []
    assert len(bench.solved) == 33


def test_a_file_that_waits_for_the_worker_is_not_lost_data():
    bench = Bench(plan(settings={"mode": "spp"}, replay_speed=1.0))
    steps = list(SKY.steps(5))
    bench.tell(entries.Warming(True))
    bench.worker_answers = False
    bench.receive(rover=[*steps[0].navigation, *(step.rover for step in steps[:4])])
    bench.wait(20)
    bench.tell(entries.Warming(False))
    bench.worker_answers = True
    bench.wait(0.4)
    assert len(bench.solved) == 4 and bench.alarms == []


def test_a_warm_up_that_never_ends_raises_an_alarm():
    bench = Bench(plan())
    bench.tell(entries.Warming(True))
    bench.worker_answers = False
    bench.receive(rover=b"unread")
    bench.wait(125)
    assert bench.states() == [("worker_fault", "raised")]


def test_a_stalled_worker_raises_an_alarm_and_then_drops_what_is_too_old():
    bench = Bench(plan(**STROMLO))
    bench.receive(base=stromlo.prelude())
    play_stromlo(bench, 0, 3)
    batch = bench.group.dispatch(False, bench.now)
    bench.worker_answers = False
    play_stromlo(bench, 3, 23)
    assert bench.states() == [("worker_fault", "raised")]
    bench.group.collect(bench.pipeline.run(batch), bench.now)
    bench.worker_answers = True
    play_stromlo(bench, 23, 40)
    assert bench.states()[1:] == [
        ("worker_fault", "rectified"),
        ("overload", "raised"),
        ("overload", "normal"),
    ]
    dropped = bench.group.watches["a"].dropped
    assert 14 <= dropped <= 16 and len(bench.solved) + dropped == 40


def test_what_waits_for_a_worker_is_bounded(monkeypatch):
    monkeypatch.setattr(limits, "MAX_WAITING_BYTES", 100_000)
    bench = Bench(plan())
    bench.worker_answers = False
    for _ in range(100):
        bench.receive(rover=bytes(10_000))
    bench.wait(0.2)
    assert isinstance(bench.group.waiting[0], Plan) and len(bench.group.waiting) == 10
    assert bench.states() == [("overload", "raised")]


def test_a_station_that_joins_late_knows_the_shared_base_and_sky_at_once():
    bench = Bench(plan(**STROMLO))
    bench.receive(base=stromlo.prelude())
    play_stromlo(bench, 0, 1)
    bench.tell(entries.Joined(plan("late", **STROMLO), []))
    play_stromlo(bench, 1, 2)
    [late] = [record for record in bench.records() if record["station"] == "late"]
    assert late["fix"] in ("float", "fixed")


def test_a_new_base_does_not_inherit_the_old_one_s_coordinates():
    bench = Bench(plan())
    bench.simulate(SKY, 3)
    bench.receive(base=[StationInfo(station_id="another")])
    bench.tell(entries.Joined(plan("late"), []))
    for step in list(SKY.steps(6))[3:]:
        bench.receive(base=[step.base], rover=[step.rover])
        bench.wait(1)
    assert [record["fix"] for record in bench.records()[3:]] == ["single"] * 6
