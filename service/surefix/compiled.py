"""Compilation of the few loops that do not vectorise."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_CACHE = "compiling afresh at each start: set NUMBA_CACHE_DIR to a writable folder"


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Division by zero follows numpy."""
    try:
        return cast("Function", numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # numba can write neither beside the source nor in the user's home
        warnings.warn(_NO_CACHE, RuntimeWarning, stacklevel=1)
        return cast("Function", numba.njit(error_model="numpy")(function))
