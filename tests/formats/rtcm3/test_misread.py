"""Messages that overlap, flag a satellite or name a signal in a way that is easily misread."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.formats.rtcm3 import msm
from surefix.formats.rtcm3.encode import LockTimer, encode_ephemeris, encode_msm
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import GlonassEphemeris, Skipped
from tests.support.rtcm import (
    NOON,
    decode,
    epochs_of,
    frames_of,
    make_epoch,
    names,
    only,
    with_bits,
    with_more_following,
)

GLONASS = GlonassEphemeris(107, NOON + 18, -4, 0, 0.0, 0.0, (2.5e7, 0, 0), (0, 0, 0), (0, 0, 0))
P, LN_3, LN_5 = 228, 230, 352  # where DF122, DF123 and DF136 begin


def sent(levels_by_second, as_one=False):
    locks, frames = {level: LockTimer() for level in range(4, 8)}, []
    for second, levels in enumerate(levels_by_second):
        epoch = make_epoch(NOON + second)
        parts = [f for n in levels for f in frames_of(encode_msm(epoch, msm=n, locks=locks[n]))]
        frames += [with_more_following(f, 1) if as_one else f for f in parts[:-1]] + parts[-1:]
    return b"".join(frames)


@pytest.mark.parametrize("as_one", [True, False])
@pytest.mark.parametrize("levels", [*permutations((4, 5, 6, 7), 2), (6, 4, 7, 5)], ids=str)
def test_an_epoch_in_several_levels_has_the_best_of_each(levels, as_one):
    events, truth = decode(sent([levels] * 5, as_one)), make_epoch()
    epochs = epochs_of(events)
    assert [epoch.time - NOON for epoch in epochs] == [0, 1, 2, 3, 4] and not only(Skipped, events)
    [finest] = epochs_of(decode(sent([[max(levels)]])))
    for epoch in epochs[0 if as_one else 1 :]:
        assert epoch.code_m.tolist() == finest.code_m.tolist()
        expected_hz = truth.doppler_hz if {5, 7} & set(levels) else np.full(5, np.nan)
        np.testing.assert_allclose(epoch.doppler_hz, expected_hz, atol=1e-3)
    assert epochs[2].arc.tolist() == epochs[4].arc.tolist()


def test_a_lost_msm7_is_no_slip_though_msm4_rounds_the_lock_time_down():
    locks, content = LockTimer(), b""
    for second in range(16):
        content += encode_msm(make_epoch(NOON + second), msm=4 if second == 14 else 7, locks=locks)
    assert len({epoch.arc[0] for epoch in epochs_of(decode(content))[2:]}) == 1


def test_a_higher_level_at_a_lower_rate_delays_only_one_epoch():
    decoder, delayed = StreamDecoder(NOON), []
    for second in range(16):
        levels = (4, 7) if second % 5 == 0 else (4,)
        content = b"".join(encode_msm(make_epoch(NOON + second), msm=n) for n in levels)
        if NOON + second not in [epoch.time for epoch in epochs_of(decoder.feed(content))]:
            delayed.append(second)
    assert delayed == [1]


@pytest.mark.parametrize(
    ("p", "ln_3", "ln_5", "health"),
    [(3, 0, 0, 0), (3, 1, 0, 1), (0, 1, 0, 1), (3, 0, 1, 1), (2, 1, 0, 0), (2, 1, 1, 1)],
)
def test_either_ln_flag_makes_glonass_unhealthy(p, ln_3, ln_5, health):
    frame = with_bits(encode_ephemeris(GLONASS), P, 2, p)
    frame = with_bits(with_bits(frame, LN_3, 1, ln_3), LN_5, 1, ln_5)
    [ephemeris] = only(GlonassEphemeris, decode(frame))
    assert (ephemeris.health, ephemeris.clock_drift, ephemeris.clock_bias_s) == (health, 0, 0)


def test_neighbours_agree_on_glonass_health_though_one_sets_ln_at_random(data):
    one, other = (
        {each.sat for each in only(GlonassEphemeris, events) if each.health}
        for name in ("str1", "str2")
        for events in [
            decode((data / f"stromlo/{name}.rtcm3").read_bytes(), None, observations=False)
        ]
    )
    assert (one, other) == ({126}, set())


def test_qzss_l1cb_is_read_and_an_unknown_signal_is_told_once():
    epoch = make_epoch(NOON, ("J04 1E", "J04 2L"))
    frames = [encode_msm(replace(epoch, time=NOON + second)) for second in range(3)]
    assert int.from_bytes(frames[0][20:25]) >> 7 & 0xFFFFFFFF == 1 << 29 | 1 << 16
    assert names(epochs_of(decode(frames[0]))[0]) == ["J04 1E", "J04 2L"]
    events = decode(b"".join(with_bits(frame, 137, 8, 1 << 8 - 7) for frame in frames))
    assert [names(each) for each in epochs_of(events)] == [["J04 2L"]] * 3
    assert only(Skipped, events) == [
        Skipped("unknown signal", "MSM signal 7 of system J is left out")
    ]


@given(st.integers(0, 10_000), st.integers(7, 40), st.floats(0, 1))
def test_the_room_for_cells_is_for_the_masks_that_are_unpacked(seed, length, density):
    """Compiled code checks no bounds, so both must count alike in a message that is cut short."""
    bits = np.random.default_rng(seed).random(8 * length) < density
    data, room = np.packbits(bits), np.empty(64, np.int64)
    unpacked = msm._set_bits(data, 73, 64, room), msm._set_bits(data, 137, 32, room)
    assert tuple(mask.bit_count() for mask in msm._masks(data.tobytes())) == unpacked
