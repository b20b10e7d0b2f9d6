"""Galileo HAS, against the interface document's annexes and real pages."""

import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surefix.formats.has import HasDecoder
from surefix.formats.has.message import HEADER
from surefix.formats.has.reed_solomon import PAGE_BYTES, recover
from surefix.formats.rtcm3.bits import BitWriter, MalformedError
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import CodeBiases, Correction, PhaseBiases, Skipped, SsrClocks, SsrOrbits
from surefix.gnss.keys import sat_id, signal_id, signal_name
from surefix.gnss.time import GpsTime
from tests.support import has
from tests.support.ephemerides import navigation_of

HOUR = GpsTime.from_calendar(2023, 7, 8, 4)
G01, E01 = sat_id("G01"), sat_id("E01")


def fed(decoder, pages, after_s=10, **header):
    time = None if after_s is None else HOUR + after_s
    return [e for words in has.as_words(pages, **header) for e in decoder.decode(words, time)]


def both_examples():
    decoder = HasDecoder()
    return decoder, fed(decoder, has.annex_pages(1)) + fed(
        decoder, has.annex_pages(2), message_id=2
    )


def printed(number, first, last):
    """The annex's table between two headings, by satellite."""
    part = has.annex_example(number).split(first)[1].split(last)[0]
    rows = re.findall(r"^([-\d.\s]+?)// ([GE]\d\d)", part.replace("\n\n", "\n#\n"), re.MULTILINE)
    return {
        sat_id(name): [float(word) for word in row.splitlines()[-1].split()] for row, name in rows
    }


def pages_of(flags, *fields):
    """A message under the annex's mask, from (value, bits) pairs."""
    writer = BitWriter()
    writer.write(HEADER, {"time_of_hour_s": 9, "iod_set": 11} | flags)
    for value, bits in fields:
        writer.put(value, bits)
    return has.encoded(writer.payload(), range(40, 41 + len(writer.payload()) // PAGE_BYTES))


def test_our_code_is_that_of_the_annexs_generator_matrix():
    matrix = np.array([line.split(",") for line in has.text_of("*Annex_B*").split()], np.uint8)
    identity = np.eye(32, PAGE_BYTES, dtype=np.uint8).tobytes()
    pages = has.encoded(identity, range(1, 256))
    assert [list(page[:32]) for page in pages.values()] == matrix.tolist()


@pytest.mark.parametrize("number", [1, 2])
def test_the_annexs_pages_give_its_message(number):
    assert recover(has.annex_pages(number)) == has.annex_message(number)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(1, 32), st.randoms(use_true_random=True))
def test_any_pages_will_do(size, random):
    message = random.randbytes(size * PAGE_BYTES)
    page_ids = random.sample([*range(1, size + 1), *range(33, 256)], size)
    assert recover(has.encoded(message, page_ids)) == message


def test_the_annexs_corrections_decode_exactly():
    orbits, biases, clocks = both_examples()[1]  # none of its phase biases is available
    assert (orbits.time, orbits.valid_s, biases.end - biases.start) == (HOUR, 300, 3600)
    assert (clocks.time, clocks.valid_s, clocks.iod_ssr) == (HOUR + 7, 60, orbits.iod_ssr)

    table = printed(1, "=== ORBIT CORRECTIONS", "=== CODE BIASES")
    assert orbits.sat.tolist() == list(table) and len(table) == 53
    expected = np.array(list(table.values()))
    expected[np.isin(expected, [-10.24, -16.384])] = np.nan
    np.testing.assert_allclose(np.column_stack([orbits.issue, -orbits.offset_m]), expected)

    table = printed(1, "=== CODE BIASES", "=== PHASE BIASES")
    assert biases.sat.tolist() == [sat for sat, row in table.items() for _ in row]
    np.testing.assert_allclose(-biases.bias_m, np.concatenate(list(table.values())))
    names = [signal_name(signal) for signal in biases.signal[np.isin(biases.sat, [G01, E01])]]
    assert names == ["1C", "2L", "1C", "5Q", "7Q", "6C"]

    table = printed(2, "Delta Clock C0", "END MESSAGE BODY")
    expected = {sat: m * (3 if sat < E01 else 1) for sat, (m,) in table.items() if m != -10.24}
    assert clocks.sat.tolist() == list(expected)
    np.testing.assert_allclose(clocks.polynomial_m[:, 0], list(expected.values()))


def test_clocks_wait_for_their_mask_and_messages_for_the_time():
    decoder = HasDecoder()
    assert fed(decoder, has.annex_pages(2), None, message_id=2) == []
    assert fed(decoder, has.annex_pages(1), None) == []
    events = fed(decoder, has.annex_pages(1))
    assert [type(event) for event in events] == [SsrClocks, SsrOrbits, CodeBiases]
    assert decoder.messages == 2


def test_a_message_id_serves_again_after_150_s_and_a_mask_does_not_serve_for_ever():
    decoder, _ = both_examples()
    assert fed(decoder, has.annex_pages(2), 100, message_id=2) == []
    assert len(fed(decoder, has.annex_pages(2), 200, message_id=2)) == 1
    assert fed(decoder, has.annex_pages(2), 3610, message_id=2) == []


def test_a_time_of_hour_just_past_belongs_to_the_hour_before():
    decoder, _ = both_examples()
    late = pages_of(
        {"some_clocks": 1, "time_of_hour_s": 3595}, (5, 4), (1, 4), (2, 4), (0, 2), (1, 22), (4, 13)
    )
    assert fed(decoder, late, message_id=3)[0].time == HOUR + -5


def test_corrections_end_with_their_validity_intervals():
    store = navigation_of(*both_examples()[1]).has
    assert store.correction(E01, HOUR + 67).clock_m == pytest.approx(0.08)
    assert store.correction(E01, HOUR + 68) is None
    assert store.correction(sat_id("G02"), HOUR + 10) is None  # not available


def test_a_subset_of_clocks_replaces_some_and_can_forbid_a_satellite():
    decoder, events = both_examples()
    head = (5, 4), (1, 4), (2, 4), (1, 2), (0b111 << 19, 22)
    pages = pages_of({"some_clocks": 1}, *head, (4095, 13), (100, 13), (-4096, 13))
    store = navigation_of(*events, *fed(decoder, pages, message_id=3)).has
    found = [store.correction(E01 + n, HOUR + 10) for n in range(4)]
    assert found[0] is None
    assert [each.clock_m for each in found[1:]] == pytest.approx([0.5, -0.14, 0.2325])


def test_phase_biases_are_turned_into_metres():
    decoder, (_, codes, _) = both_examples()
    cells = [(50, 11), (2, 2)] + [(-1024, 11), (0, 2)] * (len(codes.sat) - 1)
    (biases,) = fed(decoder, pages_of({"phase_biases": 1}, (5, 4), *cells), message_id=3)
    assert isinstance(biases, PhaseBiases) and biases.discontinuity.tolist() == [2]
    assert (biases.sat.tolist(), biases.signal.tolist()) == ([G01], [signal_id("1C")])
    assert biases.bias_m == pytest.approx([-0.5 * 0.1902937])


def test_do_not_use_withdraws_everything_and_a_service_under_test_is_not_used():
    decoder, events = both_examples()
    notice, withdrawal = fed(decoder, has.annex_pages(2), 20, message_id=3, status=3)
    assert "not to use" in notice.detail
    store = navigation_of(*events, withdrawal).has
    assert store.correction(E01, HOUR + 19) and not store.correction(E01, HOUR + 20)
    (notice,) = fed(decoder, has.annex_pages(1), 30, message_id=4, status=0)
    assert "under test" in notice.detail
    assert len(fed(decoder, has.annex_pages(1), 40, message_id=5)) == 2


def test_a_damaged_page_is_refused():
    first, *others = next(has.as_words(has.annex_pages(2)))
    with pytest.raises(MalformedError, match="CRC"):
        HasDecoder().decode([first ^ 1, *others], HOUR)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.integers(0, 63), st.binary(min_size=1, max_size=400))
def test_any_message_gives_corrections_or_a_complaint(blocks, body):
    decoder = HasDecoder()
    fed(decoder, has.annex_pages(1))
    pages = has.encoded((blocks << 14).to_bytes(4) + body, range(50, 58))
    events = fed(decoder, pages, message_id=2)
    assert all(isinstance(event, Correction | Skipped) for event in events)
    assert decoder.messages == 2


def test_an_hour_of_real_pages_gives_as_many_messages_as_cssrlib_finds():
    decoder, events = has.hour_decoded()
    assert decoder.messages == 432
    assert Counter(map(type, events)) == {SsrClocks: 360, SsrOrbits: 72, CodeBiases: 72}


def test_a_u_blox_log_gives_the_same_corrections_whole_and_in_pieces(data):
    content = (data / "formats/ubx/gnss_1730.ubx").read_bytes()
    whole, pieces = StreamDecoder(None), StreamDecoder(None, observations=False)
    at_once = whole.feed(content)
    bit_by_bit = [
        e for at in range(0, len(content), 97) for e in pieces.feed(content[at : at + 97])
    ]
    found = [[repr(e) for e in each if isinstance(e, Correction)] for each in (at_once, bit_by_bit)]
    assert found[0] == found[1] and len(found[0]) == 21
    assert whole.has.messages == 17
