"""Broadcast ephemerides that are a little wrong, and the state-space corrections that mend them."""

from dataclasses import replace

import numpy as np

from surefix.arrays import Matrix
from surefix.formats.rtcm3.encode import encode_ephemeris
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import Ephemeris, GlonassEphemeris, KeplerEphemeris, SsrClocks, SsrOrbits
from surefix.gnss.keys import system_of
from surefix.gnss.orbits.broadcast import CLOCK, POSITION, VELOCITY, BroadcastOrbits
from surefix.gnss.orbits.navigation import issue_of
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import SECOND_NS, GpsTime
from surefix_sim.sky import Sky

_INTERVAL_S = 5


class ImperfectBroadcast:
    def __init__(self, sky: Sky, sigma_m: float, random: np.random.Generator) -> None:
        self._sky, self._sigma_m, self._random = sky, sigma_m, random
        self._on_air: dict[int, Ephemeris] = {}
        self._orbits = BroadcastOrbits([])
        self._slot = 0

    def spoil(self, exact: list[Ephemeris], time: GpsTime) -> list[Ephemeris]:
        """New ephemerides as they are broadcast: in error, and rounded as RTCM 3 rounds them."""
        if not exact:
            return []
        frames = b"".join(encode_ephemeris(self._in_error(record)) for record in exact)
        decoder = StreamDecoder(time)
        events = decoder.feed(frames) + decoder.flush()
        news = [e for e in events if isinstance(e, KeplerEphemeris | GlonassEphemeris)]
        self._on_air |= {record.sat: record for record in news}
        self._orbits = BroadcastOrbits([self._on_air[sat] for sat in self._sky.sats.tolist()])
        return news

    def corrections(self, time: GpsTime) -> list[SsrOrbits | SsrClocks]:
        """A pair for each system, once in every interval."""
        slot = time.ns // (_INTERVAL_S * SECOND_NS)
        if slot == self._slot:
            return []
        self._slot = slot
        begin = GpsTime(slot * _INTERVAL_S * SECOND_NS)
        first_m, last_m = self._errors_m(begin), self._errors_m(begin + _INTERVAL_S)
        middle_m, rate_m_s = (first_m + last_m) / 2, (last_m - first_m) / _INTERVAL_S
        clocks_m = -np.column_stack([middle_m[:, 3], rate_m_s[:, 3], np.zeros(len(middle_m))])
        sats = self._sky.sats
        issues = np.array([issue_of(self._on_air[sat]) for sat in sats.tolist()])
        messages: list[SsrOrbits | SsrClocks] = []
        for system in np.unique(system_of(sats)):
            rows = system_of(sats) == system
            head = (begin, float(_INTERVAL_S), 0, sats[rows])
            messages.append(SsrOrbits(*head, issues[rows], middle_m[rows, :3], rate_m_s[rows, :3]))
            messages.append(SsrClocks(*head, clocks_m[rows]))
        return messages

    def _errors_m(self, time: GpsTime) -> Matrix:
        """Broadcast less true: radial, along track, across track, and the clock."""
        broadcast = self._orbits.states(time)
        errors = broadcast - self._sky.states(time)
        along = _units(broadcast[:, VELOCITY])
        across = _units(np.cross(broadcast[:, POSITION], along))
        axes = (np.cross(along, across), along, across)
        parts_m = [np.sum(errors[:, POSITION] * axis, axis=1) for axis in axes]
        return np.column_stack([*parts_m, errors[:, CLOCK] * LIGHT_M_S])

    def _in_error(self, exact: Ephemeris) -> Ephemeris:
        clock_m, *orbit_m = self._random.normal(0.0, self._sigma_m, 4).tolist()
        clock_bias_s = exact.clock_bias_s + clock_m / LIGHT_M_S
        if isinstance(exact, GlonassEphemeris):
            position_m = tuple(np.add(exact.position_m, orbit_m).tolist())
            return replace(exact, clock_bias_s=clock_bias_s, position_m=position_m)
        return replace(
            exact,
            clock_bias_s=clock_bias_s,
            crs=exact.crs + orbit_m[0],
            mean_anomaly=exact.mean_anomaly + orbit_m[1] / exact.sqrt_a**2,
            inclination=exact.inclination + orbit_m[2] / exact.sqrt_a**2,
        )


def _units(vectors: Matrix) -> Matrix:
    units: Matrix = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return units
