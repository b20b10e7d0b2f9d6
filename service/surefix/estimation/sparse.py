"""Design matrices. An observation feels a dozen states of some hundreds, so only those are held."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled, vectorised


@dataclass(frozen=True, slots=True)
class Sparse:
    """A matrix whose row i is the sum, over the terms t, of `values[t, i]` in `columns[t, i]`."""

    columns: Ints
    values: Matrix
    width: int

    @classmethod
    def of(cls, dense: Matrix) -> "Sparse":
        rows, width = dense.shape
        columns = np.arange(width).repeat(rows).reshape(width, rows)
        return cls(columns, np.ascontiguousarray(dense.T), width)

    def stacked_on(self, below: "Sparse") -> "Sparse":
        """The rows `below` may have fewer terms, which become the last."""
        terms, rows = self.values.shape
        shape = terms, rows + below.values.shape[1]
        columns, values = np.full(shape, self.width - 1), np.zeros(shape)
        for whole, top, bottom in (
            (columns, self.columns, below.columns),
            (values, self.values, below.values),
        ):
            whole[:, :rows], whole[terms - len(bottom) :, rows:] = top, bottom
        return Sparse(columns, values, self.width)

    def __matmul__(self, vector: Vector) -> Vector:
        product: Vector = np.add.reduce(self.values * vector[self.columns])
        return product

    def times_upper(self, upper: Matrix, first: int = 0) -> Matrix:
        """The product with an upper triangular matrix, from its column `first` on."""
        return _times_upper(self.columns, self.values, upper, first)

    def transposed(self, wanted: Ints) -> Matrix:
        """These columns, as the rows of a dense matrix."""
        place = np.full(self.width, len(wanted))
        place[wanted] = np.arange(len(wanted))
        return self.scattered(place, len(wanted) + 1)[:-1]

    def scattered(self, place: Ints, count: int) -> Matrix:
        """A dense matrix of `count` rows, with each column j added to the row `place[j]`."""
        rows = self.values.shape[1]
        cells = place[self.columns] * rows + np.arange(rows)
        dense = np.bincount(cells.ravel(), self.values.ravel(), count * rows)
        return np.asarray(dense, np.float64).reshape(count, rows)

    def staircase(self, last: Vector) -> tuple[Matrix, Ints]:
        """With one more column, as `fold` takes it: the rows in the order in which they begin."""
        return _staircase(self.columns, self.values, last, self.width)


@compiled
def _staircase(columns: Ints, values: Matrix, last: Vector, width: int) -> tuple[Matrix, Ints]:
    terms, rows = values.shape
    start, reach = np.zeros(rows, np.int64), np.zeros(width + 2, np.int64)
    for i in range(rows):
        start[i] = width
        for t in range(terms):
            if values[t, i] != 0.0 and columns[t, i] < start[i]:
                start[i] = columns[t, i]
        reach[start[i] + 1] += 1
    for j in range(width):  # a counting sort: now the rows that begin before each column
        reach[j + 1] += reach[j]
    dense = np.zeros((width + 1, rows))
    for i in range(rows):
        place = reach[start[i]]
        reach[start[i]], dense[width, place] = place + 1, last[i]
        for t in range(terms):
            dense[columns[t, i], place] += values[t, i]
    return dense, reach


@vectorised
def _times_upper(columns: Ints, values: Matrix, upper: Matrix, first: int) -> Matrix:
    terms, rows = values.shape
    product = np.zeros((rows, upper.shape[1] - first))
    for i in range(rows):
        for t in range(terms):
            j, value = columns[t, i], values[t, i]
            if value != 0.0:
                for k in range(np.uintp(max(j - first, 0)), np.uintp(product.shape[1])):
                    product[i, k] += value * upper[j, k + np.uintp(first)]
    return product


@vectorised
def sparse_product(left: Matrix, right: Matrix) -> Matrix:
    """`left @ right`, for a dense `left` that is mostly zeros."""
    product = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for j in range(left.shape[1]):
            value = left[i, j]
            if value != 0.0:
                for k in range(right.shape[1]):
                    product[i, k] += value * right[j, k]
    return product
