"""`solve` on a receiver's own log, and on a long file."""

import gzip
import json
import math
import subprocess
import sys

import numpy as np
import pytest

from surefix.gnss.events import ReceiverFix
from surefix.gnss.frames import enu_axes, geodetic_to_ecef
from surefix.recordings.files import read_events
from tests.support.needs import SUREFIX
from tests.support.rinex import of_kind

# A child's peak memory starts from its parent's, so a small process stands between.
PEAK_KB = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def solved(path):
    done = subprocess.run([SUREFIX, "solve", path], capture_output=True, check=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def against_the_receiver(path):
    """Our position less NAV-PVT's in east, north and up, and the two's joint sigma."""
    fixes = {round(4 * fix.time.tow_s): fix for fix in of_kind(read_events(path), ReceiverFix)}
    differences_m, sigmas_m = [], []
    for record in solved(path):
        if fix := fixes.get(round(4 * record["gps_tow_s"])):
            place = math.radians(fix.lat_deg), math.radians(fix.lon_deg), fix.height_m
            theirs_m = geodetic_to_ecef(*place)
            differences_m.append(enu_axes(theirs_m) @ (record["position"]["ecef_m"] - theirs_m))
            stated_m = [fix.horizontal_accuracy_m] * 2 + [fix.vertical_accuracy_m]
            sigmas_m.append(np.hypot(np.diag(record["precision"]["cov_enu_m2"]) ** 0.5, stated_m))
    return np.array(differences_m), np.array(sigmas_m)


def test_a_cold_start_agrees_with_nav_pvt(data):
    path = data / "formats/ubx/16dBatt_no_interference_coldstart.ubx.gz"
    differences_m, sigmas_m = against_the_receiver(path)
    assert len(differences_m) > 540
    assert np.mean(np.abs(differences_m) < 3 * sigmas_m) > 0.98  # its GPS codes jump by 20 m
    assert np.percentile(np.hypot(*differences_m.T[:2]), 95) < 8


def test_a_moving_receiver_follows_nav_pvt(data, tmp_path):
    """This NAV-PVT is an RTK fix in its base's frame. RTKLIB too lies 8 m north-east of it."""
    (tmp_path / "first-half").write_bytes(
        (data / "formats/ubx/gnss_1730.ubx").read_bytes()[:780_000]
    )
    differences_m, _ = against_the_receiver(tmp_path / "first-half")
    offset_m = np.median(differences_m, axis=0)
    assert len(differences_m) > 250
    assert np.hypot(*offset_m[:2]) < 10
    assert np.percentile(np.hypot(*(differences_m - offset_m).T[:2]), 95) < 2.5


def test_a_log_without_nav_pvt_solves_and_stays_put(data):
    records = solved(data / "formats/ubx/pygpsdata_testobsnavdata.log")
    positions_m = np.array([record["position"]["ecef_m"] for record in records])
    assert len(positions_m) == 75
    assert np.linalg.norm(positions_m.std(axis=0)) < 10


@pytest.mark.slow
def test_ten_times_the_data_takes_about_the_same_memory(data, tmp_path):
    """The longer file is 7 MB once expanded."""
    compact = gzip.decompress(next(data.glob("esbjerg/*.crx.gz")).read_bytes())
    options = ["--nav", next(data.glob("esbjerg/*MN.rnx.gz")), "--output", tmp_path / "out"]
    peaks_mb, epochs = [], []
    for size_bytes in (250_000, 2_500_000):
        (tmp_path / "rover").write_bytes(gzip.compress(compact[:size_bytes], 1))
        command = [sys.executable, "-c", PEAK_KB, SUREFIX, "solve", tmp_path / "rover", *options]
        peaks_mb.append(int(subprocess.run(command, capture_output=True, check=True).stdout) / 1e3)
        epochs.append((tmp_path / "out").read_bytes().count(b"\n"))
    assert epochs[1] > 9 * epochs[0] > 400
    assert peaks_mb[1] - peaks_mb[0] < 6, peaks_mb
