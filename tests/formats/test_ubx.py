import gzip
import pickle
import random
import struct
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import UBXReader, calc_checksum

from surefix.formats.ubx import UbxDecoder
from surefix.gnss.events import Ephemeris, Klobuchar, ReceiverFix, Skipped
from surefix.gnss.keys import GALILEO, sat_id, system_of
from surefix.gnss.time import GpsTime
from surefix.recordings.files import read_events
from tests.support.rinex import (
    assert_same_ephemeris,
    convbin,
    of_kind,
    our_table,
    plain_table,
)

RAWX, SFRBX, PVT = b"\x02\x15", b"\x02\x13", b"\x01\x07"
F9P, X20, COLD = (
    "pygpsdata_testobsnavdata.log",
    "gnss_1730.ubx",
    "16dBatt_no_interference_coldstart",
)


@pytest.fixture(scope="module")
def folder(data):
    return data / "formats/ubx"


def framed(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + calc_checksum(body)


def frames(path):
    content, at = path.read_bytes(), 0
    while (at := content.find(b"\xb5\x62", at)) >= 0:
        end = at + 8 + int.from_bytes(content[at + 4 : at + 6], "little")
        yield content[at:end]
        at = end


def decoded(sent, near=None):
    decoder = UbxDecoder(near)
    return [event for frame in sent for event in decoder.decode(frame)]


def rawx(tow_s, lock_ms=1000, status=0b111, gnss_id=0, sv_id=1, week=2400):
    row = struct.pack(
        "<ddf4BH6B", 2e7, 1e8, 5, gnss_id, sv_id, 0, 0, lock_ms, 40, 1, 1, 1, status, 0
    )
    return framed(RAWX, struct.pack("<dHbBBBxx", tow_s, week, 18, 1, 1, 1) + row)


def by_identity(events):
    return {(e.sat, e.toe): e for e in of_kind(events, Ephemeris)}


def assert_ephemerides_equal_convbins(path, tmp_path):
    """Debian's convbin decodes no Galileo from these receivers, so that has a test of its own."""
    ours = {k: e for k, e in by_identity(read_events(path)).items() if system_of(e.sat) != GALILEO}
    theirs = by_identity(read_events(convbin(path, "ubx", tmp_path)[1]))
    assert ours.keys() == theirs.keys()
    for key, ephemeris in ours.items():
        assert_same_ephemeris(ephemeris, theirs[key])
    return {sat for sat, _ in ours}


@pytest.mark.parametrize("name", [F9P, X20])
def test_observations_equal_convbins(folder, tmp_path, name):
    """We keep more: it knows no L5 or E6, and drops valid phases with a sigma over 0.02 cycles."""
    ours = our_table(folder / name)
    theirs, flags = plain_table(convbin(folder / name, "ubx", tmp_path)[0])
    assert len(theirs) > 9000
    assert max(abs(ours[key] - value) for key, value in theirs.items()) <= 0.000501
    known = {(sat[0], signal) for _, sat, signal in theirs}
    assert {key[2][0] for key in ours.keys() - theirs.keys() if (key[1][0], key[2]) in known} == {
        "L"
    }
    assert any(flags.values())


def test_observations_equal_the_third_partys_rinex(folder):
    """Its converter calls Galileo's E1-C, which is what the receiver states, 1X."""
    ours = our_table(folder / f"{COLD}.ubx.gz")
    theirs, _ = plain_table(gzip.decompress((folder / f"{COLD}.obs.gz").read_bytes()).decode())
    end_ms = max(ours)[0]
    theirs = {(t, sat, n.replace("X", "C")): v for (t, sat, n), v in theirs.items() if t <= end_ms}
    assert len(theirs) > 0.99 * len(ours)
    assert max(abs(ours[key] - value) for key, value in theirs.items()) <= 0.000501


@pytest.mark.parametrize(("name", "systems"), [(F9P, {0, 1, 3}), (X20, {0, 3})])
def test_ephemerides_equal_convbins(folder, tmp_path, name, systems):
    sats = assert_ephemerides_equal_convbins(folder / name, tmp_path)
    assert {system_of(sat) for sat in sats} == systems


def test_galileo_and_gps_equal_the_third_partys_rinex(folder):
    ours = by_identity(read_events(folder / f"{COLD}.ubx.gz"))
    theirs = by_identity(read_events(folder / f"{COLD}.nav.gz"))
    assert sum(system_of(sat) == GALILEO for sat, _ in ours) == 19
    for key, ephemeris in ours.items():
        assert_same_ephemeris(ephemeris, theirs[key])


def test_klobuchar_equals_convbins(folder, tmp_path):
    [ours] = of_kind(read_events(folder / F9P), Klobuchar)
    [theirs] = of_kind(read_events(convbin(folder / F9P, "ubx", tmp_path)[1]), Klobuchar)
    np.testing.assert_allclose(ours.alpha + ours.beta, theirs.alpha + theirs.beta, rtol=5e-4)


def d2_pages(number, rng):
    """Random bits, but for what must be consistent. Bits count from 1, as in BeiDou's document."""
    toe = 138600 // 8
    stated = {
        1: [(65, 13, 2414 - 1356), (78, 5, toe >> 12), (91, 12, toe), (61, 4, 0)],
        5: [(125, 1, 0)],  # an eccentricity under 0.25: convbin takes its first bit for a sign
        6: [(77, 6, 50)],
        7: [(81, 2, toe >> 15), (91, 15, toe)],
    }
    for page in range(1, 11):
        bits, second = rng.getrandbits(300), 138480 + 3 * (page - 1)
        head = [(1, 11, 0x712), (16, 3, 1), (19, 8, second >> 12), (31, 12, second), (43, 4, page)]
        for start, size, value in head + stated.get(page, []):
            mask, shift = (1 << size) - 1, 301 - start - size
            bits = bits & ~(mask << shift) | (value & mask) << shift
        words = [bits >> 30 * (9 - n) & (1 << 30) - 1 for n in range(10)]
        yield framed(SFRBX, struct.pack("<8B10I", 3, number, 1, 0, 10, 0, 2, 0, *words))


def test_qzss_and_beidou_d2_equal_convbins(folder, tmp_path):
    """No recording holds either: GPS subframes are sent again as QZSS's, and D2 is made up."""
    sent = list(frames(folder / F9P))
    subframes = [frame[6:-2] for frame in sent if frame[2:4] == SFRBX and frame[6] == 0]
    chosen = next(e.sat for e in of_kind(decoded(sent), Ephemeris) if e.sat < 100)
    sent += [framed(SFRBX, b"\x05\x02" + each[2:]) for each in subframes if each[1] == chosen]
    rng = random.Random(1)
    sent += [frame for number in (1, 2, 3, 59, 60) for frame in d2_pages(number, rng)]
    (tmp_path / "made.ubx").write_bytes(b"".join(sent))
    sats = assert_ephemerides_equal_convbins(tmp_path / "made.ubx", tmp_path)
    assert sats >= {sat_id(name) for name in ("J02", "C01", "C02", "C03", "C59", "C60")}


def test_pages_of_different_frames_make_no_ephemeris():
    pages = list(d2_pages(1, random.Random(1)))
    later = bytearray(pages[5][6:-2])
    later[14] ^= 0x10  # a bit of the second of the week
    assert len(decoded(pages)) == 1
    assert decoded([*pages[:5], framed(SFRBX, bytes(later)), *pages[6:]]) == []


@pytest.mark.parametrize(("gnss_id", "check"), [(2, "CRC"), (6, "Hamming")])
def test_a_flipped_bit_in_a_page_is_caught(folder, gnss_id, check):
    frame = next(f for f in frames(folder / F9P) if f[2:4] == SFRBX and f[6] == gnss_id)
    payload = bytearray(frame[6:-2])
    payload[13] ^= 4
    assert decoded([frame]) == []
    [warning] = decoded([framed(SFRBX, bytes(payload))])
    assert check in warning.detail


def test_the_receivers_week_outranks_a_wrong_clock(folder):
    sent = list(frames(folder / F9P))
    right = by_identity(decoded(sent))
    assert by_identity(decoded(sent, GpsTime.from_calendar(2000, 1, 1))) == right
    assert {toe.week for _, toe in right} == {2414}


def test_fixes_equal_pyubx2s(folder):
    sent = [frame for frame in frames(folder / X20) if frame[2:4] == PVT][::50]
    for frame, fix in zip(sent, of_kind(decoded(sent), ReceiverFix), strict=True):
        theirs = UBXReader.parse(frame)
        assert (fix.time.week, fix.time.tow_s) == (2381, theirs.iTOW / 1000)
        assert (fix.lat_deg, fix.lon_deg) == pytest.approx((theirs.lat, theirs.lon), abs=1e-9)
        millimetres = theirs.height, theirs.hAcc, theirs.vAcc
        metres = fix.height_m, fix.horizontal_accuracy_m, fix.vertical_accuracy_m
        assert metres == tuple(value / 1000 for value in millimetres)


@pytest.mark.parametrize(
    ("before", "after", "slips"),
    [
        ((0, 5000), (1, 6000), False),
        ((0, 64500), (30, 64500), False),
        ((0, 5000), (1, 500), True),
        ((0, 5000), (30, 20_000), True),  # a reset hidden by a gap
        ((0, 64500), (100, 64500), True),  # a gap longer than the count can vouch for
        ((0, 5000, 0b0011), (1, 6000, 0b0111), True),
        ((0, 5000, 0b0111), (1, 6000, 0b1111), True),
    ],
)
def test_arcs_follow_the_lock_time(before, after, slips):
    first, second = decoded([rawx(*before), rawx(*after)])
    assert (first.arc[0] != second.arc[0]) == slips


def test_validity_flags():
    no_phase, unresolved = decoded(
        [rawx(0, status=0b001), rawx(1, status=0b011), rawx(2, status=0)]
    )
    assert np.isnan(no_phase.phase_cycles[0])
    assert unresolved.half_cycle[0]
    assert decoded([rawx(0, week=0), rawx(0, gnss_id=6, sv_id=255)]) == []


def test_geostationary_beidou_phase_equals_convbins(tmp_path):
    sent = [rawx(tow_s, gnss_id=3, sv_id=sv_id) for tow_s, sv_id in enumerate((1, 6, 59))]
    (tmp_path / "made.ubx").write_bytes(b"".join(sent))
    theirs, _ = plain_table(convbin(tmp_path / "made.ubx", "ubx", tmp_path)[0])
    assert our_table(tmp_path / "made.ubx") == theirs


def test_state_survives_pickling(folder):
    sent, decoder = list(frames(folder / F9P)), UbxDecoder()
    events = [event for frame in sent[:300] for event in decoder.decode(frame)]
    decoder = pickle.loads(pickle.dumps(decoder))
    events += [event for frame in sent[300:] for event in decoder.decode(frame)]
    assert by_identity(events) == by_identity(decoded(sent))


@pytest.mark.filterwarnings("error")
@given(st.integers())
def test_damage_under_a_good_checksum_never_raises(folder, seed):
    rng, decoder = random.Random(seed), UbxDecoder()
    sent = islice(frames(folder / rng.choice([F9P, X20])), 150)
    for frame in sent:
        payload = bytearray(frame[6:-2])
        for _ in range(rng.choice([0, 1, 1, 40])):
            payload[rng.randrange(len(payload))] = rng.choice([0xFF, 0x7F, rng.randrange(256)])
        size = rng.choice([len(payload)] * 9 + [rng.randrange(len(payload))])
        for event in decoder.decode(frame[:6] + payload[:size] + b"\0\0"):
            assert not isinstance(event, Skipped) or event.reason in (
                "malformed message",
                "unknown signal",
                "wrong leap seconds",
            )
    assert len(decoder.decode(rawx(0))) == 1
