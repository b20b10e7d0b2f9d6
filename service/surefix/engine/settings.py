"""Everything that a user may choose about the engine. One set of defaults serves all cases."""

import math
import re
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from surefix.errors import InputError

Mode: TypeAlias = Literal["spp", "dgnss", "rtk", "ppp"]
Motion: TypeAlias = Literal["kinematic", "static", "constant-velocity", "constant-acceleration"]
Dynamics: TypeAlias = Literal["ship", "workboat", "fast-craft"]
Weighting: TypeAlias = Literal[
    "equal", "baseline", "sine", "inverse-cosine", "cosine", "exponential", "cn0", "sine-cn0"
]

ALERT_LIMITS_M = {"coastal": 25.0, "port": 2.5, "docking": 0.25}

_CHOICES = {"mode": Mode, "motion": Motion, "dynamics": Dynamics, "weighting": Weighting}
_RANGES = {
    "elevation_mask_deg": (0.0, 90.0),
    "antenna_height_m": (-1e3, 1e3),
    "base_antenna_height_m": (-1e3, 1e3),
    "max_age_s": (0.0, 86_400.0),
    "height_aid_m": (-2e3, 1e5),
    "height_aid_sigma_m": (1e-4, 1e4),
    "significance": (1e-12, 0.5),
    "power": (0.01, 1 - 1e-9),
    "false_alarm_rate": (1e-15, 0.5),
    "fix_failure_rate": (1e-15, 0.5),
    "fix_ratio": (1.0, math.inf),
    "integrity_risk": (1e-15, 0.5),
    "alert_limit_m": (1e-4, 1e7),
    "band_correlation": (0.0, 0.99),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    mode: Mode = "rtk"
    motion: Motion = "kinematic"
    dynamics: Dynamics = "workboat"
    """How hard the vessel manoeuvres, for the constant-velocity and -acceleration motions."""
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
    height_aid_m: float | None = None
    """A known ellipsoidal height of the position, used and tested as an observation."""
    height_aid_sigma_m: float = 1.0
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
        for name, kind in _CHOICES.items():
            if getattr(self, name) not in get_args(kind):
                raise InputError(f"{name} must be one of {', '.join(get_args(kind))}")
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not least <= value <= most:
                raise InputError(f"{name} must be from {least:g} to {most:g}, not {value:g}")
        if self.power <= self.significance:
            raise InputError("power must be above significance")
        if not self.systems or set(self.systems) - set("GRECJ"):
            raise InputError(f"systems must be letters of GRECJ, not {self.systems!r}")
        for name in self.excluded:
            if not re.fullmatch("[GRECJSI][0-9]{2}", name):
                raise InputError(f"cannot exclude {name!r}: name a satellite such as G05")
