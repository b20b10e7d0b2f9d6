"""What passes between the event loop and a worker. None of it holds a secret."""

import datetime
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from surefix.alarms import Moment
from surefix.engine.settings import Settings
from surefix.gnss.events import (
    Ephemeris,
    Event,
    Klobuchar,
    NavigationEvent,
    ObservationEpoch,
    StationInfo,
    Xyz,
)
from surefix.gnss.models.antennas import Antennas
from surefix.gnss.orbits.products import Products
from surefix.gnss.station import Drift
from surefix.gnss.time import GpsTime
from surefix.health import ReferenceStatus
from surefix.integrity.continuity.hold import Hold
from surefix.messages import Fix, NoiseModel, State
from surefix.store.history import Row

LIVE_DELAY_S = 5.0
NOT_OPENED = "not opened until the numerical routines are compiled and loaded"
"""A source's problem that is none of its own."""

Conditions: TypeAlias = dict[str, str | None]
"""By alarm code: the cause, or None if there is none. A code left out could not be judged."""


@dataclass(frozen=True, slots=True)
class Plan:
    """All that a worker needs to run a station, with its files already read."""

    station: str
    settings: Settings
    rover: str
    """The key of a source, as are `base` and each of `others`."""
    base: str | None = None
    others: tuple[str, ...] = ()
    sky: str = ""
    """Stations with the same sky share their ephemerides and state-space corrections."""
    date: datetime.date | None = None
    resume_at: GpsTime | None = None
    """The newest epoch solved before a restart. It dates the streams better than `date` does."""
    replay_speed: float | None = None
    """None unless the rover is a file."""
    interval_s: float | None = None
    base_wait_s: float | None = None
    max_delay_s: float = LIVE_DELAY_S
    navigation: tuple[NavigationEvent, ...] = ()
    antennas: Antennas | None = None
    products: Products | None = None
    noise: NoiseModel | None = None
    geoid: Path | None = None
    crs: str | None = None
    watched: bool = False
    known_ecef_m: Xyz | None = None
    known_sigma_m: tuple[float, float] | None = None
    rtcm2_station_id: int | None = None
    """None unless the station serves corrections."""
    max_latency_s: float | None = None
    """None for recorded data, which is never late."""
    hold: Hold | None = None
    second_antenna: str | None = None
    backup_bases: tuple[str, ...] = ()
    has_ssr: bool = False
    network: str | None = None
    known_drift: Drift | None = None
    archived: bool = False

    @property
    def sources(self) -> tuple[str, ...]:
        keys = (self.rover, self.second_antenna, self.base, *self.backup_bases, *self.others)
        return tuple(dict.fromkeys(key for key in keys if key is not None))


class Arrival(NamedTuple):
    source: str
    chunk: bytes | list[Event]
    """Empty bytes end a connection."""
    at: Moment
    queue_s: float
    """The same instant on the queue clock, which stands still while the worker warms up."""


class Removal(NamedTuple):
    station: str


class Trust(NamedTuple):
    """An operator has checked a station's position by other means."""

    station: str
    by: str


Order: TypeAlias = Plan | Removal | Arrival | Trust


class Batch(NamedTuple):
    orders: list[Order]
    now: Moment
    queue_s: float
    closing: bool
    """The service is stopping: wait for nothing more, and hand over what has been learned."""


class Gist(NamedTuple):
    time: GpsTime
    time_utc: str
    fix: Fix
    state: State
    hpl_m: float | None
    ecef_m: Xyz | None


@dataclass(slots=True)
class Solved:
    """One epoch's results. Messages are JSON already, so the event loop only passes them on."""

    station: str
    arrived_queue_s: float
    gist: Gist
    position: bytes
    solution: bytes
    history: Row
    events: list[bytes]
    conditions: Conditions
    monitor: bytes | None = None
    displacement: tuple[list[float], list[float]] | None = None
    """East, north and up in metres, and their sigmas."""
    rtcm2: bytes = b""
    reference: ReferenceStatus | None = None
    age_s: float | None = None
    """Of a live epoch when it is published, as the event loop finds."""


@dataclass(slots=True)
class StreamReport:
    """What decoding has found in one source so far. Times are of arrival, and monotonic."""

    framed: bool = False
    """The latest batch held a valid frame."""
    skipped: int = 0
    """In the latest batch."""
    undated: str | None = None
    """Why epochs are being dropped for want of a date."""
    misdated: str | None = None
    """How the stream contradicts the configured date."""
    unreadable: str | None = None
    """Why there has been no epoch, where observations come in a form that is not read."""
    remarks: tuple[str, ...] = ()
    """In the latest batch: what is left out although the stream is undamaged."""
    last_frame_s: float | None = None
    last_epoch_s: float | None = None
    last_epoch: GpsTime | None = None
    interval_s: float | None = None
    longest_pause_s: float = math.inf
    """Between the arrivals of recent epochs. Infinite until there have been a few."""
    receiver: str | None = None
    stated_ecef_m: Xyz | None = None
    """Where the receiver says that it is."""


class Compiling(NamedTuple):
    """A worker has begun on a routine that was not in the cache."""

    routine: str


class NetworkNews(NamedTuple):
    """A network has been adjusted once more."""

    network: str
    time_s: int
    conditions: Conditions
    unsound: list[str]
    """The stations that have moved, or that broadcast wrong coordinates."""


class Failure(NamedTuple):
    station: str
    summary: str
    traceback: str


@dataclass(slots=True)
class Outcome:
    solved: list[Solved] = field(default_factory=list)
    streams: dict[str, StreamReport] = field(default_factory=dict)
    backlogs: dict[str, int] = field(default_factory=dict)
    """Epochs waiting, for the stations that have any."""
    dropped: dict[str, int] = field(default_factory=dict)
    noise: dict[str, NoiseModel] = field(default_factory=dict)
    holds: dict[str, Hold | None] = field(default_factory=dict)
    """Those that have begun, changed or ended."""
    ephemerides: list[tuple[str, Ephemeris | Klobuchar]] = field(default_factory=list)
    """Those that were news to a sky, with its name."""
    observed: list[tuple[str, ObservationEpoch | StationInfo | None]] = field(default_factory=list)
    """What the archived stations have sent. None says that one starts."""
    networks: list[NetworkNews] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    wake_queue_s: float | None = None
    """When there will be more to do even if nothing arrives."""
    checksum: int = 0
    """Of the solutions, by which a replay proves itself."""
