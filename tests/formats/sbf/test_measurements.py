import gzip
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surefix
from surefix.formats.rtcm3.encode import encode_msm
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import ReceiverFix, Skipped
from surefix.gnss.frames import geodetic_to_ecef
from surefix.gnss.signals import LIGHT_M_S
from tests.support.rinex import our_table, plain_table
from tests.support.rtcm import comparable, decode, epochs_of, names, only, reasons
from tests.support.sbf import (
    END_OF_MEAS,
    MEAS3,
    MEAS_EPOCH,
    MEAS_EXTRA,
    NOON,
    block,
    blocks_of,
    first_signal,
    log,
    meas_epoch,
    number_of,
    other_signal,
    sealed,
)


def test_observations_equal_those_of_the_rinex_beside_the_log(data):
    ours = our_table(data / "formats/sbf/log_0000.sbf.gz")
    text = gzip.decompress((data / "formats/sbf/log_0000.rtklibex.obs.gz").read_bytes()).decode()
    theirs, _ = plain_table(text)
    assert ours.keys() == theirs.keys() and len(ours) == 3440
    # RINEX rounds to three decimals, and its writer holds Doppler in single precision.
    limit = {"C": 1e-6, "L": 0.000501, "D": 0.001, "S": 0.000501}
    assert not [key for key in ours if abs(ours[key] - theirs[key]) > limit[key[2][0]]]


def test_byte_by_byte_gives_the_same_as_whole():
    decoder, content = StreamDecoder(None), log()
    events = [e for at in range(len(content)) for e in decoder.feed(content[at : at + 1])]
    assert comparable(events + decoder.flush()) == comparable(decode(content, None))
    assert len(epochs_of(events)) == 12 and not reasons(events)


def test_the_log_alone_is_solved_near_the_receivers_own_fix(data):
    fix = only(ReceiverFix, decode(log(), None))[-1]
    own_m = geodetic_to_ecef(*np.radians([fix.lat_deg, fix.lon_deg]), fix.height_m)
    records = list(surefix.solve(data / "formats/sbf/log_0000.sbf.gz"))
    assert [record["fix"] for record in records] == ["single"] * 12
    assert np.linalg.norm(records[-1]["position"]["ecef_m"] - own_m) < 5
    assert {each["sat"][0] for each in records[-1]["satellites"] if each["used"]} == set("GREC")
    assert records[-1]["velocity"]["speed_m_s"] < 0.1


def test_among_rtcm_ubx_and_nmea_one_format_gives_the_epochs():
    epochs = epochs_of(decode(log(), None))
    waiting, mixed = iter(epochs), b"USB1>"
    for each in blocks_of(log()):
        mixed += each + b"$GPGGA,,,,,,0,,,,,,,,*66\r\n" + bytes.fromhex("b5620a0400000e34")
        if number_of(each) == END_OF_MEAS:
            mixed += encode_msm(next(waiting))
    decoder = StreamDecoder(None)
    events = decoder.feed(mixed) + decoder.flush()
    assert decoder.formats == {"sbf", "rtcm3", "ubx", "nmea"}
    assert comparable(epochs_of(events)) == comparable(epochs)
    assert reasons(events) == ["not a frame"]


def test_an_epoch_waits_for_meas_extra_only_while_that_is_sent():
    decoder, sent = StreamDecoder(None), blocks_of(log(), MEAS_EPOCH, MEAS_EXTRA)
    order = [0, 1, 2, 4, 6, 7, 8, 9]
    assert [len(decoder.feed(sent[at])) for at in order] == [0, 1, 0, 2, 1, 0, 0, 1]


def test_offsets_are_signed_and_values_that_are_not_given_are_unknown():
    others = (
        other_signal(kind=2, highs=0b11111_111, phase_high=-1),
        other_signal(kind=3, highs=0b10000_000, phase_high=-128, phase_low=0),
        other_signal(kind=4, highs=0b100, code_low=0),
        other_signal(kind=5 | 1 << 5),  # the second antenna
    )
    sent = first_signal(others=others), first_signal(6, code_mm=0), first_signal(7, kind=1 << 5)
    [epoch] = decode(meas_epoch(*sent))
    assert names(epoch) == ["G05 1C", "G05 2L", "G05 2W"]
    assert epoch.code_m - 21e6 == pytest.approx([0, 2, 2 - 65.536])
    beyond_code = epoch.phase_cycles - epoch.code_m * epoch.carrier_hz / LIGHT_M_S
    assert beyond_code == pytest.approx([0.25, np.nan, 0.5 - 65.536], nan_ok=True, abs=1e-6)
    assert epoch.doppler_hz == pytest.approx([1000, np.nan, 60_000 / 77 - 6.5536], nan_ok=True)
    assert epoch.cn0_dbhz.tolist() == [45, 45, 35]


def test_higher_signal_numbers_are_read_and_unknown_ones_told_once():
    sent = (
        first_signal(184, kind=31, info=6 << 3, others=[other_signal(31, info=3 << 3)]),
        first_signal(75, kind=19),
        first_signal(62, kind=8),
        first_signal(250),
    )
    events = decode(b"".join(meas_epoch(*sent, time=NOON + n, flags=64) for n in range(2)))
    assert [names(epoch) for epoch in epochs_of(events)] == [["E05 6B", "J04 1E"]] * 2
    assert [each.detail for each in only(Skipped, events)] == [
        "SBF satellite 250 is left out",
        "SBF signal 35 is left out",
    ]


@pytest.mark.parametrize(
    ("before_s", "elapsed_s", "lock_s", "info", "is_new"),
    [
        (100, 1, 101, 0, False),
        (100, 0.1, 100, 0, False),
        (254, 30, 254, 0, False),
        (100, 1, 0, 0, True),
        (0, 0.1, 0, 0, True),
        (5, 30, 20, 0, True),
        (254, 300, 254, 0, True),
        (100, 1, 101, 0b100, True),
    ],
)
def test_an_arc_needs_a_lock_time_that_reaches_back(before_s, elapsed_s, lock_s, info, is_new):
    first = meas_epoch(first_signal(others=[other_signal(lock_s=before_s)]))
    later = first_signal(others=[other_signal(lock_s=lock_s, info=info)])
    one, other = decode(first + meas_epoch(later, time=NOON + elapsed_s))
    assert (one.arc[1] != other.arc[1], other.half_cycle[1]) == (is_new, info > 0)


def test_no_arc_of_the_real_log_breaks():
    arcs = {}
    for epoch in epochs_of(decode(log(), None)):
        for name, arc, phase in zip(names(epoch), epoch.arc, epoch.phase_cycles, strict=True):
            arcs.setdefault(name, set()).update([arc] * int(np.isfinite(phase)))
    assert max(map(len, arcs.values())) == 1


def test_meas3_alone_is_refused_with_the_command_that_switches(tmp_path):
    (tmp_path / "meas3.sbf").write_bytes(b"".join(blocks_of(log("all_blocks_0000"), MEAS3, 5891)))
    with pytest.raises(surefix.InputError, match=r"Meas3 is not read.*setSBFOutput.*MeasEpoch"):
        list(surefix.solve(tmp_path / "meas3.sbf"))


@pytest.mark.parametrize(("every_s", "advice"), [(1, 0), (30, 0), (1000, 1)])
def test_meas3_beside_meas_epoch_is_no_trouble_until_that_stops(every_s, advice):
    content = b""
    for second in range(100):
        content += block(MEAS3, bytes(6), NOON + second)
        content += meas_epoch(first_signal(), time=NOON + second) * (second % every_s == 0)
    assert reasons(decode(content)) == ["unsupported message"] * advice


def test_scrambled_measurements_are_not_used():
    [refusal] = decode(meas_epoch(first_signal(), flags=0x80) * 2)
    assert "scrambled" in refusal.detail


def test_a_damaged_block_costs_only_itself():
    sent = blocks_of(log(), MEAS_EPOCH)
    sent[3] = sent[3][:100] + b"\xff" + sent[3][101:]
    sent[6] = sealed(sent[6][:200])
    events = decode(b"".join(sent), None)
    assert len(epochs_of(events)) == 10
    assert {"bad checksum", "malformed message"} <= set(reasons(events))


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_damage_under_a_good_checksum_never_raises(seed):
    generator, content = random.Random(seed), b""
    kinds = {
        number_of(each): each
        for name in ("all_blocks_0000", "log_0000")
        for each in blocks_of(log(name))
    }
    for each in kinds.values():
        damaged = bytearray(each[: generator.choice([8, 16, 40, len(each), len(each), len(each)])])
        for _ in range(generator.randrange(20) * (len(damaged) > 14)):
            damaged[generator.randrange(14, len(damaged))] = generator.choice([0, 127, 128, 255])
        content += sealed(damaged)
    for epoch in epochs_of(decode(content, None)):
        assert len(set(names(epoch))) == len(epoch.sat) and np.isfinite(epoch.code_m).all()
