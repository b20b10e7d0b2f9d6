"""Two habits of CPython that would slow a start, and how they are avoided."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
