"""Random errors: white, and first-order Gauss-Markov (Roberts 1993, section 4.2.3.4.1)."""

import math
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Vector


@dataclass(frozen=True, slots=True)
class Noise:
    """Of one receiver's observation at the zenith. A difference has root two times the sigma."""

    sigma_m: float
    """White and correlated together."""
    correlation_time_s: float = 0.0
    """The lag at which the correlated part falls to 1/e. With zero, all the noise is white."""
    white_share: float = 0.0
    """Of the variance."""


def inverse_sine(elevation_rad: Vector) -> Vector:
    """A sigma's growth towards the horizon, as a multiple of its value at the zenith."""
    return 1.0 / np.sin(elevation_rad)


def exponential(elevation_rad: Vector) -> Vector:
    """Of the form in Tiberius (1998), appendix 5.B: five times at the horizon, scale 15 degrees."""
    growth = 1.0 + 4.0 * np.exp(-np.degrees(elevation_rad) / 15.0)
    return growth / (1.0 + 4.0 * math.exp(-6.0))


def flat(elevation_rad: Vector) -> Vector:
    return np.ones_like(elevation_rad)


class Process:
    """Independent, stationary series with the given noise, one for each channel."""

    def __init__(self, noise: Noise, channels: int, random: np.random.Generator) -> None:
        self._noise = noise
        self._random = random
        self._correlated = random.standard_normal(channels)

    def advance(self, step_s: float) -> Vector:
        """Every channel's error in metres, `step_s` after the last."""
        noise = self._noise
        if noise.sigma_m == 0:
            return np.zeros_like(self._correlated)
        memory = math.exp(-step_s / noise.correlation_time_s) if noise.correlation_time_s else 0.0
        drive, white = self._random.standard_normal((2, len(self._correlated)))
        self._correlated = memory * self._correlated + math.sqrt(1 - memory**2) * drive
        white_m = noise.sigma_m * math.sqrt(noise.white_share)
        correlated_m = noise.sigma_m * math.sqrt(1 - noise.white_share)
        errors_m: Vector = correlated_m * self._correlated + white_m * white
        return errors_m
