"""Several protocols on one port, in any chunks, with any damage."""

import pickle
import random
from functools import cache
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.formats.rtcm3 import legacy, msm, ssr, station
from surefix.formats.rtcm3.encode import encode_msm
from surefix.formats.rtcm3.ephemeris_layouts import LAYOUTS
from surefix.formats.rtcm3.frames import frame
from surefix.formats.stream.decoder import NOISE_BLOCK_BYTES, StreamDecoder
from surefix.formats.stream.framing import MAX_UBX_PAYLOAD_BYTES, Framer
from surefix.gnss.events import ObservationEpoch, RangeCorrections, Skipped
from tests.support.needs import shared_path
from tests.support.rtcm import NOON, comparable, decode, epochs_of, make_epoch, only, reasons

SENTENCE = b"$GPGLL,4916.45,N,12311.12,W,225444,A*31\r\n"
GOOD = encode_msm(make_epoch())
NUMBERS = sorted(
    {*msm.SYSTEM_OF, *legacy.SYSTEM_OF, *LAYOUTS, *ssr.NUMBERS, *station.NUMBERS, 1013}
)


def recorded(name, size=None):
    return shared_path(f"data/formats/{name}").read_bytes()[:size]


@cache
def mixture():
    """Every protocol, undated at first, with frames cut off where the pieces meet."""
    return b"".join(
        [
            recorded("rtcm3/20221213-010900.rtcm", 26_000),
            SENTENCE,
            recorded("rtcm2/sample.rtcm2", 2500),
            random.Random(1).randbytes(2500),
            recorded("rtcm3/leica.rtcm", 2000),
            recorded("ubx/gnss_1730.ubx", 12_000),
        ]
    )


@cache
def mixture_events():
    return comparable(decode(mixture(), None))


def in_chunks(content, cuts, decoder):
    bounds = [0, *sorted(cuts), len(content)]
    chunks = (content[start:end] for start, end in pairwise(bounds))
    return [event for chunk in chunks for event in decoder.feed(chunk)] + decoder.flush()


def test_one_port_may_carry_every_protocol_byte_by_byte():
    decoder = StreamDecoder(None)
    events = in_chunks(mixture(), range(len(mixture())), decoder)
    assert decoder.formats == {"rtcm3", "ubx", "nmea", "rtcm2"}
    assert only(RangeCorrections, events) and len(epochs_of(events)) > 10
    assert comparable(events) == mixture_events()


@given(st.lists(st.integers(0, 45_000), max_size=40))
def test_any_split_decodes_alike(cuts):
    assert comparable(in_chunks(mixture(), cuts, StreamDecoder(None))) == mixture_events()


def test_a_decoder_restored_from_a_copy_goes_on_alike():
    decoder = StreamDecoder(None)
    events = decoder.feed(mixture()[:24_000])
    restored = pickle.loads(pickle.dumps(decoder))
    events += restored.feed(mixture()[24_000:]) + restored.flush()
    assert comparable(events) == mixture_events()


@given(st.lists(st.binary(max_size=60) | st.sampled_from([b"\xd3\x03", b"\xb5\x62", b"$", b"*"])))
def test_the_next_good_frame_is_found_after_any_bytes(pieces):
    noise = b"".join(pieces)
    events = decode(noise + GOOD)
    assert comparable(epochs_of(events)) == comparable(decode(GOOD))
    assert sum(each.size_bytes for each in only(Skipped, events)) in (len(noise), 0)


@given(st.integers(0, 8 * len(GOOD) - 1))
def test_a_flipped_bit_costs_only_its_own_message(bit):
    damaged = (int.from_bytes(GOOD) ^ 1 << bit).to_bytes(len(GOOD))
    events = decode(damaged + encode_msm(make_epoch(NOON + 1)))
    first, second = epochs_of(events)
    assert len(first.sat) in (3, 4) and len(second.sat) == 5
    assert len(reasons(events)) == 1


def test_a_damaged_frame_is_called_a_bad_checksum():
    (notice,) = only(Skipped, decode(GOOD + SENTENCE.replace(b"49", b"48") + SENTENCE))
    assert (notice.reason, notice.size_bytes) == ("bad checksum", len(SENTENCE))


@pytest.mark.parametrize("near", [NOON, None])
def test_nonsense_with_a_good_checksum_never_crashes(near):
    generator, decoder, events = random.Random(2), StreamDecoder(near), []
    for number in NUMBERS * 30:
        bits = 8 * generator.choice([2, 5, 9, 22, 45, 64, 200, 1023]) - 12
        body = generator.getrandbits(bits)
        for _ in range(generator.randrange(5)):  # sparse masks and small counts reach deeper
            body &= generator.getrandbits(bits)
        events += decoder.feed(frame((number << bits | body).to_bytes((bits + 12) // 8)))
    assert "malformed message" in reasons(events)
    for epoch in epochs_of(events + decoder.flush()):
        rows = list(zip(epoch.sat, epoch.signal, strict=True))
        assert rows == sorted(set(rows))
    assert len(epochs_of(decoder.feed(GOOD) + decoder.flush())) == 1


@pytest.mark.parametrize(
    "noise",
    [
        random.Random(3).randbytes(20_000),
        b"$" + b"A" * 20_000,
        b"\xd3\x03" * 2000,
        b"\xb5\x62\0\0\0\x20" * 700,
    ],
    ids=["random", "endless sentence", "rtcm starts", "ubx starts"],
)
def test_noise_is_reported_as_it_comes_and_the_decoder_does_not_grow(noise):
    decoder = StreamDecoder(NOON)
    size = len(pickle.dumps(decoder))
    events = [event for _ in range(8) for event in decoder.feed(noise)]
    assert set(reasons(events)) == {"not a frame"} and decoder.frames == 0
    unreported = 8 * len(noise) - sum(event.size_bytes for event in events)
    assert unreported < MAX_UBX_PAYLOAD_BYTES + 8 + NOISE_BLOCK_BYTES
    assert len(pickle.dumps(decoder)) < size + MAX_UBX_PAYLOAD_BYTES + 2000


def test_an_epoch_that_never_ends_is_not_hoarded():
    first = Framer().feed(GOOD)[0][1]
    assert len(epochs_of(StreamDecoder(NOON).feed(first * 200))) == 1


def test_a_pause_inside_a_frame_loses_nothing():
    decoder = StreamDecoder(NOON)
    assert reasons(decoder.feed(GOOD[:20]) + decoder.flush() + decoder.flush()) == ["cut-off frame"]
    assert comparable(decoder.feed(GOOD[20:])) == comparable(decode(GOOD))


def test_keep_alive_frames_and_line_ends_are_no_loss():
    assert comparable(decode(frame(b"") + b"\r\n" + GOOD + b"\r\n")) == comparable(decode(GOOD))


def test_epochs_sent_in_both_ubx_and_rtcm_come_out_once():
    frames = [piece for _, piece in Framer().feed(recorded("ubx/gnss_1730.ubx", 40_000))]
    source, content, times = StreamDecoder(None), b"", []
    for piece in frames:
        content += piece
        for epoch in epochs_of(source.feed(piece)):
            content += encode_msm(epoch)
            times.append(epoch.time)
    assert len(times) > 5
    assert [epoch.time for epoch in epochs_of(decode(content, None))] == times

    later = b"".join(encode_msm(make_epoch(times[-1] + second)) for second in range(1, 6))
    assert len(epochs_of(decode(content + later, None))) == len(times) + 4


def test_passing_over_observations_leaves_the_other_events(data):
    content = (data / "stromlo/str2.rtcm3").read_bytes()[:200_000]
    others = [event for event in decode(content, None) if not isinstance(event, ObservationEpoch)]
    assert len(others) > 100
    assert decode(content, None, observations=False) == others
