"""A scenario played against the clock."""

import asyncio
import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime

from surefix.gnss.frames import ecef_to_geodetic
from surefix.gnss.time import SECOND_NS, GpsTime
from surefix_sim.caster import Caster, Mountpoint
from surefix_sim.faults import Role
from surefix_sim.outlets import Feed
from surefix_sim.rtcm import ReceiverStream, correction_frames
from surefix_sim.scenario import Scenario, Step

MOUNTPOINTS: dict[Role, str] = {
    "rover": "VESSEL",
    "base": "HARBOUR",
    "neighbour": "PIER",
    "second": "BOW",
}


def now() -> GpsTime:
    return GpsTime.from_utc(datetime.now(UTC))


def this_second() -> GpsTime:
    return GpsTime(now().ns // SECOND_NS * SECOND_NS)


class Harbour:
    """A feed for each receiver, and one of SSR corrections."""

    def __init__(self) -> None:
        self.feeds = defaultdict[Role, Feed](Feed)
        self.corrections = Feed()

    def caster(self, scenario: Scenario, credentials: str | None = None) -> Caster:
        def mountpoint(feed: Feed, role: Role) -> Mountpoint:
            lat_rad, lon_rad, _ = ecef_to_geodetic(scenario.marker_m(role))
            return Mountpoint(feed, math.degrees(lat_rad), math.degrees(lon_rad))

        points = {
            MOUNTPOINTS.get(role, role): mountpoint(self.feeds[role], role)
            for role in scenario.roles
        }
        if scenario.precise:
            points["SSR"] = mountpoint(self.corrections, "base")
        return Caster(points, credentials)

    async def play(
        self,
        scenario: Scenario,
        *,
        speed: float = 1.0,
        duration_s: float = math.inf,
        msm: int = 7,
        on_step: Callable[[Step], object] | None = None,
        cue: Callable[[], bool] | None = None,
    ) -> None:
        """A scenario that starts about now keeps to the host's clock; any other starts at once."""
        # The rover comes last, so that its corrections are there before it.
        streams = {role: ReceiverStream(scenario, role, msm) for role in reversed(scenario.roles)}
        loop, steps = asyncio.get_running_loop(), scenario.steps(duration_s, cue)
        first = await asyncio.to_thread(list, itertools.islice(steps, 1))  # it may need compiling
        late_s = now() - scenario.start
        began_s = loop.time() - (late_s if speed == 1 and abs(late_s) < 60 else 0.0)
        for step in itertools.chain(first, steps):
            data = {role: stream.encode(step) for role, stream in streams.items()}
            await asyncio.sleep(began_s + step.elapsed_s / speed - loop.time())
            if on_step:
                on_step(step)
            self.corrections.send(correction_frames(step))
            for role, stream in streams.items():
                self.feeds[role].send(data[role])
                self.feeds[role].greeting = stream.greeting
