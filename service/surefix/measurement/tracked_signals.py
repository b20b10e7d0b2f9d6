"""What stays the same about an epoch's rows while the receiver tracks the same signals."""

from functools import cache
from typing import get_args

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.gnss.events import ObservationEpoch, Source
from surefix.gnss.keys import GLONASS, SAT_LIMIT, SYSTEMS, band_of, sat_name, system_of
from surefix.gnss.models.antennas import Antennas
from surefix.gnss.models.patterns import Patterns
from surefix.gnss.orbits.biases import Biases
from surefix.gnss.orbits.group_delays import group_delay_sigma_m
from surefix.gnss.orbits.health import signal_usable
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.orbits.selection import Constellation, Notice
from surefix.gnss.signals import L1_HZ, LIGHT_M_S, carrier_hz
from surefix.gnss.time import GpsTime

# What a published code bias leaves, by system. Each receiver meets its own delay on each GLONASS
# channel, and no product knows of that.
PUBLISHED_LEFT_M = np.where(np.arange(len(SYSTEMS)) == GLONASS, 1.0, 0.15)
_DISCONTINUITIES = 16  # that a stream can count
_SOURCES = get_args(Source)


class TrackedSignals:
    """The usable rows of an epoch, with their carriers, biases and antennas."""

    def __init__(
        self, epoch: ObservationEpoch, constellation: Constellation, navigation: Navigation
    ) -> None:
        self._constellation = constellation
        place = np.full(SAT_LIMIT, -1)
        place[constellation.sat] = np.arange(len(constellation.sat))
        carriers_hz = _carriers_hz(epoch, navigation)
        usable = (place[epoch.sat] >= 0) & ~np.isnan(carriers_hz)
        for sat, health in constellation.unhealthy.items():
            for row in np.flatnonzero(epoch.sat == sat):
                usable[row] &= signal_usable(sat, int(epoch.signal[row]), health)

        self.kept: Ints = np.flatnonzero(usable)
        self.sat, self.signal = epoch.sat[self.kept], epoch.signal[self.kept]
        self.sat_index: Ints = place[self.sat]
        self.carrier_hz: Vector = carriers_hz[self.kept]
        self.wavelength_m: Vector = LIGHT_M_S / self.carrier_hz
        self.iono_factor: Vector = (L1_HZ / self.carrier_hz) ** 2
        self.code_bias_m: Vector = constellation.group_delay_m[self.sat_index, band_of(self.signal)]
        known = constellation.issue[self.sat_index] >= 0
        self.code_bias_sigma_m = group_delay_sigma_m(self.sat, self.signal, known)
        self.phase_bias_m: Vector = np.zeros(len(self.kept))
        self.has_phase_bias: Mask = np.zeros(len(self.kept), dtype=np.bool_)
        self._bias_era: Ints = np.zeros(len(self.kept), dtype=np.int64)
        self.receiver: Patterns | None = None
        self.satellites: Patterns | None = None
        self.uncalibrated: Mask = np.zeros(len(constellation.sat), dtype=np.bool_)
        """By satellite: an orbit of the centre of mass, with no offset known to the antenna."""
        self.antenna_sigma_m: Vector = np.zeros(len(constellation.sat))
        self.notices: list[Notice] = []

    def use_published_biases(self, biases: Biases, time: GpsTime) -> None:
        """A satellite's codes take their biases from the product or from the ephemeris, never both.

        The two have different zeros, and the ionosphere-free code would magnify the gap. A code
        that the product lacks is therefore left out. HAS's clocks suit no biases but its own.
        """
        pairs = list(zip(self.sat.tolist(), self.signal.tolist(), strict=True))
        code_m = np.array([biases.code.bias_m(*pair, time) for pair in pairs], dtype=np.float64)
        published = np.isin(self.sat, self.sat[~np.isnan(code_m)]) | (biases.source == "has")
        self.code_bias_m[published] = code_m[published]
        self.code_bias_sigma_m[published] = PUBLISHED_LEFT_M[system_of(self.sat[published])]
        self.code_bias_sigma_m[np.isnan(self.code_bias_m)] = np.inf

        for row, pair in enumerate(pairs if biases.phase else ()):
            if span := biases.phase.find(*pair, time):
                self.phase_bias_m[row], self.has_phase_bias[row] = span.bias_m, True
                self._bias_era[row] = 1 + span.discontinuity % _DISCONTINUITIES
        self._bias_era = len(_SOURCES) * self._bias_era + _SOURCES.index(biases.source)

    def arcs(self, receivers_arcs: Ints, whole: Mask) -> Ints:
        """An arc also ends where its phase bias jumps, or the clocks come from another source."""
        eras = len(_SOURCES) * (1 + _DISCONTINUITIES)
        return 2 * (eras * receivers_arcs + self._bias_era) + whole

    def use_receiver_antenna(self, antennas: Antennas, name: str | None) -> None:
        if calibration := antennas.receiver(name or ""):
            self.receiver = Patterns.of_receiver(calibration, self.sat, self.signal)
            return
        antenna = f"the antenna {' '.join(name.split())}" if name else "an antenna of unknown type"
        self._notice(f"No calibration for {antenna}: its phase centre is taken to be its base.")

    def use_satellite_antennas(
        self, antennas: Antennas, time: GpsTime, centre_of_mass: Mask, *, warn: bool
    ) -> None:
        sats, offsets = self._constellation.sat.tolist(), bool(centre_of_mass.any())
        calibrations = [
            antennas.satellite(sat, time) if central or not offsets else None
            for sat, central in zip(sats, centre_of_mass.tolist(), strict=True)
        ]
        applied = calibrations.copy()
        self.uncalibrated = centre_of_mass & np.array([c is None for c in calibrations], np.bool_)
        guess = cache(antennas.guess_satellite)
        for index in np.flatnonzero(self.uncalibrated).tolist():
            applied[index], self.antenna_sigma_m[index] = guess(system_of(sats[index]), time)
        by_row = [applied[index] for index in self.sat_index.tolist()]
        self.satellites = Patterns.of_satellites(by_row, self.signal, offsets=offsets)
        systems = {system_of(sat) for sat, c in zip(sats, calibrations, strict=True) if c}
        for name in dict.fromkeys(
            sat_name(sat) if system_of(sat) in systems else f"system {sat_name(sat)[0]}"
            for sat in self._constellation.sat[self.uncalibrated & warn].tolist()
        ):
            self._notice(f"No satellite antenna calibration for {name}: weighted down.")

    def _notice(self, message: str) -> None:
        self.notices.append(("no_antenna_calibration", message))


def _carriers_hz(epoch: ObservationEpoch, navigation: Navigation) -> Vector:
    """The epoch's own, with GLONASS's filled in where an ephemeris has given the channel."""
    unknown = np.flatnonzero(np.isnan(epoch.carrier_hz))
    if not len(unknown):
        return epoch.carrier_hz
    sat, filled_hz = epoch.sat[unknown], epoch.carrier_hz.copy()
    channels = np.array([navigation.glonass_channel(s) for s in sat.tolist()], dtype=np.float64)
    filled_hz[unknown] = carrier_hz(sat, epoch.signal[unknown], channels)
    return filled_hz
