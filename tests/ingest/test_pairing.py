import pickle
import random
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.gnss.events import ObservationEpoch, RangeCorrections, StationInfo
from surefix.gnss.time import GpsTime
from surefix.ingest.pairing.queue import MISSES, PairingQueue
from surefix.ingest.pairing.side import CAPACITY, IDLE_S, Side

START = GpsTime.from_week(2009, 604_700.0)
NOTHING = np.empty(0)


def epoch(time_s):
    return ObservationEpoch(START + time_s, *[NOTHING] * 9)


def corrections(time_s):
    return RangeCorrections(START + time_s, 1, *[NOTHING] * 6)


def stream(side, interval_s, span_s, late_s=0.0, tag_s=0.0, kind=epoch):
    times = np.arange(0, span_s, interval_s)
    return [(time + late_s, side, kind(time + tag_s)) for time in times]


def run(arrivals, work_s=0.0, **options):
    """Drives a queue as the service does, with an engine that needs `work_s` for an epoch."""
    queue = PairingQueue(**{"has_base": True, "max_delay_s": 5.0} | options)
    solved, free_s = [], 0.0
    for now_s, side, event in [*sorted(arrivals, key=lambda each: each[0]), (1e9, None, None)]:
        while queue.deadline_s is not None and (at_s := max(queue.deadline_s, free_s)) < now_s:
            if pair := queue.pop(at_s):
                solved.append(
                    SimpleNamespace(
                        pair=pair,
                        time_s=pair.rover.time - START,
                        age_s=pair.base and pair.rover.time - pair.base.time,
                        waited_s=at_s - pair.arrived_s,
                    )
                )
                free_s = at_s + work_s
        if side:
            getattr(queue, f"add_{side}")(event, now_s)
            free_s = max(free_s, now_s)
    return solved, queue


@pytest.mark.parametrize("tag_s", [0.0, 0.004, -0.004])
@pytest.mark.parametrize("late_s", [-0.1, 0.3])
def test_an_epoch_leaves_the_moment_its_base_is_there(late_s, tag_s):
    solved, _ = run(stream("rover", 1, 200, 0.1) + stream("base", 1, 200, 0.1 + late_s, tag_s))
    assert [each.age_s for each in solved] == pytest.approx([-tag_s] * 200)
    assert [each.waited_s for each in solved] == pytest.approx([max(late_s, 0)] * 200)


def test_one_lost_base_epoch_costs_one_short_wait():
    base = stream("base", 1, 20, 0.2)
    del base[10]
    solved, _ = run(stream("rover", 1, 20) + base)
    assert (solved[10].age_s, solved[10].waited_s) == (1, 0.5)
    assert solved[11].age_s == 0


@pytest.mark.parametrize(("late_s", "age_s"), [(0.8, 1), (2.3, 3), (20.5, 21)])
def test_a_steadily_late_base_is_used_without_waiting(late_s, age_s):
    solved, _ = run(stream("rover", 1, 100) + stream("base", 1, 100, late_s))
    assert {each.waited_s for each in solved[MISSES:]} == {0}
    assert {each.age_s for each in solved[25:]} == {age_s}


def test_waiting_resumes_when_the_base_is_punctual_again():
    base = stream("base", 1, 20, 0.8) + stream("base", 1, 40, 0.2)[20:]
    solved, _ = run(stream("rover", 1, 40) + base)
    assert {each.age_s for each in solved[21:]} == {0}


@pytest.mark.parametrize(("rover_s", "base_s"), [(1, 30), (0.05, 1), (1, 0.2)])
def test_different_rates_are_solved_at_the_rovers(rover_s, base_s):
    rover = stream("rover", rover_s, 120)
    solved, _ = run(rover + stream("base", base_s, 120, 0.01))
    assert len(solved) == len(rover)
    for each in solved[len(rover) // 2 :]:
        assert each.age_s == pytest.approx((each.time_s + 1e-6) % base_s, abs=1e-5)
        assert each.waited_s == pytest.approx(0 if each.age_s else 0.01)


def test_no_base_means_no_wait():
    assert {each.waited_s for each in run(stream("rover", 1, 9), has_base=False)[0]} == {0}
    absent, _ = run(stream("rover", 1, 9))
    assert [each.waited_s for each in absent] == [0.5] * MISSES + [0] * (9 - MISSES)
    assert {each.pair.base for each in absent} == {None}


def test_a_stated_wait_catches_a_later_base():
    solved, _ = run(stream("rover", 1, 20) + stream("base", 1, 20, 1.5), wait_s=2.0)
    assert {each.age_s for each in solved} == {0}


def test_overload_drops_the_oldest_counts_them_and_bounds_the_delay():
    arrivals = stream("rover", 0.1, 100) + stream("base", 0.1, 100)
    solved, queue = run(arrivals, work_s=0.25, max_delay_s=1.0)
    assert max(each.waited_s for each in solved) < 1.25
    assert queue.dropped == 1000 - len(solved) > 500
    assert {each.age_s for each in solved} == {0}
    assert len(run(arrivals, work_s=0.25, lossless=True)[0]) == 1000


def bursts(side, count, dice, start_s, mean_pause_s, kind=epoch):
    now_s, arrivals = start_s, []
    while len(arrivals) < count:
        first = len(arrivals)
        batch = range(first, min(count, first + dice.randint(10, 120)))
        arrivals += [(now_s, side, kind(time_s)) for time_s in batch]
        now_s += dice.uniform(0, 2 * mean_pause_s)
    return arrivals


@pytest.mark.parametrize("seed", range(20))
def test_bursts_of_recorded_data_at_uneven_pace_all_pair(seed):
    dice = random.Random(seed)
    rover = bursts("rover", 900, dice, dice.uniform(0, 3), dice.choice([0, 0.1, 1.5]))
    base = bursts("base", 900, dice, dice.uniform(0, 3), dice.choice([0, 0.1, 1.5]))
    solved, queue = run(rover + base, work_s=0.004)
    assert [(each.time_s, each.age_s) for each in solved] == [(time, 0) for time in range(900)]
    assert queue.dropped == 0


def test_a_base_recording_sent_at_once_serves_a_rover_in_real_time():
    base = [(0.0, "base", event) for _, _, event in stream("base", 1, 600)]
    solved, _ = run(stream("rover", 1, 600, 1.0) + base)
    assert {each.age_s for each in solved} == {0}


def test_range_corrections_are_handed_over_in_their_time_and_not_waited_for():
    solved, _ = run(stream("rover", 1, 20) + stream("base", 1, 20, 0.3, kind=corrections))
    assert {each.waited_s for each in solved[1:]} == {0}
    dice = random.Random(1)
    rushed = bursts("rover", 300, dice, 0, 0.1) + bursts("base", 300, dice, 1, 0.5, corrections)
    for each in run(rushed)[0]:
        assert [handed.time for handed in each.pair.shares[0].corrections] == [each.pair.rover.time]


def test_a_new_base_position_arrives_with_its_first_epoch_not_before():
    moved = StationInfo(station_id="2", arp_ecef_m=(1.0, 2.0, 3.0))
    base = [(0.0, "base", event) for event in [epoch(0), epoch(1), moved, epoch(2), epoch(3)]]
    solved, _ = run(base + stream("rover", 1, 4, 1.0))
    assert [each.pair.shares[0].news for each in solved] == [[], [], [moved], []]


def test_descriptions_survive_their_dropped_epochs():
    queue = PairingQueue(has_base=False, max_delay_s=1.0)
    for event in [StationInfo(antenna="A"), epoch(0), StationInfo(receiver="R"), epoch(1)]:
        queue.add_rover(event, 0.0)
    assert queue.pop(9.0).rover_news == [StationInfo(antenna="A", receiver="R")]
    assert queue.dropped == 1


def test_one_wrong_time_tag_from_the_base_does_no_lasting_harm():
    base = stream("base", 1, 20, 0.2)
    base[5] = (5.2, "base", epoch(1e6))
    solved, _ = run(stream("rover", 1, 20) + base)
    assert {each.age_s for each in solved[7:]} == {0}


def test_memory_is_bounded_when_either_side_stands_still():
    def size_after(count, add, pace_s):
        queue = PairingQueue(has_base=True, max_delay_s=5.0)
        for time_s in range(count):
            add(queue, epoch(time_s), time_s * pace_s)
        return len(pickle.dumps(queue))

    for add in (PairingQueue.add_rover, PairingQueue.add_base):
        assert size_after(2 * CAPACITY, add, 0.0) < 1.05 * size_after(CAPACITY, add, 0.0)
    idle = int(5 * IDLE_S)
    assert size_after(9 * idle, PairingQueue.add_base, 1.0) < 1.05 * size_after(
        idle, PairingQueue.add_base, 1.0
    )


def test_draining_gives_what_was_still_waiting():
    queue = PairingQueue(has_base=True, max_delay_s=5.0)
    queue.add_rover(epoch(0), 0.0)
    assert queue.pop(0.1) is None
    assert [pair.rover.time for pair in queue.drain()] == [START]
    assert len(queue) == 0


def test_base_epochs_between_the_rovers_are_handed_over_too():
    solved, _ = run(stream("rover", 3, 7, late_s=0.1) + stream("base", 1, 7))
    assert [each.time - START for each in solved[2].pair.shares[0].passed] == [3, 4, 5]


@given(st.lists(st.tuples(st.integers(-4, 8), st.sampled_from([0.0, 0.25, 1.0, 2.5])), max_size=40))
def test_data_is_rushed_when_five_seconds_of_it_have_come_in_two(steps):
    side, heard, time_s, now_s = Side(), [], 1000, 0.0
    for step_s, wait_s in steps:
        time_s, now_s, side.rushed_s = time_s + step_s, now_s + wait_s, None
        side.note(GpsTime.from_week(2000, time_s), now_s)
        heard.append((time_s, now_s))
        rushed = any(time_s - earlier_s > 5 and now_s - at_s <= 2 for earlier_s, at_s in heard)
        assert side.rushed_s == (now_s if rushed else None)
