"""What the satellites have broadcast, kept outside the worker so that it outlives one."""

from collections import defaultdict, deque
from collections.abc import Container

from surefix.gnss.events import Ephemeris, Klobuchar, NavigationEvent

_KEPT = 4
"""For each satellite: the present record and the one before, in both of Galileo's messages."""


class Skies:
    def __init__(self) -> None:
        self._heard: dict[str, dict[int | None, deque[NavigationEvent]]] = defaultdict(dict)

    def note(self, sky: str, event: Ephemeris | Klobuchar) -> None:
        sat = None if isinstance(event, Klobuchar) else event.sat
        self._heard[sky].setdefault(sat, deque(maxlen=_KEPT)).append(event)

    def heard(self, sky: str) -> tuple[NavigationEvent, ...]:
        return tuple(event for events in self._heard[sky].values() for event in events)

    def keep_only(self, skies: Container[str]) -> None:
        for sky in [sky for sky in self._heard if sky not in skies]:
            del self._heard[sky]
