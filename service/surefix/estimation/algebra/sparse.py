"""Design matrices. An observation feels a dozen states of some hundreds, so only those are held."""

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled, vectorised
from surefix.estimation.algebra.lanes import LANES, load, store
from surefix.estimation.algebra.triangles import to_fold
from surefix.frozen import frozen


@frozen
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
        _times_vector(self.columns, self.values, vector, product := np.zeros(self.values.shape[1]))
        return product

    def times_upper(self, upper: Matrix, first: int = 0) -> Matrix:
        """The product with an upper triangular matrix, from its column `first` on."""
        product = np.zeros((self.values.shape[1], upper.shape[1] - first))
        _times_upper(self.columns, self.values, upper, first, product)
        return product

    def transposed(self, wanted: Ints) -> Matrix:
        """These columns, as the rows of a dense matrix."""
        place, rows = np.full(self.width, len(wanted)), self.values.shape[1]
        place[wanted] = np.arange(len(wanted))
        cells = place[self.columns] * rows + np.arange(rows)
        dense = np.bincount(cells.ravel(), self.values.ravel(), (len(wanted) + 1) * rows)
        return np.asarray(dense, np.float64).reshape(-1, rows)[:-1]

    def gram(self, weight: Vector) -> Matrix:
        """The normal matrix, once each row is multiplied by its `weight`."""
        gram, terms = np.zeros((self.width, self.width)), len(self.values)
        _gram(self.columns, self.values, weight, np.empty(terms, np.int64), np.empty(terms), gram)
        return gram

    def staircase(self, last: Vector) -> tuple[Matrix, Ints]:
        """With one more column, as `fold` takes it: the rows in the order in which they begin."""
        dense, reach = to_fold(self.width + 1, len(last))
        _staircase(self.columns, self.values, last, np.empty(len(last), np.int64), dense, reach)
        return dense, reach


def sparse_product(left: Matrix, right: Matrix) -> Matrix:
    """`left @ right`, for a dense `left` that is mostly zeros."""
    _sparse_product(left, right, product := np.zeros((len(left), right.shape[1])))
    return product


@compiled
def _staircase(
    columns: Ints, values: Matrix, last: Vector, start: Ints, dense: Matrix, reach: Ints
) -> None:
    (terms, rows), width = values.shape, len(reach) - 1
    for i in range(rows):
        start[i] = width
        for t in range(terms):
            if values[t, i] != 0.0 and columns[t, i] < start[i]:
                start[i] = columns[t, i]
        if start[i] < width:
            reach[start[i] + 1] += 1
    for j in range(width):  # a counting sort: now the rows that begin before each column
        reach[j + 1] += reach[j]
    for i in range(rows):
        place = reach[start[i]]
        reach[start[i]], dense[width, place] = place + 1, last[i]
        for t in range(terms):
            dense[columns[t, i], place] += values[t, i]


@compiled
def _times_vector(columns: Ints, values: Matrix, vector: Vector, product: Vector) -> None:
    for t in range(len(values)):
        for i in range(len(product)):
            product[i] += values[t, i] * vector[np.uintp(columns[t, i])]


@compiled
def _gram(
    columns: Ints, values: Matrix, weight: Vector, place: Ints, entry: Vector, gram: Matrix
) -> None:
    """`place` and `entry` are room for the terms of one row that are not zero."""
    terms, rows = values.shape
    for i in range(rows):
        count = 0
        for t in range(terms):
            place[count], entry[count] = columns[t, i], values[t, i] * weight[i]
            count += entry[count] != 0.0
        for t in range(count):
            j, factor = np.uintp(place[t]), entry[t]
            gram[j, j] += factor**2 / 2
            for other in range(t):
                gram[j, np.uintp(place[other])] += factor * entry[other]
    for i in range(len(gram)):  # each product stands on one side of the diagonal so far
        for k in range(i + 1):
            gram[i, k] = gram[k, i] = gram[i, k] + gram[k, i]


@compiled
def _times_upper(columns: Ints, values: Matrix, upper: Matrix, first: int, product: Matrix) -> None:
    terms, rows = values.shape
    for i in range(rows):
        for t in range(terms):
            j, value = columns[t, i], values[t, i]
            if value != 0.0:
                for k in range(max(j - first, 0) // LANES * LANES, product.shape[1], LANES):
                    store(product, i, k, load(product, i, k) + value * load(upper, j, first + k))


@vectorised
def _sparse_product(left: Matrix, right: Matrix, product: Matrix) -> None:
    for i in range(left.shape[0]):
        for j in range(left.shape[1]):
            value = left[i, j]
            if value != 0.0:
                for k in range(right.shape[1]):
                    product[i, k] += value * right[j, k]
