"""Where the vessel is, in metres east, north and up of where it started."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from surefix.arrays import Matrix, Vector

HEADING_NORTH = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
"""The body axes of a vessel at rest."""
_GENTLE_RADIUS_M = 60.0
_HARD_RADIUS_M = 12.0
_CENTRES_APART_M = 300.0
_RUN_UP_M = 120.0
_SWELL_PERIOD_S = 7.0
_ROLL_PERIOD_S = 6.3

# The course is a belt round two circles, so it closes exactly and its heading never jumps.
_SLANT_RAD = math.asin((_GENTLE_RADIUS_M - _HARD_RADIUS_M) / _CENTRES_APART_M)
_STRAIGHT_M = _CENTRES_APART_M * math.cos(_SLANT_RAD)
_LEGS = (  # length in metres, curvature per metre (to port is positive)
    (_RUN_UP_M, 0.0),
    (_HARD_RADIUS_M * (math.pi - 2 * _SLANT_RAD), 1 / _HARD_RADIUS_M),
    (_STRAIGHT_M, 0.0),
    (_GENTLE_RADIUS_M * (math.pi + 2 * _SLANT_RAD), 1 / _GENTLE_RADIUS_M),
    (_STRAIGHT_M - _RUN_UP_M, 0.0),
)
_LAP_M = sum(length_m for length_m, _ in _LEGS)


@dataclass(frozen=True, slots=True)
class HarbourTrack:
    """Laps of about 900 m at a steady speed, each with a gentle turn and a hard one."""

    speed_m_s: float = 4.0
    heave_m: float = 0.0
    """The amplitude of the swell."""
    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    """Amplitudes too. The vessel turns about the rover's antenna."""

    @property
    def lap_s(self) -> float:
        return _LAP_M / self.speed_m_s

    @property
    def hard_turn_s(self) -> tuple[float, float]:
        """When the first lap's hard turn begins and ends."""
        return _RUN_UP_M / self.speed_m_s, (_RUN_UP_M + _LEGS[1][0]) / self.speed_m_s

    def body_axes(self, elapsed_s: float) -> Matrix:
        """Rows of forward, starboard and up, in east, north and up. There is no leeway."""
        east_m_s, north_m_s, _ = self.state(elapsed_s)[1]
        roll_deg = self.roll_deg * math.sin(math.tau * elapsed_s / _ROLL_PERIOD_S)
        pitch_deg = self.pitch_deg * math.cos(math.tau * elapsed_s / _SWELL_PERIOD_S)
        angles_deg = -math.degrees(math.atan2(east_m_s, north_m_s)), pitch_deg, roll_deg
        axes: Matrix = Rotation.from_euler("ZXY", angles_deg, degrees=True).apply(HEADING_NORTH)
        return axes

    def state(self, elapsed_s: float) -> tuple[Vector, Vector]:
        """Position and velocity, east, north and up."""
        # In the plane, as complex numbers: east is real and north is imaginary.
        place, heading = 0j, 1 + 0j
        remaining_m = elapsed_s * self.speed_m_s % _LAP_M
        for length_m, curvature in _LEGS:
            run_m = min(length_m, remaining_m)
            turn = complex(math.cos(curvature * run_m), math.sin(curvature * run_m))
            place += heading * ((turn - 1) / (1j * curvature) if curvature else run_m)
            heading *= turn
            remaining_m -= run_m
        swell_rad_s = 2 * math.pi / _SWELL_PERIOD_S
        up_m = self.heave_m * math.sin(swell_rad_s * elapsed_s)
        up_m_s = self.heave_m * swell_rad_s * math.cos(swell_rad_s * elapsed_s)
        velocity = heading * self.speed_m_s
        return (
            np.array([place.real, place.imag, up_m]),
            np.array([velocity.real, velocity.imag, up_m_s]),
        )
