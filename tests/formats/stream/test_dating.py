"""The right time, or a request for the date: never a silently wrong week."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest
from pynmeagps import GET, NMEAMessage

from surefix.formats.rtcm3.decoder import MAX_HELD
from surefix.formats.rtcm3.encode import encode_clock, encode_ephemeris, encode_msm, encode_station
from surefix.formats.stream.dating import NO_DATE, WRONG_DATE
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import GlonassEphemeris, KeplerEphemeris, Skipped, StationInfo
from surefix.gnss.keys import system_of
from surefix.gnss.time import DAY_S, WEEK_S, GpsTime
from tests.support.rtcm import (
    NOON,
    SIGNALS,
    decode,
    epochs_of,
    legacy_frame,
    make_epoch,
    only,
    reasons,
)

day = GpsTime.from_calendar
ERA_S = 1024 * WEEK_S


def stream(times, signals=SIGNALS):
    return b"".join(encode_msm(make_epoch(time, signals)) for time in times)


def times_of(events):
    return [epoch.time for epoch in epochs_of(events)]


def ephemeris(toe, sat=5):
    message = {0: "LNAV", 2: "INAV", 3: "D1D2"}[system_of(sat)]
    head = (sat, message, toe, toe, 1, 1, 0, 2.0, 0.0, 0.0, 0.0, (0.0, 0.0), 5153.5)
    return encode_ephemeris(KeplerEphemeris(*head, *[0.0] * 14))


@pytest.mark.parametrize(
    "boundary",
    [
        day(2024, 3, 10),  # a GPS week
        day(2024, 3, 10) + 14,  # a BeiDou week
        day(2024, 3, 6, 21) + 18,  # a GLONASS day
        day(2024, 3, 9, 21) + 18,  # a GLONASS week
        day(2019, 4, 7),  # week 2048
    ],
)
@pytest.mark.parametrize("signals", [SIGNALS, ["R07 1C"], ["C20 2I"]])
def test_time_runs_on_through_every_rollover(boundary, signals):
    times = [boundary + second for second in range(-2, 3)]
    events = decode(stream(times, signals), boundary + -3600)
    assert times_of(events) == times
    assert {len(epoch.sat) for epoch in events} == {len(signals)}


def test_epochs_stay_whole_on_both_sides_of_a_leap_second():
    times = [day(2017, 1, 1) + second for second in (15, 16, 18, 19)]
    events = decode(stream(times), day(2016, 12, 31))
    assert [(epoch.time, len(epoch.sat)) for epoch in events] == [(time, 5) for time in times]


@pytest.mark.parametrize("near", [day(2018, 7, 14), None, day(2026, 12, 21, 6), day(1980, 1, 7)])
def test_stromlo_crosses_the_week_with_beidou_in_every_epoch(data, near):
    content = (data / "stromlo/str1.rtcm3").read_bytes()[:1_400_000]
    events = decode(content, near, trusted=near == day(2018, 7, 14))
    epochs = epochs_of(events)[:660]
    assert times_of(epochs) == [day(2018, 7, 14, 23, 50, 18) + second for second in range(660)]
    assert all(300 in system_of(epoch.sat) * 100 for epoch in epochs)
    assert set(reasons(events)) == {"not a frame", "cut-off frame"}


def test_an_ephemeris_sent_with_the_week_before_its_own_is_put_right(data):
    events = decode((data / "stromlo/str2.rtcm3").read_bytes()[:300_000], None)
    toes = {each.toe for each in only(KeplerEphemeris, events) if each.sat < 100}
    assert day(2018, 7, 15) in toes
    assert min(toes) > day(2018, 7, 14, 20)


@pytest.mark.parametrize("name", ["eph.rtcm", "wn-rollover2.rtcm"])
@pytest.mark.parametrize("near", [None, day(2018, 6, 6)])
def test_glonass_records_with_a_false_cycle_count_get_the_date_of_the_others(data, name, near):
    events = decode((data / "formats/rtcm3" / name).read_bytes(), near)
    galileo = next(each for each in only(KeplerEphemeris, events) if each.message == "INAV")
    assert max(abs(each.toe - galileo.toe) for each in only(GlonassEphemeris, events)) < 4 * 3600


def test_a_glonass_record_of_yesterday_does_not_pass_as_new():
    old = GlonassEphemeris(107, NOON + (918 - DAY_S), 1, 0, 0.0, 0.0, (1e7,) * 3, *[(0.0,) * 3] * 2)
    assert decode(stream([NOON]) + encode_ephemeris(old))[-1].toe == old.toe


@pytest.mark.parametrize("near", [day(2024, 3, 6), NOON])
@pytest.mark.parametrize("seconds", [20, DAY_S - 5])
def test_data_may_begin_at_any_hour_of_the_given_day(near, seconds):
    time = day(2024, 3, 6) + seconds
    time_of_day_only = legacy_frame(1010, time, [{"id": 7, "channel": 7}])
    assert (
        times_of(decode(time_of_day_only, near)) == times_of(decode(stream([time]), near)) == [time]
    )


def test_gps_settles_the_day_of_an_epoch_that_glonass_opens():
    glonass = legacy_frame(1010, NOON, [{"id": 7, "channel": 7}], more=True)
    (epoch,) = decode(glonass + legacy_frame(1002, NOON, [{"id": 5}]), NOON + DAY_S)
    assert (epoch.time, epoch.sat.tolist()) == (NOON, [5, 107])


@pytest.mark.parametrize("host", [None, NOON + 3 * DAY_S, NOON + 1200, NOON + -ERA_S])
def test_without_evidence_the_date_is_asked_for(host):
    station = StationInfo("0", antenna="A")
    events = decode(stream([NOON]) + encode_station(station), host, trusted=False)
    assert (events[0], reasons(events), len(events)) == (station, [NO_DATE], 2)
    assert "--date" in events[1].detail


def test_a_host_clock_that_agrees_dates_the_stream():
    assert times_of(decode(stream([NOON]), NOON + 40, trusted=False)) == [NOON]


def test_a_source_that_starts_late_is_dated_by_the_clock_of_that_moment():
    decoder = StreamDecoder(NOON + -5 * DAY_S, trusted=False)
    decoder.tell_time(NOON)
    assert times_of(decoder.feed(stream([NOON]))) == [NOON]


def nmea(name, **fields):
    moment = datetime(2024, 3, 6, 11, 59, 43, tzinfo=UTC)
    return NMEAMessage("GN", name, GET, time=moment.time(), **fields).serialize()


@pytest.mark.parametrize("host", [None, day(2001, 1, 1), day(2026, 12, 21)])
@pytest.mark.parametrize(
    "evidence",
    [
        lambda: encode_clock(NOON + 1),
        lambda: ephemeris(NOON + 7200),
        lambda: ephemeris(NOON + -600, sat=211),
        lambda: ephemeris(NOON + 14, sat=320),
        lambda: nmea("ZDA", day=6, month=3, year=2024),
        lambda: nmea("RMC", status="A", date=datetime(2024, 3, 6).date()),
    ],
)
def test_epochs_wait_for_the_streams_own_date_and_none_is_lost(host, evidence):
    decoder = StreamDecoder(host, trusted=False)
    assert decoder.feed(stream([NOON, NOON + 1])) == []
    assert times_of(decoder.feed(evidence())) == [NOON, NOON + 1]


def test_a_stale_ephemeris_dates_nothing():
    content = ephemeris(NOON + -5 * DAY_S, sat=211) + stream([NOON])
    assert reasons(decode(content, None)) == [NO_DATE]
    assert times_of(decode(content + ephemeris(NOON), None)) == [NOON]


def test_a_ten_bit_week_that_could_be_either_of_two_asks_for_the_date():
    content = ephemeris(NOON) + stream([NOON])
    assert reasons(decode(content, day(2045, 1, 1), trusted=False)) == [NO_DATE]
    assert times_of(decode(content, NOON + ERA_S)) == [NOON + ERA_S]


def test_a_station_clock_1024_weeks_behind_is_not_followed():
    content = encode_clock(NOON + -ERA_S) + stream([NOON]) + encode_clock(NOON + -ERA_S)
    for trusted in (True, False):
        events = decode(content, NOON, trusted=trusted)
        assert (times_of(events), reasons(events)) == ([NOON], [])


def test_a_host_clock_that_is_out_by_whole_weeks_is_overruled_aloud():
    content = stream([NOON]) + encode_clock(NOON) + stream([NOON + 1])
    events = decode(content, NOON + 2 * WEEK_S, trusted=False)
    assert (reasons(events), times_of(events)[-1]) == (["date corrected"], NOON + 1)


def test_a_given_date_that_the_stream_contradicts_is_reported():
    ephemerides = [ephemeris(NOON + -600 * age, sat=211) for age in range(3)]
    assert reasons(decode(stream([NOON]) + b"".join(ephemerides[:2]), NOON + WEEK_S)) == []
    (notice,) = only(Skipped, decode(stream([NOON]) + b"".join(ephemerides), NOON + WEEK_S))
    assert notice.reason == WRONG_DATE
    assert "2024-03-06" in notice.detail and "2024-03-13" in notice.detail


def test_week_old_ephemerides_among_current_ones_move_nothing():
    old = b"".join(ephemeris(NOON + (-WEEK_S - 600 * age), sat=211) for age in range(5))
    events = decode(stream([NOON]) + ephemeris(NOON) + old + stream([NOON + 1]))
    assert (times_of(events), reasons(events)) == ([NOON, NOON + 1], [])


def test_a_gap_of_days_runs_forward():
    times = [NOON, NOON + 5 * DAY_S]
    assert times_of(decode(stream(times))) == times


def test_weeks_hidden_in_a_gap_are_recovered_from_the_stream():
    later = NOON + (2 * WEEK_S + DAY_S)
    content = stream([NOON]) + encode_clock(NOON) + stream([later]) + encode_clock(later)
    events = decode(content + stream([later + 1]))
    assert (reasons(events), times_of(events)[-1]) == (["date corrected"], later + 1)


def test_a_stream_that_never_gives_a_date_is_not_hoarded():
    message = encode_msm(replace(make_epoch(signals=["G05 1C"]), time=NOON))
    decoder = StreamDecoder(None)
    assert reasons(decoder.feed(message * (MAX_HELD + 1))) == [NO_DATE]
