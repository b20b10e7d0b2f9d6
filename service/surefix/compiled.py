"""Compilation of the few loops that do not vectorise."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_CACHE = "compiling afresh at each start: set NUMBA_CACHE_DIR to a writable folder"


def _adopt_precompiled() -> None:
    """numba reads only a cache that it can write, and an image's own folders are read-only."""
    source, cache = os.environ.get("SUREFIX_PRECOMPILED"), os.environ.get("NUMBA_CACHE_DIR")
    if not source or not cache or Path(cache).exists():
        return
    with suppress(OSError), tempfile.TemporaryDirectory(dir=Path(cache).parent) as folder:
        shutil.copytree(source, Path(folder, "whole")).rename(cache)  # several may try at once


_adopt_precompiled()


def compiled(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Division by zero follows numpy."""
    try:
        return cast("Function", numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # numba can write neither beside the source nor in the user's home
        warnings.warn(_NO_CACHE, RuntimeWarning, stacklevel=1)
        return cast("Function", numba.njit(error_model="numpy")(function))
