"""Which fields of a satellite's record make up which signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.gnss.keys import SYSTEMS, signal_id
from surefix.gnss.signals import has_band

CODE, PHASE, DOPPLER, STRENGTH = range(4)
ABSENT = -1  # the column of NaN that closes every parsed record
_KINDS = "CLDS"

# RINEX 2 names no tracking mode, and has one phase for a band that may have two codes. For each
# band: its codes and their signals, first the one that the phase most likely comes from.
# The lettered bands are those of version 2.12.
_RINEX2: Mapping[str, Mapping[str, Mapping[str, str]]] = {
    "G": {
        "1": {"C1": "1C", "P1": "1W"},
        "2": {"P2": "2W", "C2": "2X"},
        "5": {"C5": "5X"},
        "A": {"CA": "1C"},
        "B": {"CB": "1X"},
        "C": {"CC": "2X"},
    },
    "R": {
        "1": {"C1": "1C", "P1": "1P"},
        "2": {"P2": "2P", "C2": "2C"},
        "A": {"CA": "1C"},
        "D": {"CD": "2C"},
    },
    "E": {band: {f"C{band}": f"{band}X"} for band in "15678"},
    "C": {"1": {"C1": "2I"}, "6": {"C6": "6I"}, "7": {"C7": "7I"}},
    "J": {
        "1": {"C1": "1C"},
        "2": {"C2": "2X"},
        "5": {"C5": "5X"},
        "6": {"C6": "6X"},
        "A": {"CA": "1C"},
        "B": {"CB": "1X"},
        "C": {"CC": "2X"},
    },
    "S": {"1": {"C1": "1C"}, "5": {"C5": "5X"}},
}


@dataclass(frozen=True, slots=True)
class _Slot:
    columns: Sequence[int]
    rival: int = ABSENT
    preferred: bool = True


@dataclass(frozen=True, slots=True)
class Layout:
    """Arrays by system and slot. A system's slots are its signals, in rising order."""

    fields: int
    """In the longest record."""
    signal: Ints
    columns: Ints
    """(systems, slots, 4): the fields of code, phase, Doppler and strength."""
    divisor: Vector
    rival: Ints
    """The field of the band's other code, where two codes share a phase."""
    preferred: Mask
    """Of the two, this slot takes the phase, unless only the rival has a code."""
    types: Sequence[Sequence[str]]
    """By system, the header's name for each field."""
    unknown: Mask | None = None
    """(systems, fields): the codes and phases that belong to no slot, if there are any."""

    @classmethod
    def of(
        cls, version: float, types: Mapping[str, Sequence[str]], scales: Mapping[str, float]
    ) -> "Layout":
        """`types` is by system letter. `scales` is by letter and type, as "GL1C", or by letter."""
        slots = [
            _rinex2_slots(letter, types.get(letter, ()))
            if version < 3
            else _rinex3_slots(letter, types.get(letter, ()), version)
            for letter in SYSTEMS
        ]
        shape = len(SYSTEMS), max(1, *map(len, slots))
        layout = cls(
            fields=max(map(len, types.values())),
            signal=np.zeros(shape, np.int64),
            columns=np.full((*shape, 4), ABSENT),
            divisor=np.ones((*shape, 4)),
            rival=np.full(shape, ABSENT),
            preferred=np.ones(shape, np.bool_),
            types=[tuple(types.get(letter, ())) for letter in SYSTEMS],
        )
        for system, letter in enumerate(SYSTEMS):
            for index, (name, slot) in enumerate(sorted(slots[system].items())):
                at = system, index
                layout.signal[at], layout.columns[at] = signal_id(name), slot.columns
                layout.rival[at], layout.preferred[at] = slot.rival, slot.preferred
                layout.divisor[at] = [
                    scales.get(letter + types[letter][column], scales.get(letter, 1.0))
                    for column in slot.columns
                ]
        return replace(layout, unknown=layout._unplaced_fields())

    def unknown_among(self, system: Ints, values: Matrix) -> list[str]:
        """The types that belong to no slot and have a value in one of these records."""
        assert self.unknown is not None
        rows, fields = (self.unknown[system] & np.isfinite(values[:, :-1])).nonzero()
        found = set(zip(system[rows].tolist(), fields.tolist(), strict=True))
        return [f"the type {self.types[at][field]} of system {SYSTEMS[at]}" for at, field in found]

    def _unplaced_fields(self) -> Mask | None:
        unplaced = np.zeros((len(SYSTEMS), self.fields), np.bool_)
        for system, names in enumerate(self.types):
            placed = self.columns[system].ravel().tolist()
            for field, name in enumerate(names):
                unplaced[system, field] = name[0] in "CPL" and field not in placed
        return unplaced if unplaced.any() else None


def _rinex3_slots(letter: str, types: Sequence[str], version: float) -> dict[str, _Slot]:
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(types):
        if len(name) != 3 or name[0] not in _KINDS:
            continue  # channel numbers and ionosphere delays
        kind, band, mode = name[0], name[1], name[2]
        if letter == "C" and band == "1" and (mode in "IQ" or (mode == "X" and version < 3.035)):
            band = "2"  # B1I was band 1 in version 3.02; from 3.04 band 1 is B1C
        if "1" <= band <= "9" and has_band(SYSTEMS.index(letter), int(band)) and "A" <= mode <= "Z":
            columns.setdefault(band + mode, [ABSENT] * 4)[_KINDS.index(kind)] = column
    return {name: _Slot(found) for name, found in columns.items()}


def _rinex2_slots(letter: str, types: Sequence[str]) -> dict[str, _Slot]:
    column = {name: index for index, name in enumerate(types)}
    slots: dict[str, _Slot] = {}
    for band, codes in _RINEX2.get(letter, {}).items():
        shared = [column.get(kind + band, ABSENT) for kind in _KINDS[1:]]
        listed = [(signal, column[code]) for code, signal in codes.items() if code in column]
        if len(listed) == 2:
            (first, first_code), (second, second_code) = listed
            slots[first] = _Slot([first_code, *shared], second_code)
            slots[second] = _Slot([second_code, *shared], first_code, preferred=False)
        elif listed:
            slots[listed[0][0]] = _Slot([listed[0][1], *shared])
        elif max(shared) != ABSENT:
            slots[next(iter(codes.values()))] = _Slot([ABSENT, *shared])
    return slots
