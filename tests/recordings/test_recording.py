import datetime
import os

import numpy as np
import pytest

from surefix.errors import InputError
from surefix.gnss.events import StationInfo
from surefix.gnss.keys import GLONASS, system_of
from surefix.recordings.recording import Inputs, load
from tests.support.rinex import START, epoch3, header, labelled, types3, values, write

G01 = "G01" + values(20e6)
STROMLO_DAY = datetime.date(2018, 7, 14)


@pytest.fixture
def pair(data, tmp_path):
    def recording(rover_s, base_s, warn=pytest.fail):
        paths = [
            write(
                tmp_path / name,
                header(types3("G", "C1C")),
                *(s if isinstance(s, list) else epoch3(s, G01) for s in seconds),
            )
            for name, seconds in (("rover", rover_s), ("base", base_s))
        ]
        return load(Inputs(*paths, nav=(data / "nagoya/base.nav",)), warn)

    return recording


def base_seconds(steps):
    return [step.base and step.base.time - START for step in steps]


def test_each_rover_epoch_gets_the_nearest_base_epoch(pair):
    recording = pair([0, 4, 6, 10, 99], [1, 10, 20])
    assert base_seconds(recording.steps()) == [1, 1, 10, 10, 20]
    assert recording.progress() == 1


def test_an_age_holds_the_base_back(pair):
    recording = pair(range(8), [0, 2, 4, 6])
    assert base_seconds(recording.steps(age_s=3)) == [None, None, None, 0, 0, 2, 2, 4]


def test_news_comes_with_the_first_epoch_that_it_describes(pair):
    moved = [f">{'':30}3  1", labelled("NEW", "MARKER NAME")]
    steps = list(pair([0, moved, 1, 2], [0, 1, moved, 2]).steps())
    assert [step.rover_news for step in steps] == [[], [StationInfo("NEW")], []]
    assert [step.base_news for step in steps] == [[], [], [StationInfo("NEW")]]


def test_warnings_are_given_once_and_are_bounded(pair):
    warnings = []
    recording = pair([0, *[["> nonsense"]] * 25, 1], [0], warnings.append)
    assert len([*recording.steps(), *recording.steps()]) == 4
    assert len(warnings) == 11
    assert "rover: line 6: bad epoch" in warnings[0]
    assert warnings[-1].endswith("25 times in all")


@pytest.mark.parametrize(("rover_s", "base_s"), [([0, 1], [600, 601]), ([600, 601], [0, 1])])
def test_no_overlap(pair, rover_s, base_s):
    with pytest.raises(InputError, match=r"do not overlap.*08:19:43.*08:29:42"):
        pair(rover_s, base_s)


def test_ephemerides_of_either_stream_are_collected_first(data):
    rover, base = data / "stromlo/str2.rtcm3", data / "stromlo/str1.rtcm3"
    recording = load(Inputs(rover, base, date=STROMLO_DAY), print)
    assert len(recording.navigation.sats) > 25
    assert recording.base.antenna == "ASH701945C_M    NONE"
    assert recording.rover.arp_ecef_m != recording.base.arp_ecef_m
    first = next(recording.steps()).rover
    assert first.time == recording.start
    assert np.isfinite(first.phase_cycles[system_of(first.sat) == GLONASS]).any()  # in MSM4


def test_the_rover_gives_rtcm2_its_hour(data, tmp_path):
    rover = write(tmp_path / "rover", header(types3("G", "C1C")), epoch3(0, G01), epoch3(500, G01))
    inputs = Inputs(rover, data / "formats/rtcm2/naujoks-rtcm2.log", (data / "nagoya/base.nav",))
    _, step = load(inputs, print).steps()
    assert step.corrections
    assert all(0 < step.rover.time - each.time < 70 for each in step.corrections)


@pytest.mark.parametrize(
    ("rover", "options", "message"),
    [
        ("nagoya/base.nav", {}, "is a RINEX navigation file, not .* give it with --nav"),
        ("nagoya/rover.obs.gz", {}, "no ephemerides in the input"),
        ("nagoya/rover.obs.gz", {"nav": "nagoya/base.obs.gz"}, "is a RINEX observation file"),
        ("nagoya/rover.obs.gz", {"nav": "fujisawa/SEPT078M.21P"}, "no ephemerides or orbits cover"),
        ("nagoya/rover.obs.gz", {"sp3": "formats/products/emr08874.sp3"}, "or orbits cover"),
        ("nagoya/rover.obs.gz", {"bias": "cases.toml"}, "is not a Bias-SINEX file"),
        ("formats/rtcm3/eph.rtcm", {}, "holds no observations"),
        ("formats/rtcm3/hemi.rtcm", {}, "--date YYYY-MM-DD"),
    ],
)
def test_files_that_do_not_go_together(data, rover, options, message):
    named = {option: (data / name,) for option, name in options.items()}
    with pytest.raises(InputError, match=message):
        load(Inputs(data / rover, **named), print)


def test_a_date_that_the_stream_contradicts(data):
    inputs, warnings = Inputs(data / "stromlo/str1.rtcm3", date=datetime.date(2018, 7, 28)), []
    assert load(inputs, warnings.append).start.iso_utc() == "2018-07-14T23:50:00.000Z"
    assert "own date is used" in warnings[0]


def test_a_pipe_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a pipe"):
        load(Inputs(tmp_path / "pipe"), print)
