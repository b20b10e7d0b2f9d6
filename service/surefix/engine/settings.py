"""Everything that a user may choose about the engine. One set of defaults serves all cases."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

from surefix.errors import InputError

Mode: TypeAlias = Literal["spp", "dgnss", "rtk", "ppp"]
Motion: TypeAlias = Literal["kinematic", "static", "constant-velocity", "constant-acceleration"]
Dynamics: TypeAlias = Literal["ship", "workboat", "fast-craft"]
SsrReference: TypeAlias = Literal["antenna", "centre-of-mass"]
Weighting: TypeAlias = Literal[
    "equal", "baseline", "sine", "inverse-cosine", "cosine", "exponential", "cn0", "sine-cn0"
]

ALERT_LIMITS_M = {"coastal": 25.0, "port": 2.5, "docking": 0.25}


@dataclass(frozen=True, slots=True)
class Range:
    """The values that a setting may take, in words that follow "must be", and as a test."""

    words: str
    holds: Callable[[Any], bool]


def _between(least: float, most: float) -> Range:
    return Range(f"from {least:g} to {most:g}", lambda value: least <= value <= most)


def _one_of(kind: object) -> Range:
    return Range(f"one of {', '.join(get_args(kind))}", lambda value: value in get_args(kind))


_LONGEST_M = 1e50  # so that the square of any length over any sigma is still a finite float
_HEIGHT = _between(-_LONGEST_M, _LONGEST_M)
_PROBABILITY = Range("greater than 0 and less than 1", lambda value: 0 < value < 1)

RANGES = {
    "mode": _one_of(Mode),
    "motion": _one_of(Motion),
    "dynamics": _one_of(Dynamics),
    "ssr_reference": _one_of(SsrReference),
    "weighting": _one_of(Weighting),
    "systems": Range(
        "letters of GRECJ: G for GPS, R GLONASS, E Galileo, C BeiDou, J QZSS",
        lambda letters: bool(re.fullmatch("[GRECJ]+", letters)),
    ),
    "excluded": Range(
        "satellites such as G05",
        lambda names: all(re.fullmatch("[GRECJSI][0-9]{2}", name) for name in names),
    ),
    "elevation_mask_deg": _between(0, 90),
    "antenna_height_m": _HEIGHT,
    "base_antenna_height_m": _HEIGHT,
    "max_age_s": Range("finite, and 0 or more", lambda value: 0 <= value < math.inf),
    "height_aid_m": _HEIGHT,
    "height_aid_sigma_m": _between(1 / _LONGEST_M, _LONGEST_M),
    "significance": _PROBABILITY,
    "power": _PROBABILITY,
    "false_alarm_rate": _PROBABILITY,
    "fix_failure_rate": _PROBABILITY,
    "fix_ratio": Range("1 or more", lambda value: value >= 1),
    "integrity_risk": _PROBABILITY,
    "alert_limit_m": Range("finite, and greater than 0", lambda value: 0 < value < math.inf),
    "band_correlation": _between(0, 0.99),
    "antenna_separation_m": Range(
        "a distance from 0.1 m to 100 km, then a sigma greater than 0 and no larger",
        lambda pair: len(pair) == 2 and 0.1 <= pair[0] <= 1e5 and 0 < pair[1] <= pair[0],
    ),
    "heading_offset_deg": _between(-360, 360),
    "pitch_offset_deg": _between(-60, 60),
    "heading_limit_deg": Range("greater than 0, and at most 45", lambda value: 0 < value <= 45),
    "lever_arm_m": Range(
        "three distances of up to 1000 m: forward, to starboard and up",
        lambda arm: len(arm) == 3 and all(abs(each) <= 1000 for each in arm),
    ),
    "max_roll_deg": _between(0, 90),
}
"""The one statement of each range. The configuration and the commands check against it too."""


def check_range(name: str, value: object) -> None:
    """None stands for a setting that is not given."""
    if value is not None and not RANGES[name].holds(value):
        raise InputError(f"{name} must be {RANGES[name].words}, not {value!r}")


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    mode: Mode = "rtk"
    motion: Motion = "kinematic"
    dynamics: Dynamics = "workboat"
    """How hard the vessel manoeuvres, for the motion models and for the test of jumps."""
    systems: str = "GRECJ"
    excluded: tuple[str, ...] = ()
    """Satellites never to use, such as "G05"."""
    elevation_mask_deg: float = 10.0
    base_ecef_m: tuple[float, float, float] | None = None
    """The base's marker. Overrides what the base broadcasts."""
    antenna_height_m: float | None = None
    """Of the rover, above its marker. Overrides what the rover's data says."""
    base_antenna_height_m: float | None = None
    antenna: str | None = None
    """The rover's IGS antenna type and radome. Overrides what the rover's data says."""
    base_antenna: str | None = None
    max_age_s: float = 30.0
    """Corrections older than this are not used, and the fix falls back to single point."""
    ssr_reference: SsrReference = "antenna"
    """The point of a satellite that an SSR stream's orbits describe. No message says which."""
    height_aid_m: float | None = None
    """A known ellipsoidal height of the position, used and tested as an observation."""
    height_aid_sigma_m: float = 1.0
    antenna_separation_m: tuple[float, float] | None = None
    """The distance from the rover's antenna to a second one, and its sigma."""
    heading_offset_deg: float = 0.0
    """Added to the azimuth from the rover's antenna to the second, to give the bow's."""
    pitch_offset_deg: float = 0.0
    """The elevation of the second antenna when the vessel lies level."""
    heading_limit_deg: float = 5.0
    """A heading whose protection level is larger is not given."""
    lever_arm_m: tuple[float, float, float] | None = None
    """From the rover's marker to the vessel's reference point: forward, to starboard and up."""
    max_roll_deg: float = 10.0
    """The largest rotation about the line between the antennas, which they cannot measure."""
    significance: float = 0.001
    """The false-alarm rate of one slippage test. The B-method derives the overall test's."""
    power: float = 0.80
    false_alarm_rate: float = 1e-6
    """For each epoch, of the tests that declare a model error and raise an operator's alarm."""
    fix_failure_rate: float = 0.001
    fix_ratio: float = 2.0
    integrity_risk: float = 1e-5
    """The chance, for each epoch, of an error beyond the protection level."""
    alert_limit_m: float = ALERT_LIMITS_M["coastal"]
    weighting: Weighting = "sine-cn0"
    band_correlation: float = 0.0
    """Of the noise on one satellite's bands."""
    adaptive: bool = True
    time_correlation: bool = True
    atmosphere: bool = True
    heavy_tails: bool = True
    slow_fault_tests: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "systems", "".join(self.systems).upper())
        object.__setattr__(self, "excluded", tuple(name.upper() for name in self.excluded))
        for name in RANGES:
            check_range(name, getattr(self, name))
        if self.power <= self.significance:
            raise InputError("power must be greater than significance")
