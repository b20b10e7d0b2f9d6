"""The satellites that a survey will see: from given angles, or from ephemerides."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.errors import InputError
from surefix.gnss.events import Ephemeris, GlonassEphemeris
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import SYSTEMS, sat_id, sat_name
from surefix.gnss.orbits.broadcast import POSITION, BroadcastOrbits
from surefix.gnss.orbits.health import satellite_usable
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import DAY_S, GpsTime

OLDEST_S = 14 * DAY_S
"""An ephemeris of this age is kilometres off, and still gives directions to a fraction of 1°."""
PLANNED_SYSTEMS = SYSTEMS[:5]


@dataclass(frozen=True, slots=True)
class View:
    """An entry for each satellite."""

    sat: Ints
    azimuth_rad: Vector
    elevation_rad: Vector
    glonass_channel: Vector

    @property
    def directions_enu(self) -> Matrix:
        level = np.cos(self.elevation_rad)
        east, north = level * np.sin(self.azimuth_rad), level * np.cos(self.azimuth_rad)
        return np.column_stack([east, north, np.sin(self.elevation_rad)])

    def take(self, rows: Ints | Mask) -> "View":
        angles = self.azimuth_rad[rows], self.elevation_rad[rows]
        return View(self.sat[rows], *angles, self.glonass_channel[rows])


def given_view(entries: Iterable[str]) -> View:
    """From texts such as "G17,59.9,45.7": a satellite, its azimuth and its elevation in degrees."""
    angles_deg: dict[int, tuple[float, float]] = {}
    for entry in entries:
        try:
            name, azimuth, elevation = entry.split(",")
            sat, angles = sat_id(name.strip().upper()), (float(azimuth), float(elevation))
        except ValueError:
            raise InputError(f"--sat {entry!r} is not of the form G17,AZIMUTH,ELEVATION") from None
        if sat_name(sat)[0] not in PLANNED_SYSTEMS:
            raise InputError(f"--sat {entry!r}: the systems are {', '.join(PLANNED_SYSTEMS)}")
        if not (math.isfinite(angles[0]) and 0 <= angles[1] <= 90):
            raise InputError(f"--sat {entry!r}: give degrees, with an elevation from 0 to 90")
        if sat in angles_deg:
            raise InputError(f"--sat {sat_name(sat)} is given twice")
        angles_deg[sat] = angles
    sats = sorted(angles_deg)
    azimuth_rad, elevation_rad = np.radians([angles_deg[sat] for sat in sats]).T
    return View(np.array(sats), azimuth_rad % (2 * np.pi), elevation_rad, np.zeros(len(sats)))


class Almanac:
    """Ephemerides used far beyond their life, since a plan needs only directions."""

    def __init__(self, ephemerides: Iterable[Ephemeris]) -> None:
        self._records: dict[int, list[Ephemeris]] = {}
        for record in ephemerides:
            if _describes_an_orbit(record):
                self._records.setdefault(record.sat, []).append(record)
        if not self._records:
            raise InputError("there are no ephemerides in the navigation files")

    @property
    def span(self) -> tuple[GpsTime, GpsTime]:
        """Of the bulk of the reference times. Files often hold a few far older records."""
        times = sorted(record.toe for records in self._records.values() for record in records)
        return times[len(times) // 20], times[-1 - len(times) // 20]

    def view(self, time: GpsTime, place_m: Vector) -> View:
        """Every healthy satellite, above the horizon or not."""
        nearest = (
            min(self._records[sat], key=lambda record: abs(time - record.toe))
            for sat in sorted(self._records)
        )
        recent = [record for record in nearest if abs(time - record.toe) <= OLDEST_S]
        if not recent:
            first, last = (each.iso_utc() for each in self.span)
            raise InputError(
                f"the ephemerides are from {first} to {last}, which is more than "
                f"{OLDEST_S // DAY_S} days from {time.iso_utc()}"
            )
        records = [record for record in recent if satellite_usable(record, record.health)]
        sights_m = BroadcastOrbits(records).states(time)[:, POSITION] - place_m
        east, north, up = enu_axes(place_m) @ sights_m.T
        channels = [r.frequency_channel if isinstance(r, GlonassEphemeris) else 0 for r in records]
        return View(
            np.array([record.sat for record in records], dtype=np.int64),
            np.arctan2(east, north) % (2 * np.pi),
            np.arctan2(up, np.hypot(east, north)),
            np.array(channels, dtype=float),
        )


def _describes_an_orbit(record: Ephemeris) -> bool:
    """Whether the engine would take it in."""
    navigation = Navigation()
    navigation.add(record)
    return len(navigation) > 0
