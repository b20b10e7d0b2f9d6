"""The measurement update, and the tests and adaptations that its orthogonal factor gives.

Tiberius (1998), 4.1.1 and 4.2.3. All rows here are whitened: divided by their sigma.
"""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.srif import Information, absorb

UNCHECKED = 1e-7
"""A hypothesis with less than this share of its signature in the residuals cannot be tested."""
_RANK_TOLERANCE = 1e-9


class Underdetermined(Exception):
    """The observations and the prior together leave some state free."""


@dataclass(frozen=True, slots=True)
class Slippage:
    """One-dimensional tests, an entry for each hypothesis. Tiberius (1998), 4.2.2."""

    w: Vector
    """Standard normal when there is no fault; zero where nothing checks the hypothesis."""
    strength: Vector
    """The length of the signature in the residuals: one over the sigma of the fault's size."""
    absorbed: Matrix
    """(hypotheses, states): the rest of the signature, which goes into the whitened states."""


@dataclass(frozen=True, slots=True)
class Fit:
    """The states after an epoch's observations, and how well those agree with them."""

    information: Information
    estimate: Vector
    root: Matrix
    """Times its transpose, the covariance of the states."""
    basis: Matrix
    """The observations' rows of the orthogonal factor: `design @ root`."""
    residuals: Vector
    statistic: float
    """Of the overall model test: chi-square with `redundancy` degrees of freedom."""
    redundancy: int

    def covariance(self, keys: Ints) -> Matrix:
        rows = self.root[self.information.index(keys)]
        return rows @ rows.T

    def row_tests(self) -> Slippage:
        """The test of each observation on its own."""
        return _slippage(self.residuals, np.ones(len(self.basis)), self.basis)

    def tests(self, signatures: Matrix) -> Slippage:
        """The test of each row of `signatures`: a fault's effect on the observations."""
        lengths = np.einsum("ij,ij->i", signatures, signatures)
        absorbed = sparse_product(signatures, self.basis)
        return _slippage(signatures @ self.residuals, lengths, absorbed)

    def joint_test(self, signatures: Matrix) -> tuple[float, int]:
        """The chi-square statistic of several faults together, and its degrees of freedom."""
        units = np.linalg.qr(signatures.T)[0].T
        absorbed = units @ self.basis
        shares, axes = np.linalg.eigh(np.eye(len(units)) - absorbed @ absorbed.T)
        checked = shares > UNCHECKED**2 * 1e3
        along = (axes.T @ (units @ self.residuals))[checked]
        return float(np.sum(along**2 / shares[checked])), int(checked.sum())

    def with_bias(self, key: int, signature: Vector) -> "Fit":
        """Adapt: take in a fault's size as a last state, by one more orthogonal step."""
        size = len(self.estimate)
        absorbed = signature @ self.basis
        strength = np.sqrt(signature @ signature - absorbed @ absorbed)
        w = signature @ self.residuals / strength
        array = np.zeros((size + 2, size + 2), order="F")
        array[:size, :size] = self.information.array[:size, :size]
        array[:size, size], array[size, size] = absorbed, strength
        array[:size, -1], array[size, -1] = self.information.array[:size, -1], w
        root = np.zeros((size + 1, size + 1))
        root[:size, :size] = self.root
        root[:size, size], root[size, size] = -self.root @ absorbed / strength, 1 / strength
        direction = (signature - self.basis @ absorbed) / strength
        return Fit(
            Information(np.append(self.information.keys, key), array, self.information.trail),
            np.append(self.estimate, 0.0) + root[:, size] * w,
            root,
            np.column_stack([self.basis, direction]),
            self.residuals - direction * w,
            max(self.statistic - float(w) ** 2, 0.0),
            self.redundancy - 1,
        )


def update(prior: Information, design: Matrix, observed: Vector) -> Fit:
    """Take in `observed = design @ states + unit noise`. The columns follow `prior.keys`."""
    rows = np.empty((len(observed), len(prior.array)), order="F")
    rows[:, :-1], rows[:, -1] = design, observed
    unknown = int(np.count_nonzero(prior.array.diagonal()[:-1] == 0))
    array = absorb(prior.array.copy(order="F"), rows)
    pivots = np.abs(array.diagonal()[:-1])
    if len(observed) < unknown or not pivots.min() > _RANK_TOLERANCE * pivots.max():
        raise Underdetermined
    statistic = float(array[-1, -1] ** 2)
    array[-1, -1] = 0.0
    posterior = Information(prior.keys, array, prior.trail)
    root = np.ascontiguousarray(posterior.covariance_root())
    estimate = root @ array[:-1, -1]
    basis = sparse_product(design, root)
    residuals = observed - design @ estimate
    return Fit(posterior, estimate, root, basis, residuals, statistic, len(observed) - unknown)


def _slippage(projected: Vector, lengths: Vector, absorbed: Matrix) -> Slippage:
    left = lengths - np.einsum("ij,ij->i", absorbed, absorbed)
    checked = left > UNCHECKED * lengths
    strength = np.sqrt(np.where(checked, left, 0.0))
    return Slippage(projected * checked / np.where(checked, strength, 1.0), strength, absorbed)


@compiled
def sparse_product(left: Matrix, right: Matrix) -> Matrix:
    """`left @ right`, for a `left` that is mostly zeros."""
    product = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for j in range(left.shape[1]):
            factor = left[i, j]
            if factor != 0.0:
                for k in range(right.shape[1]):
                    product[i, k] += factor * right[j, k]
    return product
