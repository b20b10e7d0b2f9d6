import struct
from dataclasses import replace

import pytest

from surefix.formats.sbf import pages, status
from surefix.formats.stream.framing import Framer
from surefix.gnss.events import Ephemeris, Interference, KeplerEphemeris, Klobuchar, StationInfo
from surefix.gnss.time import GpsTime
from surefix.recordings.files import read_events
from surefix.recordings.summary import summarise
from tests.support.rinex import assert_same_ephemeris
from tests.support.rtcm import decode, epochs_of, only, reasons
from tests.support.sbf import block, blocks_of, first_signal, log, meas_epoch, sealed

GPS_NAV, GLO_NAV, GAL_NAV, BDS_NAV = DECODED = 5891, 4004, 4002, 4081


def by_identity(events):
    return {(e.sat, e.toe, getattr(e, "message", "")): e for e in only(Ephemeris, events)}


def test_decoded_blocks_equal_the_rinex_beside_the_log(data):
    events = decode(b"".join(blocks_of(log(), *DECODED, 5893)), None)
    ours = by_identity(events)
    theirs = by_identity(read_events(data / "formats/sbf/log_0000.rtklibex.nav.gz"))
    assert len(theirs) == 58
    for identity, ephemeris in theirs.items():
        assert_same_ephemeris(ours[identity], ephemeris)
    assert 0 < only(Klobuchar, events)[0].alpha[0] < 1e-7


def test_raw_galileo_pages_equal_the_decoded_blocks():
    decoded = by_identity(decode(b"".join(blocks_of(log(), GAL_NAV)), None))
    raw = by_identity(decode(b"".join(blocks_of(log(), 4023)), None))
    assert len(raw) == 9
    for identity, ephemeris in raw.items():
        assert_same_ephemeris(ephemeris, decoded[identity])


def real_pages(name, number):
    """Each with its block's time of week. Twelve seconds complete none of these ephemerides."""
    for each in blocks_of(log(), number):
        tow_s = int.from_bytes(each[8:12], "little") / 1000
        if raw := pages.read_raw(name, each):
            yield raw, pages.page_of(name, raw, GpsTime.from_week(2360, tow_s)), tow_s


def test_real_gps_subframes_have_their_time_and_the_same_page_on_all_satellites():
    found = list(real_pages("GPSRawCA", 4017))
    assert all(6 * page.data.part(0, 17).value == tow_s for _, page, tow_s in found)
    fifth = [page.data.part(24, 16) for _, page, _ in found if page.number == 5]
    assert len(set(fifth)) == 1 and len(fifth) == 12


def test_real_beidou_subframes_have_their_frames_time():
    frames_s = {page.frame for _, page, _ in real_pages("BDSRaw", 4047) if page}
    assert frames_s == {212_520}


def test_real_glonass_strings_have_the_decoded_blocks_channel_and_position():
    decoded = {each.sat: each for each in decode(b"".join(blocks_of(log(), GLO_NAV)), None)}
    found = list(real_pages("GLORawCA", 4026))
    assert {page.frame % 604_800 for _, page, _ in found} == {212_538}
    third = [(raw, page) for raw, page, _ in found if page.number == 3]
    assert len(third) >= 8
    for raw, page in third:
        assert raw.glonass_channel == decoded[raw.sat].frequency_channel
        assert page.data.part(46, 26).value / 2.048 == pytest.approx(
            abs(decoded[raw.sat].position_m[2])
        )


def as_raw_block(frame, time):
    """A u-blox receiver's page, packed as Septentrio packs it."""
    system, number, signal, frequency, count = frame[6:11]
    words = struct.unpack_from(f"<{count}I", frame, 14)
    text = [f"{word:032b}" for word in words]
    kind, svid, bits = {
        0: (4017, number, "".join(text)),
        3: (4047, 140 + number, "".join(each[2:] for each in text) + "0" * 20),
        6: (4026, 37 + number, "".join(text[:3])),
        2: (4022, 70 + number, "".join(text)),
    }.get(system, (0, 0, ""))
    if not kind or svid > 180 or (system == 2 and signal != 3) or len(bits) < 96:
        return b""
    if system == 6:  # the time at which the string ends
        time = GpsTime.from_week(
            time.week, time.tow_s // 3600 * 3600 + words[3] % 8 * 30
        ) + 2 * int(bits[1:5], 2)
    packed = [int(bits[at : at + 32], 2) for at in range(0, len(bits), 32)]
    return block(kind, struct.pack(f"<BB2xBx{len(packed)}I", svid, 1, frequency + 1, *packed), time)


@pytest.mark.parametrize(
    ("name", "messages"),
    [("gnss_1730.ubx", {"LNAV", "D1D2", "FNAV"}), ("pygpsdata_testobsnavdata.log", {""})],
)
def test_raw_pages_give_what_the_same_pages_give_in_ubx(data, name, messages):
    content = (data / "formats/ubx" / name).read_bytes()
    events = decode(content, None)
    time, theirs = epochs_of(events)[0].time, by_identity(events)
    sent = [piece for _, piece in Framer().feed(content) if piece[:4] == b"\xb5\x62\x02\x13"]
    ours = by_identity(decode(b"".join(as_raw_block(page, time) for page in sent), None))
    assert messages <= {identity[2] for identity in ours}
    assert ours == {identity: theirs[identity] for identity in ours}


def test_fnav_has_the_orbit_of_inav_and_nearly_its_clock(data):
    found = only(KeplerEphemeris, read_events(data / "formats/ubx/gnss_1730.ubx"))
    fnav = {(each.sat, each.iode): each for each in found if each.message == "FNAV"}
    inav = [each for each in found if each.message == "INAV"]
    assert len(inav) == 7
    for each in inav:
        other = fnav[each.sat, each.iode]
        own = ("message", "health", "clock_bias_s", "clock_drift", "group_delay_s")
        assert replace(other, **{name: getattr(each, name) for name in own}) == each
        assert other.clock_bias_s == pytest.approx(each.clock_bias_s, abs=2e-9)
        assert (other.group_delay_s[0], other.health > 0) == (
            each.group_delay_s[0],
            each.health > 0,
        )


def test_a_page_that_failed_the_receivers_check_is_passed_over():
    failed = [sealed(each[:15] + b"\0" + each[16:]) for each in blocks_of(log(), 4023)]
    assert decode(b"".join(failed), None) == []


@pytest.mark.parametrize(
    ("number", "at", "value", "health"),
    [
        (GPS_NAV, 20, 63, 63),
        (BDS_NAV, 19, 1, 1),
        (GLO_NAV, 85, 0b100, 1),
        (GLO_NAV, 85, 0b011, 0),
        (GLO_NAV, 90, 1, 1),
        (GAL_NAV, 130, 0b0101_0011, 0b010_000_001),
        (GAL_NAV, 130, 0b1110_0001, 0),
    ],
)
def test_health(number, at, value, health):
    changed = bytearray(blocks_of(log(), number)[0])
    changed[at] = value
    assert [each.health for each in decode(sealed(changed), None)] == [health]


def test_inspect_counts_the_has_messages_of_the_e6_pages(data):
    summary = summarise(data / "formats/sbf/20230819-081730hasbds.sbf.gz")
    assert (summary["format"], summary["has_messages"], summary["skipped"]) == ("sbf", 5, 0)
    assert (summary["other"]["ssr_orbits"], summary["other"]["ssr_clocks"]) == (1, 4)


@pytest.mark.parametrize(
    ("infos", "flags", "expected"),
    [
        ([], 0, ("none", "none")),
        ([1, 8 | 1 << 6], 0, ("none", "none")),
        ([1, 2], 1, ("suspected", "suspected")),
        ([8], 3, ("suspected", "certain")),
    ],
)
def test_interference_flags(infos, flags, expected):
    bands = b"".join(struct.pack("<IHBx", 1_575_420_000, 100, info) for info in infos)
    assert decode(block(4092, struct.pack("<3B3x", len(infos), 8, flags) + bands)) == [
        Interference(*expected)
    ]


def test_the_setup_describes_the_station():
    [setup] = blocks_of(log(), 5902)
    assert decode(setup) == [StationInfo(receiver="mosaic-H")]
    mounted = (
        setup[:236] + struct.pack("<20s3f", b"SEPCHOKE_B3E6   SPKE", 1.5, 0.1, 0.2) + setup[268:]
    )
    [info] = decode(sealed(mounted))
    assert (info.antenna, info.antenna_offset_enu_m) == ("SEPCHOKE_B3E6   SPKE", (0.1, 0.2, 1.5))


@pytest.mark.parametrize(
    ("number", "body", "day", "leap_s"),
    [
        (5914, struct.pack("<6xbx", 19), 2, [19, 19]),
        (5914, struct.pack("<6xbx", -128), 2, [18, 18]),
        (5894, struct.pack("<19xbBBb", 18, 2503 % 256, 6, 19), 1, [18, 19]),
        (5894, struct.pack("<19xbBBb", 18, 2503 % 256, 6, 19), 2, [19, 19]),
    ],
)
def test_a_new_leap_second(number, body, day, leap_s):
    times = [GpsTime.from_calendar(2028, 1, day) + seconds for seconds in (10, 30)]
    epochs = b"".join(meas_epoch(first_signal(), time=time) for time in times)
    events = decode(block(number, body, times[0]) + epochs, None)
    assert [epoch.time.leap_seconds for epoch in events] == leap_s and not reasons(events)


def test_the_real_blocks_state_the_listed_leap_seconds():
    [clock, *_], [utc] = (blocks_of(log("all_blocks_0000"), number) for number in (5914, 5894))
    assert (status.receiver_time(clock), status.gps_utc(utc, GpsTime(0))) == (
        18,
        [(GpsTime(0), 18)],
    )
