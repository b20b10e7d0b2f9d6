"""Everything that can happen to a group of stations. The black box is a list of these."""

from typing import NamedTuple, TypeAlias

from surefix.gnss.events import Event
from surefix.runtime.protocol import Plan, Trust
from surefix.status import Action, Alarm


class Received(NamedTuple):
    source: str
    chunk: bytes | list[Event]


class Troubled(NamedTuple):
    """A source has a problem, or with None has one no longer."""

    source: str
    problem: str | None


class Ticked(NamedTuple):
    """Timers are looked at."""


class Joined(NamedTuple):
    """A station starts, or starts over. `alarms` are those that the store kept."""

    plan: Plan
    alarms: list[Alarm]


class Left(NamedTuple):
    station: str


class Acted(NamedTuple):
    alarm_id: str
    action: Action
    by: str
    note: str | None = None


class Shelved(NamedTuple):
    """A station's alarms are put aside for that long. With 0 they are back."""

    station: str
    duration_s: float
    by: str
    note: str | None


class Warming(NamedTuple):
    """The worker begins, or has finished, importing or compiling."""

    warming: bool


class Lost(NamedTuple):
    """The worker has gone, and its pipeline with it."""

    reason: str


class Announced(NamedTuple):
    """An alarm of the service itself. It follows from no input, so it is kept as it was sent."""

    alarm: Alarm


class Vouched(NamedTuple):
    """The host's clock is now known to be right, or is no longer."""

    clock_is_right: bool


class Dispatched(NamedTuple):
    """What was waiting went to the worker as one batch."""

    closing: bool


class Collected(NamedTuple):
    """That batch's outcome came back and was published."""

    checksum: int


News: TypeAlias = (
    Received
    | Troubled
    | Ticked
    | Joined
    | Left
    | Acted
    | Shelved
    | Warming
    | Lost
    | Announced
    | Vouched
    | Trust
)
Entry: TypeAlias = News | Dispatched | Collected
