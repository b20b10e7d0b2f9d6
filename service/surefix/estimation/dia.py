"""Identification and adaptation, repeated for several faults at once. Tiberius (1998), 4.2.

Removing rows is a projection of the residuals, so the search for faults touches nothing as large
as the information array. That takes one more orthogonal step at the end.
"""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import vectorised
from surefix.estimation.algebra.small import inverse
from surefix.estimation.algebra.sparse import Sparse
from surefix.estimation.fit import UNCHECKED, Fit, Slippage, slippage
from surefix.frozen import frozen

_PROJECTED, _LEFT, _LENGTH = range(3)
"""Of each signature: its product with the residuals, what stays in them of its squared length,
and the whole of that."""
_TIE = 1 - 1e-6
_SEPARATION = 2 * math.log(10.0)
"""A hypothesis stands apart when it is ten times as likely as the next that explains the same."""


@frozen
class Fault:
    """A row that no longer counts, because its error became a state of its own."""

    row: int
    size: float
    """In units of the row's sigma, estimated together with the other faults."""
    size_sigma: float
    lone_size: float
    """Were it the only fault among its rivals. Together, their sizes are barely determined."""
    rivals: tuple[int, ...]
    """Rows whose hypotheses explain the data about as well."""

    @property
    def w(self) -> float:
        return self.size / self.size_sigma


@frozen
class Adapted:
    fit: Fit
    """With the faults' sizes as its last states, in the order of `faults`."""
    tests: Slippage
    """Of the rows, after adaptation."""
    satellite_w: Vector
    faults: tuple[Fault, ...]
    exhausted: bool
    """More rows are suspect than were allowed to be removed."""
    unresolved_shifts: tuple[Vector, ...]
    """For each rival that could be neither told apart nor removed: the change in the states
    had it been chosen."""


def bias_key(row: int) -> int:
    return -1 - row


def adapt(
    fit: Fit,
    critical: float,
    most: int,
    satellites: Sparse | None = None,
    groups: Ints | None = None,
) -> Adapted:
    """Remove the likeliest fault until no slippage test rejects, or `most` rows are gone.

    `satellites` has one term, and a column for each satellite's range error, which strikes all its
    rows alike. When one of those is the likeliest fault, all its rows are removed. Rows that turn
    out sound in the end are taken back.

    Rows of one of the `groups` share a free offset, so like errors in a few of them look the
    same as opposite ones in all the others. The explanation with fewer faults is chosen.
    """
    count = len(fit.residuals)
    satellites = satellites or Sparse(np.zeros((1, count), np.int64), np.zeros((1, count)), 1)
    unremoved = _Signatures(fit, satellites)
    best = _Search(unremoved).identified(critical, most)
    if groups is not None and len(best.rivals) > 1 and not best.exhausted:
        for group in sorted({int(groups[row]) for row in best.rivals if row < len(groups)}):
            removed, members = set(best.rivals), set(np.flatnonzero(groups == group).tolist())
            trusted = {row for row in members - removed if unremoved.sums[_LEFT, row] > UNCHECKED}
            if len(members & removed) > max(len(trusted), 1):
                other = _Search(unremoved).after(sorted((removed - members) | trusted))
                other = other.identified(critical, most)
                best = min(best, other, key=lambda search: search.cost(critical))
    return best.adapted()


class _Signatures:
    """Of the rows and then of the satellites, in the residuals before any row is removed."""

    def __init__(self, fit: Fit, satellites: Sparse) -> None:
        self.fit, self.member, self.weight = fit, satellites.columns[0], satellites.values[0]
        self.sums = np.zeros((3, len(self.member) + satellites.width))
        absorbed = np.zeros((satellites.width, len(fit.estimate)))
        _project(fit.basis, fit.residuals, self.member, self.weight, absorbed, self.sums)
        self._columns: dict[int, Vector] = {}

    def column(self, row: int) -> Vector:
        """What a unit error in this row does to the residual of each."""
        if row not in self._columns:
            of_rows = self.fit.basis @ -self.fit.basis[row]
            of_rows[row] += 1.0
            satellites = self.sums.shape[1] - len(of_rows)
            of_satellites = np.bincount(self.member, self.weight * of_rows, satellites)
            self._columns[row] = np.concatenate([of_rows, of_satellites])
        return self._columns[row]


class _Search:
    """The tests of the rows and, after them, of the satellites, as rows are removed one by one."""

    def __init__(self, unremoved: _Signatures) -> None:
        self._fit, self._unremoved = unremoved.fit, unremoved
        self._count, self._statistic = len(self._fit.residuals), self._fit.statistic
        self.rivals: dict[int, tuple[int, ...]] = {}
        self.exhausted = False
        self._directions: list[Vector] = []
        self._unresolved_shifts: list[Vector] = []
        self._sized: tuple[Fault, ...] = ()
        sums = unremoved.sums.copy()
        self._sums = sums[_PROJECTED], sums[_LEFT], sums[_LENGTH]
        self._tests = np.empty(sums.shape[1]), np.empty(sums.shape[1])
        slippage(*self._sums, *self._tests)

    def after(self, rows: list[int]) -> "_Search":
        """A new search, with only these rows removed."""
        search = _Search(self._unremoved)
        for row in rows:
            search._remove(row, self.rivals.get(row, ()))
        return search

    def cost(self, critical: float) -> float:
        return self._statistic + critical**2 * len(self.rivals)

    def identified(self, critical: float, most: int) -> "_Search":
        while suspects := self._likeliest(critical):
            if len(self.rivals) >= most:
                self.exhausted = True
                return self
            alike, before = self._alike(suspects, critical), list(self.rivals)
            for row in (*suspects, *alike):
                others = tuple(k for k in (*suspects, *alike) if k != row) if alike else ()
                if not self._remove(row, others) and alike:
                    self._unresolved_shifts.append(
                        self._shift([*before, row]) - self._shift(before + suspects)
                    )
        return self._without_false_suspects(critical)

    def adapted(self) -> Adapted:
        fit, rows = self._fit, list(self.rivals)
        if rows:
            keys = np.array([bias_key(row) for row in rows])
            directions = np.array(self._directions)[:, : self._count]
            fit = fit.with_biases(keys, np.array(rows), directions)
        w, strength = self._tests
        tests = Slippage(w[: self._count], strength[: self._count], fit.basis)
        faults, unresolved_shifts = self._faults(), tuple(self._unresolved_shifts)
        return Adapted(fit, tests, w[self._count :], faults, self.exhausted, unresolved_shifts)

    def _column(self, row: int) -> Vector:
        """What a unit error in this row still does to each residual."""
        column = self._unremoved.column(row)
        for direction in self._directions:
            column = column - direction[row] * direction
        return column

    def _remove(self, row: int, rivals: tuple[int, ...]) -> bool:
        projected, left, _ = self._sums
        if left[row] <= UNCHECKED:
            return False
        strength = math.sqrt(left[row])
        direction, w = self._column(row) / strength, projected[row] / strength
        left -= direction**2
        projected -= w * direction
        slippage(*self._sums, *self._tests)
        self._statistic -= w**2
        self._directions.append(direction)
        self.rivals[row] = rivals
        return True

    def _likeliest(self, critical: float) -> list[int]:
        w, strength = self._tests
        squares = w**2
        if not squares[squares.argmax()] > critical**2:
            return []
        row = _first_largest(squares[: self._count])
        satellite = _first_largest(squares[self._count :])
        if squares[self._count + satellite] > max(critical**2, squares[row] + _SEPARATION):
            struck = (self._unremoved.member == satellite) * self._unremoved.weight
            if rows := (struck * strength[: self._count]).nonzero()[0].tolist():
                return list(rows)
        return [row] if squares[row] > critical**2 else []

    def _alike(self, suspects: list[int], critical: float) -> list[int]:
        """Rows nearly as likely as a lone suspect, whose own evidence would leave with it."""
        row, (w, strength) = suspects[0], self._tests
        close = (w[: self._count] ** 2 > max(w[row] ** 2 - _SEPARATION, critical**2)).nonzero()[0]
        if len(suspects) > 1 or len(close) < 2:
            return []
        close = close[close != row]
        correlation = self._column(row)[close] / (strength[close] * strength[row])
        left = (w[close] - correlation * w[row]) ** 2
        found: list[int] = close[
            left <= _SEPARATION * np.maximum(1 - correlation**2, 1e-6)
        ].tolist()
        return found

    def _without_false_suspects(self, critical: float) -> "_Search":
        """Take back, one at a time, rows that only looked faulty beside faults found later."""
        search = self
        while len(search.rivals) > 1:
            alone = [fault for fault in search._faults() if not fault.rivals]
            weakest = min(alone, key=lambda fault: abs(fault.w), default=None)
            if weakest is None or abs(weakest.w) > critical:
                break
            search = search.after([row for row in search.rivals if row != weakest.row])
        search._unresolved_shifts = self._unresolved_shifts
        return search

    def _sizes(self, rows: list[int]) -> tuple[Vector, Matrix]:
        """The errors of these rows, estimated together, and their covariance."""
        absorbed = self._fit.basis.take(rows, 0)
        covariance = inverse(np.eye(len(rows)) - absorbed @ absorbed.T)
        return covariance @ self._fit.residuals[rows], covariance

    def _shift(self, rows: list[int]) -> Vector:
        shift: Vector = -(self._fit.root @ (self._sizes(rows)[0] @ self._fit.basis[rows]))
        return shift

    def _faults(self) -> tuple[Fault, ...]:
        if len(self._sized) == len(self.rivals):
            return self._sized
        rows, faults = list(self.rivals), []
        sizes, covariance = self._sizes(rows)
        for at, (row, alike) in enumerate(self.rivals.items()):
            lone_size = size = float(sizes[at])
            if alike:
                together = [at, *(rows.index(other) for other in alike if other in rows)]
                weights = np.linalg.inv(covariance[np.ix_(together, together)])[0]
                lone_size = float(weights @ sizes[together] / weights[0])
            faults.append(Fault(row, size, math.sqrt(abs(covariance[at, at])), lone_size, alike))
        self._sized = tuple(faults)
        return self._sized


@vectorised
def _project(
    basis: Matrix, residuals: Vector, member: Ints, weight: Vector, absorbed: Matrix, sums: Matrix
) -> None:
    """The `sums` of each row, then of each satellite. `absorbed` becomes the satellites' basis."""
    count, states = basis.shape
    for i in range(count):
        sat, taken = member[i], 0.0
        for k in range(states):
            taken += basis[i, k] ** 2
            absorbed[sat, k] += weight[i] * basis[i, k]
        sums[_PROJECTED, i], sums[_LEFT, i], sums[_LENGTH, i] = residuals[i], 1 - taken, 1.0
        sums[_PROJECTED, count + sat] += weight[i] * residuals[i]
        sums[_LENGTH, count + sat] += weight[i] ** 2
    for sat in range(len(absorbed)):
        taken = 0.0
        for k in range(states):
            taken += absorbed[sat, k] ** 2
        sums[_LEFT, count + sat] = sums[_LENGTH, count + sat] - taken


def _first_largest(squares: Vector) -> int:
    """Two rows that alone share a clock have one test: rounding must not choose between them."""
    return int((squares >= _TIE * squares[squares.argmax()]).argmax())
