"""Finding integer keys in arrays."""

import math

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.compiled import compiled


def lookup(keys: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` stands in `keys`, or -1."""
    find(keys, wanted, found := np.empty(len(wanted), np.int64))
    return found


@compiled
def find(keys: Ints, wanted: Ints, found: Ints) -> int:
    """As `lookup`, and returns how many are missing. The search runs on from the last find,
    which makes it linear when both are in much the same order."""
    at = missing = 0
    for i in range(len(wanted)):
        found[i] = -1
        for _ in range(len(keys)):
            if keys[at] == wanted[i]:
                found[i] = at
                break
            at = at + 1 if at + 1 < len(keys) else 0
        missing += found[i] < 0
    return missing


def starts(ordered: Ints) -> Mask:
    """Where each run of equal keys begins."""
    first = np.empty(len(ordered), dtype=bool)
    first[:1], first[1:] = True, ordered[1:] != ordered[:-1]
    return first


def distinct(keys: Ints) -> Ints:
    """As `np.unique`, which takes several times as long for the few keys of an epoch."""
    ordered = keys.copy()
    ordered.sort()
    return ordered[starts(ordered)]


def multiplicity(keys: Ints) -> Ints:
    """How often each of the keys occurs among them."""
    ordered = np.sort(keys)
    return ordered.searchsorted(keys, "right") - ordered.searchsorted(keys)


def first_finite(ordered: Ints, values: Vector) -> Ints:
    """In each run of equal keys, the first row that has a value."""
    rows = np.empty(len(ordered), np.int64)
    return rows[: _first_finite(ordered, values, rows)]


@compiled
def _first_finite(ordered: Ints, values: Vector, rows: Ints) -> int:
    count = 0
    for row in range(len(ordered)):
        if math.isfinite(values[row]) and not (count and ordered[rows[count - 1]] == ordered[row]):
            rows[count], count = row, count + 1
    return count
