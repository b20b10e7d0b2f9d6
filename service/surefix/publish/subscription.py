"""One subscriber's queue. It is bounded, so a slow subscriber loses only its own messages."""

import asyncio
from collections import deque
from collections.abc import Callable, Set
from typing import Self

from surefix.publish.topics import LIVE, Message

MAX_ALARMS = 10_000
MAX_OTHERS = 5_000
MAX_AGE_S = 2.0


class Subscription:
    """Alarms wait their turn and go first. An epoch's messages expire while they wait."""

    def __init__(
        self,
        stations: Set[str] | None,
        kinds: Set[str] | None,
        *,
        mirrored: bool,
        on_drop: Callable[[], object],
        on_close: Callable[["Subscription"], object],
    ) -> None:
        self._stations, self._kinds, self.mirrored = stations, kinds, mirrored
        self._on_drop, self._on_close = on_drop, on_close
        self._alarms: deque[Message] = deque()
        self._others: deque[Message] = deque()
        self._arrived = asyncio.Event()

    def wants_kind(self, kind: str) -> bool:
        return self._kinds is None or kind in self._kinds

    def wants(self, kind: str, station: str) -> bool:
        """A status speaks of all of an instance's stations, so no choice of stations hides it."""
        if not self.wants_kind(kind):
            return False
        return self._stations is None or kind == "status" or station in self._stations

    def offer(self, message: Message) -> None:
        if not self.wants(message.kind, message.station):
            return
        if message.mirrored and not self.mirrored:
            return
        is_alarm = message.kind == "alarm"
        queue, limit = (self._alarms, MAX_ALARMS) if is_alarm else (self._others, MAX_OTHERS)
        queue.append(message)
        while queue and (len(queue) > limit or _expired(queue[0])):
            queue.popleft()
            self._on_drop()
        self._arrived.set()

    def take(self) -> Message | None:
        """The next message, if one is waiting."""
        if self._alarms:
            return self._alarms.popleft()
        while self._others:
            message = self._others.popleft()
            if not _expired(message):
                return message
            self._on_drop()
        return None

    def __len__(self) -> int:
        return len(self._alarms) + len(self._others)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        while (message := self.take()) is None:
            self._arrived.clear()
            await self._arrived.wait()
        return message

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._on_close(self)


def _expired(message: Message) -> bool:
    return message.kind in LIVE and message.age_s > MAX_AGE_S
