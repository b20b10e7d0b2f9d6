"""The satellites: where they truly are, and what they broadcast."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix
from surefix.gnss.events import Ephemeris, GlonassEphemeris
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS
from surefix.gnss.orbits.broadcast import BroadcastOrbits
from surefix.gnss.time import BEIDOU_LAG_S, SECOND_NS, GpsTime
from surefix_sim.constellations import constellation, renewed


@dataclass(frozen=True, slots=True)
class _Renewal:
    period_s: int
    lead_s: int
    """How long before its reference time an ephemeris goes on the air."""


_RENEWALS = {
    GPS: _Renewal(7200, 5400),
    GLONASS: _Renewal(1800, 900),
    GALILEO: _Renewal(1800, -60),
    BEIDOU: _Renewal(3600, 0),
    QZSS: _Renewal(3600, 1800),
}


class Sky:
    """Laid out at the start of the GPS week, so that a restarted simulator finds the same sky."""

    def __init__(self, systems: Iterable[int], start: GpsTime) -> None:
        self._origin = GpsTime.from_week(start.week, 0)
        self._by_system = {
            system: constellation(system, self._origin) for system in sorted(systems)
        }
        self._toes: dict[int, GpsTime] = {}
        self._orbits = BroadcastOrbits([])
        self.sats = np.array([ephemeris.sat for ephemeris in self.ephemerides])
        self.glonass_channels = np.array(
            [
                ephemeris.frequency_channel if isinstance(ephemeris, GlonassEphemeris) else 0.0
                for ephemeris in self.ephemerides
            ]
        )

    @property
    def ephemerides(self) -> list[Ephemeris]:
        """Those in force, in the order of `sats`. They are the truth."""
        return [ephemeris for records in self._by_system.values() for ephemeris in records]

    def advance(self, time: GpsTime) -> list[Ephemeris]:
        """Move on to `time`, and return the ephemerides that have gone on the air."""
        news: list[Ephemeris] = []
        for system, records in self._by_system.items():
            toe = self._reference_time(system, time)
            if toe != self._toes.get(system):
                self._toes[system] = toe
                records[:] = [renewed(record, toe) for record in records]
                news += records
        if news:
            self._orbits = BroadcastOrbits(self.ephemerides)
        return news

    def states(self, time: GpsTime) -> Matrix:
        return self._orbits.states(time)

    def _reference_time(self, system: int, time: GpsTime) -> GpsTime:
        """On the system's own scale: GLONASS's lie at a quarter past and to the hours of UTC."""
        renewal = _RENEWALS[system]
        offset_s = BEIDOU_LAG_S if system == BEIDOU else 0
        if system == GLONASS:
            offset_s = time.leap_seconds + 900
        count = (time.ns // SECOND_NS + renewal.lead_s - offset_s) // renewal.period_s
        return GpsTime((count * renewal.period_s + offset_s) * SECOND_NS)
