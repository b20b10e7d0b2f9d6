"""Every recorded stream against RTKLIB's converter, run as a separate program, and gpsd's."""

import json
import re
import subprocess
from dataclasses import asdict
from functools import reduce

import numpy as np
import pytest

from surefix.gnss.events import GlonassEphemeris, KeplerEphemeris, StationInfo
from surefix.gnss.keys import system_of
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import WEEK_NS, GpsTime
from surefix.recordings.files import read_events
from tests.support.needs import program
from tests.support.rtcm import (
    decode,
    epochs_of,
    frames_of,
    message_number,
    names,
    only,
    reasons,
    with_more_following,
)

# Where a file holds no date, the day is one with the right day of the week.
FILES = {
    "1012_first.rtcm": ((2018, 6, 5), 148),
    "20221213-010900.rtcm": ((2022, 12, 13), 60),
    "GMSD7_20121014.rtcm3": ((2012, 10, 13), 257),
    "dropped-packets-STR24.rtcm3": ((2018, 7, 12), 1312),
    "geo++_TRM.rtcm": ((2018, 1, 10), 23),
    "glo_day_rollover.rtcm": ((2017, 7, 28), 7),
    "hemi.rtcm": ((2018, 6, 6), 7),
    "javad.rtcm": ((2018, 6, 5), 28),
    "jenoba-jrr32m.rtcm3": ((2018, 6, 7), 67),
    "leica.rtcm": ((2018, 1, 2), 21),
    "missing-gps.rtcm": ((2018, 6, 6), 50),
    "mixed-msm-legacy.rtcm": ((2018, 6, 7), 34),
    "piksi-5Hz.rtcm3": ((2018, 6, 5), 38),
    "rtcm3.bndm.log": ((2020, 1, 25), 33),
    "sept.rtcm": ((2018, 1, 2), 56),
    "switch-legacy-msm-legacy-msm.rtcm": ((2018, 5, 23), 422),
    "ublox-zed-f9t-rtcm3.log": ((2019, 10, 17), 26),
}


def convbin(path, time, option, output):
    start = time.calendar().strftime("%Y/%m/%d %H:%M:%S").split()
    options = ["-r", "rtcm3", "-v", "3.04", "-f", "6", "-od", "-os", "-tr", *start]
    subprocess.run(
        [program("convbin"), *options, option, output, path], check=True, capture_output=True
    )
    return output


def rinex_values(path):
    """Each printed number, by time, satellite and signal, and kind."""
    header, body = path.read_text().split("END OF HEADER")
    types, values = {}, {}
    for line in header.splitlines():
        if "OBS TYPES" in line:
            if line[0] != " ":
                system = line[0]
            types.setdefault(system, []).extend(line[6:60].split())
    for line in body.splitlines()[1:]:
        if line[0] == ">" and line[31] == "0":
            *whole, second = line[1:29].split()
            time_ms = round(GpsTime.from_calendar(*map(int, whole), float(second)).ns, -6) // 10**6
            continue
        for index, name in enumerate(types[line[0]] if re.match(r"[A-Z]\d\d ", line) else ()):
            if text := line[3 + 16 * index : 17 + 16 * index].strip():
                values[time_ms, f"{line[:3]} {name[1:]}", name[0]] = float(text)
    return values


def our_values(epochs):
    return {
        (epoch.time.ns // 10**6, name, kind): value
        for epoch in epochs
        for labels in [names(epoch)]
        for kind, column in zip(
            "CLDS",
            (epoch.code_m, epoch.phase_cycles, epoch.doppler_hz, epoch.cn0_dbhz),
            strict=True,
        )
        for name, value in zip(labels, column.tolist(), strict=True)
        if value == value
    }


# Messages that convbin dates otherwise, and by how much. It then drops the rest of each epoch, so
# it is given the two parts separately. We are right because each of these messages closes a
# sequence that the messages before it have declared to be one epoch.
MISDATED = {
    "GMSD7_20121014.rtcm3": (1127, 14_000),  # BeiDou tagged in GPS time
    "missing-gps.rtcm": (1104, -3 * 86_400_000),  # SBAS tagged with the time of day
}
# hemi.rtcm ends each epoch with its MSM and then repeats it, more coarsely, as 1004. We keep the
# MSM; convbin overwrites it.
REPEATED = {"hemi.rtcm": 1004}


def converted(frames, start, folder):
    (folder / "in.rtcm3").write_bytes(b"".join(frames))
    return rinex_values(convbin(folder / "in.rtcm3", start, "-o", folder / "out.obs"))


def convbin_values(name, frames, start, folder):
    frames = [frame for frame in frames if message_number(frame) != REPEATED.get(name)]
    if name not in MISDATED:
        return converted(frames, start, folder)
    number, error_ms = MISDATED[name]
    rest = [frame for frame in frames if message_number(frame) != number]
    last = max(map(message_number, rest), key=lambda each: each if 1070 < each < 1140 else 0)
    rest = [with_more_following(f, 0) if message_number(f) == last else f for f in rest]
    alone = converted([frame for frame in frames if message_number(frame) == number], start, folder)
    mended = {(time_ms - error_ms, *key): value for (time_ms, *key), value in alone.items()}
    return mended | converted(rest, start, folder)


@pytest.mark.parametrize("name", FILES)
def test_observations_agree_with_convbin_to_the_last_digit(data, tmp_path, name):
    day, count = FILES[name]
    content = (data / "formats/rtcm3" / name).read_bytes()
    events = decode(content, GpsTime.from_calendar(*day))
    epochs = epochs_of(events)
    assert len(epochs) == count
    assert epochs[0].time.calendar().timetuple()[:3] == day
    assert set(reasons(events)) <= {"not a frame", "cut-off frame", "unknown signal"}

    ours = our_values(epochs)
    theirs = convbin_values(name, frames_of(content), epochs[0].time, tmp_path)
    # convbin holds Doppler in single precision, which costs it up to 0.25 mHz.
    assert not [
        key
        for key in theirs.keys() & ours.keys()
        if abs(ours[key] - theirs[key]) > (0.00076 if key[2] == "D" else 0.00051)
    ]
    for time_ms, signal, kind in theirs.keys() - ours.keys():
        has_no_range = not {(time_ms, signal, "C"), (time_ms, signal, "L")} & theirs.keys()
        # convbin reads ahead for GLONASS's frequency channels; a live decoder cannot.
        waits_for_channel = (signal[0], kind) == ("R", "L") and name.startswith("dropped")
        assert has_no_range or waits_for_channel, (time_ms, signal, kind)
    # convbin loses epochs that lack their end, and some signals that come without phase. The
    # tests against pyrtcm show that these values are in the messages.
    assert len(ours.keys() - theirs.keys()) < 0.01 * len(ours)


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("eph.rtcm", (2018, 8, 3, 15)),
        ("wn-rollover2.rtcm", (2019, 4, 23, 10)),
        ("20221213-010900.rtcm", (2022, 12, 13, 1)),
    ],
)
def test_ephemerides_agree_with_convbin(data, tmp_path, name, day):
    path = data / "formats/rtcm3" / name
    kinds = KeplerEphemeris | GlonassEphemeris
    ours = {identity(each): each for each in only(kinds, decode(path.read_bytes(), None))}
    navigation = convbin(path, GpsTime.from_calendar(*day), "-n", tmp_path / "out.nav")
    theirs = only(kinds, read_events(navigation, None))
    assert {system_of(each.sat) for each in theirs} == {0, 1, 2, 3, 4}
    for expected in theirs:
        decoded = asdict(ours[identity(expected)])
        for field, value in asdict(expected).items():
            if field in ("toe", "toc"):
                assert (decoded[field]["ns"] - value["ns"]) % WEEK_NS == 0
            elif field != "message":
                assert decoded[field] == pytest.approx(value, rel=1e-11, abs=0), field
        assert abs(ours[identity(expected)].toe - GpsTime.from_calendar(*day)) < 5 * 3600


def identity(ephemeris):
    """Without the week, which convbin takes from the host's clock."""
    return ephemeris.sat, ephemeris.toe.tow_s, getattr(ephemeris, "message", None)


def test_legacy_messages_and_station_agree_with_gpsd(data):
    folder = data / "formats/rtcm3"
    events = decode((folder / "rtcm3.bndm.log").read_bytes(), None)
    lines = (folder / "rtcm3.bndm.log.chk").read_text().splitlines()
    messages = [json.loads(line) for line in lines if line.startswith("{")]
    for number, system, modulus_m in ((1004, "G", 299_792.458), (1012, "R", 599_584.916)):
        listed = [message for message in messages if message["type"] == number]
        for message, epoch in zip(listed, epochs_of(events), strict=True):
            for satellite in message["satellites"]:
                row, l1 = (
                    names(epoch).index(f"{system}{satellite['ident']:02d} 1C"),
                    satellite["L1"],
                )
                code_m = l1["prange"] + l1["amb"] * modulus_m
                phase_m = epoch.phase_cycles[row] * LIGHT_M_S / epoch.carrier_hz[row]
                np.testing.assert_allclose(
                    [epoch.code_m[row], phase_m, epoch.cn0_dbhz[row]],
                    [code_m, code_m + l1["delta"], l1["CNR"]],
                    rtol=0,
                    atol=1e-6,
                )
    station = reduce(StationInfo.updated, only(StationInfo, events))
    stated = {key: value for message in messages for key, value in message.items()}
    assert station.arp_ecef_m == pytest.approx([stated[axis] for axis in "xyz"], abs=1e-6)
    assert (station.antenna, station.receiver) == (stated["desc"], stated["receiver"])
