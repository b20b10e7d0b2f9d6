"""Compilation of the few loops that do not vectorise."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Division by zero follows numpy."""
    return cast("Function", numba.njit(cache=True, error_model="numpy")(function))
