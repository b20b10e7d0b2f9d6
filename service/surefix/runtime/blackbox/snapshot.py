"""The saved state of a group or of a pipeline: a portable section, and an exact one beside it."""

import gc
from typing import Any, NamedTuple, Protocol, TypeVar

from surefix.errors import InputError
from surefix.runtime.blackbox import exact, schema, values
from surefix.runtime.blackbox.catalogue import catalogue, fingerprint

_Part = TypeVar("_Part")
_FINGERPRINT = fingerprint()  # taken now, since an upgrade may replace the files under us


class Saves(Protocol):
    def portable(self) -> object: ...


class Snapshot(NamedTuple):
    portable: bytes
    fingerprint: str
    exact: bytes

    @property
    def is_ours(self) -> bool:
        return self.fingerprint == _FINGERPRINT

    def restore(self, kind: type[_Part]) -> _Part:
        found: Any = exact.load(self.exact, catalogue(kind.__module__))
        if not isinstance(found, kind):
            raise InputError("its exact state is of another part")
        return found


def dump(part: Saves) -> bytes:
    """The collector rests meanwhile: it would walk the growing tree of nodes again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        state = exact.dump(part, catalogue(type(part).__module__))
        snapshot = Snapshot(schema.write(part.portable()), _FINGERPRINT, state)
    finally:
        if collecting:
            gc.enable()
    return values.pack(snapshot._asdict())


def load(data: bytes) -> Snapshot:
    return schema.read(Snapshot, data)
