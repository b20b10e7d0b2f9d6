"""Warnings about what a file's reader had to skip."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeAlias, TypeVar

from surefix.errors import InputError
from surefix.gnss.events import Skipped

Warn: TypeAlias = Callable[[str], None]
Item = TypeVar("Item")

WARNINGS_PER_REASON = 10


def describe(skipped: Skipped) -> str:
    place = f"line {skipped.line}: " if skipped.line else ""
    return place + ": ".join(filter(None, (skipped.reason, skipped.detail)))


class Complaints:
    """The first few of each kind, and each once however often the file is read.

    With nobody to warn, a complaint is an InputError.
    """

    def __init__(self, path: Path, warn: Warn | None) -> None:
        self._path, self._warn = path, warn
        self._counts: Counter[str] = Counter()
        self._heard = 0

    def sift(self, items: Iterable[Item | Skipped]) -> Iterator[Item]:
        count = 0
        for item in items:
            if not isinstance(item, Skipped):
                yield item
            elif (count := count + 1) > self._heard:
                self._heard = count
                self._counts[item.reason] += 1
                if self._counts[item.reason] <= WARNINGS_PER_REASON:
                    self._tell(describe(item))
        for reason, times in self._counts.items():
            if times > WARNINGS_PER_REASON:
                self._tell(f"{reason}: {times} times in all")
        self._counts.clear()

    def _tell(self, message: str) -> None:
        if self._warn is None:
            raise InputError(message)
        self._warn(f"{self._path}: {message}")
