"""Systems of a few equations, for which NumPy's checks take longer than LAPACK's work."""

import numpy as np
from scipy.linalg import lapack

from surefix.arrays import Matrix


def solve(matrix: Matrix, right: Matrix) -> Matrix:
    """As `np.linalg.solve`, for one matrix that is not empty."""
    _, _, solved, failed = lapack.dgesv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(solved)
