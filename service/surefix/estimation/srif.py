"""The square-root information filter's memory and its time update. Tiberius (1998), 4.1.1.

What is known of the states x is the data equation `z = R x + unit noise`, with R upper
triangular. Every operation is exact, is orthogonal where it can be, and returns a new value.
"""

from dataclasses import field

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.estimation.algebra.lookup import find, lookup
from surefix.estimation.algebra.triangles import (
    decay_root,
    fold,
    invert_upper,
    rotate_forward,
    to_fold,
)
from surefix.estimation.smoother import Link
from surefix.frozen import frozen

NO_KEYS = np.empty(0, dtype=np.int64)
_UNMOVED = np.array([[1.0], [0.0], [1.0]])  # a state's factor and noise, and whether it stays


def triangularise(rows: Matrix) -> Matrix:
    """The square upper triangular matrix with the same Gram matrix as `rows`."""
    return absorb(np.zeros((rows.shape[1],) * 2), rows)


def absorb(triangle: Matrix, rows: Matrix, *, staircase: bool = False) -> Matrix:
    """Fold `rows` into `triangle`, in place if it can. A staircase's row i starts at column i."""
    triangle, (count, size) = np.ascontiguousarray(triangle), rows.shape
    columns, reach = to_fold(size, count)
    columns[:size] = rows.T
    reach[:] = np.minimum(np.arange(1, size + 1), count) if staircase else count
    fold(triangle, columns, reach, triangle)
    return triangle


@frozen
class Information:
    """States addressed by integer key, and the information array that describes them."""

    keys: Ints = field(default_factory=NO_KEYS.copy)
    array: Matrix = field(default_factory=lambda: np.zeros((1, 1)))
    """[R z; 0 0], one larger than the number of states."""
    trail: tuple[Link, ...] | None = None
    """What was eliminated on the way here, for the smoother. None keeps no trail."""
    root: Matrix | None = None
    """The inverse of R, where it has been worked out."""

    def index(self, keys: Ints) -> Ints:
        if find(self.keys, keys, found := np.empty(len(keys), np.int64)):
            raise KeyError(f"no state with key {keys[found < 0][0]}")
        return found

    def estimate(self) -> Vector:
        return self.covariance_root() @ self.array[:-1, -1]

    def covariance_root(self) -> Matrix:
        """The inverse of R. Times its transpose it is the covariance."""
        if self.root is not None:
            return self.root
        return invert_upper(np.ascontiguousarray(self.array), len(self.keys))

    def add(
        self, keys: Ints, sigma: Vector | float = np.inf, *, last: bool = False
    ) -> "Information":
        """New states of zero mean, first in the array or last. An infinite sigma knows nothing.

        States that many rows feel belong last, so that an update fills in few zeros.
        """
        old, new = len(self.keys), len(keys)
        if new == 0:
            return self
        array = np.zeros((old + new + 1, old + new + 1))
        if last:
            array[:old, :old], array[:old, -1] = self.array[:-1, :-1], self.array[:-1, -1]
            first, joined = old, (self.keys, keys)
        else:
            array[new:, new:] = self.array
            first, joined = 0, (keys, self.keys)
        array.ravel()[:: len(array) + 1][first : first + new] = 1 / sigma
        return Information(np.concatenate(joined), array, self.trail)

    def remove(self, keys: Ints) -> "Information":
        """Forget states, keeping all that they told of the others. They must be determined."""
        count = len(keys)
        if count == 0:
            return self
        ordered = self._leading(keys)
        trail = self._linked(ordered.keys[:count], ordered.keys[count:], ordered.array[:count])
        return Information(ordered.keys[count:], ordered.array[count:, count:], trail)

    def fix(self, keys: Ints, values: Vector) -> "Information":
        """Condition on states being exactly `values`, and drop them."""
        if len(keys) == 0:
            return self
        fixed = self.index(keys)
        kept = np.delete(np.arange(len(self.keys) + 1), fixed)
        array = self.array[:, kept]
        array[:, -1] -= self.array[:, fixed] @ values
        folded = absorb(array[kept], array[fixed])
        folded[-1, -1] = 0.0
        trail = self.trail
        if trail is not None:
            nothing = np.zeros((len(keys), 0))
            trail = (*trail, Link(keys, keys[:0], nothing, values, nothing))
        return Information(self.keys[kept[:-1]], folded, trail)

    def substitute(
        self, keys: Ints, new_keys: Ints, matrix: Matrix, offset: Vector | None = None
    ) -> "Information":
        """Change variables: the states `keys` equal `matrix @ new states + offset`."""
        columns = self.index(keys)
        offset = np.zeros(len(keys)) if offset is None else offset
        array = self.array.copy(order="C")
        array[:, -1] -= self.array[:, columns] @ offset
        array[:, columns] = self.array[:, columns] @ matrix
        if np.any((matrix != 0) & (columns[:, None] > columns)):
            array = triangularise(array)
            array[-1, -1] = 0.0
        renamed = self.keys.copy()
        renamed[columns] = new_keys
        trail = self.trail
        if trail is not None:
            trail = (*trail, Link(keys, new_keys, matrix, offset, np.zeros((len(keys), 0))))
        return Information(renamed, array, trail)

    def weakened(self, ratio: float, keys: Ints, sigma: Vector) -> "Information":
        """With `ratio` times the covariance, and then a zero-mean prior of `sigma` on `keys`."""
        priors = np.zeros((len(keys), len(self.array)))
        priors[np.arange(len(keys)), self.index(keys)] = 1 / sigma
        array = absorb(self.array / np.sqrt(ratio), priors)
        array[-1, -1] = 0.0
        return Information(self.keys, array, self.trail)

    def decay(
        self, keys: Ints, factor: Vector, sigma: Vector, gone: Ints = NO_KEYS
    ) -> "Information":
        """The time update of first-order Gauss-Markov states: `new = factor * old + noise`.

        The states `gone` are removed in the same step.
        """
        if self.trail is None and np.count_nonzero(self.array.diagonal()[:-1]) == len(self.keys):
            return self._decay_quickly(keys, factor, sigma, gone)
        return self.remove(gone)._decay(keys, factor, sigma)

    def _decay(self, keys: Ints, factor: Vector, sigma: Vector) -> "Information":
        count = len(keys)
        if count == 0:
            return self
        ordered = self._leading(keys)
        order = lookup(keys, ordered.keys[:count])
        size = len(ordered.array) + count
        # The columns are the old states, the new states, all the others, and z.
        array = np.zeros((size, size))
        array[:count, :count] = ordered.array[:count, :count]
        array[:count, 2 * count :] = ordered.array[:count, count:]
        array[2 * count :, 2 * count :] = ordered.array[count:, count:]
        dynamics = np.zeros((count, size))
        diagonal = np.arange(count)
        dynamics[diagonal, diagonal] = -(factor / sigma)[order]
        dynamics[diagonal, diagonal + count] = 1 / sigma[order]
        array = absorb(array, dynamics, staircase=True)
        array[-1, -1] = 0.0
        trail = self._linked(ordered.keys[:count], ordered.keys, array[:count])
        return Information(ordered.keys, array[count:, count:], trail)

    def propagate(self, keys: Ints, transition: Matrix, noise_root: Matrix) -> "Information":
        """The time update `new = transition @ old + noise_root @ unit noise`.

        The noise is estimated and eliminated, never inverted, so its covariance may be singular,
        as that of Roberts (1993), equation 6.12, is.
        """
        noise_keys = np.iinfo(np.int64).min + np.arange(noise_root.shape[1])
        both = np.concatenate([noise_keys, keys])
        backward = np.linalg.inv(transition)
        matrix = np.eye(len(both))
        matrix[len(noise_keys) :] = np.hstack([-backward @ noise_root, backward])
        return self.add(noise_keys, 1.0).substitute(both, both, matrix).remove(noise_keys)

    def _decay_quickly(
        self, keys: Ints, factor: Vector, sigma: Vector, gone: Ints
    ) -> "Information":
        """The same in a third of the operations, when every state is determined.

        The inverse of the array is scaled, takes in the noise by Householder reflections, and is
        inverted back. Reversing rows and columns makes its transpose upper triangular.
        """
        root, columns = self.covariance_root(), self.index(keys)
        scale, noise, stays = _UNMOVED.repeat(len(root), 1)
        scale[columns], noise[columns], stays[self.index(gone)] = factor, sigma, 0.0
        kept = stays.nonzero()[0]
        size, mean = len(kept) + 1, root @ self.array[:-1, -1]
        stacked = np.zeros((size, size)), *to_fold(size, len(root))
        decay_root(root, mean, scale, noise, kept, *stacked)
        fold(*stacked, stacked[0])
        array = invert_upper(stacked[0], size)[::-1, ::-1].T
        array[-1, -1] = 0.0
        return Information(self.keys[kept], array, None)

    def _leading(self, keys: Ints) -> "Information":
        """The same information with `keys` first, in any order."""
        columns = self.index(keys)
        reach = int(columns.max()) + 1
        if reach == len(keys):
            return self
        columns, array = np.sort(columns), self.array.copy(order="C")
        for place, column in enumerate(columns.tolist()):
            if column != place:
                rotate_forward(array, column, place)
        others = np.ones(len(self.keys), dtype=bool)
        others[columns] = False
        return Information(
            np.concatenate([self.keys[columns], self.keys[others]]), array, self.trail
        )

    def _linked(self, gone: Ints, given: Ints, rows: Matrix) -> tuple[Link, ...] | None:
        if self.trail is None:
            return None
        return (*self.trail, Link.from_rows(gone, given, rows))
