"""Variance components, estimated online from residuals and their redundancy.

A residual's variance is its prior times one factor from each of a few families, such as its
signal's and its elevation band's. A factor is the sum of squared residuals over the sum of their
redundancy numbers, both fading with age. Few independent samples leave it near one.
"""

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled, subroutine

CLIP = 16.0
"""No residual counts for more than four sigmas, so that a fault is not learned as noise."""
_SQUARES, _REDUNDANCY, _SAMPLES, _FACTOR, _PRIOR, _RISE_PRIOR = range(6)
_RANGE = 1e6


class Components:
    def __init__(
        self, cells: int, prior_samples: Vector | float = 6.0, rise_samples: Vector | None = None
    ) -> None:
        """A factor is halfway to what its residuals say when it has `prior_samples` of them, or
        `rise_samples` if they say that it is above one."""
        self.table: Matrix = np.zeros((6, cells))
        self.table[_RISE_PRIOR] = prior_samples if rise_samples is None else rise_samples
        self.table[_FACTOR], self.table[_PRIOR] = 1.0, prior_samples

    @property
    def factors(self) -> Vector:
        factors: Vector = self.table[_FACTOR]
        return factors

    @property
    def samples(self) -> Vector:
        """The number of independent residuals behind each factor."""
        samples: Vector = self.table[_SAMPLES]
        return samples

    def factor(self, cells: Ints) -> Vector:
        """`cells` is (families, rows): each row's cell in each family."""
        product: Vector = np.multiply.reduce(self.table[_FACTOR].take(cells))
        return product

    def learn(self, cells: Ints, squares: Vector, redundancy: Vector, novelty: Vector) -> None:
        """Take in squared residuals, in units of their prior variance.

        `novelty` is the share of each that is independent of the samples before it.
        """
        _learn(self.table, cells, squares, redundancy, novelty)

    def follow(self, kept: float, squares: float, redundancy: float, novelty: float) -> None:
        """Fade, and learn from one sum, where there is only one cell."""
        _follow(self.table, float(kept), float(squares), float(redundancy), float(novelty))

    def fade(self, sums: Vector | float, samples: Vector | float) -> None:
        self.table[:_SAMPLES] *= sums
        self.table[_SAMPLES] *= samples

    def scale(self, cell: int, ratio: float, samples: float) -> None:
        """Jump to another level, which the next residuals correct as if it rested on `samples`."""
        self.restore(np.array([cell]), self.factors[[cell]] * ratio, np.array([samples]))

    def restore(self, cells: Ints, factors: Vector, samples: Vector) -> None:
        prior = self.table[np.where(factors > 1, _RISE_PRIOR, _PRIOR), cells]
        samples = np.where(factors == 1, samples, np.maximum(samples, prior))
        shrinkage = np.maximum(samples, 1e-9) / (samples + prior)
        self.table[:_PRIOR, cells] = (
            samples * factors ** (1 / shrinkage),
            samples,
            samples,
            factors,
        )


@compiled
def _learn(table: Matrix, cells: Ints, squares: Vector, share: Vector, novelty: Vector) -> None:
    """One family after another, so that each takes only what those before it left."""
    families, rows = cells.shape
    for family in range(families):
        for row in range(rows):
            model = 1.0
            for other in range(families):
                model *= table[_FACTOR, cells[other, row]]
            _add(table, cells[family, row], squares[row] / model, share[row], novelty[row])
        for cell in range(table.shape[1]):
            _estimate(table, cell)


@compiled
def _follow(table: Matrix, kept: float, squares: float, share: float, novelty: float) -> None:
    for cell in range(table.shape[1]):
        for row in range(_FACTOR):
            table[row, cell] *= kept
        _add(table, cell, squares / table[_FACTOR, cell], share, novelty)
        _estimate(table, cell)


@subroutine
def _add(table: Matrix, cell: int, ratio: float, share: float, novelty: float) -> None:
    """`ratio` is a squared residual over the variance that the model now gives it."""
    table[_SQUARES, cell] += min(ratio, CLIP * share) * table[_FACTOR, cell]
    table[_REDUNDANCY, cell] += share
    table[_SAMPLES, cell] += share * novelty


@subroutine
def _estimate(table: Matrix, cell: int) -> None:
    if table[_REDUNDANCY, cell] > 1e-9:
        ratio = min(max(table[_SQUARES, cell] / table[_REDUNDANCY, cell], 1 / _RANGE), _RANGE)
        samples, prior = table[_SAMPLES, cell], table[_RISE_PRIOR if ratio > 1 else _PRIOR, cell]
        table[_FACTOR, cell] = ratio ** (samples / (samples + prior))
