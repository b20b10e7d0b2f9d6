import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import GET, NMEAMessage

from surefix.formats.nmea import SENTENCES, encode_record
from surefix.formats.nmea.alerts import AlertCommand, encode_alarm, encode_alarm_list, parse_command
from surefix.formats.nmea.sentence import sentence
from tests.support.bridge import parsed, vessel_alarm, vessel_record


def test_position_motion_and_time():
    found = parsed(encode_record(vessel_record()))
    assert set(found) == set(SENTENCES) - {"HDT", "THS", "ROT"}
    [gga], [rmc], [gns], [vtg], [zda] = (found[name] for name in SENTENCES[:5])
    for message in (gga, rmc, gns):
        assert (message.lat, message.lon) == pytest.approx((-33.85678912, 151.21534567), abs=1e-8)
        assert message.time == datetime.time(3, 46, 22)
    assert (gga.quality, gga.numSV, gga.HDOP, gga.diffAge, gga.diffStation) == (4, 11, 0.8, 1, 17)
    assert (gga.alt, gga.sep, gns.alt, gns.sep) == (25.432, 0, 25.43, 0)
    assert (rmc.status, rmc.posMode, rmc.navStatus) == ("A", "R", "S")
    assert (rmc.spd, rmc.cog, rmc.date) == (9.72, 323.1, datetime.date(2026, 6, 22))
    assert (gns.posMode, gns.navStatus) == ("RRRRR", "S")
    assert (vtg.cogt, vtg.sogn, vtg.sogk, vtg.posMode) == (323.1, 9.72, 18, "D")
    assert (zda.day, zda.month, zda.year) == (22, 6, 2026)


def test_satellites_precision_and_integrity():
    record = vessel_record()
    record["adaptations"] = [
        {"sat": None, "signal": None, "kind": "manoeuvre", "size_m": None, "w": 30.0},
        {"sat": "G05", "signal": "1C", "kind": "slip", "size_m": 0.19, "w": 5.0},
        {"sat": "R17", "signal": "2C", "kind": "outlier", "size_m": -12.0, "w": -8.0},
    ]
    found = parsed(encode_record(record))
    [gst], [gbs], [gfa] = found["GST"], found["GBS"], found["GFA"]
    assert (gst.stdMajor, gst.stdMinor, gst.orient, gst.stdAlt) == (0.03, 0.012, 125, 0.045)
    assert (gst.stdLat, gst.stdLong, gst.rangeRms) == (0.0198, 0.0255, 0.4)
    assert (gbs.errLat, gbs.svid, gbs.bias, gbs.stddev) == (0.0198, 81, -12, 1.5)
    assert (gbs.systemId, gbs.signalId) == ("2", "3")
    assert (gfa.hprotlvl, gfa.vprotlvl, gfa.accuracy, gfa.integrity) == (0.21, 0.34, 2.5, "SVV")
    assert [(gsa.systemId, gsa.svid_01) for gsa in found["GSA"]] == [
        ("1", 2), ("2", 67), ("3", 11), ("4", 6), ("5", 2),
    ]  # fmt: skip
    assert (found["GSA"][0].svid_04, found["GSA"][0].svid_05) == (20, "")
    assert [grs.residual_02 for grs in found["GRS"]] == [-0.4, 0.1, 0.3, 0.5, ""]
    assert [gsv.talker for gsv in found["GSV"]] == ["GP", "GP", "GL", "GA", "GB", "GQ"]
    last_gps = found["GSV"][1]
    assert (last_gps.svid_01, last_gps.elv_01, last_gps.az_01, last_gps.cno_01) == (29, 36, 124, 39)


@pytest.mark.parametrize(
    ("fix", "state", "status"),
    [*((fix, "unsafe", "U") for fix in ("single", "dgnss", "float", "fixed", "ppp")),
     ("none", "unsafe", "V"), ("none", "caution", "V")],
)  # fmt: skip
def test_an_unsafe_position_never_looks_valid(fix, state, status):
    found = parsed(encode_record(vessel_record(fix=fix, state=state)))
    [gga], [rmc], [gns], [vtg] = (found[name] for name in SENTENCES[:4])
    assert (gga.quality, rmc.status, rmc.posMode, gns.posMode, vtg.posMode) == (
        0,
        "V",
        "N",
        "NN",
        "N",
    )
    assert {gsa.navMode for gsa in found["GSA"]} == {1}
    assert (rmc.navStatus, gns.navStatus, found["GFA"][0].integrity[0]) == (status,) * 3


def test_caution_is_valid_and_says_so():
    [rmc] = parsed(encode_record(vessel_record(fix="single", state="caution"), ["RMC"], "GP"))[
        "RMC"
    ]
    assert (rmc.talker, rmc.status, rmc.posMode, rmc.navStatus) == ("GP", "A", "A", "C")


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-400, 8000), st.floats(-106, 86))
def test_any_place_fits_in_82_characters(lat_deg, lon_deg, height_m, separation_m):
    record = vessel_record(place=(lat_deg, lon_deg, height_m))
    record["position"]["geoid_separation_m"] = separation_m
    sentences = encode_record(record)
    assert max(map(len, sentences.splitlines(keepends=True))) <= 82
    [gga] = parsed(sentences)["GGA"]
    assert (gga.lat, gga.lon) == pytest.approx((lat_deg, lon_deg), abs=1e-7)
    assert (gga.alt + gga.sep, gga.sep) == pytest.approx((height_m, separation_m), abs=0.0051)


def test_rounding_carries_into_the_degree_and_the_day():
    record = vessel_record(place=(54.9999999999, -7.9999999999, 0))
    record["time_utc"] = "2026-12-31T23:59:59.998Z"
    assert b"000000.00,A,5500.0000000,N,00800.0000000,W,9.72,323.1,010127" in encode_record(record)


def test_a_crowded_system_continues_in_a_second_sentence():
    record = vessel_record()
    record["satellites"] = [record["satellites"][0] | {"sat": f"C{n:02d}"} for n in range(1, 18)]
    record["channels"] = [record["channels"][0] | {"sat": f"C{n:02d}"} for n in range(1, 18)]
    found = parsed(encode_record(record))
    assert [gsa.svid_01 for gsa in found["GSA"]] == [1, 13]
    assert (len(found["GRS"]), found["GNS"][0].posMode) == (2, "NNNR")


@pytest.mark.parametrize(
    ("state", "letter"),
    [
        ("raised", "V"),
        ("silenced", "S"),
        ("acknowledged", "A"),
        ("rectified", "U"),
        ("normal", "N"),
    ],
)
def test_alert_states(state, letter):
    first, second = parsed(encode_alarm(vessel_alarm(state=state, revision=100), 13))["ALF"]
    assert (first.alertpriority, first.alertstate, first.alertid) == ("A", letter, "10005")
    assert (first.seqmid, first.revisionctr, first.alerttxt) == (3, "1", "Position unsafe")
    assert (second.senNum, second.alertid) == (2, "10005")
    assert second.alerttxt == "Protection level 3.1 m is beyond 2.5 m"


@given(st.text(max_size=100))
def test_any_message_stays_one_field(message):
    sentences = encode_alarm(vessel_alarm("a_new_and_rather_long_code", message=message), 0)
    assert len(parsed(sentences)["ALF"]) == 2
    for line in sentences.splitlines(keepends=True):
        assert (line.count(b","), line.count(b"$"), len(line) <= 82) == (13, 1, True)


def test_the_cyclic_list():
    assert [alc.numAlerts for alc in parsed(encode_alarm_list([], 0))["ALC"]] == [0]
    codes = ["no_data", "no_position", "model_error", "overload"]
    first, second = parsed(encode_alarm_list([vessel_alarm(code) for code in codes], 107))["ALC"]
    assert (first.numSen, first.seqmid, first.numAlerts, first.alertid_02) == (2, 7, 3, "10003")
    assert (second.senNum, second.numAlerts) == (2, 1)


def test_commands():
    fields = {"mfrcode": "SFX", "alertid": "10005", "alertnum": 1, "alertcmd": "A", "status": "C"}
    line = NMEAMessage("GN", "ACN", GET, **fields).serialize()
    assert parse_command(b"\\s:CA0001*00\\" + line) == AlertCommand("A", 10005)
    assert parse_command(line.replace(b"10005", b"10004")) is None
    assert parse_command(sentence("CAACN", "", "", 0, 0, "S", "C")).names(vessel_alarm())
    assert not AlertCommand("A", 0).names(vessel_alarm())
    for foreign in (",XYZ,10005,1,A,C", ",SFX,10005,2,A,C", ",SFX,10005,1,A,R", ",SFX,x,1,A,C"):
        assert parse_command(sentence("CAACN", foreign)) is None


@given(st.binary(max_size=100))
def test_noise_is_no_command(line):
    assert parse_command(line) is None
