"""What the tests can find, and what a fault that they miss can do. Tiberius (1998), 4.2.4."""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import vectorised
from surefix.estimation.fit import Fit, Slippage


def minimal_detectable_biases(tests: Slippage, noncentrality: float) -> Vector:
    """The size of each fault that its test finds with the chosen power; infinite if unchecked.

    For row tests the unit is the row's sigma.
    """
    with np.errstate(divide="ignore"):
        return math.sqrt(noncentrality) / tests.strength


def influence(fit: Fit, tests: Slippage, keys: Ints) -> Matrix:
    """(hypotheses, keys): how far a fault of unit size moves each of these states."""
    index = fit.information.index(keys)
    first = min(index.tolist())  # the root is triangular
    return tests.absorbed[:, first:] @ fit.root[index, first:].T


def bias_to_noise(fit: Fit, tests: Slippage, keys: Ints, biases: Vector) -> Vector:
    """The effect on these states of each fault's `biases`, in units of their own precision."""
    index, ratios = fit.information.index(keys), np.empty(len(biases))
    first = min(index.tolist())  # the root is triangular
    _shift_in_sigmas(tests.absorbed, fit.root[index, first:], biases, ratios)
    return ratios


@vectorised
def _shift_in_sigmas(absorbed: Matrix, root: Matrix, biases: Vector, ratios: Vector) -> None:
    """The length of the part of each fault that lies along the rows of `root`, which has only the
    last columns. They are first made orthonormal."""
    width, first = np.uintp(root.shape[1]), np.uintp(absorbed.shape[1] - root.shape[1])
    for i in range(len(root)):
        for j in range(i + 1):
            along = 0.0
            for k in range(width):
                along += root[i, k] * root[j, k]
            for k in range(width):
                root[i, k] = root[i, k] - along * root[j, k] if j < i else root[i, k] / along**0.5
    for h in range(len(ratios)):
        squares = 0.0
        for i in range(len(root)):
            along = 0.0
            for k in range(width):
                along += absorbed[h, first + k] * root[i, k]
            squares += along**2
        ratios[h] = math.sqrt(squares) * biases[h]


def w_correlations(fit: Fit) -> Matrix:
    """Between the rows' test statistics. Near one in magnitude, two faults look alike."""
    shared = np.eye(len(fit.basis)) - fit.basis @ fit.basis.T
    strength = fit.row_tests().strength
    scale = np.divide(1.0, strength, out=np.full(len(strength), np.nan), where=strength > 0)
    correlations: Matrix = shared * np.outer(scale, scale)
    return correlations
