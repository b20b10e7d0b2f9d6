import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.gnss.events import Klobuchar
from surefix.gnss.keys import sat_id, signal_id
from surefix.gnss.orbits.group_delays import group_delays_m
from surefix.gnss.orbits.health import signal_usable
from surefix.gnss.orbits.navigation import issue_of
from surefix.gnss.signals import LIGHT_M_S
from tests.support.ephemerides import NOON, glonass, kepler, navigation_of


def test_the_nearest_record_is_chosen_unless_an_issue_is_named():
    old, new = kepler(iode=1), kepler(after_s=7200, iode=2)
    navigation = navigation_of(new, old)
    assert navigation.ephemeris(5, NOON + 3500) is old
    assert navigation.ephemeris(5, NOON + 3700) is new
    assert navigation.ephemeris(5, NOON + 3700, issue=1) is old
    assert navigation.ephemeris(5, NOON, issue=3) is None


@pytest.mark.parametrize(
    ("record", "good_s", "stale_s"),
    [
        (kepler("G05"), 7200, 7400),
        (kepler("G05"), -7200, -7400),
        (kepler("G05"), 0, 604_800),
        (kepler("E05"), 14_000, 14_500),
        (kepler("E05"), -3000, -4000),
        (kepler("C20"), 10_000, 11_000),
        (glonass(), 1800, 2000),
    ],
)
def test_a_stale_record_is_rejected(record, good_s, stale_s):
    navigation = navigation_of(record)
    assert navigation.ephemeris(record.sat, NOON + good_s) is record
    assert navigation.ephemeris(record.sat, NOON + stale_s) is None


@pytest.mark.parametrize(
    "record",
    [
        kepler(health=63),
        kepler(accuracy_m=8192.0),
        kepler(sqrt_a=0.0),
        kepler("E05", accuracy_m=-1.0),
        kepler("E05", health=0b1),
        kepler("E05", health=0b110),
        kepler("E05", message="FNAV", health=0b110_000),
        kepler("J02", health=0b100_000),
        kepler("C20", health=1),
        glonass(health=1),
        glonass(position_m=(0.0, 0.0, 0.0)),
    ],
)
def test_an_unhealthy_or_empty_record_is_rejected(record):
    assert navigation_of(record).ephemeris(record.sat, NOON) is None


def test_a_newer_warning_overrides_a_nearer_healthy_record_once_it_is_on_the_air():
    healthy = kepler(iode=1)
    navigation = navigation_of(healthy, kepler(after_s=7200, iode=2, health=63))
    assert navigation.ephemeris(5, NOON + -10) is healthy
    assert navigation.ephemeris(5, NOON + 10) is None
    assert navigation.ephemeris(5, NOON + 10, issue=1) is None


def test_health_may_change_with_no_new_issue_and_a_repeat_changes_nothing():
    navigation = navigation_of(kepler(), kepler())
    assert (len(navigation), navigation.revision) == (1, 1)
    navigation.add(kepler(health=1))
    assert navigation.ephemeris(5, NOON) is None
    navigation.add(kepler())
    assert navigation.ephemeris(5, NOON) == kepler()


@pytest.mark.parametrize(
    ("name", "health", "bad", "good"),
    [("E05", 0o300, "7Q 8Q", "1C 5Q"), ("J02", 1, "1E", "1C 2L"), ("J04", 16, "1C", "1E 1L 5Q")],
)
def test_one_unhealthy_signal_spares_the_others(name, health, bad, good):
    sat = sat_id(name)
    assert navigation_of(kepler(name, health=health)).ephemeris(sat, NOON)
    assert not any(signal_usable(sat, signal_id(signal), health) for signal in bad.split())
    assert all(signal_usable(sat, signal_id(signal), health) for signal in good.split())


def test_fnav_serves_only_without_inav_but_its_health_always_counts():
    inav, fnav = kepler("E05", -600), kepler("E05", message="FNAV", health=0)
    assert navigation_of(inav, fnav).ephemeris(205, NOON) is inav
    assert navigation_of(fnav).ephemeris(205, NOON) is fnav
    choice = navigation_of(inav, kepler("E05", message="FNAV", health=0o020)).choose(205, NOON)
    assert choice.ephemeris is inav
    assert not signal_usable(205, signal_id("5Q"), choice.health)


@given(st.lists(st.tuples(st.integers(-30, 30), st.booleans()), max_size=8), st.floats(-2e4, 2e4))
def test_a_choice_stands_for_as_long_as_it_says(records, after_s):
    navigation = navigation_of(*(kepler(after_s=600 * n, health=int(ill)) for n, ill in records))
    time = NOON + after_s
    choice = navigation.choose(5, time)
    assert choice.until > time
    for share in (0.3, 0.999):
        if (later := time + share * (choice.until - time)) < choice.until:
            assert navigation.ephemeris(5, later) is choice.ephemeris


def test_issues_of_systems_that_broadcast_none():
    assert issue_of(glonass(after_s=18 + 900)) == 61  # 15:15 in Moscow
    assert issue_of(kepler("C20", after_s=14)) == 388_800 // 720 % 240


def test_pruning_keeps_what_can_still_serve():
    navigation = navigation_of(*(kepler(after_s=7200 * n) for n in range(50)), glonass())
    navigation.prune(NOON + 7200 * 48)
    assert len(navigation) == 4
    assert navigation.ephemeris(5, NOON + 7200 * 48)
    assert navigation.glonass_channel(103) == 5


def test_coefficients_of_zero_do_not_replace_real_ones():
    real = Klobuchar((1e-8, 0, 0, 0), (9e4, 0, 0, 0))
    assert navigation_of(real, Klobuchar((0,) * 4, (0,) * 4)).klobuchar is real


@pytest.mark.parametrize(
    ("record", "precise", "bands", "ratio"),
    [
        (kepler(), False, (1, 2), 154 / 120),
        (kepler("E05"), False, (1, 7), 154 / 118),
        (kepler("E05", message="FNAV"), False, (1, 5), 154 / 115),
        (kepler("E05"), True, (1, 5), 154 / 115),
        (kepler("C20"), True, (2, 6), 1561.098 / 1268.52),
    ],
)
def test_group_delays_cancel_in_the_combination_that_the_clock_is_for(
    record, precise, bands, ratio
):
    first_m, second_m = group_delays_m(record, precise_clock=precise)[list(bands)]
    assert abs(first_m) > 1
    assert ratio**2 * first_m - second_m == pytest.approx(0, abs=1e-9)


def test_beidous_broadcast_clock_is_that_of_b3():
    delays_s = group_delays_m(kepler("C08"), precise_clock=False)[[2, 7, 6]] / LIGHT_M_S
    np.testing.assert_allclose(delays_s, [5e-9, 7e-9, 0])
