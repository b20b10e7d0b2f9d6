"""The list of faults, spelled out as the hypotheses of one epoch."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.integrity import signatures
from surefix.integrity.faults import FAULTS
from surefix.integrity.signatures import Geometry

NO_FAULT, EVERY_SATELLITE, FIRST = 0, 1, 2
"""Two cases come before the hypotheses. Between them lies all that the ranges can test."""

_PRIORS = np.array([fault.prior for fault in FAULTS])


@dataclass(frozen=True, slots=True)
class Hypotheses:
    geometry: Geometry
    columns: Matrix
    """(columns, rows): a range error of each satellite, then the patterns that are given by row."""
    combinations: Matrix
    """(satellites, patterns): further columns, as combinations of the satellites'."""
    members: Mask
    """(hypotheses, columns and combinations): those that make up each signature."""
    fault: Ints
    """Each hypothesis's place in `FAULTS`."""
    prior: Vector
    special_case: Mask
    """It is part of another hypothesis, and is there for the greater power of its test."""

    @classmethod
    def of(cls, geometry: Geometry) -> "Hypotheses":
        satellites, measured = len(geometry.sat_system), len(geometry.member)
        sets = [(at, f.satellites(geometry)) for at, f in enumerate(FAULTS) if f.satellites]
        by_row = [(at, f.rows(geometry)) for at, f in enumerate(FAULTS) if f.rows]
        by_range = [(at, f.ranges(geometry)) for at, f in enumerate(FAULTS) if f.ranges]
        special = [
            (at, signatures.displaced(geometry, s)) for at, s in sets if FAULTS[at].displaced
        ]
        blank, fault, prior, special_case = _layout(
            satellites,
            tuple((at, len(each), 0) for at, each in sets)
            + tuple((at, *each.shape[:2]) for at, each in [*by_row, *by_range, *special]),
            sum(len(each) for _, each in special),
        )
        members, struck = blank.copy(), np.concatenate([each for _, each in sets])
        members[FIRST : FIRST + len(struck), :satellites] = struck
        widths = [p.shape[0] * p.shape[1] for _, p in by_row]
        columns, at = np.zeros((satellites + sum(widths), geometry.rows)), satellites
        columns[geometry.member, np.arange(measured)] = 1.0
        for width, (_, p) in zip(widths, by_row, strict=True):
            columns[at : at + width, : p.shape[2]], at = p.reshape(width, p.shape[2]), at + width
        combinations = np.concatenate([p.reshape(-1, satellites) for _, p in [*by_range, *special]])
        return cls(geometry, columns, combinations.T, members, fault, prior, special_case)

    def strikes(self, hypothesis: int) -> Mask:
        """The measurements that it makes faulty."""
        member, (direct, combined) = (
            self.geometry.member,
            np.split(self.members[hypothesis], [len(self.columns)]),
        )
        by_range = self.combinations[:, combined][member]
        patterns = np.hstack([self.columns[direct, : len(member)].T, by_range])
        struck: Mask = np.count_nonzero(patterns, axis=1) > 0
        return struck


@lru_cache(maxsize=128)
def _layout(
    satellites: int, parts: tuple[tuple[int, ...], ...], special_cases: int
) -> tuple[Mask, Ints, Vector, Mask]:
    """What follows from the counts alone, and so seldom changes. It is not to be written to.

    Each part is a fault, its number of hypotheses, and the number of patterns in each of those.
    The members are left blank for sets of satellites, which have no patterns.
    """
    kinds, counts, patterns = zip((0, FIRST, 0), *parts, strict=True)
    fault = np.repeat(kinds, counts)
    owner = np.repeat(np.arange(len(fault)), np.repeat(patterns, counts))
    members = np.zeros((len(fault), satellites + len(owner)), dtype=np.bool_)
    members[EVERY_SATELLITE, :satellites] = True
    members[owner, satellites + np.arange(len(owner))] = True
    return members, fault, _PRIORS[fault], np.arange(len(fault)) >= len(fault) - special_cases
