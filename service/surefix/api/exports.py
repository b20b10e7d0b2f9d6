"""A page of history as CSV or GeoJSON."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import orjson

from surefix.store.history import Page

_FORMULA_MARKS = ("=", "+", "-", "@")


def to_csv(page: Page[dict[str, Any]], fields: Sequence[str]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(fields)
    writer.writerows([_cell(item.get(field)) for field in fields] for item in page["items"])
    return text.getvalue().encode()


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe. Numbers stay numbers."""
    if isinstance(value, str) and (value[:1].isspace() or value.startswith(_FORMULA_MARKS)):
        return f"'{value}"
    return value


def to_geojson(page: Page[dict[str, Any]]) -> bytes:
    """One feature for each epoch; an epoch without a position has a null geometry."""
    features = [
        {"type": "Feature", "geometry": _point(item), "properties": item} for item in page["items"]
    ]
    return orjson.dumps({"type": "FeatureCollection", "features": features, "next": page["next"]})


def _point(item: dict[str, Any]) -> dict[str, Any] | None:
    if item["lat_deg"] is None:
        return None
    return {"type": "Point", "coordinates": [item["lon_deg"], item["lat_deg"], item["height_m"]]}
