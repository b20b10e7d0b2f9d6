"""Heading, the older sentences, and each output's own choice of them."""

import math

import pytest

from surefix.errors import InputError
from surefix.formats.nmea import encode_record
from surefix.formats.nmea.sentence import MAX_LENGTH, sentence
from surefix.ingest.address import parse_output, parse_source
from surefix.messages import no_attitude
from surefix.publish import broadcast, nmea
from surefix.publish.deltas import alarm_values, position_values
from surefix.publish.nmea import NmeaOutput
from tests.publish.test_nmea_output import next_sentence, output, plotter
from tests.support.bridge import parsed, vessel_alarm, vessel_attitude, vessel_record
from tests.support.needs import free_port
from tests.support.wires import until


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(broadcast, "MAX_AGE_S", 60)
    monkeypatch.setattr(nmea, "LOST_AFTER_S", 600)


def turning(second=0, **options):
    return vessel_record(second, **options) | {"attitude": vessel_attitude()}


def test_heading_and_gll_are_valid_only_when_they_can_be_trusted():
    names = ["GLL", "HDT", "THS", "ROT"]
    [gll], [hdt], [ths], [rot] = parsed(encode_record(turning(), names)).values()
    assert (gll.lat, gll.status, gll.posMode) == (pytest.approx(-33.85678912), "A", "D")
    assert (hdt.headingT, ths.headt, ths.mi, rot.rot, rot.valid) == (318.25, 318.25, "A", -24, "A")
    lost = vessel_record(state="unsafe") | {"attitude": no_attitude("why")}
    bodies = [line.split(b"*")[0] for line in encode_record(lost, names).split()]
    assert bodies[0].endswith(b",V,N")
    assert bodies[1:] == [b"$GNHDT,,T", b"$GNTHS,,V", b"$GNROT,,V"]
    north = vessel_record() | {"attitude": vessel_attitude(heading_deg=359.999)}
    assert encode_record(north, ["HDT"]).startswith(b"$GNHDT,0.00,T")


def test_signal_k_has_a_heading_only_from_two_antennas():
    values = position_values(turning())
    assert values["navigation.headingTrue"] == pytest.approx(math.radians(318.254))
    assert values["navigation.rateOfTurn"] == pytest.approx(math.radians(-0.4))
    assert alarm_values(vessel_alarm("no_data"), True)["navigation.headingTrue"] is None
    alone = position_values(vessel_record()) | alarm_values(vessel_alarm("no_data"))
    assert "navigation.headingTrue" not in alone


async def test_each_output_has_its_own_sentences_talker_and_rate():
    ports = free_port(), free_port()
    options = "sentences=hdt,ROT&talker=HE", "sentences=GLL&rate_hz=0.5"
    urls = [f"tcp-server://127.0.0.1:{p}?{o}" for p, o in zip(ports, options, strict=True)]
    bridge = NmeaOutput([parse_output(url) for url in urls], on_command=print, talker="GP")
    await bridge.start()
    async with plotter(ports[0]) as (radar, _), plotter(ports[1]) as (radio, _):
        await until(lambda: bridge.clients == 2)
        for tenth in range(0, 45, 5):
            bridge.publish(turning(tenth / 10, state="unsafe" if tenth >= 25 else "safe"))
        fast = [(await radar.readline())[:6] for _ in range(18)]
        slow = [await next_sentence(radio, "GLL") for _ in range(4)]
    await bridge.close()
    assert fast == [b"$HEHDT", b"$HEROT"] * 9
    assert [(each.talker, each.time.second, each.status) for each in slow] == [
        ("GP", 22, "A"), ("GP", 24, "A"), ("GP", 24, "V"), ("GP", 26, "V"),
    ]  # fmt: skip


async def test_the_heading_is_withdrawn_when_the_epochs_stop(monkeypatch):
    monkeypatch.setattr(nmea, "LOST_AFTER_S", 0)
    monkeypatch.setattr(nmea, "TICK_S", 0.02)
    port = free_port()
    async with output(f"tcp-server://127.0.0.1:{port}") as bridge, plotter(port) as (reader, _):
        await until(lambda: bridge.clients)
        bridge.publish(turning())
        assert [(await next_sentence(reader, "THS")).mi for _ in range(2)] == ["A", "V"]


async def test_older_equipment_gets_alr_and_acknowledges_with_ack():
    port = free_port()
    url = f"tcp-server://127.0.0.1:{port}?sentences=ALR"
    async with output(url) as bridge, plotter(port) as (reader, writer):
        assert await reader.readline() == sentence("GNALR", ",,V,V,")
        for state, flags in (("raised", b"A,V"), ("acknowledged", b"A,A"), ("rectified", b"V,V")):
            bridge.alarm(vessel_alarm(state=state, message="Long, " * 30))
            line = await reader.readline()
            assert line.startswith(b"$GNALR,034625.50,005,%s,Position unsafe: Long^2C" % flags)
            assert len(line) <= MAX_LENGTH
        writer.write(sentence("CAACK", "004") + sentence("CAACK", "000") + sentence("CAACK", "005"))
        await until(lambda: bridge.commands)
    assert bridge.commands == [("id-protection_level", "acknowledge", "nmea:127.0.0.1")]


@pytest.mark.parametrize("option", ["sentences=GGA,XTE", "sentences=", "talker=gps", "rate_hz=0"])
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=f"the option {option.split('=')[0]} must be"):
        parse_output(f"udp://127.0.0.1:10110?{option}")
    with pytest.raises(InputError, match="unknown option"):
        parse_source(f"udp://127.0.0.1:10110?{option}")
