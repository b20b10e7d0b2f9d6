"""Fixed-interval smoothing, by walking the filter's eliminations backwards.

Roberts (1993), 6.3.4, in square-root form: the result equals batch least squares.
"""

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.estimation.algebra.lookup import lookup
from surefix.frozen import frozen


@frozen
class Link:
    """States that the filter let go: `gone = gain @ given + offset + noise_root @ unit noise`.

    A key in both names the state before the step in `gone`, and after it in `given`.
    """

    gone: Ints
    given: Ints
    gain: Matrix
    offset: Vector
    noise_root: Matrix

    @classmethod
    def from_rows(cls, gone: Ints, given: Ints, rows: Matrix) -> "Link":
        """From the rows of an information array whose columns are `gone`, `given` and z."""
        root = np.asarray(np.linalg.inv(rows[:, : len(gone)]), dtype=np.float64)
        return cls(gone, given, -root @ rows[:, len(gone) : -1], root @ rows[:, -1], root)


@frozen
class Smoothed:
    """States given all the data. `root @ root.T` is their covariance."""

    keys: Ints
    mean: Vector
    root: Matrix

    def before(self, link: Link) -> "Smoothed":
        """One step back. States that are newer than the link stay until `only` drops them."""
        given = lookup(self.keys, link.given)
        kept = lookup(link.gone, self.keys) < 0
        root = np.block(
            [
                [link.noise_root, link.gain @ self.root[given]],
                [np.zeros((int(kept.sum()), link.noise_root.shape[1])), self.root[kept]],
            ]
        )
        mean = np.concatenate([link.gain @ self.mean[given] + link.offset, self.mean[kept]])
        return Smoothed(np.concatenate([link.gone, self.keys[kept]]), mean, root)

    def only(self, keys: Ints) -> "Smoothed":
        """The given states alone, with a root that is square again."""
        rows = lookup(self.keys, keys)
        triangle = np.asarray(np.linalg.qr(self.root[rows].T, mode="r"), dtype=np.float64)
        return Smoothed(keys, self.mean[rows], triangle.T)
