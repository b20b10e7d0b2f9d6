"""Nominal constellations, and ephemerides that describe each orbit exactly at any later time.

Every orbit is laid out at `origin`. An ephemeris for a later reference time continues the one
before it, so a renewal moves no satellite.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surefix.arrays import Matrix
from surefix.gnss.events import Ephemeris, GlonassEphemeris, KeplerEphemeris
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS, sat_key, system_of
from surefix.gnss.orbits.broadcast import is_beidou_geo, satellite_state
from surefix.gnss.time import BEIDOU_LAG_S, WEEK_S, GpsTime

_SYNCHRONOUS_M = 42_164_170.0
_GEO_TILT_RAD = math.radians(5.0)
_GLONASS_CHANNELS = (1, -4, 5, 6, -2, -7, 0, -1, 4, -3, 3, 2)  # antipodal satellites share one


@dataclass(frozen=True, slots=True)
class _System:
    message: Literal["LNAV", "INAV", "D1D2"]
    gm_m3_s2: float
    earth_rate_rad_s: float


_SYSTEMS = {
    GPS: _System("LNAV", 3.986005e14, 7.2921151467e-5),
    QZSS: _System("LNAV", 3.986005e14, 7.2921151467e-5),
    GALILEO: _System("INAV", 3.986004418e14, 7.2921151467e-5),
    BEIDOU: _System("D1D2", 3.986004418e14, 7.292115e-5),
}


@dataclass(frozen=True, slots=True)
class _Slot:
    """An orbit at the origin. The node is a longitude; the place is counted from the node."""

    number: int
    axis_m: float
    inclination_deg: float
    node_deg: float
    place_deg: float
    eccentricity: float = 0.001
    perigee_deg: float = 0.0


def _walker(first: int, planes: int, each: int, axis_m: float, tilt_deg: float) -> Iterator[_Slot]:
    for index in range(planes * each):
        plane, place = divmod(index, each)
        node_deg = 360 * plane / planes + 17 * first + axis_m / 1e5
        place_deg = 360 * (place + plane / planes) / each
        yield _Slot(first + index, axis_m, tilt_deg, node_deg, place_deg)


def _figure_eight(first: int, lon_deg: float, tilt_deg: float) -> Iterator[_Slot]:
    """Three synchronous satellites on one ground track."""
    for index in range(3):
        yield _Slot(first + index, _SYNCHRONOUS_M, tilt_deg, lon_deg - 120 * index, 120 * index)


_SLOTS = {
    GPS: [
        replace(slot, eccentricity=0.008, place_deg=slot.place_deg + 11 * (slot.number % 3))
        for slot in _walker(1, 6, 5, 26_559_700.0, 55.0)
    ],
    GLONASS: list(_walker(1, 3, 8, 25_508_000.0, 64.8)),
    GALILEO: list(_walker(1, 3, 8, 29_600_000.0, 56.0)),
    BEIDOU: [
        _Slot(2, _SYNCHRONOUS_M, 1.0, 20.0, 60.0),
        _Slot(3, _SYNCHRONOUS_M, 1.0, 20.0, 90.5),
        _Slot(4, _SYNCHRONOUS_M, 1.0, 20.0, 140.0),
        *_figure_eight(6, 118.0, 55.0),
        *_walker(19, 3, 8, 27_906_100.0, 55.0),
        _Slot(59, _SYNCHRONOUS_M, 1.0, 20.0, 120.0),
    ],
    QZSS: [
        replace(slot, eccentricity=0.075, perigee_deg=270.0)
        for slot in _figure_eight(2, 139.0, 41.0)
    ],
}


def constellation(system: int, origin: GpsTime) -> list[Ephemeris]:
    """A system's satellites, in order, with `origin` as their reference time."""
    if system == GLONASS:
        return [_glonass(slot, origin) for slot in _SLOTS[system]]
    return [_kepler(system, slot, origin) for slot in _SLOTS[system]]


def renewed(old: Ephemeris, toe: GpsTime) -> Ephemeris:
    """The same orbit and clock, told from another reference time."""
    span_s = toe - old.toe
    clock_bias_s = old.clock_bias_s + old.clock_drift * span_s
    if isinstance(old, GlonassEphemeris):
        state = satellite_state(old, toe)
        return replace(
            old,
            toe=toe,
            clock_bias_s=clock_bias_s,
            position_m=tuple(state.position_m.tolist()),
            velocity_m_s=tuple(state.velocity_m_s.tolist()),
        )
    system = _SYSTEMS[system_of(old.sat)]
    motion = math.sqrt(system.gm_m3_s2) / old.sqrt_a**3 + old.mean_motion_offset
    geo = is_beidou_geo(old.sat)
    node = old.node - _earth_turn_rad(old.sat, old.toe)
    node, inclination, perigee = _tilted(node, old.inclination, old.perigee, geo * _GEO_TILT_RAD)
    node += (old.node_rate - system.earth_rate_rad_s) * span_s
    node, inclination, perigee = _tilted(node, inclination, perigee, geo * -_GEO_TILT_RAD)
    issue = int(_own_tow_s(old.sat, toe)) // 720 % 240  # as correction services number BeiDou's
    return replace(
        old,
        toe=toe,
        toc=toe,
        iode=issue,
        iodc=issue,
        clock_bias_s=clock_bias_s,
        mean_anomaly=_wrapped(old.mean_anomaly + motion * span_s),
        node=_wrapped(node + _earth_turn_rad(old.sat, toe)),
        inclination=inclination + old.inclination_rate * span_s,
        perigee=_wrapped(perigee),
    )


def _kepler(system: int, slot: _Slot, origin: GpsTime) -> KeplerEphemeris:
    sat = sat_key(system, slot.number)
    geo = is_beidou_geo(sat)
    node, inclination, perigee = np.radians([slot.node_deg, slot.inclination_deg, slot.perigee_deg])
    node, inclination, perigee = _tilted(node, inclination, perigee, geo * -_GEO_TILT_RAD)
    # A GEO's elements turn from one reference time to the next, which only a pure ellipse survives.
    perturbed = 0.0 if geo else 1.0
    return KeplerEphemeris(
        sat=sat, message=_SYSTEMS[system].message, toe=origin, toc=origin, iode=0, iodc=0,
        health=0, accuracy_m=2.0, clock_bias_s=_clock_bias_s(sat), clock_drift=_clock_drift(sat),
        clock_drift_rate_per_s=0.0, group_delay_s=(0.0, 0.0), sqrt_a=math.sqrt(slot.axis_m),
        eccentricity=slot.eccentricity,
        mean_anomaly=math.radians(slot.place_deg - slot.perigee_deg),
        mean_motion_offset=2e-9 * perturbed, perigee=perigee,
        node=node + _earth_turn_rad(sat, origin), node_rate=-6e-9 * perturbed,
        inclination=inclination, inclination_rate=1e-10 * perturbed,
        cuc=-2e-6 * perturbed, cus=7e-6 * perturbed, crc=220.0 * perturbed, crs=-40.0 * perturbed,
        cic=6e-8 * perturbed, cis=-9e-8 * perturbed,
    )  # fmt: skip


def _glonass(slot: _Slot, origin: GpsTime) -> GlonassEphemeris:
    sat = sat_key(GLONASS, slot.number)
    state = satellite_state(_kepler(GPS, slot, origin), origin)
    plane, place = divmod(slot.number - 1, 8)
    return GlonassEphemeris(
        sat=sat,
        toe=origin,
        frequency_channel=_GLONASS_CHANNELS[4 * plane + place % 4],
        health=0,
        clock_bias_s=_clock_bias_s(sat),
        clock_drift=_clock_drift(sat),
        position_m=tuple(state.position_m.tolist()),
        velocity_m_s=tuple(state.velocity_m_s.tolist()),
        acceleration_m_s2=(0.0, 0.0, 0.0),
    )


def _clock_bias_s(sat: int) -> float:
    return 3e-4 * math.sin(sat)


def _clock_drift(sat: int) -> float:
    return (sat % 7 - 3) * 2.0**-40  # a whole number of every system's least bit


def _tilted(node: float, inclination: float, perigee: float, angle: float) -> tuple[float, ...]:
    """An orbit's three angles after it is turned about the x axis."""
    if angle == 0:
        return float(node), float(inclination), float(perigee)
    axes = _turn(1, 2, angle) @ _turn(0, 1, node) @ _turn(1, 2, inclination) @ _turn(0, 1, perigee)
    (_, _, x), (_, _, y), (towards_perigee, ahead, z) = axes
    return (
        math.atan2(x, -y),
        math.atan2(math.hypot(x, y), z),
        math.atan2(towards_perigee, ahead),
    )


def _turn(first: int, second: int, angle: float) -> Matrix:
    matrix = np.eye(3)
    matrix[first, first] = matrix[second, second] = math.cos(angle)
    matrix[second, first], matrix[first, second] = math.sin(angle), -math.sin(angle)
    return matrix


def _own_tow_s(sat: int, time: GpsTime) -> float:
    return (time.tow_s - (BEIDOU_LAG_S if system_of(sat) == BEIDOU else 0)) % WEEK_S


def _earth_turn_rad(sat: int, toe: GpsTime) -> float:
    """A broadcast node is counted from Greenwich as it lay at the start of the system's week."""
    return _SYSTEMS[system_of(sat)].earth_rate_rad_s * _own_tow_s(sat, toe)


def _wrapped(angle: float) -> float:
    return math.remainder(angle, 2 * math.pi)
