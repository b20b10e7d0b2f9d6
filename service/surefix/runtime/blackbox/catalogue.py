"""What exact state may refer to, and the fingerprint of the code that gives it its meaning."""

import re
from collections.abc import Iterator
from enum import Enum
from functools import cache
from hashlib import blake2b
from importlib import import_module
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^(?:from|import) (surefix[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_NAME = re.compile(r"\b[a-z]\w*")
_FACTORIES = (list, dict, set, int, float)  # of a defaultdict


@cache
def fingerprint() -> str:
    """Of all the source, so that no change to what a value means can go unnoticed."""
    digest = blake2b(digest_size=16)
    for path in sorted(_PACKAGE.rglob("*.py")):
        name = path.relative_to(_PACKAGE).as_posix().encode()
        digest.update(name + blake2b(path.read_bytes()).digest())
    return digest.hexdigest()


@cache
def catalogue(root: str) -> tuple[object, ...]:
    """The classes and constant objects of a module and of all that it imports at its top.

    The same source always gives the same order, so a place in it can stand for a name.
    """
    found: dict[int, object] = {id(factory): factory for factory in _FACTORIES}
    for name in sorted(_imported_by(root, set())):
        if _source(name).stem != "__init__":  # a package's names depend on what has been imported
            for _, value in sorted(vars(import_module(name)).items()):
                found |= {id(each): each for each in _ours(value)}
    return tuple(found.values())


def _ours(value: object) -> Iterator[object]:
    kind = value if isinstance(value, type) else type(value)
    if kind is tuple and isinstance(value, tuple):
        for item in value:
            yield from _ours(item)
    elif kind.__module__.startswith("surefix."):
        yield value
        if value is kind and issubclass(kind, Enum):
            yield from kind
        elif value is kind:
            nested = [each for each in vars(kind).values() if isinstance(each, type)]
            yield from (each for each in nested if each.__module__ == kind.__module__)


def _imported_by(module: str, seen: set[str]) -> set[str]:
    if module not in seen and (source := _source(module)).exists():
        seen.add(module)
        for package, names in _IMPORT.findall(source.read_text("utf-8")):
            for name in (package, *(f"{package}.{each}" for each in _NAME.findall(names))):
                _imported_by(name, seen)
    return seen


def _source(module: str) -> Path:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
