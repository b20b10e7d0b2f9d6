"""The messages are written by pyubx2, which is an independent statement of their layouts."""

import gzip
from collections import Counter

import pytest
from pyubx2 import GET, UBXMessage

from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import Interference, Skipped

STATES = {1: "none", 2: "suspected", 3: "certain"}


def decoded(name, **fields):
    frame = UBXMessage(name.split("-")[0], name, GET, **fields).serialize()
    return StreamDecoder(None).feed(frame)


@pytest.mark.parametrize(("state", "word"), STATES.items())
def test_each_message_gives_its_detectors_state(state, word):
    assert decoded("MON-HW", jammingState=state, rtcCalib=1) == [Interference(jamming=word)]
    bands = {"nBlocks": 2, "jammingState_01": 1, "jammingState_02": state}
    assert decoded("MON-RF", **bands) == [Interference(jamming=word)]
    assert decoded("NAV-STATUS", spoofDetState=state, carrSoln=2) == [Interference(spoofing=word)]
    for version in (1, 2):
        on = {"version": version, "jamDetEnabled": 1, "spfDetEnabled": 1}
        assert decoded("SEC-SIG", **on, jammingState=state, spoofingState=1) == [
            Interference(word, "none")
        ]
        assert decoded("SEC-SIG", **on, spoofingState=state) == [Interference(None, word)]


def test_a_detector_that_is_off_says_nothing():
    assert decoded("MON-HW", jammingState=0) == []
    assert decoded("SEC-SIG", version=2, jammingState=3, spoofingState=3) == []


def test_a_short_message_is_skipped():
    (event,) = StreamDecoder(None).feed(b"\xb5\x62\x01\x03\x01\x00\x00\x05\x14")
    assert isinstance(event, Skipped)
    assert "NAV-STATUS" in event.detail


def test_a_real_receiver_has_suspicions_where_there_is_no_interference(data):
    log = gzip.decompress(
        (data / "formats/ubx/16dBatt_no_interference_coldstart.ubx.gz").read_bytes()
    )
    events = StreamDecoder(None, observations=False).feed(log)
    said = Counter(event for event in events if isinstance(event, Interference))
    assert said[Interference("suspected", "suspected")] == 571
    assert not any("certain" in (event.jamming, event.spoofing) for event in said)
