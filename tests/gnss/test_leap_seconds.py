"""A leap second at the end of 2027, which the table does not list."""

import struct
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import calc_checksum

from surefix.engine.settings import Settings
from surefix.formats.rtcm3.encode import encode_clock, encode_ephemeris, encode_msm
from surefix.gnss.events import GlonassEphemeris, LeapSeconds, Skipped
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import GpsTime
from surefix.recordings.files import read_events
from surefix.recordings.recording import Inputs, load
from surefix.runtime.blackbox import entries, schema
from surefix.runtime.protocol import Plan
from tests.support import rinex
from tests.support.bench import Bench
from tests.support.rtcm import decode, epochs_of, make_epoch, only, reasons

DAY = GpsTime.from_calendar(2028, 1, 5, 12)
AFTER = GpsTime(DAY.ns, 19)
RIGHT, LISTED = "2028-01-05T11:59:41.000Z", "2028-01-05T11:59:42.000Z"
GLONASS = GlonassEphemeris(107, AFTER + 19, -4, 0, 0.0, 0.0, (2.5e7, 0, 0), (0, 0, 0), (0, 0, 0))


def gps_only(time=DAY):
    return encode_msm(make_epoch(time, ("G05 1C",)))


def ubx(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + calc_checksum(body)


def rawx(time, leap_s, valid=1, sig_id=0):
    row = struct.pack("<ddf4BH6B", 2e7, 1e8, 5, 0, 1, sig_id, 0, 1000, 40, 1, 1, 1, 7, 0)
    return ubx(b"\x02\x15", struct.pack("<dHbBB3x", time.tow_s, time.week, leap_s, 1, valid) + row)


def utc_of(events):
    return [epoch.time.iso_utc() for epoch in epochs_of(events)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (gps_only(), LISTED),
        (encode_clock(AFTER) + gps_only(), RIGHT),
        (encode_clock(GpsTime(DAY.ns, 17)) + gps_only(), LISTED),
        (rawx(DAY, 19), RIGHT),
        (rawx(DAY, 19, valid=0), LISTED),
        (gps_only(DAY + -1) + ubx(b"\x01\x20", struct.pack("<10xbB4x", 19, 7)) + gps_only(), RIGHT),
        (gps_only(DAY + -1) + ubx(b"\x01\x26", struct.pack("<9xb13xB", 19, 1)) + gps_only(), RIGHT),
        (rawx(DAY + -1, 20) + rawx(DAY, 19), RIGHT),
    ],
    ids=["silent", "1013", "stale", "rawx", "default", "timegps", "timels", "corrected"],
)
def test_a_stream_states_it(content, expected):
    assert utc_of(decode(content, DAY))[-1] == expected


@pytest.mark.parametrize(("time", "leap_s"), [(DAY, 23), (GpsTime.from_calendar(2024, 3, 6), 19)])
def test_an_impossible_count_is_refused_and_told_once(time, leap_s):
    events = decode(rawx(time, leap_s) + rawx(time + 1, leap_s), time)
    assert reasons(events) == ["wrong leap seconds"]
    assert [epoch.time.leap_seconds for epoch in epochs_of(events)] == [18, 18]


def test_an_unknown_ubx_signal_is_told_once():
    events = decode(rawx(DAY, 18, sig_id=13) + rawx(DAY + 1, 18, sig_id=13), DAY)
    assert events == [Skipped("unknown signal", "UBX signal 13 of gnssId 0 is left out")]


def test_glonass_time_tags_show_it_where_no_message_does():
    events = decode(b"".join(encode_msm(make_epoch(AFTER + n)) for n in range(-5, 1)), DAY)
    assert utc_of(events)[-1] == RIGHT
    assert [len(epoch.sat) for epoch in epochs_of(events)[-4:]] == [5] * 4


def test_a_glonass_ephemeris_from_a_source_that_missed_it_is_put_right():
    navigation = Navigation()
    [missed] = only(GlonassEphemeris, decode(encode_ephemeris(GLONASS), DAY))
    navigation.add(missed)
    assert (missed.toe - GLONASS.toe, navigation.ephemeris(107, AFTER).toe) == (-1, GLONASS.toe)


def observation_file(path, leap_line, stamps, time_system="GPS"):
    head = rinex.header(
        rinex.types3("G", "C1C"),
        rinex.labelled(f"{'':48}{time_system}", "TIME OF FIRST OBS"),
        *([rinex.labelled(leap_line, "LEAP SECONDS")] if leap_line else []),
    )
    body = ([f"> {stamp}.0000000  0  1", "G05" + rinex.values(2e7)] for stamp in stamps)
    return rinex.write(path, head, *body)


@pytest.mark.parametrize("line", ["    18    19  2503     6", "     4     5  1147     5BDS"])
def test_a_rinex_header_announces_it(tmp_path, line):
    stamps = "2028 01 01 00 00 17", "2028 01 01 00 00 20"
    events = list(read_events(observation_file(tmp_path / "obs", line, stamps)))
    assert utc_of(events) == ["2027-12-31T23:59:59.000Z", "2028-01-01T00:00:01.000Z"]


def test_a_rinex_file_in_utc_is_brought_to_gps_time_with_it(tmp_path):
    path = observation_file(tmp_path / "obs", "    19", ["2028 01 05 11 59 41"], "GLO")
    assert [(each.time, each.time.iso_utc()) for each in read_events(path)] == [(DAY, RIGHT)]


def test_a_navigation_file_lends_it_to_the_rover(tmp_path):
    rows = [(25_500, 0, 0, 0), (0, 0, 0, 1), (0, 0, 0, 0)]
    lines = [
        rinex.labelled("     3.04           N: GNSS NAV DATA    M", "RINEX VERSION / TYPE"),
        rinex.labelled("    19", "LEAP SECONDS"),
        rinex.labelled("", "END OF HEADER"),
        "R07 2028 01 05 12 00 00" + f"{0:19.12E}" * 3,
        *("    " + "".join(f"{value:19.12E}" for value in row) for row in rows),
    ]
    rover = observation_file(tmp_path / "obs", "", ["2028 01 05 12 00  0"])
    recording = load(Inputs(rover, nav=(rinex.write(tmp_path / "nav", lines),)), pytest.fail)
    [step] = recording.steps()
    assert step.rover.time.iso_utc() == RIGHT
    assert recording.navigation.ephemeris(107, step.rover.time).toe == GLONASS.toe


@pytest.mark.parametrize("restored", [False, True])
def test_in_the_service_it_reaches_only_the_stations_that_use_that_stream(restored):
    def plan(name, base=None, **changes):
        settings = Settings(mode="rtk" if base else "spp")
        return replace(Plan(name, settings, name, base), date=DAY.calendar().date(), **changes)

    filed = plan("filed", sky="its own", navigation=(LeapSeconds(DAY, 19),))
    bench = Bench(plan("own"), plan("other"), plan("lent", "base"), plan("knows", "base"), filed)
    clock = encode_clock(AFTER + -1)
    bench.receive(own=clock, base=clock, knows=encode_clock(DAY + -1))
    if restored:
        bench.go_on_from_a_snapshot()
    bench.receive(**dict.fromkeys(("base", "own", "other", "lent", "knows", "filed"), gps_only()))
    bench.wait(2)
    assert {each["station"]: each["time_utc"] for each in bench.records()} == {
        "own": RIGHT, "lent": RIGHT, "filed": RIGHT, "other": LISTED, "knows": LISTED,
    }  # fmt: skip


def test_the_black_box_stores_it_with_the_epoch():
    stored = schema.write(entries.Received("rover", [make_epoch(AFTER), make_epoch(DAY)]))
    assert utc_of(schema.read(entries.Received, stored).chunk) == [RIGHT, LISTED]


@given(st.integers(0, 2**61))
def test_the_iso_text_is_that_of_the_nearest_millisecond(ns):
    nearest = GpsTime((ns + 500_000) // 10**6 * 10**6).utc()
    assert GpsTime(ns).iso_utc() == nearest.isoformat(timespec="milliseconds")[:-6] + "Z"
