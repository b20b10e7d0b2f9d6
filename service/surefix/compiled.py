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
from llvmlite.binding import parse_assembly
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_CACHE = "compiling afresh at each start: set NUMBA_CACHE_DIR to a writable folder"
_NO_LLVM_CODE = parse_assembly("").as_bitcode()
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
    with suppress(AttributeError):  # another numba may be built otherwise
        _load_only_machine_code(dispatcher._cache)
    return cast("Function", dispatcher)


def _load_only_machine_code(cache: Any) -> None:
    """Before it reads its cache, numba imports all that it can compile. It then parses a routine's
    LLVM code, in case another is compiled that calls it. Together they take 0.4 s of a start.

    The compiler makes its own imports if it has to run, and no kernel calls another.
    """
    load, rebuild = cache._load_overload, cache._impl.rebuild

    def rebuild_without_llvm_code(context: Any, saved: Any) -> object:
        with suppress(AttributeError, TypeError, ValueError):
            (name, kind, (machine_code, _)), routine, *rest = saved
            symbols = routine.llvm_func_name, routine.llvm_cpython_wrapper_name
            context.codegen()._engine._defined_symbols.update(symbols)
            saved = (name, kind, (machine_code, _NO_LLVM_CODE)), routine, *rest
        return rebuild(context, saved)

    cache.load_overload, cache._impl.rebuild = load, rebuild_without_llvm_code


def vectorised(function: Function) -> Function:
    """As `compiled`, and free to take sums in any order, as BLAS is."""
    return compiled(function, fastmath={"contract", "reassoc"})


def subroutine(function: Function) -> Function:
    """A part of kernels in the same file, since only a change of that file renews their cache."""
    registered: Function = register_jitable(**_OPTIONS)(function)
    return registered
