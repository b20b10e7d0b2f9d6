"""A simulated sky, harbour and receivers with known truth."""

from surefix_sim.atmosphere import Atmosphere
from surefix_sim.faults import ClockJump, MovedAntenna, Outage, Outlier, Ramp, Slip
from surefix_sim.noise import Noise
from surefix_sim.scenario import Scenario, Step
from surefix_sim.track import HarbourTrack

__all__ = [
    "Atmosphere",
    "ClockJump",
    "HarbourTrack",
    "MovedAntenna",
    "Noise",
    "Outage",
    "Outlier",
    "Ramp",
    "Scenario",
    "Slip",
    "Step",
]
