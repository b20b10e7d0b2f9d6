"""Antenna calibrations, as ANTEX gives them, and the choice of one for a signal."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.gnss.events import Xyz
from surefix.gnss.keys import GPS, sat_key, signal_key, system_of
from surefix.gnss.signals import carrier_hz
from surefix.gnss.time import GpsTime

UNCALIBRATED_M = 0.1
"""Antenna offsets of up to 0.5 m across and 2.5 m along the boresight, seen up to 14° off it,
change a range by about this much over a pass."""
_SEEN_OVER_A_PASS = np.array([0.24, 0.24, 0.03])  # the sine of 14°, and one less its cosine
_LEAST_DOUBT_M, _FEWEST_ALIKE = 0.02, 5


@dataclass(frozen=True, slots=True, eq=False)
class PhaseCentre:
    """One antenna on one band."""

    offset_m: Xyz
    """As in ANTEX: north, east, up from a receiver's reference point; a satellite's x, y, z."""
    variation_m: Vector
    """At each of the calibration's zenith (or nadir) angles, averaged over azimuth."""
    by_azimuth_m: Matrix | None = None
    """(azimuths, zenith angles), with azimuths evenly from 0° to 360°, both included."""


@dataclass(frozen=True, slots=True, eq=False)
class Calibration:
    name: str
    """A receiver antenna's type and radome, or a satellite's block."""
    zenith_deg: Vector
    """Evenly spaced. For a satellite these are nadir angles."""
    bands: Mapping[tuple[int, int], PhaseCentre]
    """By system and RINEX band: ANTEX's G01 is (GPS, 1)."""
    sat: int | None = None
    valid_from: GpsTime | None = None
    valid_until: GpsTime | None = None

    def band(self, system: int, band: int) -> PhaseCentre:
        """That band's calibration, else that of the band nearest in frequency."""
        if (system, band) in self.bands:
            return self.bands[system, band]
        wanted_hz = _nominal_hz(system, band)
        return self.bands[min(self.bands, key=lambda key: abs(_nominal_hz(*key) - wanted_hz))]

    def valid_at(self, time: GpsTime) -> bool:
        return (self.valid_from or time) <= time <= (self.valid_until or time)


_IDEAL = Calibration(
    "NULLANTENNA", np.array([0.0, 90.0]), {(GPS, 1): PhaseCentre((0.0, 0.0, 0.0), np.zeros(2))}
)


class Antennas:
    """Calibrations from any number of files. Where two describe one antenna, the first counts."""

    def __init__(self, calibrations: Iterable[Calibration] = ()) -> None:
        self._receivers: dict[tuple[str, str], Calibration] = {}
        self._satellites: dict[int, list[Calibration]] = {}
        for calibration in calibrations:
            self.add(calibration)

    def __len__(self) -> int:
        return len(self._receivers) + sum(map(len, self._satellites.values()))

    def add(self, calibration: Calibration) -> None:
        if not calibration.bands:
            return
        if calibration.sat is None:
            self._receivers.setdefault(type_and_radome(calibration.name), calibration)
        else:
            self._satellites.setdefault(calibration.sat, []).append(calibration)

    def calibrations(self) -> list[Calibration]:
        satellites = [each for some in self._satellites.values() for each in some]
        return [*self._receivers.values(), *satellites]

    def receiver(self, name: str) -> Calibration | None:
        """By type and radome. An uncalibrated radome counts as none, as is the IGS's practice."""
        if is_null_antenna(name):
            return _IDEAL
        model, radome = type_and_radome(name)
        return self._receivers.get((model, radome)) or self._receivers.get((model, "NONE"))

    def satellite(self, sat: int, time: GpsTime) -> Calibration | None:
        """The antenna of the spacecraft that bore this number at that time."""
        return next((c for c in self._satellites.get(sat, ()) if c.valid_at(time)), None)

    def guess_satellite(self, system: int, time: GpsTime) -> tuple[Calibration | None, float]:
        """For a spacecraft that these calibrations lack: the system's newest antenna, and the
        sigma of a range, from how much the system's other antennas differ from that one."""
        sats = [sat for sat in self._satellites if system_of(sat) == system]
        flying = [each for sat in sats if (each := self.satellite(sat, time))]
        newest = max(flying, key=lambda each: each.valid_from or GpsTime(0), default=None)
        if newest is None or len(flying) < _FEWEST_ALIKE:
            return newest, UNCALIBRATED_M
        offsets_m = np.array([each.band(system, 1).offset_m for each in flying])
        apart_m = (offsets_m - newest.band(system, 1).offset_m) * _SEEN_OVER_A_PASS
        sigma_m = np.linalg.norm(apart_m) / math.sqrt(len(flying))
        return newest, float(np.clip(sigma_m, _LEAST_DOUBT_M, UNCALIBRATED_M))


@lru_cache(maxsize=256)
def type_and_radome(name: str) -> tuple[str, str]:
    """An IGS antenna name, however it is spaced."""
    words = name.upper().split()
    if len(words) > 1 and len(words[-1]) == 4:
        return " ".join(words[:-1]), words[-1]
    return " ".join(words), "NONE"


def is_null_antenna(name: str) -> bool:
    """Networks give such names as ADVNULLANTENNA to data that they have already calibrated."""
    return type_and_radome(name)[0].endswith(_IDEAL.name)


@cache
def _nominal_hz(system: int, band: int) -> float:
    frequency_hz = carrier_hz(
        np.array([sat_key(system, 0)]), np.array([signal_key(band)]), np.zeros(1)
    )[0]
    return 0.0 if math.isnan(frequency_hz) else float(frequency_hz)
