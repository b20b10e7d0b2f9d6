"""The compiled path and our tables against pyrtcm, field by field."""

import math

import numpy as np
import pytest
from pyrtcm import RTCMReader

from surefix.formats.rtcm3 import cells, legacy, msm
from surefix.formats.rtcm3.encode import encode_msm
from surefix.formats.rtcm3.frames import crc24q
from surefix.gnss.keys import SYSTEMS, sat_name, signal_name
from tests.support.rtcm import decode, epochs_of, frames_of, message_number

MS_M = 299_792.458


def sample(data, numbers, each):
    """The first and last few messages of each type from every file."""
    paths = [*sorted((data / "formats/rtcm3").iterdir()), data / "stromlo/str1.rtcm3"]
    for path in [*paths, data / "beidou/rover.rtcm3"]:
        frames = frames_of(path.read_bytes()[:260_000])
        for number in numbers:
            found = [frame for frame in frames if message_number(frame) == number]
            yield from found[:each] + found[each:][-each:]


def unless(value, invalid):
    return math.nan if value == pytest.approx(invalid, rel=1e-9) else value


def fine_lock_ms(indicator):
    """DF407, by the rows of its table."""
    row = max(indicator // 32 - 1, 0)
    return 2**row * (indicator - 32 * row)


def plain_cells(message):
    """The plain twin of the compiled loop, on pyrtcm's fields."""
    number = int(message.identity)
    system, fine, has_rates = SYSTEMS[msm.SYSTEM_OF[number]], number % 10 >= 6, number % 2

    def get(name, index):
        return getattr(message, f"{name}_{index:02d}")

    sat_bits = [bit for bit in range(1, 65) if message.DF394 >> 64 - bit & 1]
    mask = f"{message.DF396:0{message.NSat * message.NSig}b}"
    cell_sats = [index // message.NSig + 1 for index, bit in enumerate(mask) if bit == "1"]
    for cell, sat in enumerate(cell_sats, start=1):
        prn = sat_bits[sat - 1] + (19 if system == "S" else 0)
        rough_ms = unless(get("DF397", sat), 255) + get("DF398", sat)
        code_ms = unless(get("DF405" if fine else "DF400", cell), -(2**-10))
        phase_ms = unless(get("DF406" if fine else "DF401", cell), -(2**-8))
        lock = get("DF407" if fine else "DF402", cell)
        rate_m_s = channel = math.nan
        if has_rates:
            rate_m_s = unless(get("DF399", sat), -8192) + unless(get("DF404", cell), -1.6384)
        if has_rates and system == "R" and get("DF419", sat) < 14:
            channel = get("DF419", sat) - 7
        yield (
            f"{system}{prn:02d} {get('CELLSIG', cell)}",
            [
                (rough_ms + code_ms) * MS_M,
                (rough_ms + phase_ms) * MS_M,
                rate_m_s,
                get("DF408" if fine else "DF403", cell) or math.nan,
                fine_lock_ms(lock) if fine else lock and 2 ** (lock + 4),
                get("DF420", cell),
                channel,
            ],
        )


def label(row):
    return f"{sat_name(int(row[cells.SAT]))} {signal_name(int(row[cells.SIGNAL]))}"


def check_msm(frame):
    message, payload = RTCMReader.parse(frame), frame[3:-3]
    header = msm.read_header(message_number(frame), payload)
    assert (header.station_id, header.more_follows) == (message.DF003, message.DF393)
    rows, expected = msm.read_cells(header, payload), dict(plain_cells(message))
    expected = {name: row for name, row in expected.items() if name[4].isdigit()}
    assert [label(row) for row in rows] == list(expected)
    measured = rows[:, cells.CODE_M : cells.LEVEL].ravel()
    np.testing.assert_allclose(measured, np.ravel(list(expected.values())), rtol=0, atol=1e-7)
    return len(rows)


def test_recorded_msm(data):
    assert sum(map(check_msm, sample(data, msm.SYSTEM_OF, each=3))) > 5000


@pytest.mark.parametrize("level", [4, 5, 6, 7])
def test_msm_of_our_own_making(data, level):
    content = (data / "formats/rtcm3/20221213-010900.rtcm").read_bytes()[:30_000]
    epoch = epochs_of(decode(content, None))[1]
    assert sum(map(check_msm, frames_of(encode_msm(epoch, 7, level)))) == len(epoch.sat)


def test_recorded_legacy_messages(data):
    checked = 0
    for frame in sample(data, (1004, 1012), each=3):
        message, gps = RTCMReader.parse(frame), message_number(frame) == 1004
        header = legacy.read_header(message_number(frame), frame[3:-3])
        rows = iter(legacy.LegacyReader().read_cells(header, frame[3:-3]))
        fields = (11, 12, 14, 15, 17, 18, 20) if gps else (41, 42, 44, 45, 47, 48, 50)
        for index in range(1, 1 + (message.DF006 if gps else message.DF035)):
            code, phase1, moduli, cn0_1, code2, phase2, cn0_2 = (
                getattr(message, f"DF{field:03d}_{index:02d}") for field in fields
            )
            code_m = code + moduli * MS_M * (1 if gps else 2)
            bands = [(0, phase1, cn0_1), (unless(code2, -163.84), phase2, cn0_2)]
            is_sbas = gps and getattr(message, f"DF009_{index:02d}") >= 40
            for code_offset_m, phase_m, cn0 in bands[: 1 if is_sbas else 2]:
                np.testing.assert_allclose(
                    next(rows)[[cells.CODE_M, cells.PHASE_M, cells.CN0_DBHZ]],
                    [code_m + code_offset_m, code_m + unless(phase_m, -262.144), cn0 or math.nan],
                    rtol=0,
                    atol=1e-7,
                )
                checked += 1
    assert checked > 1000


def test_recorded_station_messages(data):
    biases = set()
    for frame in sample(data, (1005, 1006, 1230), each=1):
        message, (info,) = RTCMReader.parse(frame), decode(frame)
        assert info.station_id == str(message.DF003)
        if message.identity == "1230":
            sent_m = [getattr(message, f"DF{field}", 0.0) for field in range(423, 427)]
            assert info.glonass_biases_m == pytest.approx([0 if m < -655 else m for m in sent_m])
            biases.add(round(info.glonass_biases_m[0], 2))
        else:
            assert info.arp_ecef_m == pytest.approx((message.DF025, message.DF026, message.DF027))
            height_m = getattr(message, "DF028", None)
            assert info.antenna_offset_enu_m == (None if height_m is None else (0, 0, height_m))
    assert -71.94 in biases  # Leica's; gpsd reads this field three bits early


def test_crc_has_the_published_check_value():
    assert crc24q(np.frombuffer(b"123456789", np.uint8), 0, 9) == 0xCDE703
