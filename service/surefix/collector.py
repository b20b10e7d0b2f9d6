"""Start-up without the garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """What is imported or compiled meanwhile stays for good, so no pass need ever visit it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
