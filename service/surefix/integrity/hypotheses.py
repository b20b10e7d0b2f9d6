"""The list of faults, spelled out as the hypotheses of one epoch."""

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.estimation.algebra.sparse import Sparse
from surefix.estimation.separation import Members
from surefix.frozen import frozen
from surefix.gnss.keys import system_of
from surefix.integrity import signatures
from surefix.integrity.faults import FAULTS
from surefix.integrity.signatures import Geometry, Patterns, band_of_wavelength
from surefix.kept import kept
from surefix.measurement.differencing import Measurements

NO_FAULT, EVERY_SATELLITE, FIRST = 0, 1, 2
"""Two cases come before the hypotheses. Between them lies all that the ranges can test."""

PRIORS = np.array([fault.prior for fault in FAULTS])
ESSENTIAL = np.array([fault.essential for fault in FAULTS])
_OF_SATELLITES = [(at, fault.satellites) for at, fault in enumerate(FAULTS) if fault.satellites]
_OF_ROWS = [(at, fault.rows) for at, fault in enumerate(FAULTS) if fault.rows]
_OF_RANGES = [(at, fault.ranges) for at, fault in enumerate(FAULTS) if fault.ranges]


@frozen
class Hypotheses:
    columns: Sparse
    """A range error of each satellite, then the patterns that are given by row."""
    combinations: Matrix
    """(patterns, satellites): further columns, as combinations of the satellites'."""
    member: Ints
    """Each measurement's satellite, by its place among those."""
    members: Members
    """The columns and combinations that make up each signature."""
    fault: Ints
    """Each hypothesis's place in `FAULTS`."""
    prior: Vector
    special_case: Mask
    """It is part of another hypothesis, and is there for the greater power of its test."""
    essential: Mask

    @classmethod
    def of(cls, measurements: Measurements, height_aided: bool) -> "Hypotheses":
        shapes, (seen, member) = signatures.shapes(measurements), measurements.satellites
        places, by_row, by_range, traits = _layout(
            *(member, measurements.sky.sats[seen], measurements.wavelength_m),
            *(signatures.sides_of_the_sky(shapes), height_aided),
        )
        columns = Sparse(places, shapes.take(by_row), len(seen) + len(places) - 1)
        return cls(columns, shapes.take(by_range), member, *traits)

    @property
    def rows(self) -> int:
        """The measurements, and a height aid."""
        return len(self.columns.values[0])

    def strikes(self, hypothesis: int) -> Mask:
        """The measurements that it makes faulty."""
        member, own = self.member, self.members.of_one(hypothesis)
        direct, combined = own[own < self.columns.width], own[own >= self.columns.width]
        by_row = self.columns.transposed(direct).T[: len(member)]
        by_range = self.combinations[combined - self.columns.width].T[member]
        patterns = np.hstack([by_row, by_range])
        struck: Mask = np.count_nonzero(patterns, axis=1) > 0
        return struck


@kept
def _layout(
    member: Ints, sats: Ints, wavelength_m: Vector, sides: Mask, height_aided: bool
) -> tuple[Ints, Ints, Ints, tuple[Members, Ints, Vector, Mask, Mask]]:
    """The columns of the terms, where their values and the combinations stand among the shapes,
    and the last fields of `Hypotheses`."""
    count, rows, band = len(sats), len(member) + height_aided, band_of_wavelength(wavelength_m)
    geometry = Geometry(system_of(sats), sides, member, band, rows)
    sets = [(at, signature(geometry)) for at, signature in _OF_SATELLITES]
    by_row = [(at, signature(geometry)) for at, signature in _OF_ROWS]
    by_range = [(at, signature(geometry)) for at, signature in _OF_RANGES]
    special = [(at, signatures.displaced(each)) for at, each in sets if FAULTS[at].displaced]

    parts = [(0, FIRST, 0), *((at, len(each), 0) for at, each in sets)]
    parts += [(at, len(each.struck), len(each.along)) for at, each in by_row + by_range + special]
    kinds, counts, patterns = zip(*parts, strict=True)
    fault, struck = np.repeat(kinds, counts), np.concatenate([each for _, each in sets])
    owner = np.repeat(np.arange(len(fault)), np.repeat(patterns, counts))
    members = np.zeros((len(fault), count + len(owner)), dtype=np.bool_)
    members[EVERY_SATELLITE, :count], members[FIRST : FIRST + len(struck), :count] = True, struck
    members[owner, count + np.arange(len(owner))] = True
    special_case = np.arange(len(fault)) >= len(fault) - sum(len(p.struck) for _, p in special)

    satellite = np.append(member, [0] * height_aided).astype(np.int64)
    ranges = Patterns(np.ones((1, len(member)), dtype=np.bool_), (signatures.ONE,))
    of_rows = _cells([ranges, *(each for _, each in by_row)], satellite, count)
    of_ranges = _cells([each for _, each in by_range + special], np.arange(count), count)
    places = np.arange(count - 1, count - 1 + len(of_rows)).repeat(rows).reshape(-1, rows)
    places[0, : len(member)] = member
    traits = Members.of(members), fault, PRIORS[fault], special_case, ESSENTIAL[fault]
    return places, of_rows, of_ranges, traits


def _cells(patterns: list[Patterns], satellite: Ints, count: int) -> Ints:
    """(patterns, rows or satellites): where each value stands among `count` satellites' shapes."""
    found = []
    for struck, along in patterns:
        shape = np.full((len(struck), len(along), len(satellite)), signatures.NOTHING)
        np.copyto(shape[..., : struck.shape[1]], np.array(along)[:, None], where=struck[:, None])
        found.append(shape.reshape(-1, len(satellite)))
    cells: Ints = np.concatenate(found) * count + satellite
    return cells
