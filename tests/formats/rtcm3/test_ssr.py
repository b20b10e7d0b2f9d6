"""State-space corrections: recordings against pyrtcm, and both formats there and back."""

from dataclasses import replace

import numpy as np
import pytest
from pyrtcm import RTCMReader

from surefix.formats.rtcm3.encode import encode_combined_ssr, encode_ssr
from surefix.formats.rtcm3.frames import frame
from surefix.gnss.events import CodeBiases, PhaseBiases, SsrAccuracies, SsrClocks, SsrOrbits
from surefix.gnss.keys import number_of, signal_id, system_of
from surefix.gnss.time import GpsTime
from tests.support.rtcm import NOON, decode, frames_of, message_number, only, reasons

IGS_SAMPLE = "formats/ssr/SSRA03IGS0_2026188140760_3epoch.rtcm3"
SAMPLE_DAY = GpsTime.from_calendar(2026, 7, 7)
SATS = np.array([*range(1, 33), 107, 211, 319, 402])
STEPS = np.arange(len(SATS) * 3).reshape(-1, 3) - 40
ORBITS = SsrOrbits(NOON, 5.0, 3, SATS, SATS % 90, STEPS * 0.02, STEPS * 4e-5)
CLOCKS = SsrClocks(NOON, 5.0, 3, SATS, STEPS * [0.03, 1e-4, 2e-7])


def listed(message, *fields):
    """Those of the fields that the message has, as columns."""
    columns = [
        [value for name, value in vars(message).items() if name.startswith(f"{field}_")]
        for field in fields
    ]
    return np.array([column for column in columns if column]).T


@pytest.mark.parametrize(
    "name", [IGS_SAMPLE, "formats/ssr/idd2023229c.rtc", "formats/ssr/separate_clk_orbit.rtcm"]
)
def test_recordings_agree_with_pyrtcm(data, name):
    by_number = {
        message_number(each): each for each in frames_of((data / name).read_bytes()[:30_000])
    }
    checked = 0
    for number, content in by_number.items():
        message = RTCMReader.parse(content)
        for event in decode(content) if number > 1046 else ():
            prns = listed(message, "DF068", "DF384", "DF252", "DF488")[:, 0]
            assert np.unique(number_of(event.sat)).tolist() == sorted(prns)
            if isinstance(event, SsrOrbits):
                millimetres = listed(message, *(f"DF{field}" for field in range(365, 371)))
                assert np.hstack([event.offset_m, event.rate_m_s]) == pytest.approx(
                    millimetres / 1e3
                )
                assert (event.issue == listed(message, "DF071", "DF392", "DF459", "DF471").T).all()
            elif isinstance(event, SsrClocks):
                millimetres = listed(message, "DF376", "DF377", "DF378")
                assert event.polynomial_m == pytest.approx(millimetres / 1e3)
            else:
                assert -event.bias_m[:2] == pytest.approx(listed(message, "DF383")[:2, 0])
            checked += 1
    assert checked >= 6


def test_each_system_is_read_on_its_own_time_scale(data):
    events = decode((data / IGS_SAMPLE).read_bytes(), SAMPLE_DAY)
    first = {}
    for orbits in only(SsrOrbits, events):
        first.setdefault(system_of(orbits.sat[0]), orbits.time - SAMPLE_DAY - 14 * 3600)
    assert first == {0: 460, 1: 460, 2: 460, 3: 470}  # BeiDou's message of 14:07:40 is not there


def test_a_second_bias_under_the_same_signal_number_does_not_replace_the_first(data):
    biases = only(CodeBiases, decode((data / IGS_SAMPLE).read_bytes(), SAMPLE_DAY))[1]
    assert biases.bias_m[(biases.sat == 1) & (biases.signal == signal_id("1C"))] == pytest.approx(
        [-1.9]
    )


def test_biases_stamped_hours_ago_hold_while_they_are_repeated(data):
    events = decode((data / "formats/ssr/idd2023229c.rtc").read_bytes()[:60_000], None)
    now, biases = only(SsrClocks, events)[-1].time, only(CodeBiases, events)[-1]
    assert now.iso_utc().startswith("2023-08-17T02:0")
    assert biases.start + 11 * 3600 < now < biases.end


@pytest.mark.parametrize("igs", [False, True])
@pytest.mark.parametrize("combined", [False, True])
def test_orbits_and_clocks_come_back(igs, combined):
    separate = encode_ssr(ORBITS, igs=igs) + encode_ssr(CLOCKS, igs=igs)
    events = decode(encode_combined_ssr(ORBITS, CLOCKS, igs=igs) if combined else separate)
    assert {(each.time, each.interval_s, each.iod_ssr) for each in events} == {(NOON, 5, 3)}
    for sent, columns in ((ORBITS, "sat issue offset_m rate_m_s"), (CLOCKS, "sat polynomial_m")):
        for column in columns.split():
            parts = [getattr(each, column) for each in only(type(sent), events)]
            assert np.concatenate(parts) == pytest.approx(getattr(sent, column))


@pytest.mark.parametrize("igs", [False, True])
def test_biases_come_back(igs):
    signals = np.array([signal_id(name) for name in ("1C", "1L", "2P", "5Q", "5P", "2L")])
    sats = np.array([5, 5, 107, 211, 319, 402])
    sent = CodeBiases(NOON, NOON, sats, signals, np.array([1.5, -2.0, 0.01, 3.0, -9.0, 0.4]))
    events = decode(encode_ssr(sent, igs=igs))
    for column in ("sat", "signal", "bias_m"):
        decoded = np.concatenate([getattr(each, column) for each in events])
        assert decoded == pytest.approx(getattr(sent, column))


def test_pyrtcm_reads_our_igs_messages():
    messages = [
        RTCMReader.parse(f) for f in frames_of(encode_combined_ssr(ORBITS, CLOCKS, igs=True))
    ]
    assert [message.IDF002 for message in messages] == [23, 23, 43, 63, 103, 83]
    assert {(message.IDF003, message.IDF007) for message in messages} == {(NOON.tow_s, 3)}
    fields = [f"IDF{field:03d}" for field in range(13, 22)]
    millimetres = np.vstack([listed(message, *fields) for message in messages])
    sent_m = np.hstack([ORBITS.offset_m, ORBITS.rate_m_s, CLOCKS.polynomial_m])
    assert millimetres / 1e3 == pytest.approx(sent_m)


@pytest.mark.parametrize("igs", [False, True])
def test_accuracies_high_rate_clocks_and_the_datum_come_back_and_pyrtcm_agrees(igs):
    sats = np.array([5, 6, 7, 8])
    stated = SsrAccuracies(NOON, 5.0, 3, sats, np.array([0.0, 0.026, 5.4665, np.inf]))
    fast = SsrClocks(NOON, 1.0, 3, sats, STEPS[:4] * [0.003, 0, 0], high_rate=True)
    regional = replace(ORBITS, regional=True, provider=270)
    frames = [frames_of(encode_ssr(each, igs=igs))[0] for each in (stated, fast, regional)]
    accuracies, clocks, orbits = decode(b"".join(frames))
    assert accuracies.sigma_m == pytest.approx(stated.sigma_m)
    assert clocks.high_rate and clocks.polynomial_m == pytest.approx(fast.polynomial_m)
    assert (orbits.regional, orbits.provider) == (True, 270)
    first, second, third = map(RTCMReader.parse, frames)
    assert listed(first, "DF389", "IDF034")[:, 0].tolist() == [0, 3 << 3, 62, 63]
    assert listed(second, "DF390", "IDF022") / 1e3 == pytest.approx(fast.polynomial_m[:, :1])
    assert (
        (third.IDF006, third.IDF008) == (1, 270) if igs else (third.DF375, third.DF414) == (1, 270)
    )


@pytest.mark.parametrize("igs", [False, True])
def test_phase_biases_come_back_and_those_that_are_not_whole_are_marked(igs):
    signals = np.array([signal_id(name) for name in ("1C", "2W", "5Q", "6I")])
    biases_m, counts = np.array([0.1234, np.nan, -1.5, 0.3]), np.array([0, 3, 15, 1])
    sent = PhaseBiases(NOON, NOON, np.array([5, 5, 211, 319]), signals, biases_m, counts)
    events = decode(encode_ssr(sent, igs=igs))
    for column in ("sat", "signal", "bias_m", "discontinuity"):
        decoded = np.concatenate([getattr(each, column) for each in events])
        assert decoded == pytest.approx(getattr(sent, column), nan_ok=True)
    if igs:
        message = RTCMReader.parse(frames_of(encode_ssr(sent, igs=True))[0])
        expected = np.array([[-0.1234, 1, 0], [0, 0, 3]])
        assert listed(message, "IDF028", "IDF029", "IDF031") == pytest.approx(expected)


def test_a_message_with_wider_fields_than_ours_is_refused():
    longer = frame(frames_of(encode_ssr(ORBITS))[-2][3:-3] + bytes(2))
    assert reasons(decode(longer)) == ["malformed message"]
