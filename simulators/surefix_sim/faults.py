"""What can be made to go wrong. Times are seconds after the scenario's start."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias

from surefix.gnss.events import Xyz

Role: TypeAlias = str
"""A receiver: "rover", "base", "neighbour", "second", or a station of the scenario's network."""
Kind: TypeAlias = Literal["code", "phase", "both"]
Target: TypeAlias = str | int
"""A satellite by name ("G05"), or by rank of elevation when the fault begins (0 is the highest)."""


@dataclass(frozen=True, slots=True)
class _Scripted:
    at_s: float
    """The fault begins with the first epoch at or after this time."""
    _: KW_ONLY
    receiver: Role = "rover"
    every_s: float = math.inf
    """The fault comes again with this period."""


@dataclass(frozen=True, slots=True)
class Outlier(_Scripted):
    """A bias, for one epoch unless a duration is given."""

    sat: Target = 0
    size_m: float = 10.0
    signal: str | None = "first"
    """Such as "1C"; "first" for the satellite's first signal; None for all of them."""
    kind: Kind = "code"
    duration_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Ramp(_Scripted):
    """A bias that grows from zero and is gone at its end. By default, a satellite's bad clock."""

    sat: Target = 0
    rate_m_s: float = 0.1
    signal: str | None = None
    kind: Kind = "both"
    duration_s: float = math.inf


@dataclass(frozen=True, slots=True)
class Slip(_Scripted):
    """A lasting step in the phase. Only a flagged one resets the lock time."""

    sat: Target = 0
    cycles: float = 1.0
    signal: str | None = "first"
    flagged: bool = False


@dataclass(frozen=True, slots=True)
class Outage(_Scripted):
    """No data from one satellite, or from the receiver."""

    duration_s: float = 10.0
    sat: Target | None = None
    keeps_lock: bool = False
    """True for a broken data link, behind which the receiver goes on tracking."""


@dataclass(frozen=True, slots=True)
class MovedAntenna(_Scripted):
    """The antenna moves, and the broadcast coordinates do not."""

    enu_m: Xyz = (0.05, 0.0, 0.0)
    duration_s: float = math.inf


@dataclass(frozen=True, slots=True)
class ClockJump(_Scripted):
    """A lasting step of the receiver's clock, which receivers show in code, phase or both."""

    size_s: float = 1e-3
    kind: Kind = "both"


@dataclass(frozen=True, slots=True)
class Spoofing(_Scripted):
    """The signals are those of another place, in code, phase and Doppler. The truth stays.

    They come from one transmitter, so a second antenna hears just what the rover's does.
    """

    enu_m: Xyz = (0.0, 0.0, 0.0)
    """A jump at the start."""
    enu_m_s: Xyz = (0.0, 0.0, 0.0)
    """A pull from then on."""
    systems: str = "GRECJ"
    duration_s: float = math.inf
    keeps_lock: bool = True
    """If not, these systems' phases begin anew at the start and at the end."""


@dataclass(frozen=True, slots=True)
class Jamming(_Scripted):
    """All signals are weaker and noisier, and those that become too weak are lost."""

    loss_db: float = 15.0
    duration_s: float = 30.0


@dataclass(frozen=True, slots=True)
class ReversedDoppler(_Scripted):
    duration_s: float = math.inf


OfReceiver: TypeAlias = MovedAntenna | ClockJump | Spoofing | Jamming | ReversedDoppler
"""The faults that name no satellite."""
Fault: TypeAlias = Outlier | Ramp | Slip | Outage | OfReceiver
