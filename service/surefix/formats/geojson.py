"""The user's GeoJSON outline, reduced to the lines that the bridge view draws."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import orjson
from typing_extensions import TypedDict

from surefix.errors import InputError

MAX_BYTES = 8 * 2**20

_DEPTHS = {
    "Point": 0,
    "MultiPoint": 1,
    "LineString": 1,
    "MultiLineString": 2,
    "Polygon": 2,
    "MultiPolygon": 3,
}
_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


class Shape(TypedDict):
    """A polygon's rings, or lines, or points as lines of one position. Longitude comes first."""

    closed: bool
    lines: list[list[list[float]]]


def read_outline(path: Path) -> list[Shape]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: an outline may take up to {MAX_BYTES // 2**20} MiB")
        shapes = list(_shapes(orjson.loads(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except orjson.JSONDecodeError as error:
        raise InputError(f"{path}: it is not JSON in UTF-8: {error}") from None
    except (LookupError, TypeError, ValueError, RecursionError):
        raise InputError(
            f"{path}: expected GeoJSON, with each position as [longitude, latitude] in degrees"
        ) from None
    if not shapes:
        raise InputError(f"{path}: it holds no geometry")
    return shapes


def _shapes(item: Any) -> Iterator[Shape]:
    if item is None:  # a feature that has no place
        return
    kind = item["type"]
    if kind == "Feature":
        yield from _shapes(item["geometry"])
    elif kind in _MEMBERS:
        for member in item[_MEMBERS[kind]]:
            yield from _shapes(member)
    else:
        lines = list(_lines(item["coordinates"], _DEPTHS[kind]))
        if kind == "MultiPoint":
            lines = [[point] for point in lines[0]]
        yield Shape(closed=kind.endswith("Polygon"), lines=lines)


def _lines(coordinates: Any, depth: int) -> Iterator[list[list[float]]]:
    if depth > 1:
        for part in coordinates:
            yield from _lines(part, depth - 1)
    else:
        yield [_position(each) for each in (coordinates if depth else [coordinates])]


def _position(position: Any) -> list[float]:
    lon_deg, lat_deg = position[:2]
    if not (abs(lon_deg) <= 360 and abs(lat_deg) <= 90):
        raise ValueError
    return [float(lon_deg), float(lat_deg)]
