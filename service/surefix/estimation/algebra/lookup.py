"""Finding integer keys in arrays."""

import math

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.compiled import compiled


@compiled
def lookup(keys: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` stands in `keys`, or -1. The search runs on from the last find,
    which makes it linear when both are in much the same order."""
    found, at = np.zeros(len(wanted), np.int64), 0
    for i in range(len(wanted)):
        found[i] = -1
        for _ in range(len(keys)):
            if keys[at] == wanted[i]:
                found[i] = at
                break
            at = at + 1 if at + 1 < len(keys) else 0
    return found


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


@compiled
def first_finite(ordered: Ints, values: Vector) -> Ints:
    """In each run of equal keys, the first row that has a value."""
    rows, count = np.zeros(len(ordered), np.int64), 0
    for row in range(len(ordered)):
        if math.isfinite(values[row]) and not (count and ordered[rows[count - 1]] == ordered[row]):
            rows[count], count = row, count + 1
    return rows[:count]
