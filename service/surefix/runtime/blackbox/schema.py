"""Entries and portable state as plain maps and lists, and back.

A record is a map of its fields by name, and is checked against their annotations when it is read.
A field that the file lacks takes its default, and one that the record lacks is passed over.
"""

import datetime
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

import numpy as np
from msgpack import ExtType
from typing_extensions import get_type_hints, is_typeddict

from surefix.arrays import Ints, Mask, Vector
from surefix.errors import InputError
from surefix.gnss import events
from surefix.gnss.models.antennas import Antennas, Calibration
from surefix.gnss.orbits.products import ClockTable, OrbitTable, Products
from surefix.gnss.time import GpsTime
from surefix.runtime.blackbox import values
from surefix.runtime.protocol import Arrival, Plan, Removal, Trust

_Record = TypeVar("_Record")

KINDS: dict[type, str] = {
    events.ObservationEpoch: "observations",
    events.KeplerEphemeris: "kepler",
    events.GlonassEphemeris: "glonass",
    events.Klobuchar: "ionosphere",
    events.LeapSeconds: "leap_seconds",
    events.StationInfo: "description",
    events.RangeCorrections: "range_corrections",
    events.SsrOrbits: "orbit_corrections",
    events.SsrClocks: "clock_corrections",
    events.SsrAccuracies: "correction_accuracies",
    events.CodeBiases: "code_biases",
    events.PhaseBiases: "phase_biases",
    events.ReceiverFix: "fix",
    events.Interference: "interference",
    events.Skipped: "unusable",
    Plan: "start",
    Removal: "stop",
    Arrival: "input",
    Trust: "trust",
}
"""Where one of several records may stand, its `$kind` says which. These words never change."""

FORMER_NAMES: dict[tuple[type, str], str] = {}
"""By record and field, the name that the field has in older files."""

_SHARED_FIELDS = ("navigation", "antennas", "products")
_DEFINITION, _REPETITION = 1, 2
_ARRAY_KINDS: dict[object, str] = {Vector: "f", Ints: "iu", Mask: "b"}
_PLAIN: dict[object, tuple[type, ...]] = {
    NoneType: (NoneType,),
    bool: (bool,),
    int: (int,),
    float: (float, int),
    str: (str,),
    bytes: (bytes,),
}


class AntennaFiles(NamedTuple):
    calibrations: list[Calibration]


class ProductFiles(NamedTuple):
    orbits: list[OrbitTable]
    clocks: list[ClockTable]


def write(record: object) -> bytes:
    """What many plans have in common, such as antenna calibrations, is written once."""
    numbers: dict[int, int] = {}

    def shared(value: object) -> object:
        if id(value) in numbers:
            return ExtType(_REPETITION, values.pack(numbers[id(value)]))
        numbers[id(value)] = len(numbers)
        return ExtType(_DEFINITION, values.pack(value, _plain))

    def plain(value: Any) -> object:
        found = _plain(value)
        if type(value) is Plan:
            found |= {name: shared(found[name]) for name in _SHARED_FIELDS if found[name]}
        return found

    return values.pack(record, plain)


def read(kind: type[_Record], data: bytes) -> _Record:
    shared: list[object] = []

    def extension(code: int, payload: bytes) -> object:
        if code == _REPETITION:
            return shared[values.unpack(payload)]
        shared.append(values.unpack(payload))
        return shared[-1]

    return build(kind, values.unpack(data, extension))


def build(kind: type[_Record], document: object) -> _Record:
    record: _Record = _Builder().value(kind, document)
    return record


@cache
def fields_of(kind: Any) -> dict[str, Any]:
    """A record's fields and their annotations. Empty for whatever is no record."""
    if is_dataclass(kind):
        hints = get_type_hints(kind)
        return {field.name: hints[field.name] for field in fields(kind) if field.init}
    return get_type_hints(kind) if is_typeddict(kind) or hasattr(kind, "_fields") else {}


def _plain(value: Any) -> Any:
    kind: Any = type(value)
    if kind is GpsTime:
        return value.ns if value.stated_leap_s is None else [value.ns, value.stated_leap_s]
    if names := fields_of(kind):
        found = {name: getattr(value, name) for name in names}
        return {"$kind": KINDS[kind], **found} if kind in KINDS else found
    match value:
        case np.ndarray():
            return values.array_parts(value)
        case np.generic():
            return value.item()
        case tuple() | set() | frozenset():
            return {} if hasattr(kind, "_fields") else list(value)
        case Enum():
            return value.value
        case datetime.date() | Path():
            return str(value)
        case Antennas():
            return _plain(AntennaFiles(value.calibrations()))
        case Products():
            return _plain(ProductFiles(list(value.orbit_tables), list(value.clock_tables)))
    raise TypeError(f"the black box has no form for a {kind.__name__}")


class _Builder:
    def __init__(self) -> None:
        self._shared: dict[tuple[str, int], object] = {}

    def value(self, hint: Any, found: Any) -> Any:
        if hint in _PLAIN:
            return _expect(found, *_PLAIN[hint])
        origin, arguments = get_origin(hint), get_args(hint)
        if origin in (Union, UnionType):
            return self._one_of(arguments, found)
        if origin is Literal:
            if found not in arguments:
                raise InputError(f"expected one of {', '.join(map(str, arguments))}")
            return found
        if origin in (dict, Mapping):
            pairs = _expect(found, dict).items()
            return {self.value(arguments[0], k): self.value(arguments[1], v) for k, v in pairs}
        if origin is tuple and arguments[-1] is not ...:
            if len(_expect(found, tuple)) != len(arguments):
                raise InputError(f"expected {len(arguments)} items, not {len(found)}")
            return tuple(map(self.value, arguments, found))
        if origin in (tuple, list, set, frozenset):
            return origin(self.value(arguments[0], item) for item in _expect(found, tuple))
        if origin is np.ndarray or hint in _ARRAY_KINDS:
            array = values.array_from(_expect(found, dict))
            if array.dtype.kind not in _ARRAY_KINDS.get(hint, array.dtype.kind):
                raise InputError(f"an array of {array.dtype} does not belong here")
            return array
        return self._object(hint, found)

    def _object(self, hint: Any, found: Any) -> Any:
        if hint in (object, Any):
            return _json(found)
        if hint is GpsTime:
            return (
                GpsTime(found)
                if type(found) is int
                else GpsTime(*self.value(tuple[int, int], found))
            )
        if hint is datetime.date:
            return datetime.date.fromisoformat(_expect(found, str))
        if hint is Path or issubclass(hint, Enum):
            return hint(found)
        if hint is Antennas:
            return Antennas(self._record(AntennaFiles, found).calibrations)
        if hint is Products:
            return _products(self._record(ProductFiles, found))
        return self._record(hint, found)

    def _one_of(self, hints: tuple[Any, ...], found: Any) -> Any:
        if found is None and NoneType in hints:
            return None
        if isinstance(found, dict) and "$kind" in found:
            hints = tuple(hint for hint in hints if KINDS.get(hint) == found["$kind"])
        else:
            hints = tuple(hint for hint in hints if hint is not NoneType and hint not in KINDS)
        problem = InputError("it is of no kind that belongs here")
        for hint in hints:
            try:
                return self.value(hint, found)
            except InputError as error:
                problem = error
        raise problem

    def _record(self, kind: Any, found: Any) -> Any:
        stated, given = _expect(found, dict), {}
        for name, hint in fields_of(kind).items():
            stored_as = name if name in stated else FORMER_NAMES.get((kind, name))
            if stored_as in stated:
                try:
                    given[name] = self._field(kind, name, hint, stated[stored_as])
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
            elif name in getattr(kind, "__required_keys__", ()):
                if NoneType not in get_args(hint):
                    raise InputError(f"{name} is missing")
                given[name] = None
        if is_typeddict(kind):  # in the file's order, as it was published
            return {name: given[name] for name in (*stated, *given) if name in given}
        if kind in KINDS and len({len(v) for v in given.values() if type(v) is np.ndarray}) > 1:
            raise InputError("its arrays differ in length")
        return kind(**given)

    def _field(self, kind: type, name: str, hint: Any, found: Any) -> Any:
        if kind is not Plan or name not in _SHARED_FIELDS:
            return self.value(hint, found)
        if (name, id(found)) not in self._shared:
            self._shared[name, id(found)] = self.value(hint, found)
        return self._shared[name, id(found)]


def _expect(found: Any, *kinds: type) -> Any:
    if type(found) not in kinds:
        words = {tuple: "list", dict: "map", NoneType: "nil"}
        wanted, got = (words.get(kind, kind.__name__) for kind in (kinds[0], type(found)))
        raise InputError(f"expected {wanted}, not {got}")
    return found


def _json(found: Any) -> Any:
    if isinstance(found, dict):
        return {_expect(key, str): _json(value) for key, value in found.items()}
    if isinstance(found, tuple):
        return [_json(item) for item in found]
    return _expect(found, str, float, int, bool, NoneType)


def _products(files: ProductFiles) -> Products:
    """Tables are laid on one grid, which can be far larger than they are."""
    for tables, cell_bytes in ((files.orbits, 24), (files.clocks, 8)):
        times = sum(table.time_ns.size for table in tables)
        sats = {sat for table in tables for sat in table.sat.tolist()}
        values.check_size("a table of products", times * (len(sats) + 1) * cell_bytes)
    return Products(*files)
