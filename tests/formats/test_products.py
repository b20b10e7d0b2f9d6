import gzip
import math

import numpy as np
import pytest

from surefix.errors import InputError
from surefix.formats.clk import read_clk
from surefix.formats.common import text
from surefix.formats.sp3 import read_sp3
from surefix.gnss.events import PhaseBiases
from surefix.gnss.keys import GPS, sat_id, signal_name
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import GpsTime
from surefix.recordings.files import read_events
from surefix.recordings.recording import load_products, read_antex
from tests.support.rinex import labelled, write

NANOSECOND_M = 1e-9 * LIGHT_M_S


def parsed(reader, content):
    return list(reader(text.numbered_lines([content.encode()])))


@pytest.fixture(scope="module")
def sp3a(data):
    return (data / "formats/products/emr08874.sp3").read_text()


@pytest.fixture(scope="module")
def sp3d(data):
    return gzip.decompress((data / "formats/products/Sta21114.sp3.gz").read_bytes()).decode()


def test_sp3_a(sp3a):
    [table] = parsed(read_sp3, sp3a)
    assert (table.position_m.shape, table.sat[0]) == ((96, 25, 3), sat_id("G01"))
    assert table.time_ns[0] == GpsTime.from_week(887, 345600).ns
    assert table.position_m[0, 0] == pytest.approx([15216987.064, 21732838.988, 1335487.66], 1e-15)
    assert table.clock_s[-1, -1] == pytest.approx(158.426871e-6, 1e-15)


@pytest.mark.parametrize(("scale", "ahead_s"), [("GPS", 0), ("UTC", 18), ("BDT", 14), ("TAI", -19)])
def test_sp3_d_on_each_time_scale(sp3d, scale, ahead_s):
    [table] = parsed(read_sp3, sp3d.replace("cc GPS", f"cc {scale}"))
    assert table.position_m.shape == (97, 121, 3)
    assert table.time_ns[0] == GpsTime.from_week(2111, 345600 + ahead_s).ns


def test_sp3_absent_and_flagged_values_are_nan(sp3a):
    lines = sp3a.splitlines()
    lines[23] = "P  1" + 3 * "      0.000000" + " 999999.999999"
    lines[24] = lines[24].ljust(74) + "E"
    lines[25] = lines[25].ljust(78) + "M"
    [table] = parsed(read_sp3, "\n".join(lines))
    assert np.isnan(table.position_m[0, :4, 0]).tolist() == [True, False, True, False]
    assert np.isnan(table.clock_s[0, :4]).tolist() == [True, True, False, False]


@pytest.mark.parametrize("damaged", ["", "*  1997  1 99\n", "?\n"])
def test_sp3_positions_never_land_in_another_epoch(sp3a, damaged):
    [whole] = parsed(read_sp3, sp3a)
    lines = sp3a.splitlines(keepends=True)
    lines[48] = damaged
    warning, table = parsed(read_sp3, "".join(lines))
    assert warning.line == 49
    np.testing.assert_array_equal(table.position_m, np.delete(whole.position_m, 1, axis=0))


def test_sp3_accuracies_come_from_the_header_and_predictions_count_as_worse(data, sp3a, sp3d):
    assert parsed(read_sp3, sp3a)[0].orbit_sigma_m[0, [0, 9]] == pytest.approx([0.064, 0.256])
    assert not parsed(read_sp3, sp3d)[0].orbit_sigma_m.any()
    text = next((data / "formats/ssr").glob("*.SP3")).read_text()
    [predicted], [observed] = parsed(read_sp3, text), parsed(read_sp3, text.replace("P   P", ""))
    assert predicted.clock_sigma_m.min() >= 0.45 and predicted.orbit_sigma_m.min() >= 0.05
    assert observed.clock_sigma_m[0, 0] == pytest.approx(1.025**167 * NANOSECOND_M / 1000)
    assert observed.orbit_sigma_m[0, 0] == pytest.approx(
        math.hypot(1.25**9, 1.25**7, 1.25**11) / 4000
    )


def test_sp3_cut_off(sp3a):
    *warnings, table = parsed(read_sp3, sp3a[: sp3a.rindex("426871")])
    assert [warning.reason for warning in warnings] == ["bad line", "cut off"]
    assert np.isnan(table.clock_s[-1, -1])


def test_clk_2(data):
    content = (data / "formats/products/COD20352.CLK").read_text()
    [table] = parsed(read_clk, content)
    assert (len(table.sat), table.sat[-1]) == (52, sat_id("R24"))
    assert table.time_ns[-1] == GpsTime.from_calendar(2019, 1, 8, 10).ns
    assert table.clock_s[-1, -1] == -0.175808940568e-3
    warning, cut = parsed(read_clk, content[: content.rindex("E-03")])
    assert "breaks off" in warning.detail
    assert np.isnan(cut.clock_s[-1, -1])


def test_clk_304_has_wider_columns_and_continuation_lines():
    lines = [
        f"{'3.04':<21}{'C':<21}{'M':<23}RINEX VERSION / TYPE",
        f"{'   UTC':<65}TIME SYSTEM ID",
        f"{'':<65}END OF HEADER",
        "AR BRUX00BEL 2020 06 25 00 00  0.000000  1    0.100000000000E-06",
        "AS G16       2020 06 25 00 00  0.000000  4   -0.123456789012E-03  0.100000000000E-10",
        "   -0.100000000000E-11  0.100000000000E-13",
    ]
    [table] = parsed(read_clk, "\n".join(lines))
    assert table.time_ns.tolist() == [GpsTime.from_calendar(2020, 6, 25, 0, 0, 18).ns]
    assert (table.sat.tolist(), table.clock_s.tolist()) == ([16], [[-0.123456789012e-3]])


def test_products_need_the_right_files(data):
    clk = data / "formats/products/COD20352.CLK"
    with pytest.raises(InputError, match="add --sp3"):
        load_products([], [clk])
    with pytest.raises(InputError, match="clock file, not an SP3 orbit file; give it with --clk"):
        load_products([clk], [])


def test_antex_receiver_and_satellite(data):
    antennas = read_antex(sorted(data.glob("antennas/*.atx")))
    receiver = antennas.receiver("ASH701945C_M    NONE")
    centre = receiver.bands[GPS, 1]
    assert centre.offset_m == pytest.approx((0.0006, -0.00046, 0.09124))
    assert (receiver.zenith_deg[-1], centre.by_azimuth_m.shape) == (90, (73, 19))
    assert (centre.variation_m[1], centre.by_azimuth_m[0, 1]) == pytest.approx((-24e-5, -28e-5))
    satellite = antennas.satellite(1, GpsTime.from_calendar(2000, 1, 1))
    assert satellite.name == "BLOCK IIA"
    assert satellite.bands[GPS, 2].offset_m == pytest.approx((0.279, 0, 2.25347))
    assert satellite.valid_from == GpsTime.from_calendar(1992, 11, 22)


def test_antex_leaves_out_unfinished_antennas(data):
    path, warnings = data / "formats/products/igs14_small.atx.gz", []
    assert len(read_antex([path], warnings.append)) == 4
    assert [warning.split(": ")[1] for warning in warnings] == ["line 512", "line 679"]
    with pytest.raises(InputError, match="line 512"):
        read_antex([path])


def test_relative_antex_is_refused(tmp_path):
    lines = [labelled("     1.4", "ANTEX VERSION / SYST"), labelled("R", "PCV TYPE / REFANT")]
    with pytest.raises(InputError, match="relative"):
        read_antex([write(tmp_path / "old.atx", lines)])


def bias(kind, sat, first, second, value_ns, station="", unit="ns"):
    span = "2024:001:00000 2024:002:00000"
    names = f" {kind:4} {sat[0]}063 {sat:3} {station:9} {first:4} {second:4}"
    return f"{names} {span} {unit:4} {value_ns:21.4f}      0.0100"


def biases_ns(tmp_path, *records, description=()):
    head = ["%=BIA 1.00 XYZ 2024:003:00000 XYZ 2024:001:00000 2024:002:00000 A 00000001"]
    body = ["+BIAS/SOLUTION", "*BIAS SVN_ PRN", *records, "-BIAS/SOLUTION", "%=ENDBIA"]
    [biases] = read_events(write(tmp_path / "bia", head, description, body))
    assert (biases.start, biases.end - biases.start) == (GpsTime.from_calendar(2024, 1, 1), 86400)
    return dict(zip(map(signal_name, biases.signal), biases.bias_m / NANOSECOND_M, strict=True))


def test_observable_specific_biases_of_satellite_codes(tmp_path):
    assert biases_ns(
        tmp_path,
        bias("OSB", "G01", "C1C", "", 9.5274),
        bias("OSB", "G", "C2W", "", 7.0, station="BRUX00BEL"),
    ) == pytest.approx({"1C": 9.5274})


def test_phase_biases_in_nanoseconds_or_cycles(tmp_path):
    records = bias("OSB", "G01", "L1C", "", 0.5, unit="cyc"), bias("OSB", "G01", "L2W", "", -1.0)
    assert biases_ns(tmp_path, *records) == pytest.approx({"1C": 0.5 / 1.57542, "2W": -1.0})
    assert [type(event) for event in read_events(tmp_path / "bia")] == [PhaseBiases]


def test_differential_biases_are_referred_to_the_clock(tmp_path):
    found = biases_ns(
        tmp_path,
        bias("DSB", "G01", "C1C", "C1W", -1.0),
        bias("DSB", "G01", "C1C", "C2W", -8.0),
        bias("DSB", "G01", "C2W", "C2L", 0.5),
    )
    differences = found["1C"] - found["1W"], found["1C"] - found["2W"], found["2W"] - found["2L"]
    assert differences == pytest.approx((-1.0, -8.0, 0.5))
    assert 154**2 * found["1W"] == pytest.approx(120**2 * found["2W"])


def test_the_file_may_name_the_clocks_codes(tmp_path):
    named = ["+BIAS/DESCRIPTION", " SATELLITE_CLOCK_REFERENCE_OBSERVABLES   G  C1C  C5Q"]
    found = biases_ns(tmp_path, bias("DSB", "G01", "C1C", "C5Q", 3.0), description=named)
    assert 154**2 * found["1C"] == pytest.approx(115**2 * found["5Q"])
    assert found["1C"] - found["5Q"] == pytest.approx(3.0)


def test_differences_within_one_band(tmp_path):
    found = biases_ns(tmp_path, bias("DSB", "G01", "C1C", "C1W", -1.0))
    assert found == pytest.approx({"1C": -1.0, "1W": 0.0, "2W": 0.0})
