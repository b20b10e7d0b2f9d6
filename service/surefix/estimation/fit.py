"""The measurement update, and the tests and adaptations that its orthogonal factor gives.

Tiberius (1998), 4.1.1 and 4.2.3. All rows here are whitened: divided by their sigma.
"""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.kernels import invert_upper, sparse_product
from surefix.estimation.srif import Information, absorb, triangularise

UNCHECKED = 1e-7
"""A hypothesis with less than this share of its signature in the residuals cannot be tested."""
_RANK_TOLERANCE = 1e-9  # of a column's own length, since a row that is left out has little weight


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
        return _tested(self.residuals, np.ones(len(self.basis)), self.basis)

    def tests(self, signatures: Matrix) -> Slippage:
        """The test of each row of `signatures`: a fault's effect on the observations."""
        lengths = np.vecdot(signatures, signatures)
        absorbed = sparse_product(np.ascontiguousarray(signatures), self.basis, False)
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
        absorbed, strengths = self.basis[rows].T, np.triu(directions[:, rows])
        inverse = invert_upper(np.asfortranarray(strengths), count)
        w = self.residuals[rows] @ inverse
        array = np.zeros((size + count + 1, size + count + 1), order="F")
        array[:size, :size] = self.information.array[:size, :size]
        array[:size, size:-1], array[size:-1, size:-1] = absorbed, strengths
        array[:size, -1], array[size:-1, -1] = self.information.array[:size, -1], w
        root = np.zeros((size + count, size + count))
        root[:size, :size], root[size:, size:] = self.root, inverse
        root[:size, size:] = -self.root @ (absorbed @ inverse)
        estimate = root[:, size:] @ w
        estimate[:size] += self.estimate
        return Fit(
            Information(
                np.concatenate([self.information.keys, keys]), array, self.information.trail
            ),
            estimate,
            root,
            np.concatenate([self.basis, directions.T], axis=1),
            self.residuals - w @ directions,
            max(self.statistic - float(w @ w), 0.0),
            self.redundancy - count,
        )


def update(prior: Information, design: Matrix, observed: Vector, sparse: Mask | None = None) -> Fit:
    """Take in `observed = design @ states + unit noise`. The columns follow `prior.keys`.

    `sparse` marks rows that touch few states between them. It only saves time.
    """
    rows = np.concatenate([design, observed[:, None]], axis=1)
    if sparse is not None:
        rows = _condensed(rows, sparse)
    unknown = len(prior.keys) - int(np.count_nonzero(prior.array.diagonal()[:-1]))
    array = absorb(prior.array.copy(order="F"), rows)
    pivots, lengths = np.abs(array.diagonal()), np.sqrt(np.vecdot(array.T, array.T))
    if len(observed) < unknown or not (pivots > _RANK_TOLERANCE * lengths)[:-1].all():
        raise Underdetermined
    statistic = float(array[-1, -1] ** 2)
    array[-1, -1] = 0.0
    posterior = Information(prior.keys, array, prior.trail)
    root = posterior.covariance_root()
    estimate = root @ array[:-1, -1]
    basis = sparse_product(np.ascontiguousarray(design), root, True)
    residuals = observed - design @ estimate
    return Fit(posterior, estimate, root, basis, residuals, statistic, len(observed) - unknown)


def _condensed(rows: Matrix, sparse: Mask) -> Matrix:
    """The same information in fewer rows, by triangularising the sparse ones on their own."""
    few = rows[sparse]
    touched = np.flatnonzero(few.any(axis=0))
    if 2 * len(touched) >= len(few):
        return rows
    dense = len(rows) - len(few)
    condensed = np.zeros((dense + len(touched), rows.shape[1]), order="F")
    condensed[:dense], condensed[dense:, touched] = (
        rows[~sparse],
        triangularise(few.take(touched, 1)),
    )
    return condensed


def _tested(projected: Vector, lengths: Vector, absorbed: Matrix) -> Slippage:
    return Slippage(
        *slippage(projected, lengths - np.vecdot(absorbed, absorbed), lengths), absorbed
    )


@compiled
def slippage(projected: Vector, left: Vector, lengths: Vector) -> tuple[Vector, Vector]:
    """Each hypothesis's w and strength, from its signature's product with the residuals, the
    squared length of the part that stays in them, and that of the whole."""
    w, strength = np.zeros(len(left)), np.zeros(len(left))
    for i in range(len(left)):
        if left[i] > UNCHECKED * lengths[i]:
            strength[i] = left[i] ** 0.5
            w[i] = projected[i] / strength[i]
    return w, strength
