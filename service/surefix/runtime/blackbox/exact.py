"""Live objects as plain values and back, for the one version of the code that wrote them.

Any of Surefix's own classes is saved by its attributes, with no code of its own, and an object
that is referred to twice comes back as one. A view of an array comes back as a copy. Functions,
open files and other libraries' objects cannot be saved.

A node is a scalar, or a list that begins with a tag. Objects are numbered as they are met, after
those of the catalogue. Loading calls no constructor of ours.
"""

import ast
import datetime
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Collection, Sequence
from functools import cache, lru_cache
from pathlib import Path
from types import MemberDescriptorType, NoneType
from typing import Any

import numpy as np

from surefix.runtime.blackbox import values

_SEEN, _OBJECT, _NAMED, _ARRAY, _NUMBER, _HUGE, _MUTABLE, _VALUE = range(8)
_SCALARS = frozenset({NoneType, bool, float, str, bytes})
_NATIVE = _SCALARS | {int}
_INT_LIMIT = 2**63
_LONGEST_DESCRIPTION = 10_000
_ABSENT = object()
_MUTABLES: tuple[type, ...] = (list, set, deque, dict, Counter, OrderedDict, defaultdict)
_VALUES: dict[type, tuple[Callable[[Any], Collection[Any]], Callable[[list[Any]], object]]] = {
    tuple: (lambda value: value, tuple),
    frozenset: (lambda value: value, frozenset),
    bytearray: (lambda value: [bytes(value)], lambda parts: bytearray(bytes.__bytes__(*parts))),
    complex: (lambda value: [value.real, value.imag], lambda parts: complex(*parts)),
    slice: (lambda value: [value.start, value.stop, value.step], lambda parts: slice(*parts)),
    range: (lambda value: [value.start, value.stop, value.step], lambda parts: range(*parts)),
    type(Path()): (lambda value: [str(value)], lambda parts: Path(*parts)),
    datetime.date: (lambda value: [str(value)], lambda parts: datetime.date.fromisoformat(*parts)),
    datetime.datetime: (
        lambda value: [str(value)],
        lambda parts: datetime.datetime.fromisoformat(*parts),
    ),
    datetime.timedelta: (
        lambda value: [value.days, value.seconds, value.microseconds],
        lambda parts: datetime.timedelta(*parts),
    ),
}
_VALUE_KINDS = tuple(_VALUES)


class UnsavableError(Exception):
    """Its message leads from the root, attribute by attribute, to what cannot be saved."""


def dump(state: object, catalogue: Sequence[object]) -> bytes:
    writer = _Writer(catalogue)
    root = writer.node(state)
    return values.pack([[[kind, *names] for kind, names in writer.layouts], root])


def load(data: bytes, catalogue: Sequence[object]) -> Any:
    layouts, root = values.unpack(data)
    return _Reader(catalogue, layouts).value(root)


class _Writer:
    def __init__(self, catalogue: Sequence[object]) -> None:
        self.layouts: dict[tuple[int, tuple[str, ...]], int] = {}
        """Each class with each set of attributes that it was found with."""
        self._numbers = {id(each): number for number, each in enumerate(catalogue)}
        self._count = len(catalogue)

    def node(self, value: Any) -> Any:
        kind: Any = type(value)
        if kind in _SCALARS:
            return value
        if kind is int:
            return value if -_INT_LIMIT <= value < _INT_LIMIT else [_HUGE, hex(value)]
        if (number := self._numbers.get(id(value))) is not None:
            return [_SEEN, number]
        if kind in _MUTABLES:
            self._number(value)
            option = getattr(value, "maxlen", None) or getattr(value, "default_factory", None)
            head = [_MUTABLE, _MUTABLES.index(kind), self.node(option), self._nodes(value)]
            return [*head, self._nodes(value.values())] if isinstance(value, dict) else head
        if kind in _VALUES:
            node = [_VALUE, _VALUE_KINDS.index(kind), self._nodes(_VALUES[kind][0](value))]
        elif id(kind) in self._numbers and isinstance(value, tuple):
            node = [_NAMED, self._numbers[id(kind)], self._nodes(value)]
        elif id(kind) in self._numbers and kind.__new__ is object.__new__:
            return self._object(value, kind)
        elif kind is np.ndarray and not value.dtype.hasobject:
            # The order in memory decides the order of sums, and so the last bits of a result.
            turned = value.flags.f_contiguous and not value.flags.c_contiguous
            stored = value.T if turned else value
            parts = [_description(value.dtype), list(stored.shape), stored.tobytes()]
            node = [_ARRAY, *parts, turned, value.flags.writeable]
        elif isinstance(value, np.generic) and not value.dtype.hasobject:
            return [_NUMBER, _description(value.dtype), value.tobytes()]
        else:
            raise UnsavableError(f"a {kind.__qualname__} is not plain data: {value!r:.80}")
        self._number(value)
        return node

    def _nodes(self, items: Collection[Any]) -> list[Any]:
        node = self.node
        return [item if type(item) in _SCALARS else node(item) for item in items]

    def _object(self, value: object, kind: type) -> list[Any]:
        self._number(value)
        names, nodes = [], []
        for name in (*_slots(kind), *getattr(value, "__dict__", ())):
            if (attribute := getattr(value, name, _ABSENT)) is not _ABSENT:
                names.append(name)
                try:
                    nodes.append(self.node(attribute))
                except UnsavableError as error:
                    raise UnsavableError(f"{kind.__name__}.{name} > {error}") from None
        layout = self._numbers[id(kind)], tuple(names)
        return [_OBJECT, self.layouts.setdefault(layout, len(self.layouts)), nodes]

    def _number(self, value: object) -> None:
        self._numbers[id(value)] = self._count
        self._count += 1


class _Reader:
    def __init__(self, catalogue: Sequence[object], layouts: Sequence[Any]) -> None:
        self._catalogue: Sequence[Any] = catalogue
        self._layouts = layouts
        self._seen = list(catalogue)

    def value(self, node: Any) -> Any:
        if type(node) in _NATIVE:
            return node
        tag, first, *rest = node
        if tag == _SEEN:
            return self._seen[first]
        if tag == _HUGE:
            return int(first, 16)
        if tag == _NUMBER:
            return values.array_of(_dtype(first), (), rest[0])[()]
        if tag == _OBJECT:
            return self._object(self._layouts[first], *rest)
        if tag == _MUTABLE:
            return self._mutable(_MUTABLES[first], *rest)
        found: Any
        if tag == _ARRAY:
            shape, data, turned, writeable = rest
            found = values.array_of(_dtype(first), shape, data)
            found = found.T if turned else found
            found.flags.writeable = writeable
        elif tag == _NAMED:
            found = tuple.__new__(self._catalogue[first], map(self.value, rest[0]))
        else:
            found = _VALUES[_VALUE_KINDS[first]][1](list(map(self.value, rest[0])))
        self._seen.append(found)
        return found

    def _object(self, layout: Sequence[Any], nodes: Sequence[Any]) -> object:
        found = object.__new__(self._catalogue[layout[0]])
        self._seen.append(found)
        for name, node in zip(layout[1:], nodes, strict=True):
            object.__setattr__(found, name, self.value(node))
        return found

    def _mutable(self, kind: type, option: Any, items: Any, mapped: Any = ()) -> object:
        found: Any = deque(maxlen=option) if kind is deque else kind()
        self._seen.append(found)
        if kind is defaultdict:
            found.default_factory = self.value(option)
        members = list(map(self.value, items))
        if isinstance(found, dict):
            for key, node in zip(members, mapped, strict=True):
                found[key] = self.value(node)
        elif kind is set:
            found.update(members)
        else:
            found.extend(members)
        return found


@cache
def _description(dtype: np.dtype[Any]) -> str:
    """As in the header of a .npy file."""
    return repr(np.lib.format.dtype_to_descr(dtype))


@lru_cache(maxsize=256)
def _dtype(description: str) -> np.dtype[Any]:
    return np.lib.format.descr_to_dtype(ast.literal_eval(description[:_LONGEST_DESCRIPTION]))


@cache
def _slots(kind: type) -> tuple[str, ...]:
    members = [item for base in kind.__mro__ for item in vars(base).items()]
    return tuple(name for name, member in members if isinstance(member, MemberDescriptorType))
