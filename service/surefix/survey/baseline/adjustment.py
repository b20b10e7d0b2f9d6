"""Least squares over segments, each under its own stochastic model."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from surefix.arrays import Matrix, Vector
from surefix.errors import InputError
from surefix.survey.baseline.segments import Segment

_LARGEST_SIGMA_M = 100.0
_TOO_FEW = "rover and base share too few satellites for a baseline"


@dataclass(frozen=True, slots=True)
class Weighted:
    """A segment with its stochastic model."""

    segment: Segment
    correlation: Vector
    """Of each pair, from one epoch to the next."""
    covariance_m2: Matrix
    """Of the transformed pairs: one matrix, or one for each epoch."""

    def transformed_m(self, estimate: Vector) -> Matrix:
        """(epochs, pairs): the transformed residuals."""
        own, before = self.segment.factors(self.correlation)
        residuals_m = self.segment.residuals_m(estimate)
        return own * residuals_m[1:] + before * residuals_m[:-1]

    def whitener(self) -> Matrix:
        return np.linalg.inv(np.linalg.cholesky(self.covariance_m2))

    def whitened(self, estimate: Vector) -> Vector:
        return (self.whitener() @ self.transformed_m(estimate)[..., None]).ravel()


@dataclass(frozen=True, slots=True)
class Freedom:
    """The unknowns are `offset + basis @ anything`: what the datum and the integers leave."""

    offset: Vector
    basis: Matrix


@dataclass(frozen=True, slots=True)
class Solution:
    estimate: Vector
    root: Matrix
    """Times its transpose, the formal covariance."""


def normal_equations(parts: Iterable[Weighted], count: int) -> Matrix:
    """`[A y]' P [A y]`, for `count` unknowns."""
    normal = np.zeros((count + 1, count + 1))
    for part in parts:
        rows = part.whitener() @ part.segment.transformed(part.correlation)
        rows = rows.reshape(-1, rows.shape[-1])
        columns = np.append(part.segment.columns, count)
        normal[np.ix_(columns, columns)] += rows.T @ rows
    return normal


def solve(normal: Matrix, freedom: Freedom) -> Solution:
    matrix, basis = normal[:-1, :-1], freedom.basis
    try:
        lower = np.linalg.cholesky(basis.T @ matrix @ basis)
    except np.linalg.LinAlgError:
        raise InputError(_TOO_FEW) from None
    root = linalg.solve_triangular(lower, basis.T, lower=True).T
    if not np.linalg.norm(root[:3]) < _LARGEST_SIGMA_M:
        raise InputError(_TOO_FEW)
    right = normal[:-1, -1] - matrix @ freedom.offset
    return Solution(freedom.offset + root @ (root.T @ right), root)
