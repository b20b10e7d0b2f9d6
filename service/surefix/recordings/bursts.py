"""A stage that takes many epochs in a row finds its code in the processor's cache."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

BURST = 16


def in_bursts(items: Iterable[Item]) -> Iterator[Item]:
    """The same, but made several at a time. An error is raised after all that came before it."""
    burst: list[Item] = []
    try:
        for item in items:
            burst.append(item)
            if len(burst) == BURST:
                ready, burst = burst, []
                yield from ready
    except Exception:
        yield from burst
        raise
    yield from burst
