"""What the service says beside its solutions: alarms, events, and how its stations are doing."""

from typing import Literal, NotRequired, TypeAlias

from typing_extensions import TypedDict

from surefix.health import ReferenceStatus
from surefix.messages import Fix, State

Priority: TypeAlias = Literal["caution", "warning", "alarm"]
AlarmState: TypeAlias = Literal["raised", "silenced", "acknowledged", "rectified", "normal"]
Action: TypeAlias = Literal["acknowledge", "silence"]


class Alarm(TypedDict):
    """One occurrence of an alarm, sent again at each change of its state."""

    id: str
    station: str
    code: str
    priority: Priority
    state: AlarmState
    """Rectified: the cause has gone, but nobody has acknowledged it yet."""
    active: bool
    acknowledged: bool
    raised_utc: str
    changed_utc: str
    cleared_utc: str | None
    acknowledged_utc: str | None
    acknowledged_by: str | None
    message: str
    revision: int
    """Counts this id's transitions, from 1."""
    origin: NotRequired[str | None]
    """What it may have in common with other alarms: a source, the worker or the host's clock."""
    note: NotRequired[str | None]
    """The operator's latest."""
    expires_utc: NotRequired[str]
    """Of `shelved` alone."""


class Event(TypedDict):
    """Something that happened once: an adaptation, by its kind, or a notice, by its code."""

    station: str
    time_utc: str
    code: str
    sat: str | None
    signal: str | None
    size_m: float | None
    message: str


class SourceStatus(TypedDict):
    role: str
    """rover, base or corrections."""
    name: str
    """The address, without credentials."""
    connected: bool
    error: str | None
    bytes: int
    skipped: int
    """Frames that could not be used."""


class StationStatus(TypedDict):
    """A station, with the gist of its newest solution, however old that is."""

    id: str
    name: str
    instance: str
    online: bool
    """False once the instance that runs it has stopped or fallen silent."""
    role: Literal["rover", "reference"]
    mode: str
    motion: str
    receiver: str | None
    alert_limit_m: float
    time_utc: str | None
    fix: Fix | None
    state: State | None
    hpl_m: float | None
    data_age_s: float | None
    """Since the newest solution was made."""
    stale_after_s: float
    """The data age past which the newest solution must not be relied on."""
    latency_s: NotRequired[float | None]
    """The age of the newest solution when it was published. Null for recorded data."""
    reference: NotRequired[ReferenceStatus | None]
    """Null unless the station is watched."""
    epochs: int
    dropped_epochs: int
    sources: list[SourceStatus]


class InstanceStatus(TypedDict):
    """Liveness of one running service, each second. Its last will has `online` false."""

    instance: str
    online: bool
    version: str
    time_utc: str | None
    stations: list[StationStatus]
