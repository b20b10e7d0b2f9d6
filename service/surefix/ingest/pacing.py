"""One clock for the files of a station, driven by the time in their data."""

import asyncio
import math
import time

from surefix.gnss.time import GpsTime

_HEAD_START_S = 0.025  # so that a base epoch precedes the rover's though its tag is a little later


class Pacer:
    """Lets the member with the earliest data go next, once the replay's clock has reached it.

    The clock starts at the leader's first epoch. Whatever is older goes at once.
    """

    def __init__(self) -> None:
        self._speed = 1.0
        self._leader: object = None
        self._next_s: dict[object, float] = {}
        self._offset_s: float | None = None
        self._moved = asyncio.Event()

    def join(self, member: object, speed: float | None, leads: bool) -> None:
        self._next_s[member] = -math.inf
        self._speed = speed or self._speed
        if leads:
            self._leader = member

    def leave(self, member: object) -> None:
        del self._next_s[member]
        self._wake()

    async def turn(self, member: object, data_time: GpsTime) -> None:
        """Returns when `member` may deliver data of that time. A turn lasts until its next."""
        leads = member is self._leader
        due_s = data_time.ns / 1e9 - (0.0 if leads else _HEAD_START_S)
        self._next_s[member] = due_s
        self._wake()
        while due_s > min(self._next_s.values()):
            await self._moved.wait()
        if self._offset_s is None and (leads or self._leader not in self._next_s):
            self._offset_s = time.monotonic() - due_s / self._speed
        if self._offset_s is not None:
            await asyncio.sleep(self._offset_s + due_s / self._speed - time.monotonic())

    def _wake(self) -> None:
        self._moved.set()
        self._moved.clear()
