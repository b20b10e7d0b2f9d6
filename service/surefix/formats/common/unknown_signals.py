"""Observations that are left out because we have no name for their signal."""

from collections.abc import Iterable

from surefix.gnss.events import Skipped

UNKNOWN_SIGNAL = "unknown signal"
UNSUPPORTED = "unsupported message"
"""A whole message of observations, in a form that is not read."""


class UnknownSignals:
    """Each is told once, since it comes again in every epoch."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def report(self, names: Iterable[str], line: int | None = None) -> list[Skipped]:
        new = sorted(set(names) - self._told)
        self._told.update(new)
        return [Skipped(UNKNOWN_SIGNAL, f"{name} is left out", line) for name in new]
