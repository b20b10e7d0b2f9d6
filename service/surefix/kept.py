"""Results that seldom change from one epoch to the next, such as which row is whose."""

import marshal
import pickle
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import ref

Function = TypeVar("Function", bound=Callable[..., Any])


def kept(function: Function) -> Function:
    """Return the last result again while the arguments are the same.

    The first argument owns the result, so each receiver has its own and none outlives its use. It
    is known by identity, must never change, and must not be part of the result. The others are
    compared by their bytes. A result is shared, and is not to be written to.
    """
    known: dict[int, tuple[object, bytes, object]] = {}

    @wraps(function)
    def recall(owner: object, *arguments: object) -> object:
        values, last = _values(arguments), known.get(key := id(owner))
        if last is None or last[1] != values:
            watch = ref(owner, lambda _: known.pop(key, None))
            last = known[key] = watch, values, function(owner, *arguments)
        return last[2]

    return cast("Function", recall)


def _values(arguments: tuple[Any, ...]) -> bytes:
    try:
        return marshal.dumps(arguments, 2)  # later versions also tell which objects are shared
    except ValueError:  # it takes only contiguous arrays and Python's own types, but is quicker
        return pickle.dumps(arguments)
