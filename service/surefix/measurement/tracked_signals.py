"""What stays the same about an epoch's rows while the receiver tracks the same signals."""

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.gnss.antennas import Antennas
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.group_delays import group_delay_sigma_m
from surefix.gnss.health import signal_usable
from surefix.gnss.keys import SAT_LIMIT, band_of, sat_name, system_of
from surefix.gnss.navigation import Navigation
from surefix.gnss.orbits import Constellation, Notice
from surefix.gnss.patterns import Patterns
from surefix.gnss.signals import L1_HZ, LIGHT_M_S, carrier_hz
from surefix.gnss.ssr import BiasStore
from surefix.gnss.time import GpsTime

_PUBLISHED_BIAS_SIGMA_M = 0.1


class TrackedSignals:
    """The usable rows of an epoch, with their carriers, code biases and antennas."""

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
        self.receiver: Patterns | None = None
        self.satellites: Patterns | None = None
        self.uncalibrated: Mask = np.zeros(len(constellation.sat), dtype=np.bool_)
        """By satellite: an orbit of the centre of mass, with no offset known to the antenna."""
        self.notices: list[Notice] = []

    def use_published_biases(self, biases: BiasStore, time: GpsTime) -> None:
        pairs = zip(self.sat.tolist(), self.signal.tolist(), strict=True)
        for row, (sat, signal) in enumerate(pairs):
            if (bias_m := biases.bias_m(sat, signal, time)) is not None:
                self.code_bias_m[row] = bias_m
                self.code_bias_sigma_m[row] = _PUBLISHED_BIAS_SIGMA_M

    def use_receiver_antenna(self, antennas: Antennas, name: str | None) -> None:
        if calibration := antennas.receiver(name or ""):
            self.receiver = Patterns.of_receiver(calibration, self.sat, self.signal)
            return
        antenna = f"the antenna {' '.join(name.split())}" if name else "an antenna of unknown type"
        self._notice(f"No calibration for {antenna}: its phase centre is taken to be its base.")

    def use_satellite_antennas(self, antennas: Antennas, time: GpsTime, *, warn: bool) -> None:
        sats, from_products = self._constellation.sat.tolist(), self._constellation.from_products
        offsets = bool(from_products.any())
        calibrations = [
            antennas.satellite(sat, time) if product or not offsets else None
            for sat, product in zip(sats, from_products.tolist(), strict=True)
        ]
        by_row = [calibrations[index] for index in self.sat_index.tolist()]
        self.satellites = Patterns.of_satellites(by_row, self.signal, offsets=offsets)
        self.uncalibrated = from_products & np.array([c is None for c in calibrations], np.bool_)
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
