"""How the position is tied to the last epoch's. Roberts (1993), 6.2.3 and 6.2.4."""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.engine.settings import Dynamics, Motion
from surefix.estimation.srif import Information

# How much the velocity may change in one second: horizontally, and vertically in a seaway.
_SPEED_CHANGE_M_S: dict[Dynamics, tuple[float, float]] = {
    "ship": (0.05, 0.1),
    "workboat": (0.3, 0.3),
    "fast-craft": (1.5, 1.5),
}
_ACCELERATION_TIME_S = 3.0  # in which an acceleration may change by as much
_DERIVATIVES = {"constant-velocity": 1, "constant-acceleration": 2}
_FIRST_SIGMA = np.repeat([300.0, 10.0], 3)  # of the velocity and the acceleration


def state_keys(motion: Motion) -> Ints:
    return np.arange(3 + 3 * _DERIVATIVES.get(motion, 0))


def begin(information: Information, motion: Motion) -> Information:
    """Add the derivatives of the position, knowing nothing of the past."""
    states = state_keys(motion)[3:]
    return information.add(states, _FIRST_SIGMA[: len(states)], last=True)


def predict(
    information: Information, motion: Motion, dynamics: Dynamics, axes: Matrix, elapsed_s: float
) -> Information:
    """The highest derivative is a random walk, integrated exactly over the interval."""
    if motion not in _DERIVATIVES:
        return information
    order = _DERIVATIVES[motion]
    horizontal, vertical = _SPEED_CHANGE_M_S[dynamics]
    density: Vector = np.array([horizontal, horizontal, vertical]) / _ACCELERATION_TIME_S ** (
        order - 1
    )
    transition, noise_root = integrated_walk(order, elapsed_s)
    return information.propagate(
        state_keys(motion),
        np.kron(transition, np.eye(3)).astype(float),
        np.kron(noise_root, axes.T * density).astype(float),
    )


def integrated_walk(order: int, elapsed_s: float) -> tuple[Matrix, Matrix]:
    """The transition and noise root of a unit random walk and its first `order` integrals."""
    levels = range(order + 1)
    transition = np.array(
        [
            [elapsed_s ** (j - i) / math.factorial(j - i) if j >= i else 0.0 for j in levels]
            for i in levels
        ]
    )
    power = np.arange(order, -1, -1)
    scale = elapsed_s ** (power + 0.5) / [math.factorial(count) for count in power]
    return transition, scale[:, None] * np.linalg.cholesky(1 / (power[:, None] + power + 1))
