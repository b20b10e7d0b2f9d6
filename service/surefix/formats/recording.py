"""A rover's file, a base's, and the files that go with them, as steps for the engine."""

import datetime
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from types import UnionType
from typing import TypeAlias, TypeVar

from surefix.errors import InputError
from surefix.formats import text
from surefix.formats.antex import read_antex
from surefix.formats.clk import read_clk
from surefix.formats.files import midday, source_events
from surefix.formats.kinds import Kind, expect
from surefix.formats.source import Source
from surefix.formats.sp3 import read_sp3
from surefix.gnss.antennas import Antennas
from surefix.gnss.events import (
    Event,
    NavigationEvent,
    ObservationEpoch,
    RangeCorrections,
    Skipped,
    StationInfo,
)
from surefix.gnss.navigation import Navigation
from surefix.gnss.products import Products
from surefix.gnss.time import GpsTime

Warn: TypeAlias = Callable[[str], None]
Table = TypeVar("Table")

_WARNINGS_PER_REASON = 10
_OVERLAP_MARGIN_S = 60.0
_SAME_EPOCH_S = 0.025  # time tags differ by the two receivers' clock offsets
_CORRECTIONS_KEPT = 100  # for one step, when the base begins long before the rover


@dataclass(frozen=True, slots=True)
class Inputs:
    rover: Path
    base: Path | None = None
    nav: tuple[Path, ...] = ()
    sp3: tuple[Path, ...] = ()
    clk: tuple[Path, ...] = ()
    antex: tuple[Path, ...] = ()
    bias: tuple[Path, ...] = ()
    date: datetime.date | None = None


@dataclass(frozen=True, slots=True)
class Step:
    """A rover epoch, the base epoch nearest to it, and what was said since the step before."""

    rover: ObservationEpoch
    base: ObservationEpoch | None = None
    rover_news: list[StationInfo] = field(default_factory=list)
    base_news: list[StationInfo] = field(default_factory=list)
    corrections: list[RangeCorrections] = field(default_factory=list)


class _Warnings:
    """A file's complaints: the first few of each kind, and each once however often it is read."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self._path, self._warn = path, warn
        self._counts: Counter[str] = Counter()
        self._heard = 0

    def sift(self, items: Iterable[Table | Skipped]) -> Iterator[Table]:
        count = 0
        for item in items:
            if not isinstance(item, Skipped):
                yield item
            elif (count := count + 1) > self._heard:
                self._heard = count
                self._counts[item.reason] += 1
                if self._counts[item.reason] <= _WARNINGS_PER_REASON:
                    self._warn(f"{self._path}: {text.describe(item)}")
        for reason, times in self._counts.items():
            if times > _WARNINGS_PER_REASON:
                self._warn(f"{self._path}: {reason}: {times} times in all")
        self._counts.clear()


class _Receiver:
    """One receiver's file, which is read once for its ephemerides and again for each pass."""

    def __init__(self, path: Path, near: GpsTime | None, warn: Warn) -> None:
        self.path, self._near = path, near
        self.station = StationInfo()
        self.source = Source(path)
        self._warnings = _Warnings(path, warn)

    def events(self) -> Generator[Event, None, None]:
        with Source(self.path) as self.source:
            self._kind = expect(self.source, "rinex-obs", "stream")
            yield from self._warnings.sift(source_events(self.source, self._near))

    def survey(self, navigation: Navigation, dated: type | UnionType) -> GpsTime:
        """Collect the ephemerides and the first description, and tell when the data begins."""
        if self.path.is_fifo() or self.path.is_char_device():
            raise InputError(f"{self.path}: is read twice, so must be a file and not a pipe")
        first: GpsTime | None = None
        with closing(self.events()) as events:
            for event in events:
                if isinstance(event, NavigationEvent):
                    navigation.add(event)
                elif isinstance(event, StationInfo):
                    self.station = _first_description(self.station, event)
                elif isinstance(event, ObservationEpoch | RangeCorrections):
                    first = first or (event.time if isinstance(event, dated) else None)
                    if self._kind == "rinex-obs":
                        break
        if first is None:
            raise InputError(f"{self.path}: holds no observations")
        return first

    def end_before(self, time: GpsTime) -> GpsTime | None:
        """The time of the last data, if that lies well before `time`."""
        last = None
        with closing(self.events()) as events:
            for event in events:
                if isinstance(event, ObservationEpoch | RangeCorrections):
                    last = event.time
                    if time - last <= _OVERLAP_MARGIN_S:
                        return None
        return last


def _first_description(known: StationInfo, news: StationInfo) -> StationInfo:
    """Fill the gaps, but never from what is plainly another station."""
    if known.station_id and news.station_id and known.station_id != news.station_id:
        return known
    return news.updated(known)


class _BaseFeed:
    """The base's events, handed over as the rover's time advances."""

    def __init__(self, events: Iterator[Event]) -> None:
        self._events = events
        self._epoch: ObservationEpoch | None = None
        self._next: ObservationEpoch | RangeCorrections | None = None
        self._news: list[StationInfo] = []  # what was said before `_next`
        self._read_on()

    def advance(self, step: Step, age_s: float) -> Step:
        time = step.rover.time + -age_s
        corrections: deque[RangeCorrections] = deque(maxlen=_CORRECTIONS_KEPT)
        while self._next and self._is_due(self._next, time, may_be_ahead=not age_s):
            if isinstance(self._next, ObservationEpoch):
                self._epoch = self._next
            else:
                corrections.append(self._next)
            step.base_news.extend(self._news)
            self._read_on()
        return replace(step, base=self._epoch, corrections=[*step.corrections, *corrections])

    def _is_due(
        self, event: ObservationEpoch | RangeCorrections, time: GpsTime, may_be_ahead: bool
    ) -> bool:
        ahead_s = event.time - time
        if ahead_s <= _SAME_EPOCH_S and isinstance(event, RangeCorrections):
            return True
        if isinstance(event, RangeCorrections) or (ahead_s > _SAME_EPOCH_S and not may_be_ahead):
            return False
        return self._epoch is None or ahead_s < time - self._epoch.time

    def _read_on(self) -> None:
        self._next, self._news = None, []
        for event in self._events:
            if isinstance(event, StationInfo):
                self._news.append(event)
            elif isinstance(event, ObservationEpoch | RangeCorrections):
                self._next = event
                return


@dataclass(frozen=True, slots=True)
class Recording:
    navigation: Navigation
    antennas: Antennas
    products: Products | None
    start: GpsTime
    """Of the rover's first epoch."""
    _rover: _Receiver
    _base: _Receiver | None

    @property
    def rover(self) -> StationInfo:
        """As the file first describes it."""
        return self._rover.station

    @property
    def base(self) -> StationInfo:
        return self._base.station if self._base else StationInfo()

    def progress(self) -> float:
        """From 0 to 1, through the latest pass of `steps`."""
        return self._rover.source.progress()

    def steps(self, age_s: float = 0.0) -> Iterator[Step]:
        """One pass over the files. With `age_s`, the base's data arrives that much late."""
        with ExitStack() as stack:
            base_events = stack.enter_context(closing(self._base.events())) if self._base else ()
            feed = _BaseFeed(iter(base_events))
            news: list[StationInfo] = []
            corrections: list[RangeCorrections] = []
            for event in stack.enter_context(closing(self._rover.events())):
                if isinstance(event, StationInfo):
                    news.append(event)
                elif isinstance(event, RangeCorrections):
                    corrections.append(event)
                elif isinstance(event, ObservationEpoch):
                    due = [c for c in corrections if event.time - c.time >= age_s - _SAME_EPOCH_S]
                    yield feed.advance(Step(event, rover_news=news, corrections=due), age_s)
                    news, corrections = [], corrections[len(due) :]


def load(inputs: Inputs, warn: Warn) -> Recording:
    """Read all that must be known before the first epoch, and check that the files go together."""
    navigation = Navigation()
    rover = _Receiver(inputs.rover, midday(inputs.date), warn)
    start = rover.survey(navigation, ObservationEpoch)
    near = midday(inputs.date) or start  # a dated rover dates the streams that go with it
    base = _Receiver(inputs.base, near, warn) if inputs.base else None
    if base:
        base_start = base.survey(navigation, ObservationEpoch | RangeCorrections)
        _check_overlap(rover, start, base, base_start)
    for path in inputs.nav:
        _read_navigation(path, ("rinex-nav", "stream"), near, navigation, warn)
    for path in inputs.bias:
        _read_navigation(path, ("bias-sinex",), near, navigation, warn)
    products = load_products(inputs.sp3, inputs.clk, warn) if inputs.sp3 or inputs.clk else None
    _check_orbits(rover, start, navigation, products)
    return Recording(navigation, read_antex(inputs.antex, warn), products, start, rover, base)


def load_products(sp3: Iterable[Path], clk: Iterable[Path], warn: Warn | None = None) -> Products:
    """Damaged lines are left out with a warning, or without `warn` are an InputError."""
    orbits = [table for path in sp3 for table in _tables(path, "sp3", read_sp3, warn)]
    clocks = [table for path in clk for table in _tables(path, "clk", read_clk, warn)]
    if clocks and not orbits:
        raise InputError("precise clocks need the orbits they were made with: add --sp3")
    return Products(orbits, clocks)


def _tables(
    path: Path,
    kind: Kind,
    reader: Callable[[text.Lines], Iterator[Table | Skipped]],
    warn: Warn | None,
) -> list[Table]:
    complaints: list[str] = []
    with Source(path) as source:
        expect(source, kind)
        items = chain(reader(text.numbered_lines(source.chunks)), source.losses)
        tables = list(_Warnings(path, warn or complaints.append).sift(items))
    if complaints:
        raise InputError(complaints[0])
    return tables


def _read_navigation(
    path: Path, kinds: tuple[Kind, ...], near: GpsTime, navigation: Navigation, warn: Warn
) -> None:
    count = 0
    with Source(path) as source:
        expect(source, *kinds)
        for event in _Warnings(path, warn).sift(source_events(source, near)):
            if isinstance(event, NavigationEvent):
                navigation.add(event)
                count += 1
    if not count:
        warn(f"{path}: holds no ephemerides of GPS, GLONASS, Galileo, BeiDou or QZSS")


def _check_overlap(rover: _Receiver, start: GpsTime, base: _Receiver, base_start: GpsTime) -> None:
    (earlier, _), (later, begin) = sorted([(rover, start), (base, base_start)], key=lambda p: p[1])
    if abs(start - base_start) > _OVERLAP_MARGIN_S and (end := earlier.end_before(begin)):
        raise InputError(
            f"rover and base do not overlap in time: {earlier.path} ends at {end.iso_utc()}, "
            f"and {later.path} begins at {begin.iso_utc()}"
        )


def _check_orbits(
    rover: _Receiver, start: GpsTime, navigation: Navigation, products: Products | None
) -> None:
    if products:
        return
    if not navigation.sats:
        raise InputError("there are no ephemerides in the input: give a navigation file with --nav")

    def served(time: GpsTime) -> bool:
        return any(navigation.ephemeris(sat, time) for sat in navigation.sats)

    if served(start):
        return
    with closing(rover.events()) as events:
        if not any(isinstance(e, ObservationEpoch) and served(e.time) for e in events):
            raise InputError(
                f"no ephemeris is valid during the rover's data, which begins at {start.iso_utc()}:"
                " give that day's navigation file with --nav, and check any --date"
            )
