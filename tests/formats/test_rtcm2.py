import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.formats.rtcm2 import Rtcm2Decoder, Rtcm2Encoder, redate
from surefix.formats.rtcm2.words import Message, MessageReader, MessageWriter, bits_of
from surefix.gnss.events import RangeCorrections, Skipped, StationInfo
from surefix.gnss.keys import sat_key
from surefix.gnss.time import GpsTime
from tests.support.needs import program

NOW = GpsTime.from_calendar(2026, 6, 22, 3, 59, 57)


def corrections(sats=(2, 32, 105), time=NOW, **changes):
    count = len(sats)
    made = RangeCorrections(
        time,
        688,
        np.array(sats),
        np.linspace(-20, 12, count),
        np.linspace(-0.1, 0.05, count),
        np.arange(count) + 40,
        np.full(count, 0.45),
        np.ones(count, dtype=bool),
    )
    return replace(made, **{name: np.array(value) for name, value in changes.items()})


def assert_as_gpsd(event, report, leap_s):
    if report["type"] == 3:
        assert event.station_id == str(report["station_id"])
        assert event.arp_ecef_m == pytest.approx([report[axis] for axis in "xyz"], abs=1e-6)
        return
    glonass = report["type"] == 31
    rows = sorted(report["satellites"], key=lambda row: row["ident"] or 32)
    scale = [1, 0.75, 0.5, 0.3, 0.2, 0.1, 1][report["station_health"]]
    assert event.station_id == report["station_id"]
    assert (event.time.tow_s - glonass * leap_s) % 3600 == pytest.approx(report["zcount"])
    assert event.sat.tolist() == [sat_key(glonass, row["ident"] or 32) for row in rows]
    assert event.correction_m == pytest.approx([row["prc"] for row in rows], abs=1e-9)
    assert event.rate_m_s == pytest.approx([row["rrc"] for row in rows], abs=1e-9)
    assert event.issue.tolist() == [row["tod" if glonass else "iod"] for row in rows]
    assert event.sigma_m == pytest.approx([scale * [1, 4, 8, np.inf][row["udre"]] for row in rows])


@pytest.mark.parametrize(("name", "extra"), [("sample.rtcm2", 0), ("naujoks-rtcm2.log", 6)])
def test_recordings_decode_to_gpsds_values(data, name, extra):
    """gpsd takes `extra` more messages than we do to lock on."""
    path = data / "formats/rtcm2" / name
    reports = [json.loads(line) for line in path.with_name(f"{name}.chk").read_text().splitlines()]
    reports = [report for report in reports if report["type"] in (1, 3, 9, 31)]
    events = Rtcm2Decoder(GpsTime.from_calendar(2011, 2, 17, 13, 27)).feed(path.read_bytes())
    for event, report in zip(events[extra:], reports, strict=True):
        assert_as_gpsd(event, report, leap_s=15)


def test_gpsd_reads_what_we_write():
    encoder = Rtcm2Encoder(688)
    sent = b"".join(
        encoder.corrections(corrections(time=NOW + second, sigma_m=[0.4, 1.5, 3.0]))
        + encoder.station(NOW + second, (-4467102.30, 2683039.53, -3666949.98))
        for second in range(6)
    )
    decoded = subprocess.run([program("gpsdecode")], input=sent, capture_output=True, check=True)
    reports = [json.loads(line) for line in decoded.stdout.splitlines()]
    events = Rtcm2Decoder(NOW).feed(sent)
    assert len(events) == 18
    assert len(reports) >= 16
    for event, report in zip(events[-len(reports) :], reports, strict=True):
        assert_as_gpsd(event, report, leap_s=18)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=5))
def test_any_chunking_gives_the_same_messages(data, sizes):
    stream = bytearray((data / "formats/rtcm2/sample.rtcm2").read_bytes()[:1200])
    stream[700] ^= 4
    reader, pieces, start = MessageReader(), [], 0
    while start < len(stream):
        for size in sizes:
            pieces += reader.feed(stream[start : start + size])
            start += size
    assert len(pieces) > 15
    assert pieces == MessageReader().feed(stream)


@pytest.mark.parametrize("shift", range(1, 6))
def test_a_message_may_begin_at_any_bit(shift):
    sent = Rtcm2Encoder(1).corrections(corrections([7]))
    bits = "0" * shift + "".join(f"{byte & 63:06b}"[::-1] for byte in sent) + "0" * (6 - shift)
    shifted = bytes(64 + int(bits[at : at + 6][::-1], 2) for at in range(0, len(bits), 6))
    [event] = Rtcm2Decoder(NOW).feed(shifted)
    assert event.sat.tolist() == [7]


def test_every_flipped_bit_costs_one_message_and_is_counted():
    encoder = Rtcm2Encoder(1)
    first, second, third = (encoder.corrections(corrections([sat])) for sat in (1, 2, 3))
    for bit in range(6 * len(second)):
        damaged = bytearray(second)
        damaged[bit // 6] ^= 1 << bit % 6
        before, skipped, after = Rtcm2Decoder(NOW).feed(first + damaged + third)
        assert (before.sat[0], after.sat[0]) == (1, 3)
        assert skipped == Skipped("bad parity", "RTCM 2", size_bytes=len(second))


def test_noise_gives_nothing():
    decoder = Rtcm2Decoder(NOW)
    assert decoder.feed(np.random.default_rng(1).bytes(200_000)) == []
    assert decoder.frames == 0


@given(st.floats(-10_400, 10_400), st.floats(-4, 4), st.floats(0.01, 8), st.integers(0, 7200))
def test_round_trip_within_the_resolution(correction_m, rate_m_s, sigma_m, second):
    sent = corrections(
        [9], NOW + second, correction_m=[correction_m], rate_m_s=[rate_m_s], sigma_m=[sigma_m]
    )
    [read] = Rtcm2Decoder(sent.time + 900).feed(Rtcm2Encoder(688).corrections(sent))
    age_s = sent.time - read.time
    fine = abs(correction_m) < 650 and abs(rate_m_s) < 0.25
    assert 0 <= age_s < 0.6
    assert read.correction_m + age_s * read.rate_m_s == pytest.approx(
        [correction_m], abs=0.011 if fine else 0.17
    )
    assert sigma_m <= read.sigma_m[0] <= max(0.1, 2 * sigma_m)
    assert read.usable.all()


def test_more_satellites_than_one_message_holds():
    events = Rtcm2Decoder(NOW).feed(Rtcm2Encoder(1).corrections(corrections(range(1, 26))))
    assert np.concatenate([event.sat for event in events]).tolist() == list(range(1, 26))


def test_marked_unbounded_and_oversized_corrections_are_unusable():
    sent = corrections(
        [1, 2, 3, 4, 5],
        usable=[True, False, True, True, True],
        sigma_m=[1, 1, 9, 1, 1],
        correction_m=[0, 0, 0, 11_000, np.nan],
    )
    [read] = Rtcm2Decoder(NOW).feed(Rtcm2Encoder(1).corrections(sent))
    assert read.usable.tolist() == [True, False, False, False, False]


def test_a_station_that_is_not_working_withdraws_everything():
    encoder, decoder = Rtcm2Encoder(688), Rtcm2Decoder(NOW)
    assert decoder.feed(encoder.corrections(corrections([4, 9])))[0].usable.all()
    [withdrawn] = decoder.feed(MessageWriter().write(Message(6, 688, 5999, 0, 7, "")))
    assert (withdrawn.sat.tolist(), withdrawn.usable.any()) == ([4, 9], False)
    [marked] = decoder.feed(encoder.corrections(corrections([4]), working=False))
    assert not marked.usable.any()


def test_deltas_serve_the_replaced_ephemeris_for_five_minutes():
    delta = "".join(bits_of(*field) for field in [(0, 3), (9, 5), (-50, 16), (1, 8), (39, 8)])
    decoder, encoder = Rtcm2Decoder(NOW), Rtcm2Encoder(688)
    assert decoder.feed(MessageWriter().write(Message(2, 688, 5995, 0, 0, delta))) == []
    old, new = decoder.feed(encoder.corrections(corrections([9], NOW + 30)))
    assert (old.issue[0], new.issue[0]) == (39, 40)
    assert old.correction_m - new.correction_m == pytest.approx([-1.0 + 30 * 0.002])
    assert old.rate_m_s - new.rate_m_s == pytest.approx([0.002])
    assert len(decoder.feed(encoder.corrections(corrections([9], NOW + 303)))) == 1


@pytest.mark.parametrize("near", [None, NOW + 7200, NOW + -1000])
def test_redating_finds_the_hour_across_its_end(near):
    events = Rtcm2Decoder(near).feed(Rtcm2Encoder(688).corrections(corrections()))
    assert [redate(event, NOW + 10).time for event in events] == [NOW, NOW]


def test_a_short_station_message_is_skipped():
    [event] = Rtcm2Decoder(NOW).feed(MessageWriter().write(Message(3, 1, 0, 0, 0, "1" * 48)))
    assert not isinstance(event, StationInfo)
    assert event.reason == "short message"
