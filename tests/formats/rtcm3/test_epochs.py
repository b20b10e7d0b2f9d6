"""From messages to epochs: one for each instant, without delay, with honest phase arcs."""

from dataclasses import replace

import numpy as np
import pytest

from surefix.formats.rtcm3.encode import LockTimer, encode_ephemeris, encode_msm, encode_station
from surefix.formats.rtcm3.whole_ranges import has_partial_ranges, with_whole_ranges
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import GlonassEphemeris, ObservationEpoch, StationInfo
from surefix.gnss.signals import L1_HZ, LIGHT_M_S
from surefix.gnss.time import GpsTime
from tests.support.rtcm import (
    CHANNEL,
    NOON,
    SIGNALS,
    decode,
    epochs_of,
    frames_of,
    legacy_frame,
    make_epoch,
    message_number,
    names,
    only,
    reasons,
    with_bits,
    with_more_following,
)

G05 = {"id": 5, "code": 1000, "moduli": 70, "lock1": 127, "lock2": 127, "mode2": 3}
G09 = G05 | {"id": 9}


def parts(second, **options):
    return frames_of(encode_msm(make_epoch(NOON + second), **options))


def summary(events):
    return [(epoch.time - NOON, len(epoch.sat)) for epoch in epochs_of(events)]


def new_arcs(frames):
    """For each epoch after the first, whether its first row begins a new arc."""
    return (np.diff([epoch.arc[0] for epoch in epochs_of(decode(b"".join(frames)))]) != 0).tolist()


def test_an_epoch_comes_out_with_its_last_byte():
    decoder = StreamDecoder(NOON)
    for second in range(3):
        content = b"".join(parts(second))
        assert decoder.feed(content[:-1]) == []
        assert summary(decoder.feed(content[-1:])) == [(second, 5)]


def test_an_epoch_without_its_last_part_comes_out_when_the_next_begins():
    decoder = StreamDecoder(NOON)
    assert decoder.feed(b"".join(parts(0)[:-1])) == []
    assert summary(decoder.feed(parts(1)[0])) == [(0, 4)]
    assert summary(decoder.feed(b"".join(parts(1)[1:]))) == [(1, 5)]


def test_a_quiet_line_ends_an_epoch_and_its_late_part_makes_no_second_one():
    decoder = StreamDecoder(NOON)
    decoder.feed(b"".join(parts(0)[:-1]))
    assert summary(decoder.flush()) == [(0, 4)]
    events = decoder.feed(parts(0)[-1] + b"".join(parts(1)))
    assert (reasons(events), summary(events)) == (["late message"], [(1, 5)])


def test_an_empty_message_ends_an_epoch_but_is_none_itself():
    decoder = StreamDecoder(NOON)
    content = b"".join(parts(0)[:-1]) + encode_msm(make_epoch(NOON, ()))
    assert summary(decoder.feed(content)) == [(0, 4)]
    assert decoder.feed(encode_msm(make_epoch(NOON + 1, ()))) + decoder.flush() == []


def test_repeated_messages_give_no_duplicates():
    twice = b"".join(frame * 2 for second in (0, 0, 1) for frame in parts(second))
    assert summary(decode(twice)) == [(0, 5), (1, 5)]


def test_a_station_that_ends_the_epoch_with_every_message_is_learnt():
    decoder = StreamDecoder(NOON)
    fed = [
        summary(decoder.feed(b"".join(with_more_following(part, 0) for part in sent)))
        for sent in (parts(0), parts(1), parts(2)[:-1], parts(3)[:-1], parts(4)[:-1])
    ]
    # BeiDou is awaited once after it stops, and no longer.
    assert fed == [[(0, 2)], [(1, 5)], [], [(2, 4), (3, 4)], [(4, 4)]]


@pytest.mark.parametrize("declared_as_one", [True, False])
def test_msm_replaces_legacy_satellite_by_satellite(declared_as_one):
    content = b"".join(
        legacy_frame(1004, NOON + second, [G05, G09], more=declared_as_one)
        + b"".join(parts(second))
        for second in range(3)
    )
    epochs = epochs_of(decode(content))
    assert [epoch.time - NOON for epoch in epochs] == [0, 1, 2]
    for epoch in epochs[1:]:
        assert sorted(names(epoch)) == sorted([*SIGNALS, "G09 1C", "G09 2W"])
        assert epoch.code_m[0] == pytest.approx(make_epoch().code_m[0], abs=0.001)


def test_switching_between_legacy_and_msm_begins_new_arcs():
    old = [legacy_frame(1004, NOON + second, [G05]) for second in (0, 1, 4)]
    assert new_arcs([*old[:2], *parts(2), *parts(3), old[2]]) == [False, True, False, True]


def test_glonass_phase_in_msm4_waits_for_the_frequency_channel():
    vector = (1e7, 1e7, 2e7), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    ephemeris = encode_ephemeris(GlonassEphemeris(107, NOON + 918, CHANNEL, 0, 0.0, 0.0, *vector))
    content = b"".join([*parts(0, msm=4), ephemeris, *parts(1, msm=4)])
    before, after = epochs_of(decode(content))
    sent, row = make_epoch(), names(before).index("R07 1C")
    assert np.isnan([before.phase_cycles[row], before.carrier_hz[row]]).all()
    assert before.code_m[row] == pytest.approx(sent.code_m[row], abs=0.01)
    assert after.carrier_hz[row] == 1599.75e6
    assert after.phase_cycles[row] == pytest.approx(sent.phase_cycles[row], abs=0.002)

    told = StreamDecoder(NOON)
    told.tell_glonass_channel(107, CHANNEL)
    assert told.feed(b"".join(parts(0, msm=4)))[0].phase_cycles[row] == after.phase_cycles[row]


def locked(second, indicator):
    """One MSM4 cell. Indicator i stands for 2^(i + 4) ms or more."""
    message = encode_msm(make_epoch(NOON + second, ["G05 1C"]), msm=4)
    return with_bits(message, 169 + 1 + 18 + 15 + 22, 4, indicator)


@pytest.mark.parametrize(
    ("before", "gap_s", "after", "slipped"),
    [
        (10, 1, 10, False),
        (10, 1, 9, True),
        (0, 1, 0, True),
        (10, 60, 11, True),  # the lock time has grown from 16 to 33 s, but 60 s have passed
        (10, 60, 12, False),
        (15, 500, 15, False),
        (15, 600, 15, True),  # the indicator stops at 524 s
    ],
)
def test_an_arc_goes_on_only_if_the_lock_time_spans_the_gap(before, gap_s, after, slipped):
    assert new_arcs([locked(0, before), locked(gap_s, after)]) == [slipped]


def test_a_reset_while_only_code_was_sent_is_noticed():
    no_phase = with_bits(locked(30, 10), 169 + 1 + 18 + 15, 22, 1 << 21)
    assert new_arcs([locked(0, 10), no_phase, locked(31, 10)]) == [False, True]


@pytest.mark.parametrize("level", [4, 7])
@pytest.mark.parametrize("interval_s", [0.05, 1, 30])
def test_encoded_arcs_come_back(level, interval_s):
    arcs, locks = [0, 0, 1, 1, 1, 2, 3, 3, 3], LockTimer()
    sent = [make_epoch(NOON + i * interval_s, arc=np.full(5, arc)) for i, arc in enumerate(arcs)]
    frames = [encode_msm(epoch, 0, level, locks) for epoch in sent]
    assert new_arcs(frames) == (np.diff(arcs) != 0).tolist()


def test_a_half_cycle_flag_is_passed_on_and_its_change_begins_an_arc():
    flags = [True, True, False]
    frames = [
        encode_msm(make_epoch(NOON + second, half_cycle=np.full(5, flag)))
        for second, flag in enumerate(flags)
    ]
    assert [epoch.half_cycle[0] for epoch in epochs_of(decode(b"".join(frames)))] == flags
    assert new_arcs(frames) == [False, True]


def test_another_station_is_announced_between_the_epochs_and_shares_no_arc():
    here, there = (StationInfo(name, arp_ecef_m=(6e6, 0.0, x)) for name, x in (("1", 0), ("2", 9)))
    content = [
        encode_station(here),
        *parts(0, station_id=1),
        *parts(1, station_id=1)[:-1],
        *parts(2, station_id=2),
        encode_station(there),
        *parts(3, station_id=2),
    ]
    events = decode(b"".join(content))
    told = [e.time - NOON if isinstance(e, ObservationEpoch) else e for e in events]
    assert told == [here, 0, 1, StationInfo("2"), 2, there, 3]
    assert new_arcs(content) == [False, True, False]


def test_ids_that_always_differ_between_messages_are_one_station():
    description = encode_station(StationInfo("0", antenna="TRM59800.00     NONE"))
    content = [
        frame for second in range(3) for frame in (*parts(second, station_id=7), description)
    ]
    assert {info.station_id for info in only(StationInfo, decode(b"".join(content)))} == {"7"}
    assert new_arcs(content) == [False, False]


def test_legacy_phase_is_continuous_through_its_rollover():
    wavelength_m = LIGHT_M_S / L1_HZ
    true_m = np.array([261.0, 262.0, 263.0, 264.0])
    sent_m = np.where(true_m > 262.1, true_m - 1500 * wavelength_m, true_m)
    frames = [
        legacy_frame(1002, NOON + second, [G05 | {"phase1": phase_m / 0.0005}])
        for second, phase_m in enumerate(sent_m)
    ]
    epochs = epochs_of(decode(b"".join(frames)))
    decoded_m = [epoch.phase_cycles[0] * wavelength_m - epoch.code_m[0] for epoch in epochs]
    assert decoded_m == pytest.approx(true_m, abs=0.0005)
    assert not any(new_arcs(frames))


@pytest.mark.parametrize(
    ("number", "signals"),
    [
        (1001, ["G05 1C"]),
        (1003, ["G05 1C", "G05 2W"]),
        (1009, ["R05 1C"]),
        (1011, ["R05 1C", "R05 2P"]),
    ],
)
def test_ranges_without_their_milliseconds_are_completed_from_the_geometry(number, signals):
    fields = G05 | {"moduli": 35, "phase1": -900, "code2": -1500, "channel": 3}
    fields |= {"mode2": 1} if number > 1004 else {}
    (partial,) = decode(legacy_frame(number, NOON, [fields]))
    (whole,) = decode(legacy_frame(number + 1, NOON, [fields]))
    assert names(partial) == names(whole) == signals
    assert has_partial_ranges(partial) and not has_partial_ranges(whole)
    completed = with_whole_ranges(partial, whole.sat[:1], whole.code_m[:1] - 40_000)
    assert completed.code_m == pytest.approx(whole.code_m, abs=1e-6)
    assert completed.phase_cycles == pytest.approx(whole.phase_cycles, abs=1e-6)


def test_msm1_to_msm3_are_reported_and_still_end_their_epoch():
    content = b"".join(parts(0)[:-1]) + with_bits(parts(0)[-1], 0, 12, 1123)
    events = StreamDecoder(NOON).feed(content)
    assert (reasons(events), summary(events)) == (["unsupported message"], [(0, 4)])


def test_more_than_64_cells_are_split_and_joined_again():
    signals = [f"E{prn:02d} {name}" for prn in range(1, 31) for name in ("1C", "5Q", "6C", "7Q")]
    content = encode_msm(make_epoch(signals=signals))
    assert [message_number(frame) for frame in frames_of(content)] == [1097, 1097]
    assert [names(epoch) for epoch in decode(content)] == [signals]


@pytest.mark.parametrize(
    ("level", "code_m", "cycles"),
    [(4, 0.009, 0.0015), (5, 0.009, 0.0015), (6, 3e-4, 4e-4), (7, 3e-4, 4e-4)],
)
def test_msm_keeps_values_to_half_its_resolution(level, code_m, cycles):
    sent = make_epoch(signals=["G05 1C", "G05 2W", "E11 1C", "J02 5Q", "S23 1C", "C60 2I"])
    sent = replace(sent, code_m=np.where(sent.sat == 211, np.nan, sent.code_m))
    (epoch,) = decode(encode_msm(sent, msm=level))
    assert (epoch.time, names(epoch)) == (sent.time, names(sent))
    np.testing.assert_allclose(epoch.code_m, sent.code_m, rtol=0, atol=code_m)
    np.testing.assert_allclose(epoch.phase_cycles, sent.phase_cycles, rtol=0, atol=cycles)
    doppler_hz = sent.doppler_hz if level % 2 else np.full(6, np.nan)
    np.testing.assert_allclose(epoch.doppler_hz, doppler_hz, rtol=0, atol=3e-4)


def test_recorded_ephemerides_and_descriptions_survive_encoding(data):
    events = decode((data / "formats/rtcm3/20221213-010900.rtcm").read_bytes(), None)
    events += only(StationInfo, decode((data / "formats/rtcm3/leica.rtcm").read_bytes(), None))
    others = [event for event in events if hasattr(event, "toe") or isinstance(event, StationInfo)]
    numbers = set()
    for event in others:
        encoded = (encode_station if isinstance(event, StationInfo) else encode_ephemeris)(event)
        numbers |= set(map(message_number, frames_of(encoded)))
        assert decode(encoded, GpsTime.from_calendar(2022, 12, 13))[-1] == event
    assert numbers == {1005, 1006, 1008, 1019, 1020, 1033, 1042, 1044, 1045, 1046, 1230}
