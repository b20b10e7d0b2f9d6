"""From the rover's antenna to the vessel's reference point.

Two antennas give every rotation but that about the line between them. That one is called roll
here, is taken as zero, and widens the error bar by what `max_roll_deg` could do.
"""

import math
from dataclasses import replace

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.engine.settings import Settings
from surefix.engine.solution import Solution
from surefix.engine.vessel.heading import ROLL_SIGMAS, Angle
from surefix.frozen import frozen
from surefix.integrity.protection import Protection
from surefix.measurement.doppler import Velocity

_ROLL_RAD_S = math.tau / 6.0  # a small vessel's roll has a period of about 6 s
_UP = np.array([0.0, 0.0, 1.0])


@frozen
class Pose:
    """Of the vector between the antennas."""

    azimuth: Angle
    elevation: Angle
    turn: Angle | None


@frozen
class _Arm:
    enu_m: Vector
    root_m: Matrix
    """Times its transpose, the covariance."""
    horizontal_m: float
    vertical_m: float


def at_reference_point(
    solution: Solution, pose: Pose | None, settings: Settings
) -> tuple[Solution, Vector]:
    """The solution with that point's velocity and error bar, and the point itself."""
    if settings.lever_arm_m is None:
        return solution, solution.adjustment.position_m
    forward_m, starboard_m, up_m = settings.lever_arm_m
    level_enu_m, roll_rad = (
        np.array([starboard_m, forward_m, up_m]),
        math.radians(settings.max_roll_deg),
    )
    if pose:
        mounting = _frame(
            -math.radians(settings.heading_offset_deg), math.radians(settings.pitch_offset_deg)
        )
        arm = _turned(mounting @ level_enu_m, pose, roll_rad)
    else:
        arm = _in_any_direction(level_enu_m, roll_rad)
    error_bar, axes = solution.error_bar, solution.adjustment.measurements.axes
    levels = error_bar.protection
    error_bar = replace(
        error_bar,
        cov_enu_m2=error_bar.cov_enu_m2 + arm.root_m @ arm.root_m.T,
        protection=Protection(
            levels.horizontal_m + arm.horizontal_m, levels.vertical_m + arm.vertical_m
        ),
    )
    velocity = None
    if solution.velocity and pose and pose.turn:
        velocity = _swung(solution.velocity, arm.enu_m, pose.turn, roll_rad, axes)
    position_m = solution.adjustment.position_m + arm.enu_m @ axes
    return replace(solution, error_bar=error_bar, velocity=velocity), position_m


def _frame(azimuth_rad: float, elevation_rad: float) -> Matrix:
    """Rows in east, north and up: along the vector, level to its right, and above it."""
    ahead = np.array([math.sin(azimuth_rad), math.cos(azimuth_rad), 0.0])
    sin, cos = math.sin(elevation_rad), math.cos(elevation_rad)
    return np.array([cos * ahead + sin * _UP, np.cross(ahead, _UP), cos * _UP - sin * ahead])


def _turned(in_frame_m: Vector, pose: Pose, roll_rad: float) -> _Arm:
    frame = _frame(pose.azimuth.rad, pose.elevation.rad)
    enu_m = in_frame_m @ frame
    # For each rotation: how the arm's end begins to move, and the way back to the axis.
    axes = np.array([_UP, frame[1], frame[0]])
    sideways_m, inward_m = np.cross(axes, enu_m), axes * (axes @ enu_m)[:, None] - enu_m
    sigmas_rad = np.array(
        [pose.azimuth.sigma_rad, pose.elevation.sigma_rad, roll_rad / ROLL_SIGMAS]
    )
    bounds_rad = np.array([pose.azimuth.protection_rad, pose.elevation.protection_rad, roll_rad])
    bounds_rad = np.minimum(bounds_rad, math.pi)
    moves_m = np.vstack([sideways_m, inward_m])
    most = np.concatenate([np.sin(np.minimum(bounds_rad, math.pi / 2)), 1 - np.cos(bounds_rad)])
    likely = np.concatenate([sigmas_rad, sigmas_rad**2 / math.sqrt(2)])
    horizontal_m, vertical_m = np.hypot(*moves_m.T[:2]) @ most, np.abs(moves_m[:, 2]) @ most
    return _Arm(enu_m, moves_m.T * likely, float(horizontal_m), float(vertical_m))


def _in_any_direction(level_enu_m: Vector, roll_rad: float) -> _Arm:
    """Without a heading the point lies on a circle about the antenna, which tilts any way."""
    radius_m, up_m = math.hypot(*level_enu_m[:2]), float(level_enu_m[2])
    horizontal_m = radius_m + abs(up_m) * math.sin(roll_rad)
    vertical_m = radius_m * math.sin(roll_rad) + abs(up_m) * (1 - math.cos(roll_rad))
    root_m = np.diag([horizontal_m, horizontal_m, vertical_m]) / math.sqrt(2)
    return _Arm(up_m * _UP, root_m, horizontal_m, vertical_m)


def _swung(
    velocity: Velocity, arm_enu_m: Vector, turn: Angle, roll_rad: float, axes: Matrix
) -> Velocity:
    """The turn is measured. The rates of roll and pitch are not, and widen the sigmas."""
    east, north, up = np.cross(np.eye(3), arm_enu_m) @ axes
    tilt_rad_s = _ROLL_RAD_S * roll_rad / ROLL_SIGMAS
    doubts_m_s = np.column_stack([east * tilt_rad_s, north * tilt_rad_s, up * turn.sigma_rad])
    return Velocity(velocity.ecef_m_s - up * turn.rad, np.hstack([velocity.root, doubts_m_s]))
