"""A simulated sky, harbour and receivers with known truth."""

from surefix_sim.atmosphere import Atmosphere
from surefix_sim.faults import (
    ClockJump,
    Jamming,
    MovedAntenna,
    Outage,
    Outlier,
    Ramp,
    ReversedDoppler,
    Slip,
    Spoofing,
)
from surefix_sim.noise import Noise
from surefix_sim.scenario import Scenario, Step
from surefix_sim.track import HarbourTrack

__all__ = [
    "Atmosphere",
    "ClockJump",
    "HarbourTrack",
    "Jamming",
    "MovedAntenna",
    "Noise",
    "Outage",
    "Outlier",
    "Ramp",
    "ReversedDoppler",
    "Scenario",
    "Slip",
    "Spoofing",
    "Step",
]
