"""Compilation of loops that do not vectorise, or that stand for many small array operations.

A kernel is plain loops over scalars. It makes no array, but fills those that it is given: numba
then counts no references, and so compiles sooner and is called in a fifth of the time.
"""

import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_CACHE = "compiling afresh at each start: set NUMBA_CACHE_DIR to a writable folder"
# Division by zero follows NumPy. The others leave out steps that only take time.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


def _adopt_precompiled() -> None:
    """numba reads only a cache that it can write, and an image's own folders are read-only."""
    source, cache = os.environ.get("SUREFIX_PRECOMPILED"), os.environ.get("NUMBA_CACHE_DIR")
    if not source or not cache or Path(cache).exists():
        return
    with suppress(OSError), tempfile.TemporaryDirectory(dir=Path(cache).parent) as folder:
        shutil.copytree(source, Path(folder, "whole")).rename(cache)  # several may try at once


_adopt_precompiled()


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use and keep the result on disk."""
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # numba can write neither beside the source nor in the user's home
        warnings.warn(_NO_CACHE, RuntimeWarning, stacklevel=1)
        return cast("Function", numba.njit(**_OPTIONS, **options)(function))
    with suppress(AttributeError, ImportError):  # another numba may be built otherwise
        _load_without_the_compiler(dispatcher._cache)
    return cast("Function", dispatcher)


def _load_without_the_compiler(cache: Any) -> None:
    """numba imports all that it can compile before it reads its cache, which takes 0.3 s.

    What is cached needs only its runtime. The compiler imports the rest itself, if it has to run.
    """
    from numba.core.runtime.nrt import rtsys

    initialise, load = rtsys.initialize, cache._load_overload

    def load_overload(signature: object, context: object) -> object:
        initialise(context)
        return load(signature, context)

    cache.load_overload = load_overload


def vectorised(function: Function) -> Function:
    """As `compiled`, and free to take sums in any order, as BLAS is."""
    return compiled(function, fastmath={"contract", "reassoc"})


def subroutine(function: Function) -> Function:
    """A part of compiled functions in the same file."""
    registered: Function = register_jitable(**_OPTIONS)(function)
    return registered
