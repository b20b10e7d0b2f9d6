"""The list of faults, spelled out as the hypotheses of one epoch."""

from dataclasses import dataclass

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
    """(rows, columns): a range error of each satellite, then the patterns that are given by row."""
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
        patterns = [*by_row, *by_range, *special]
        kinds, counts = zip(*((at, len(each)) for at, each in [*sets, *patterns]), strict=True)
        fault = np.repeat([0, *kinds], [FIRST, *counts])
        widths = np.repeat([each.shape[1] for _, each in patterns], counts[len(sets) :])
        first_pattern, width = len(fault) - len(widths), int(widths.sum())

        members = np.zeros((len(fault), satellites + width), dtype=np.bool_)
        members[EVERY_SATELLITE, :satellites] = True
        members[FIRST:first_pattern, :satellites] = np.concatenate([each for _, each in sets])
        owner = np.repeat(np.arange(first_pattern, len(fault)), widths)
        members[owner, satellites + np.arange(width)] = True
        columns = np.zeros(
            (geometry.rows, satellites + sum(p.shape[0] * p.shape[1] for _, p in by_row))
        )
        columns[np.arange(measured), geometry.member] = 1.0
        for column, pattern in enumerate((c for _, p in by_row for h in p for c in h), satellites):
            columns[: len(pattern), column] = pattern
        combinations = np.concatenate([p.reshape(-1, satellites) for _, p in [*by_range, *special]])
        special_case = np.arange(len(fault)) >= len(fault) - sum(len(p) for _, p in special)
        return cls(geometry, columns, combinations.T, members, fault, _PRIORS[fault], special_case)

    def strikes(self, hypothesis: int) -> Mask:
        """The measurements that it makes faulty."""
        member, (direct, combined) = (
            self.geometry.member,
            np.split(self.members[hypothesis], [self.columns.shape[1]]),
        )
        struck: Mask = self.columns[: len(member), direct].any(axis=1)
        return struck | self.combinations[:, combined].any(axis=1)[member]
