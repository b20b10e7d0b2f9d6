"""A recording's navigation data. Ephemerides are added at once, and orbit and clock corrections as
the epochs come, because hours of them would fill the memory."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median_low

from surefix.gnss.events import NavigationEvent, SsrAccuracies, SsrClocks, SsrOrbits
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import GpsTime
from surefix.recordings.files import source_events
from surefix.recordings.steps import Step
from surefix.recordings.unpacking import Source

_Timed = SsrOrbits | SsrClocks | SsrAccuracies
_AHEAD_S = 300.0  # so that a message that is sent late, or stamped early, is there in time
_VOTES = 9  # the messages that say where a file stands, so that one wrong time cannot stop it


class NavigationFeed:
    def __init__(self, navigation: Navigation) -> None:
        self._navigation = navigation
        self._files: dict[Path, GpsTime | None] = {}

    def add_or_defer(self, event: NavigationEvent, path: Path, near: GpsTime | None) -> None:
        """The first correction is added too, to show that there are any."""
        if isinstance(event, _Timed):
            self._files[path] = near
        if not (isinstance(event, _Timed) and self._navigation.corrected):
            self._navigation.add(event)

    def beside(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Each step, once the navigation data has the corrections for it."""
        with ExitStack() as stack:
            files = [
                (stack.enter_context(closing(_messages(*each))), deque([GpsTime(0)], _VOTES))
                for each in self._files.items()
            ]
            for step in steps:
                for messages, times in files:
                    until = step.rover.time + _AHEAD_S
                    while median_low(times) < until and (message := next(messages, None)):
                        self._navigation.add(message)
                        times.append(message.time)
                yield step


def _messages(path: Path, near: GpsTime | None) -> Generator[_Timed, None, None]:
    with Source(path) as source:
        events = source_events(source, near, observations=False)
        yield from (event for event in events if isinstance(event, _Timed))
