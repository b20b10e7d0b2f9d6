"""A base that sends only the oldest messages, through the whole of `solve`."""

import json
import subprocess

import numpy as np
import pytest

from surefix.formats.rtcm3.encode import encode_station
from surefix.formats.rtcm3.legacy import CODE_UNIT_M, MODULUS_M, PHASE_UNIT_M
from surefix.gnss.events import StationInfo
from surefix.gnss.keys import GPS
from surefix.gnss.signals import LIGHT_M_S
from tests.support.needs import SUREFIX
from tests.support.rtcm import decode, epochs_of, legacy_frame, names, only

STR1_M = (-4467102.3033, 2683039.5287, -3666949.9797)


def as_legacy(number, epoch):
    rows = {name: row for row, name in enumerate(names(epoch))}
    phase_m = epoch.phase_cycles * LIGHT_M_S / epoch.carrier_hz
    satellites = []
    for prn in range(1, 33):
        l1, l2 = rows.get(f"G{prn:02d} 1C"), rows.get(f"G{prn:02d} 2W")
        if None in (l1, l2) or np.isnan(phase_m[[l1, l2]] + epoch.code_m[[l1, l2]]).any():
            continue
        moduli, rest_m = divmod(epoch.code_m[l1], MODULUS_M[GPS])
        code = round(rest_m / CODE_UNIT_M)
        code_m = moduli * MODULUS_M[GPS] + code * CODE_UNIT_M
        satellites.append(
            {"id": prn, "code": code, "moduli": moduli, "mode2": 3, "lock1": 127, "lock2": 127}
            | {"code2": (epoch.code_m[l2] - code_m) / CODE_UNIT_M}
            | {"phase1": (phase_m[l1] - code_m) / PHASE_UNIT_M}
            | {"phase2": (phase_m[l2] - code_m) / PHASE_UNIT_M}
        )
    return legacy_frame(number, epoch.time, satellites)


@pytest.mark.parametrize("number", [1003, 1004])
def test_rtk_fixes_on_a_legacy_base(data, tmp_path, number):
    rover, base = tmp_path / "rover.rtcm3", tmp_path / "base.rtcm3"
    rover.write_bytes((data / "stromlo/str1.rtcm3").read_bytes()[:100_000])
    events = decode((data / "stromlo/str2.rtcm3").read_bytes()[:80_000], None)
    position = next(info for info in only(StationInfo, events) if info.arp_ecef_m)
    messages = [as_legacy(number, epoch) for epoch in epochs_of(events)]
    base.write_bytes(encode_station(position) + b"".join(messages))

    options = ["--base", base, "--nav", data / "stromlo/str2.rtcm3", "--mode", "rtk"]
    done = subprocess.run([SUREFIX, "solve", rover, *options], check=True, capture_output=True)
    last = json.loads(done.stdout.splitlines()[-2])
    assert last["fix"] == "fixed"
    assert last["position"]["ecef_m"] == pytest.approx(STR1_M, abs=0.05)
