import csv
import io
import json
import runpy
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from surefix.errors import InputError
from surefix.formats.solution_files import FORMATS, write_records
from tests.support.bridge import parsed, vessel_record
from tests.support.needs import program, shared_path

GPX = {"": "http://www.topografix.com/GPX/1/1"}


def voyage(station="pilot-1"):
    records = [
        vessel_record(0),
        vessel_record(1, fix="none", state="unsafe"),
        vessel_record(2, fix="float"),
        vessel_record(3, fix="single", state="unsafe"),
    ]
    return [record | {"station": station} for record in records]


def written(records, format):
    out = io.BytesIO()
    write_records(iter(records), format, out)
    return out.getvalue()


def test_jsonl_holds_the_records():
    assert [json.loads(line) for line in written(voyage(), "jsonl").splitlines()] == voyage()


def test_nmea_holds_every_epoch():
    assert [gga.quality for gga in parsed(written(voyage(), "nmea"))["GGA"]] == [4, 0, 5, 0]


def test_csv_keeps_text_as_text():
    rows = list(csv.DictReader(io.StringIO(written(voyage('=1,"x"'), "csv").decode())))
    assert [row["station"] for row in rows] == ['\'=1,"x"'] * 4
    assert [row["state"] for row in rows] == ["safe", "unsafe", "safe", "unsafe"]
    assert (float(rows[0]["lat_deg"]), float(rows[0]["sigma_up_m"])) == (-33.85678912, 0.045)
    assert (rows[1]["lat_deg"], rows[1]["age_s"], rows[0]["age_s"]) == ("", "", "1.0000")


def test_gpx_breaks_the_track_where_it_is_absent_or_unsafe():
    track = ElementTree.fromstring(written(voyage("<a & b>\x00"), "gpx")).find("trk", GPX)
    assert track.findtext("name", namespaces=GPX) == "<a & b> "
    segments = track.findall("trkseg", GPX)
    assert [part.findtext("trkpt/fix", namespaces=GPX) for part in segments] == [
        "dgps",
        "dgps",
        "none",
    ]
    assert float(segments[0].find("trkpt", GPX).get("lon")) == 151.21534567


def test_the_scorer_reads_pos(tmp_path):
    path = tmp_path / "track.pos"
    path.write_bytes(written(voyage(), "pos"))
    fixes = runpy.run_path(str(shared_path("tools/score.py")))["read_fixes"](path)
    assert [fix.kind for fix in fixes] == ["fixed", "float", "single"]
    assert fixes[0].ecef_m == pytest.approx(voyage()[0]["position"]["ecef_m"], abs=1e-4)
    expected_m2 = np.array(voyage()[0]["precision"]["cov_enu_m2"])
    assert np.array(fixes[0].cov_enu_m2) == pytest.approx(expected_m2, abs=1e-7)


def test_rtklib_reads_pos(tmp_path):
    path = tmp_path / "track.pos"
    path.write_bytes(written(voyage(), "pos"))
    subprocess.run([program("pos2kml"), "-gpx", "-a", "-tu", path], check=True)
    points = ElementTree.parse(path.with_suffix(".gpx")).findall(".//{*}trkpt")
    assert [float(point.get("lat")) for point in points] == pytest.approx(
        [-33.85678912] * 3, abs=1e-8
    )
    assert points[0].findtext("{*}time").startswith("2026-06-22T03:46:22")


@pytest.mark.parametrize("format", FORMATS)
def test_each_record_is_written_before_the_next_is_made(format):
    out, sizes = io.BytesIO(), []

    def records():
        for second in range(3):
            yield vessel_record(second)
            sizes.append(out.tell())

    write_records(records(), format, out)
    assert 0 < sizes[0] < sizes[1] < sizes[2]


def test_an_unknown_format_is_named():
    with pytest.raises(InputError, match=r"'kml'.*jsonl"):
        written([], "kml")


def test_importing_is_light():
    probe = "import sys, surefix.formats.solution_files\n"
    probe += "print({'numpy', 'pynmeagps'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe]).strip() == b"set()"
