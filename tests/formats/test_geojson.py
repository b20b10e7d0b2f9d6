import json

import pytest

from surefix.errors import InputError
from surefix.formats.geojson import read_outline

RING = [[4.0, 52.0], [4.1, 52.0], [4.1, 52.1], [4.0, 52.0]]


def test_every_geometry_becomes_lines(tmp_path):
    geometries = [
        {"type": "Point", "coordinates": [4, 52, 7.5]},
        {"type": "MultiPoint", "coordinates": RING[:2]},
        {"type": "LineString", "coordinates": RING},
        {"type": "MultiPolygon", "coordinates": [[RING, RING], [RING]]},
    ]
    features = [
        {"type": "Feature", "geometry": None},
        {"type": "Feature", "geometry": {"type": "GeometryCollection", "geometries": geometries}},
    ]
    path = tmp_path / "outline.json"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8-sig")
    assert read_outline(path) == [
        {"closed": False, "lines": [[RING[0]]]},
        {"closed": False, "lines": [[RING[0]], [RING[1]]]},
        {"closed": False, "lines": [RING]},
        {"closed": True, "lines": [RING] * 3},
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<kml/>", "not JSON"),
        ("[1]", "expected GeoJSON"),
        ('{"type": "Point", "coordinates": [500000, 5760000]}', "in degrees"),
        ('{"type": "Polygon", "coordinates": [[4, 52]]}', "expected GeoJSON"),
        ('{"type": "FeatureCollection", "features": []}', "no geometry"),
        (" " * (2**23 + 1), "8 MiB"),
    ],
    ids=range(6),
)
def test_a_bad_outline_is_refused_with_its_cause(tmp_path, text, cause):
    (path := tmp_path / "outline.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_outline(path)
