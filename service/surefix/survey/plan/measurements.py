"""The measurements that a planned survey would give, if they had no errors."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surefix.arrays import Mask, Vector
from surefix.engine.settings import Mode
from surefix.errors import InputError
from surefix.gnss.keys import SYSTEMS, band_of, sat_id, signal_id, system_of
from surefix.gnss.models import atmosphere
from surefix.gnss.orbits.group_delays import group_delay_sigma_m
from surefix.gnss.signals import L1_HZ, LIGHT_M_S, carrier_hz
from surefix.gnss.time import GpsTime
from surefix.measurement.differencing import Measurements, measure
from surefix.measurement.range_model import Reduced
from surefix.survey.plan.sky import View

SIGNALS = {
    "G": ("1C", "2W", "5Q"),
    "R": ("1C", "2C"),
    "E": ("1C", "5Q", "7Q"),
    "C": ("2I", "6I", "5P"),
    "J": ("1C", "2L", "5Q"),
}
_BROADCAST_M, _PRECISE_M = 0.6, 0.02  # of an orbit and clock
_EARTH_RADIUS_M, _RANGE_M = 6.371e6, 2.3e7  # the second is typical of a satellite
_MID_LATITUDE = np.radians(45.0), 0.0, 0.0  # mapping functions hardly depend on the place


@dataclass(frozen=True, slots=True)
class Equipment:
    mode: Mode
    bands: int
    """How many of each system's `SIGNALS` are tracked."""
    baseline_m: float
    antennas: Literal["alike", "calibrated", "unknown"]
    excluded: tuple[str, ...]
    """Satellites, such as "G21", or one band of them, such as "G21:2"."""

    def __post_init__(self) -> None:
        for name in self.excluded:
            if not re.fullmatch(r"[GRECJ][0-9][0-9](:[1-9])?", name):
                raise InputError(f"--exclude {name!r} is not a satellite (G21) or a band (G21:2)")

    @property
    def relative(self) -> bool:
        return self.mode in ("rtk", "dgnss")


def planned_rows(view: View, equipment: Equipment) -> Measurements:
    """The axes are east, north and up, and so are the filter's position states."""
    sky = _reduced(view, equipment)
    measurements = measure(
        sky,
        sky if equipment.relative else None,
        np.zeros(3),
        np.eye(3),
        np.ones(len(view.sat), dtype=bool),
        with_phase=equipment.mode in ("rtk", "ppp"),
    )
    if equipment.relative:
        baseline_m = np.array([equipment.baseline_m, 0.0, 0.0])
        gap = sky.iono_mapping - _iono_mapping_to_the_west(view, equipment.baseline_m)
        measurements = replace(
            measurements, baseline_m=baseline_m, obliquity_gap=gap, antennas=equipment.antennas
        )
    return measurements.take(_included(measurements, equipment.excluded))


def _iono_mapping_to_the_west(view: View, distance_m: float) -> Vector:
    """There the horizon is tilted, and the satellite is seen from another side."""
    turn_rad = distance_m * (1 / _EARTH_RADIUS_M + np.sin(view.elevation_rad) / _RANGE_M)
    angles = view.azimuth_rad, view.elevation_rad - turn_rad * np.sin(view.azimuth_rad)
    delays = atmosphere.slant_delays(GpsTime(0), _MID_LATITUDE, *angles, None)
    mapping: Vector = delays[atmosphere.IONO_MAPPING]
    return mapping


def _included(measurements: Measurements, excluded: tuple[str, ...]) -> Mask:
    included = np.ones(len(measurements.signal), dtype=bool)
    for name, _, band in (each.partition(":") for each in excluded):
        on_band = band_of(measurements.signal) == int(band) if band else True
        included &= ~((measurements.sat == sat_id(name)) & on_band)
    return included


def _reduced(view: View, equipment: Equipment) -> Reduced:
    pairs = [
        (index, signal)
        for index, sat in enumerate(view.sat)
        for signal in sorted(map(signal_id, SIGNALS[SYSTEMS[system_of(sat)]][: equipment.bands]))
    ]
    index, signal = np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy()
    hertz = carrier_hz(view.sat[index], signal, view.glonass_channel[index])
    angles = view.azimuth_rad, view.elevation_rad
    delays = atmosphere.slant_delays(GpsTime(0), _MID_LATITUDE, *angles, None)
    by_row, by_sat = np.zeros(len(index)), np.zeros(len(view.sat))
    return Reduced(
        sat=view.sat[index],
        signal=signal,
        sat_index=index,
        carrier_hz=hertz,
        wavelength_m=LIGHT_M_S / hertz,
        iono_factor=(L1_HZ / hertz) ** 2,
        cn0_dbhz=by_row + np.nan,
        arc=np.zeros(len(index), dtype=np.int64),
        half_cycle=np.zeros(len(index), dtype=bool),
        code_m=by_row,
        phase_m=by_row,
        range_rate_m_s=by_row + np.nan,
        code_bias_m=by_row,
        code_bias_sigma_m=group_delay_sigma_m(view.sat[index], signal, np.ones(len(index), bool)),
        sats=view.sat,
        direction=view.directions_enu,
        elevation_rad=view.elevation_rad,
        azimuth_rad=view.azimuth_rad,
        wet_mapping=delays[atmosphere.WET_MAPPING],
        iono_mapping=delays[atmosphere.IONO_MAPPING],
        iono_m=delays[atmosphere.IONOSPHERE],
        troposphere_m=delays[atmosphere.TROPOSPHERE],
        accuracy_m=by_sat + (_PRECISE_M if equipment.mode == "ppp" else _BROADCAST_M),
        range_m=by_sat,
        sat_rate_m_s=by_sat,
        issue=np.zeros(len(view.sat), dtype=np.int64),
        turning=np.zeros(len(view.sat), dtype=bool),
        clock_s=0.0,
        notices=[],
    )
