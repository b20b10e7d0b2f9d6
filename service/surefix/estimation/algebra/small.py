"""Small matrices, for which NumPy's checks take longer than the work."""

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.compiled import compiled, vectorised


def inverse(covariance: Matrix) -> Matrix:
    """Of a positive definite matrix, which needs no pivoting."""
    if not _invert(inverted := covariance.copy()):
        raise np.linalg.LinAlgError("Singular matrix")
    return inverted


@compiled
def _invert(matrix: Matrix) -> bool:
    """In place, by Gauss and Jordan's method."""
    for j in range(len(matrix)):
        if matrix[j, j] == 0.0:
            return False
        pivot, matrix[j, j] = 1 / matrix[j, j], 1.0
        for i in range(len(matrix)):
            if i != j:
                factor, matrix[i, j] = matrix[i, j] * pivot, 0.0
                for k in range(len(matrix)):
                    matrix[i, k] -= factor * matrix[j, k]
        for k in range(len(matrix)):
            matrix[j, k] *= pivot
    return True


def row_products(left: Matrix, right: Matrix, first: int = 0) -> Vector:
    """Of each row of `left` with the same row of `right`, from its column `first` on."""
    _row_products(left, right, first, products := np.empty(len(left)))
    return products


@vectorised
def _row_products(left: Matrix, right: Matrix, first: int, products: Vector) -> None:
    for i in range(len(left)):
        total = 0.0
        for k in range(np.uintp(left.shape[1])):
            total += left[i, k] * right[i, k + np.uintp(first)]
        products[i] = total
