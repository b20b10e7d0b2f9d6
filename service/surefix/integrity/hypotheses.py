"""The list of faults, spelled out as the hypotheses of one epoch."""

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.estimation.algebra.sparse import Sparse
from surefix.estimation.separation import Members
from surefix.frozen import frozen
from surefix.integrity import signatures
from surefix.integrity.faults import FAULTS
from surefix.integrity.signatures import Geometry
from surefix.kept import kept

NO_FAULT, EVERY_SATELLITE, FIRST = 0, 1, 2
"""Two cases come before the hypotheses. Between them lies all that the ranges can test."""

PRIORS = np.array([fault.prior for fault in FAULTS])
ESSENTIAL = np.array([fault.essential for fault in FAULTS])
_OF_SATELLITES = [(at, fault.satellites) for at, fault in enumerate(FAULTS) if fault.satellites]
_OF_ROWS = [(at, fault.rows) for at, fault in enumerate(FAULTS) if fault.rows]
_OF_RANGES = [(at, fault.ranges) for at, fault in enumerate(FAULTS) if fault.ranges]


@frozen
class Hypotheses:
    geometry: Geometry
    columns: Sparse
    """A range error of each satellite, then the patterns that are given by row."""
    combinations: Matrix
    """(patterns, satellites): further columns, as combinations of the satellites'."""
    members: Members
    """The columns and combinations that make up each signature."""
    fault: Ints
    """Each hypothesis's place in `FAULTS`."""
    prior: Vector
    special_case: Mask
    """It is part of another hypothesis, and is there for the greater power of its test."""
    essential: Mask

    @classmethod
    def of(cls, geometry: Geometry) -> "Hypotheses":
        satellites = len(geometry.sat_system)
        sets = [(at, signature(geometry)) for at, signature in _OF_SATELLITES]
        by_row = [(at, signature(geometry)) for at, signature in _OF_ROWS]
        by_range = [(at, signature(geometry)) for at, signature in _OF_RANGES]
        special = [
            (at, signatures.displaced(geometry, s)) for at, s in sets if FAULTS[at].displaced
        ]
        parts: list[tuple[int, ...]] = [(at, len(each), 0) for at, each in sets]
        parts += [(at, *each.shape[:2]) for at, each in [*by_row, *by_range, *special]]
        special_cases = sum([len(each) for _, each in special])
        layout = _layout(geometry.member, satellites, parts, special_cases, *[s for _, s in sets])
        columns = _columns(geometry, [patterns for _, patterns in by_row])
        combinations = np.concatenate([p for _, p in [*by_range, *special]], axis=None)
        return cls(geometry, columns, combinations.reshape(-1, satellites), *layout)

    def strikes(self, hypothesis: int) -> Mask:
        """The measurements that it makes faulty."""
        member, own = self.geometry.member, self.members.of_one(hypothesis)
        direct, combined = own[own < self.columns.width], own[own >= self.columns.width]
        by_row = self.columns.transposed(direct).T[: len(member)]
        by_range = self.combinations[combined - self.columns.width].T[member]
        patterns = np.hstack([by_row, by_range])
        struck: Mask = np.count_nonzero(patterns, axis=1) > 0
        return struck


def _columns(geometry: Geometry, by_row: list[Matrix]) -> Sparse:
    satellites, widths = len(geometry.sat_system), [p.shape[0] * p.shape[1] for p in by_row]
    values, at = np.zeros((1 + sum(widths), geometry.rows)), 1
    values[0, : len(geometry.member)] = 1.0
    for width, p in zip(widths, by_row, strict=True):
        values[at : at + width, : p.shape[2]], at = p.reshape(width, p.shape[2]), at + width
    places = _places(geometry.member, satellites, values.shape)
    return Sparse(places, values, satellites + sum(widths))


@kept
def _places(member: Ints, satellites: int, shape: tuple[int, int]) -> Ints:
    """The columns of the terms: each row's satellite, then the patterns."""
    places = np.arange(satellites - 1, satellites - 1 + shape[0]).repeat(shape[1]).reshape(shape)
    places[0, : len(member)] = member
    return places


@kept
def _layout(
    _rows: Ints, satellites: int, parts: list[tuple[int, ...]], special_cases: int, *sets: Mask
) -> tuple[Members, Ints, Vector, Mask, Mask]:
    """Each part is a fault, its number of hypotheses, and the number of patterns in each of those.

    The `sets` of satellites are the first parts, and have no patterns.
    """
    kinds, counts, patterns = zip((0, FIRST, 0), *parts, strict=True)
    fault, struck = np.repeat(kinds, counts), np.concatenate(sets)
    owner = np.repeat(np.arange(len(fault)), np.repeat(patterns, counts))
    members = np.zeros((len(fault), satellites + len(owner)), dtype=np.bool_)
    members[EVERY_SATELLITE, :satellites] = True
    members[FIRST : FIRST + len(struck), :satellites] = struck
    members[owner, satellites + np.arange(len(owner))] = True
    special_case = np.arange(len(fault)) >= len(fault) - special_cases
    return Members.of(members), fault, PRIORS[fault], special_case, ESSENTIAL[fault]
