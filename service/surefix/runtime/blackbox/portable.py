"""The part of the running state that every later engine can start from.

Like plans, entries and events, these are stored by the names of their fields. A new field needs a
default, which older files then get.
"""

from dataclasses import dataclass, field

from surefix.gnss.events import Event, NavigationEvent, StationInfo
from surefix.gnss.time import GpsTime
from surefix.runtime.protocol import Order, Plan
from surefix.status import Alarm


@dataclass(frozen=True, slots=True)
class SavedStation:
    plan: Plan
    """With the noise learned so far, and without the navigation data, which its sky has."""
    rover: list[Event]
    """What the rover has said of itself, then what waits in the queue."""
    base: list[Event]
    kept: dict[str, object] = field(default_factory=dict)
    """Small JSON values that must outlive the filter state, by name."""
    others: list[list[Event]] = field(default_factory=list)
    """As `base`, for each backup base and then the second antenna."""


@dataclass(frozen=True, slots=True)
class SavedStream:
    info: StationInfo
    time: GpsTime | None
    """The last time tag that was dated. It dates those that follow."""
    unread: bytes
    """The beginning of a frame."""


@dataclass(frozen=True, slots=True)
class SavedPipeline:
    stations: list[SavedStation]
    streams: dict[str, SavedStream]
    skies: dict[str, list[NavigationEvent]]


@dataclass(frozen=True, slots=True)
class SavedGroup:
    alarms: dict[str, list[Alarm]]
    """By station, the latest of each code."""
    waiting: list[Order]
    problems: dict[str, str]
    lost: str | None
    warming_since_s: float | None
    warmed_s: float
    clock_is_right: bool = False
