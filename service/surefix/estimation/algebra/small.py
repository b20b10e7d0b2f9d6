"""Small matrices, for which NumPy's checks take longer than the work."""

import numpy as np
from scipy.linalg import lapack

from surefix.arrays import Matrix, Vector
from surefix.compiled import vectorised


def solve(matrix: Matrix, right: Matrix) -> Matrix:
    """As `np.linalg.solve`, for one matrix that is not empty."""
    _, _, solved, failed = lapack.dgesv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(solved)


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
