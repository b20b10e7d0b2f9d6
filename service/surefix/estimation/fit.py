"""The measurement update, and the tests and adaptations that its orthogonal factor gives.

Tiberius (1998), 4.1.1 and 4.2.3. All rows here are whitened: divided by their sigma.
"""

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.algebra.sparse import Sparse, sparse_product
from surefix.estimation.algebra.triangles import fold, invert_upper
from surefix.estimation.srif import Information
from surefix.frozen import frozen

UNCHECKED = 1e-7
"""A hypothesis with less than this share of its signature in the residuals cannot be tested."""
_RANK_TOLERANCE = 1e-9  # of a column's own length, since a row that is left out has little weight


class Underdetermined(Exception):
    """The observations and the prior together leave some state free."""


@frozen
class Slippage:
    """One-dimensional tests, an entry for each hypothesis. Tiberius (1998), 4.2.2."""

    w: Vector
    """Standard normal when there is no fault; zero where nothing checks the hypothesis."""
    strength: Vector
    """The length of the signature in the residuals: one over the sigma of the fault's size."""
    absorbed: Matrix
    """(hypotheses, states): the rest of the signature, which goes into the whitened states."""


@frozen
class Fit:
    """The states after an epoch's observations, and how well those agree with them."""

    prior: Information
    information: Information
    estimate: Vector
    basis: Matrix
    """The observations' rows of the orthogonal factor: `design @ root`."""
    residuals: Vector
    statistic: float
    """Of the overall model test: chi-square with `redundancy` degrees of freedom."""
    redundancy: int

    @property
    def root(self) -> Matrix:
        """Times its transpose, the covariance of the states."""
        return self.information.covariance_root()

    def of(self, keys: Ints) -> tuple[Vector, Matrix]:
        """The estimate of these states, and a root of their covariance."""
        index = self.information.index(keys)
        return self.estimate[index], self.root.take(index, 0)

    def covariance(self, keys: Ints) -> Matrix:
        _, rows = self.of(keys)
        return rows @ rows.T

    def row_tests(self) -> Slippage:
        """The test of each observation on its own."""
        return _tested(self.residuals, np.ones(len(self.basis)), self.basis)

    def tests(self, signatures: Matrix) -> Slippage:
        """The test of each row of `signatures`: a fault's effect on the observations."""
        lengths = np.vecdot(signatures, signatures)
        absorbed = sparse_product(np.ascontiguousarray(signatures), self.basis)
        return _tested(signatures @ self.residuals, lengths, absorbed)

    def joint_test(self, signatures: Matrix) -> tuple[float, int]:
        """The chi-square statistic of several faults together, and its degrees of freedom."""
        units = np.linalg.qr(signatures.T)[0].T
        absorbed = units @ self.basis
        shares, axes = np.linalg.eigh(np.eye(len(units)) - absorbed @ absorbed.T)
        checked = shares > UNCHECKED**2 * 1e3
        along = (axes.T @ (units @ self.residuals))[checked]
        return float(np.sum(along**2 / shares[checked])), int(checked.sum())

    def with_biases(self, keys: Ints, rows: Ints, directions: Matrix) -> "Fit":
        """Adapt: take in the errors of `rows` as last states, by one more orthogonal step.

        `directions` are the rows' signatures in the residuals, made orthonormal in this order.
        """
        size, count = len(self.estimate), len(rows)
        absorbed, strengths = self.basis.take(rows, 0).T, directions.take(rows, 1)
        if count > 1:
            strengths = np.triu(strengths)
        inverse = invert_upper(np.ascontiguousarray(strengths), count)
        w = self.residuals[rows] @ inverse
        array = np.zeros((size + count + 1, size + count + 1))
        array[:size, :size] = self.information.array[:size, :size]
        array[:size, size:-1], array[size:-1, size:-1] = absorbed, strengths
        array[:size, -1], array[size:-1, -1] = self.information.array[:size, -1], w
        root = np.zeros((size + count, size + count))
        root[:size, :size], root[size:, size:] = self.root, inverse
        root[:size, size:] = self.root @ (absorbed @ -inverse)
        estimate = root[:, size:] @ w
        estimate[:size] += self.estimate
        joined = np.concatenate([self.information.keys, keys])
        # To subtract the faults' share from the statistic would leave no digit beside a gross one.
        residuals, before = self.residuals - w @ directions, self.prior.array[:-1]
        of_prior = before[:, -1] - before[:, :-1] @ estimate[: len(before)]
        return Fit(
            self.prior,
            Information(joined, array, self.information.trail, root),
            estimate,
            np.concatenate([self.basis, directions.T], axis=1),
            residuals,
            float(residuals @ residuals + of_prior @ of_prior),
            self.redundancy - count,
        )


def update(prior: Information, design: Sparse | Matrix, observed: Vector) -> Fit:
    """Take in `observed = design @ states + unit noise`. The columns follow `prior.keys`."""
    design = design if isinstance(design, Sparse) else Sparse.of(design)
    size, before = len(prior.keys), np.ascontiguousarray(prior.array)
    unknown = size - int(np.count_nonzero(before.diagonal()[:-1]))
    lengths = fold(before, *design.staircase(observed), array := np.empty(before.shape))
    independent = array.diagonal() ** 2 > _RANK_TOLERANCE**2 * lengths
    if len(observed) < unknown or np.count_nonzero(independent[:-1]) < size:
        raise Underdetermined
    statistic, array[-1, -1] = float(array[-1, -1] ** 2), 0.0
    root = invert_upper(array, size)
    estimate = root @ array[:-1, -1]
    posterior, basis = Information(prior.keys, array, prior.trail, root), design.times_upper(root)
    residuals = observed - design @ estimate
    redundancy = len(observed) - unknown
    return Fit(prior, posterior, estimate, basis, residuals, statistic, redundancy)


def _tested(projected: Vector, lengths: Vector, absorbed: Matrix) -> Slippage:
    w, strength = np.empty(len(lengths)), np.empty(len(lengths))
    slippage(projected, lengths - np.vecdot(absorbed, absorbed), lengths, w, strength)
    return Slippage(w, strength, absorbed)


@compiled
def slippage(projected: Vector, left: Vector, lengths: Vector, w: Vector, strength: Vector) -> None:
    """Each hypothesis's w and strength, from its signature's product with the residuals, the
    squared length of the part that stays in them, and that of the whole."""
    for i in range(len(left)):
        w[i] = strength[i] = 0.0
        if left[i] > UNCHECKED * lengths[i]:
            strength[i] = left[i] ** 0.5
            w[i] = projected[i] / strength[i]
