"""What the tests can find, and what a fault that they miss can do. Tiberius (1998), 4.2.4."""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.estimation.algebra.small import inverse, row_products
from surefix.estimation.fit import Fit, Slippage


def minimal_detectable_biases(tests: Slippage, noncentrality: float) -> Vector:
    """The size of each fault that its test finds with the chosen power; infinite if unchecked.

    For row tests the unit is the row's sigma.
    """
    biases = np.full(len(tests.strength), np.inf)
    np.divide(math.sqrt(noncentrality), tests.strength, biases, where=tests.strength != 0)
    return biases


def influence(fit: Fit, tests: Slippage, keys: Ints) -> Matrix:
    """(hypotheses, keys): how far a fault of unit size moves each of these states."""
    index = fit.information.index(keys)
    first = min(index.tolist())  # the root is triangular
    return tests.absorbed[:, first:] @ fit.root[index, first:].T


def bias_to_noise(fit: Fit, tests: Slippage, keys: Ints, biases: Vector) -> Vector:
    """The effect on these states of each fault's `biases`, in units of their own precision."""
    shifts = influence(fit, tests, keys)
    squared = row_products(shifts @ inverse(fit.covariance(keys)), shifts)
    with np.errstate(invalid="ignore"):
        ratios: Vector = np.sqrt(squared) * biases
    return ratios


def w_correlations(fit: Fit) -> Matrix:
    """Between the rows' test statistics. Near one in magnitude, two faults look alike."""
    shared = np.eye(len(fit.basis)) - fit.basis @ fit.basis.T
    strength = fit.row_tests().strength
    scale = np.divide(1.0, strength, out=np.full(len(strength), np.nan), where=strength > 0)
    correlations: Matrix = shared * np.outer(scale, scale)
    return correlations
