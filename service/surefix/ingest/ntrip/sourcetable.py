"""A caster's list of streams."""

import math
import re
from dataclasses import dataclass

_EARTH_RADIUS_KM = 6371.0
_MAX_FIELD = 200
_FIELDS = 18
_SEPARATOR = re.compile(r'(?<!");|;(?!")')  # a semicolon in quotes is part of its field


@dataclass(frozen=True, slots=True)
class Mountpoint:
    """One STR line. Its text is printable: control characters are replaced."""

    name: str
    place: str
    format: str
    messages: str
    systems: str
    country: str
    lat_deg: float | None
    lon_deg: float | None
    needs_gga: bool
    needs_login: bool

    def distance_km(self, lat_deg: float, lon_deg: float) -> float | None:
        """Along a great circle, by the haversine formula."""
        if self.lat_deg is None or self.lon_deg is None:
            return None
        here, there = math.radians(lat_deg), math.radians(self.lat_deg)
        across = math.sin(math.radians(self.lon_deg - lon_deg) / 2) ** 2
        haversine = math.sin((there - here) / 2) ** 2 + math.cos(here) * math.cos(there) * across
        return 2 * _EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))


def parse_sourcetable(table: bytes) -> list[Mountpoint]:
    """Casters are careless with these lines, so a missing or malformed field is merely unknown."""
    rows = (
        _SEPARATOR.split(_decode(line), _FIELDS)
        for line in table.splitlines()
        if line.startswith(b"STR;")
    )
    return [_mountpoint(row) for row in rows if row[1].strip()]


def _decode(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


def _mountpoint(row: list[str]) -> Mountpoint:
    field = [_printable(text) for text in row] + [""] * _FIELDS
    lat_deg, lon_deg = _degrees(field[9], 90), _degrees(field[10], 360)
    # 0, 0 is what casters write for a network, or for a place that nobody entered.
    located = lat_deg is not None and lon_deg is not None and (lat_deg, lon_deg) != (0, 0)
    return Mountpoint(
        name=field[1],
        place=field[2],
        format=field[3],
        messages=field[4],
        systems=field[6],
        country=field[8],
        lat_deg=lat_deg if located else None,
        lon_deg=lon_deg if located else None,
        needs_gga=field[11] == "1",
        needs_login=field[15][:1] in ("B", "D") and "N" not in field[15],
    )


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text.strip()[:_MAX_FIELD])


def _degrees(text: str, limit: float) -> float | None:
    """Between -180 and 180, though some casters count longitude to 360."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return round(math.remainder(value, 360), 9) if abs(value) <= limit else None
