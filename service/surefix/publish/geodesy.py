"""Geoid separation and map coordinates for a record, through PROJ and without a network."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from surefix.errors import InputError
from surefix.messages import PositionRecord, Projected

if TYPE_CHECKING:
    from pyproj import Transformer

_FAR_DEG = 5.0  # a map is often used a zone beyond its own


class Geodesy:
    """Either part is optional. Where it does not reach, its field is null."""

    def __init__(self, geoid: Path | None = None, crs: str | None = None) -> None:
        if geoid is not None or crs is not None:
            from pyproj import network

            network.set_network_enabled(False)  # type: ignore[attr-defined]
        self._geoid = None if geoid is None else _geoid_lookup(geoid)
        self._map = None if crs is None else _Map(crs)

    def annotate(self, record: PositionRecord) -> None:
        position = record["position"]
        if position is None:
            return
        if self._geoid is not None:
            *_, separation_m = self._geoid.transform(position["lon_deg"], position["lat_deg"], 0.0)
            inside = math.isfinite(separation_m)
            position["geoid_separation_m"] = round(separation_m, 4) if inside else None
        if self._map is not None:
            position["projected"] = self._map.project(
                position["lat_deg"], position["lon_deg"], position["height_m"]
            )
        if warning := self.misfit(position["lat_deg"], position["lon_deg"]):
            record["notices"].append({"code": "outside_crs", "message": warning})

    def misfit(self, lat_deg: float, lon_deg: float) -> str | None:
        """A warning, if the map is not meant for anywhere near that place."""
        return self._map.misfit(lat_deg, lon_deg) if self._map else None


def _geoid_lookup(grid: Path) -> "Transformer":
    """Adds the grid's value to a height."""
    import pyproj

    if not grid.is_file():
        raise InputError(f"the geoid grid {grid} is not a file")
    if "," in str(grid.absolute()):
        raise InputError(f"PROJ cannot read the geoid grid {grid}: its path holds a comma")
    quoted = str(grid.absolute()).replace('"', '""')
    try:
        return pyproj.Transformer.from_pipeline(f'+proj=vgridshift +grids="{quoted}" +multiplier=1')
    except pyproj.exceptions.ProjError:
        raise InputError(f"{grid} is not a geoid grid: expected GeoTIFF or GTX") from None


class _Map:
    def __init__(self, name: str) -> None:
        import pyproj

        try:
            crs = pyproj.CRS(name).to_2d()
        except pyproj.exceptions.CRSError:
            raise InputError(f"unknown CRS {name!r}: expected one such as EPSG:25832") from None
        if not crs.is_projected or any(axis.direction == "west" for axis in crs.axis_info):
            raise InputError(f"{name} ({crs.name}) is not a projection with easting and northing")
        try:
            # A ballpark transformation ignores the datum, and may be hundreds of metres off.
            self._transformer = pyproj.Transformer.from_crs(
                "EPSG:4979", crs, always_xy=True, allow_ballpark=False
            )
        except pyproj.exceptions.ProjError:
            raise InputError(f"PROJ knows no way from WGS 84 to the datum of {name}") from None
        self._name, self._area = name, crs.area_of_use
        self._unit_m = crs.axis_info[0].unit_conversion_factor

    def misfit(self, lat_deg: float, lon_deg: float) -> str | None:
        if (area := self._area) is None:
            return None
        width_deg = area.east - area.west + 360 * (area.east < area.west)
        along = (lon_deg - area.west + _FAR_DEG) % 360 <= width_deg + 2 * _FAR_DEG
        if along and area.south - _FAR_DEG <= lat_deg <= area.north + _FAR_DEG:
            return None
        return (
            f"The station is far outside the area of its crs, {self._name}, which spans latitudes "
            f"{area.south:g} to {area.north:g} and longitudes {area.west:g} to {area.east:g}"
        )

    def project(self, lat_deg: float, lon_deg: float, height_m: float) -> Projected | None:
        easting, northing, _ = self._transformer.transform(lon_deg, lat_deg, height_m)
        if not math.isfinite(easting + northing):
            return None
        return Projected(
            crs=self._name,
            easting_m=round(easting * self._unit_m, 4),
            northing_m=round(northing * self._unit_m, 4),
        )
