"""What would slow a start, and how it is avoided."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec, module_from_spec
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


def import_compiled_part(package: str, part: str) -> None:
    """Let a package offer at first only what this submodule has, and the rest on first use."""
    if package in sys.modules or not (spec := find_spec(package)) or not (loader := spec.loader):
        return
    module = sys.modules[package] = module_from_spec(spec)

    def after_the_rest(name: str) -> object:
        del module.__getattr__
        loader.exec_module(module)
        return getattr(module, name)

    with suppress(ImportError):  # another release may be laid out otherwise
        found = vars(import_module(f"{package}.{part}"))
        vars(module).update({name: found[name] for name in found if not name.startswith("_")})
    vars(module)["__getattr__"] = after_the_rest
