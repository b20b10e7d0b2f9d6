"""Live state as bytes and back. Loading admits only our own plain classes and arrays."""

import io
import pickle
from typing import Any

from surefix.errors import InputError

_OUR_PACKAGES = (
    *("gnss", "estimation", "stochastic", "formats", "measurement", "filter", "integrity"),
    *("engine", "monitor", "alarms", "ingest.pairing", "runtime.worker", "runtime.protocol"),
    *("runtime.loop.group", "runtime.loop.watch", "recordings.files"),
)
_OUR_MODULES = tuple(f"surefix.{package}." for package in _OUR_PACKAGES)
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
