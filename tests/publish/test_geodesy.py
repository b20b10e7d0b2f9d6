import struct
import subprocess
import sys

import pytest

from surefix.errors import InputError
from surefix.formats.nmea import encode_record
from surefix.publish.geodesy import Geodesy
from tests.support.bridge import parsed, vessel_record


@pytest.fixture
def grid(tmp_path):
    """GTX from 55 N 8 E, a degree apart: 40 m, rising 1 m eastwards and 2 m northwards."""
    path = tmp_path / "a geoid.gtx"
    path.write_bytes(struct.pack(">4d2i4f", 55, 8, 1, 1, 2, 2, 40, 41, 42, 43))
    return path


def annotated(geodesy, lat_deg, lon_deg):
    record = vessel_record(place=(lat_deg, lon_deg, 50.0))
    geodesy.annotate(record)
    return record


def test_the_separation_is_interpolated_and_reaches_gga(grid):
    record = annotated(Geodesy(grid), 55.25, 8.75)
    [gga] = parsed(encode_record(record))["GGA"]
    assert (record["position"]["geoid_separation_m"], gga.sep, gga.alt) == (41.25, 41.25, 8.75)
    assert record["position"]["height_m"] == 50


def test_outside_the_grid_and_without_a_position(grid):
    assert annotated(Geodesy(grid), 10, 8.5)["position"]["geoid_separation_m"] is None
    record = vessel_record(fix="none")
    Geodesy(grid, "EPSG:25832").annotate(record)
    assert record["position"] is None


@pytest.mark.parametrize(
    ("crs", "place", "expected_m"),
    [
        ("EPSG:32632", (0, 9), (500_000, 0)),
        ("EPSG:3044", (45, 9), (500_000, 0.9996 * 4_984_944.378)),  # northing first; meridian arc
        ("EPSG:2263", (40 + 1 / 6, -74), (300_000, 0)),  # in feet; its false origin
    ],
)
def test_projection_gives_easting_and_northing_in_metres(crs, place, expected_m):
    projected = annotated(Geodesy(crs=crs), *place)["position"]["projected"]
    assert (projected["easting_m"], projected["northing_m"]) == pytest.approx(expected_m, abs=0.002)


def test_bad_choices_are_named(tmp_path):
    (tmp_path / "notes.txt").write_text("not a grid")
    for options, cause in [
        ({"geoid": tmp_path / "absent.tif"}, "not a file"),
        ({"geoid": tmp_path / "notes.txt"}, "not a geoid grid"),
        ({"crs": "EPSG:1"}, "unknown CRS"),
        ({"crs": "EPSG:4326"}, "not a projection"),
        ({"crs": "+proj=utm +zone=32 +ellps=intl"}, "datum"),
    ]:
        with pytest.raises(InputError, match=cause):
            Geodesy(**options)


def test_pyproj_is_not_imported_until_needed():
    probe = "import sys, surefix.publish.geodesy as g; g.Geodesy(); print('pyproj' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", probe]).strip() == b"False"


@pytest.mark.parametrize(
    ("crs", "place", "is_far"),
    [
        ("EPSG:25832", (52, 14.5), False),  # eastern Germany uses its western zone
        ("EPSG:25832", (35, 139), True),
        ("EPSG:32632", (-34, 9), True),
        ("EPSG:3460", (-17, -179), False),  # Fiji lies across 180 degrees
        ("EPSG:3460", (-17, 0), True),
    ],
)
def test_a_map_used_far_from_its_area_gets_a_notice(crs, place, is_far):
    notices = annotated(Geodesy(crs=crs), *place)["notices"]
    assert [notice["code"] for notice in notices] == ["outside_crs"] * is_far
