from collections import Counter

import pytest

from surefix.gnss.events import Ephemeris, KeplerEphemeris, Klobuchar, Skipped
from surefix.gnss.keys import GALILEO, sat_id, system_of
from surefix.gnss.time import GpsTime
from surefix.recordings.files import read_events
from tests.support.rinex import assert_same_ephemeris, convbin, of_kind


def first(path, name):
    return next(e for e in of_kind(read_events(path), Ephemeris) if e.sat == sat_id(name))


def by_identity(path):
    ephemerides = of_kind(read_events(path), Ephemeris)
    return {(e.sat, e.toe, getattr(e, "message", "")): e for e in ephemerides}


@pytest.mark.parametrize(
    "name", ["formats/rinex/dlf10010.21g", "formats/rinex/p1462100.18g", "nagoya/base.nav"]
)
def test_equals_what_convbin_rewrites_as_rinex_3(data, tmp_path, name):
    ours, theirs = by_identity(data / name), by_identity(convbin(data / name, "rinex", tmp_path)[1])
    assert ours.keys() == theirs.keys()
    for key, ephemeris in ours.items():
        # convbin turns Galileo's 3.12 m into an index and back, and loses a step on the way.
        ignore = ["accuracy_m"] if system_of(ephemeris.sat) == GALILEO else []
        assert_same_ephemeris(ephemeris, theirs[key], ignore)


def test_rinex2_gps_as_printed(data):
    ionosphere, ephemeris, *_ = read_events(data / "formats/rinex/14601736.18n")
    assert ionosphere == Klobuchar(
        (0.4657e-8, 0.1490e-7, -0.5960e-7, -0.1192e-6), (81920, 98300, -65540, -524300)
    )
    assert ephemeris == KeplerEphemeris(
        sat=30, message="LNAV", toe=GpsTime.from_week(2006, 460800),
        toc=GpsTime.from_calendar(2018, 6, 22, 8), iode=34, iodc=34, health=0, accuracy_m=2.4,
        clock_bias_s=0.595785677433e-4, clock_drift=-0.454747350886e-11, clock_drift_rate_per_s=0,
        group_delay_s=(0.372529029846e-8, 0), sqrt_a=5153.72648239, eccentricity=0.350453378633e-2,
        mean_anomaly=1.03134147416, mean_motion_offset=0.514878589617e-8, perigee=-3.05065239196,
        node=0.0612411272131, node_rate=-0.851714048737e-8, inclination=0.944270389475,
        inclination_rate=0.503592405216e-10, cuc=0.450387597084e-5, cus=0.590831041336e-5,
        crc=251.90625, crs=84.59375, cic=0.260770320892e-7, cis=-0.707805156708e-7,
    )  # fmt: skip


def test_beidou_is_moved_to_the_gps_scale(data):
    ephemeris = first(data / "hongkong/hksc1180.19b", "C01")
    assert ephemeris.toe == ephemeris.toc == GpsTime.from_week(694 + 1356, 601200 + 14)
    assert ephemeris.group_delay_s == (1.420000028673e-8, -1.039999997232e-8)


def test_glonass_is_moved_from_utc_and_to_metres(data):
    ephemeris = first(data / "formats/rinex/p1462100.18g", "R22")
    assert ephemeris.toe == GpsTime.from_calendar(2018, 7, 28, 23, 45, 18)
    assert (ephemeris.frequency_channel, ephemeris.clock_bias_s) == (-3, -5.727540701628e-5)
    assert ephemeris.position_m == pytest.approx((2253991.210938, -22940267.08984, 11058101.5625))


def test_galileo_in_rinex_2_gives_no_klobuchar(data):
    events = list(read_events(data / "formats/rinex/ceda2100.18e"))
    assert {(system_of(event.sat), event.message) for event in events} == {
        (GALILEO, "INAV"),
        (GALILEO, "FNAV"),
    }


def test_rinex4_records_by_their_stated_message(data):
    events = list(read_events(data / "formats/rinex/KMS300DNK_R_20221591000_01H_MN.rnx.gz"))
    messages = Counter(getattr(event, "message", type(event).__name__) for event in events)
    assert messages == {
        "LNAV": 31, "INAV": 55, "FNAV": 53, "D1D2": 36, "GlonassEphemeris": 24, "Klobuchar": 1
    }  # fmt: skip
    assert of_kind(events, Klobuchar)[0].beta == (96256, 131072, -65536, -589824)


@pytest.mark.parametrize(("sources", "message"), [(1, "INAV"), (516, "INAV"), (258, "FNAV")])
def test_galileo_message_by_data_sources(data, tmp_path, sources, message):
    text = (data / "formats/rinex/brdc0320.16l.txt").read_text()
    (tmp_path / "nav").write_text(text.replace("5.130000000000e+02", f"{sources:.12e}"))
    assert first(tmp_path / "nav", "E02").message == message


def test_files_joined_end_to_end(data, tmp_path):
    names = "14601736.18n", "dlf10010.21g", "AMEL00NLD_R_20210010000_01D_MN.rnx"
    paths = [data / "formats/rinex" / name for name in names]
    (tmp_path / "nav").write_bytes(b"".join(path.read_bytes() for path in paths))
    assert list(read_events(tmp_path / "nav")) == [e for path in paths for e in read_events(path)]


def test_toe_across_the_end_of_the_week(data, tmp_path):
    text = (data / "formats/rinex/14601736.18n").read_text()
    text = text.replace("30 18 06 22 08 00  0.0", "30 18 06 23 23 59 44.0")
    (tmp_path / "nav").write_text(text.replace("0.460800000000D+06", "0.000000000000D+00", 1))
    assert first(tmp_path / "nav", "G30").toe == GpsTime.from_week(2007, 0)


@pytest.mark.parametrize("damage", [lambda line: "", lambda line: line.replace("D", "x")])
def test_a_damaged_record_costs_only_itself(data, tmp_path, damage):
    path = data / "formats/rinex/14601736.18n"
    lines = path.read_text().splitlines(keepends=True)
    lines[10] = damage(lines[10])
    (tmp_path / "nav").write_text("".join(lines))
    _, warning, *rest = read_events(tmp_path / "nav")
    assert (warning.reason, warning.line) == ("bad ephemeris", 9)
    assert rest == list(read_events(path))[2:]


@pytest.mark.parametrize("name", ["14601736.18n", "AMEL00NLD_R_20210010000_01D_MN.rnx"])
def test_a_file_cut_anywhere_gives_no_wrong_record(data, tmp_path, name):
    path = data / "formats/rinex" / name
    whole, content = set(read_events(path)), path.read_bytes()
    for end in range(len(content) - 250, len(content)):
        (tmp_path / "cut").write_bytes(content[:end])
        assert {e for e in read_events(tmp_path / "cut") if not isinstance(e, Skipped)} <= whole
