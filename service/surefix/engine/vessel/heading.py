"""Heading, pitch and rate of turn, from the vector between the antennas."""

import math
from collections import deque

import numpy as np

from surefix.engine.settings import Settings
from surefix.engine.vessel.baseline import Baseline
from surefix.frozen import frozen
from surefix.gnss.time import GpsTime

ROLL_SIGMAS = math.sqrt(2)
"""The amplitude of a steady roll over its standard deviation."""
_TURN_OVER_S = 0.95  # the rate of turn is the mean over a second, or over one longer interval
_LONGEST_TURN_S = 5.5  # in which a boat might turn half round unseen


@frozen
class Angle:
    """Or a rate, in radians a second."""

    rad: float
    sigma_rad: float
    protection_rad: float = math.inf


def azimuth(baseline: Baseline, settings: Settings) -> Angle:
    """Of the vector. Where the second antenna is mounted higher, a roll swings it sideways."""
    east_m, north_m, _ = baseline.enu_m.tolist()
    level_m = max(math.hypot(east_m, north_m), 1e-9)
    across = np.array([north_m, -east_m, 0.0]) / level_m
    swing = abs(math.tan(math.radians(settings.pitch_offset_deg)))
    swing_rad = math.atan(swing * math.sin(math.radians(settings.max_roll_deg)))
    sigma_rad = math.sqrt(across @ baseline.cov_enu_m2 @ across) / level_m
    return Angle(
        math.atan2(east_m, north_m),
        math.hypot(sigma_rad, swing_rad / ROLL_SIGMAS),
        _subtended_rad(baseline.protection.horizontal_m, level_m) + swing_rad,
    )


def elevation(baseline: Baseline) -> Angle:
    east_m, north_m, up_m = baseline.enu_m.tolist()
    level_m, length_m, levels = math.hypot(east_m, north_m), baseline.length_m, baseline.protection
    upward = np.array([-up_m * east_m, -up_m * north_m, level_m**2]) / (level_m * length_m)
    return Angle(
        math.atan2(up_m, level_m),
        math.sqrt(upward @ baseline.cov_enu_m2 @ upward) / length_m,
        _subtended_rad(math.hypot(levels.horizontal_m, levels.vertical_m), length_m),
    )


def _subtended_rad(radius_m: float, distance_m: float) -> float:
    return math.asin(radius_m / distance_m) if radius_m < distance_m else math.inf


class Turning:
    def __init__(self) -> None:
        self._past: deque[tuple[GpsTime, Angle]] = deque(maxlen=128)

    def rate(self, time: GpsTime, heading: Angle) -> Angle | None:
        """Its sigma takes the two headings' errors as independent, which errs on the safe side."""
        past = self._past
        if past and not 0 < time - past[-1][0] <= _LONGEST_TURN_S:
            past.clear()
        past.append((time, heading))
        while len(past) > 1 and time - past[1][0] >= _TURN_OVER_S:
            past.popleft()
        then, before = past[0]
        if (elapsed_s := time - then) < _TURN_OVER_S:
            return None
        turned_rad = math.remainder(heading.rad - before.rad, math.tau)
        sigma_rad = math.hypot(heading.sigma_rad, before.sigma_rad)
        return Angle(turned_rad / elapsed_s, sigma_rad / elapsed_s)
