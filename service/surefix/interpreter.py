"""What would slow a start, and how it is avoided."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import LazyLoader, find_spec, module_from_spec
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

_STACK_WORDS = 2**16


@contextmanager
def collector_paused() -> Iterator[None]:
    """What is imported or compiled meanwhile stays for good, so no pass need ever visit it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def with_roomy_stack(function: Function) -> Function:
    """For an entry point, so that all the calls under it share one block of memory.

    Frames are kept in blocks of 16 kB. A call that crosses into a new block maps it, and its return
    unmaps it, which takes as long as a hundred calls. A large frame gets a block of twice its size.
    """
    function.__code__ = function.__code__.replace(co_stacksize=_STACK_WORDS)
    return function


def import_on_first_use(*submodules: str) -> None:
    """For those that a library imports and nothing here needs."""
    for name in submodules:
        package, _, attribute = name.rpartition(".")
        if name not in sys.modules and (spec := find_spec(name)) and spec.loader:
            module = sys.modules[name] = module_from_spec(spec)
            LazyLoader(spec.loader).exec_module(module)
            setattr(sys.modules[package], attribute, module)
