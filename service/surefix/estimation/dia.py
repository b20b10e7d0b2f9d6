"""Identification and adaptation, repeated for several faults at once. Tiberius (1998), 4.2."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.estimation.fit import UNCHECKED, Fit, Slippage

_SEPARATION = 2 * np.log(10.0)
"""A hypothesis stands apart when it is ten times as likely as the next that explains the same."""


@dataclass(frozen=True, slots=True)
class Fault:
    """A row that no longer counts, because its error became a state of its own."""

    row: int
    size: float
    """In units of the row's sigma, estimated together with the other faults."""
    size_sigma: float
    lone_size: float
    """Were it the only fault of its rivals. Together, their sizes are barely determined."""
    rivals: tuple[int, ...]
    """Rows whose hypotheses explain the data about as well."""

    @property
    def w(self) -> float:
        return self.size / self.size_sigma


@dataclass(frozen=True, slots=True)
class Adapted:
    fit: Fit
    """With the faults' sizes as its last states, in the order of `faults`."""
    tests: Slippage
    """Of the rows, after adaptation."""
    faults: tuple[Fault, ...]
    exhausted: bool
    """More rows are suspect than were allowed to be removed."""
    doubts: tuple[Vector, ...]
    """For each rival that could be neither told apart nor removed: the change in the states
    had it been chosen."""


def bias_key(row: int) -> int:
    return -1 - row


def adapt(
    fit: Fit, critical: float, most: int, bundles: Matrix | None = None, groups: Ints | None = None
) -> Adapted:
    """Remove the likeliest fault until no slippage test rejects, or `most` rows are gone.

    `bundles` holds the signatures of faults that strike several rows alike. When one of those is
    the likeliest, all its rows are removed. Rows that turn out innocent in the end are taken back.

    Rows of one of the `groups` share a free offset, so like errors in a few of them look the
    same as opposite ones in all the others. The explanation with fewer faults is chosen.
    """
    best = _adapt_from(fit, [], critical, most, bundles)
    if groups is None or len(best.faults) < 2 or best.exhausted:
        return best
    for group in sorted({int(groups[f.row]) for f in best.faults if f.row < len(groups)}):
        removed = {fault.row for fault in best.faults}
        members = set(np.flatnonzero(groups == group).tolist())
        trusted = {row for row in members - removed if _checked(fit, row)}
        if len(members & removed) > max(len(trusted), 1):
            other = _adapt_from(fit, sorted((removed - members) | trusted), critical, most, bundles)
            best = min(best, other, key=lambda a: a.fit.statistic + critical**2 * len(a.faults))
    return best


def _adapt_from(
    start: Fit, given: list[int], critical: float, most: int, bundles: Matrix | None
) -> Adapted:
    fit, rivals, doubts = start, dict[int, tuple[int, ...]](), list[Vector]()
    for row in given:
        if _checked(fit, row):
            fit, rivals[row] = _without(fit, row), ()
    while True:
        tests = fit.row_tests()
        suspects = _likeliest(fit, tests, critical, bundles)
        if not suspects or len(rivals) >= most:
            break
        before, alike = fit, _rivals(fit, tests, suspects, critical)
        for row in (*suspects, *alike):
            if _checked(fit, row):
                fit = _without(fit, row)
                rivals[row] = tuple(k for k in (*suspects, *alike) if k != row) if alike else ()
            elif alike:
                size = len(start.estimate)
                chosen, other = _without(before, suspects[0]), _without(before, row)
                doubts.append(other.estimate[:size] - chosen.estimate[:size])
    if len(rivals) > 1 and not suspects:
        acquitted, rivals = _acquit(start, fit, rivals, critical)
        fit, tests = acquitted, tests if acquitted is fit else acquitted.row_tests()
    return Adapted(fit, tests, _faults(fit, rivals), bool(suspects), tuple(doubts))


def _likeliest(fit: Fit, tests: Slippage, critical: float, bundles: Matrix | None) -> list[int]:
    row = int(np.argmax(np.abs(tests.w)))
    largest = abs(tests.w[row])
    if bundles is not None and len(bundles):
        bundled = np.abs(fit.tests(bundles).w)
        best = int(np.argmax(bundled))
        if bundled[best] > critical and bundled[best] ** 2 > largest**2 + _SEPARATION:
            rows: list[int] = np.flatnonzero(bundles[best] * tests.strength).tolist()
            if rows:
                return rows
    return [row] if largest > critical else []


def _rivals(fit: Fit, tests: Slippage, suspects: list[int], critical: float) -> list[int]:
    """Rows nearly as likely as a lone suspect, whose own evidence would leave with it."""
    if len(suspects) > 1:
        return []
    row, w = suspects[0], tests.w
    close: Ints = np.flatnonzero((w**2 > w[row] ** 2 - _SEPARATION) & (np.abs(w) > critical))
    close = close[close != row]
    correlation = -(fit.basis[close] @ fit.basis[row]) / (
        tests.strength[close] * tests.strength[row]
    )
    left = (w[close] - correlation * w[row]) ** 2
    explained = left <= _SEPARATION * np.maximum(1 - correlation**2, 1e-6)
    found: list[int] = close[explained].tolist()
    return found


def _acquit(
    start: Fit, fit: Fit, rivals: dict[int, tuple[int, ...]], critical: float
) -> tuple[Fit, dict[int, tuple[int, ...]]]:
    """Take back, one at a time, rows that only looked guilty beside faults found later."""
    while len(rivals) > 1:
        alone = [fault for fault in _faults(fit, rivals) if not fault.rivals]
        weakest = min(alone, key=lambda fault: abs(fault.w), default=None)
        if weakest is None or abs(weakest.w) > critical:
            break
        rivals = {row: alike for row, alike in rivals.items() if row != weakest.row}
        fit = start
        for row in rivals:
            fit = _without(fit, row)
    return fit, rivals


def _checked(fit: Fit, row: int) -> bool:
    return bool(1 - fit.basis[row] @ fit.basis[row] > UNCHECKED / 2)


def _without(fit: Fit, row: int) -> Fit:
    signature = np.zeros(len(fit.residuals))
    signature[row] = 1.0
    return fit.with_bias(bias_key(row), signature)


def _faults(fit: Fit, rivals: dict[int, tuple[int, ...]]) -> tuple[Fault, ...]:
    first = len(fit.estimate) - len(rivals)
    place, faults = {row: at for at, row in enumerate(rivals, start=first)}, []
    for row, alike in rivals.items():
        together = [place[row], *(place[other] for other in alike if other in place)]
        root, sizes = fit.root[together], fit.estimate[together]
        weights = np.linalg.inv(root @ root.T)[0] if alike else np.ones(1)
        lone_size = float(weights @ sizes / weights[0])
        faults.append(Fault(row, float(sizes[0]), float(np.linalg.norm(root[0])), lone_size, alike))
    return tuple(faults)
