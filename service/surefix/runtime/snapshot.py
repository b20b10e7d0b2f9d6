"""Live state as bytes and back. Loading admits only our own plain classes and arrays."""

import io
import pickle
from typing import Any

from surefix.errors import InputError

_OUR_PACKAGES = ("gnss", "estimation", "stochastic", "formats", "integrity", "positioning")
_OUR_MODULES = (
    *(f"surefix.{package}." for package in _OUR_PACKAGES),
    *(f"surefix.runtime.{name}." for name in ("feed", "group", "pipeline", "reference")),
    *(f"surefix.runtime.{name}." for name in ("station", "watch", "work")),
    "surefix.ingest.pairing.",
)
_FILE_READERS = ("source", "compression", "recording")
_OTHERS = {
    "builtins": {"bytearray", "dict", "float", "frozenset", "int", "list", "range", "set", "slice"},
    "collections": {"Counter", "OrderedDict", "defaultdict", "deque"},
    "datetime": {"date", "datetime", "timedelta", "timezone"},
    "pathlib": {"PosixPath"},
    "pathlib._local": {"PosixPath"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
}


def dump(state: object) -> bytes:
    return pickle.dumps(state, 5)


def load(data: bytes) -> Any:
    try:
        return _Loader(io.BytesIO(data)).load()
    except Exception as error:
        raise InputError(f"it holds state that this version cannot load ({error})") from None


class _Loader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name in _OTHERS.get(module, ()):
            return super().find_class(module, name)
        ours = f"{module}.".startswith(_OUR_MODULES) and not module.endswith(_FILE_READERS)
        found = super().find_class(module, name) if ours and "." not in name else None
        if not isinstance(found, type) or found.__module__ != module:
            raise pickle.UnpicklingError(f"{module}.{name} is not allowed")
        return found
