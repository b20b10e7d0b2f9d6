"""A scenario's steps as the RTCM 3 that each of its receivers would send."""

import math

from surefix.formats.rtcm3.encode import (
    LockTimer,
    encode_clock,
    encode_ephemeris,
    encode_msm,
    encode_ssr,
    encode_station,
)
from surefix.gnss.events import GlonassEphemeris, KeplerEphemeris, SsrClocks, SsrOrbits
from surefix_sim.faults import Role
from surefix_sim.scenario import Scenario, Step

_REPEAT_S = 10.0


class ReceiverStream:
    """Observations, and every ten seconds the date, the station and the tracked ephemerides."""

    def __init__(self, scenario: Scenario, role: Role, msm: int = 7) -> None:
        self._role, self._msm = role, msm
        self._id = scenario.station_id(role)
        self._station = encode_station(scenario.station(role))
        self._locks = LockTimer()
        self._ephemerides: dict[int, bytes] = {}
        self._sent: set[int] = set()
        self._repeat_at_s = -math.inf
        self.greeting = b""
        """All that a listener who joins after the latest step needs."""

    def encode(self, step: Step) -> bytes:
        for event in step.navigation:
            if isinstance(event, KeplerEphemeris | GlonassEphemeris):
                self._ephemerides[event.sat] = encode_ephemeris(event)
                self._sent.discard(event.sat)
        epoch = step.epochs.get(self._role)
        if epoch is None:
            return b""
        tracked = set(epoch.sat.tolist())
        self.greeting = encode_clock(step.time, self._id) + self._station + self._frames(tracked)
        if step.elapsed_s >= self._repeat_at_s:
            self._repeat_at_s = step.elapsed_s + _REPEAT_S
            head = self.greeting
        else:
            head = self._frames(tracked - self._sent)
        self._sent = tracked
        return head + encode_msm(epoch, self._id, self._msm, self._locks)

    def _frames(self, sats: set[int]) -> bytes:
        return b"".join(self._ephemerides[sat] for sat in sorted(sats))


def correction_frames(step: Step) -> bytes:
    """What a state-space correction service sends. It is empty unless the scenario is precise."""
    corrections = (event for event in step.navigation if isinstance(event, SsrOrbits | SsrClocks))
    return b"".join(map(encode_ssr, corrections))
