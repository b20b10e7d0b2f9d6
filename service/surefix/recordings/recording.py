"""A rover's file, a base's, and the files that go with them, as steps for the engine."""

import datetime
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from surefix.errors import InputError
from surefix.formats.antex import read_calibrations
from surefix.formats.clk import read_clk
from surefix.formats.common import text
from surefix.formats.sp3 import read_sp3
from surefix.gnss.events import LeapSeconds, NavigationEvent, Skipped, StationInfo
from surefix.gnss.leap_seconds import BorrowedLeapSeconds
from surefix.gnss.models.antennas import Antennas
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.orbits.products import Products
from surefix.gnss.time import GpsTime
from surefix.recordings.complaints import Complaints, Item, Warn
from surefix.recordings.files import midday, source_events
from surefix.recordings.kinds import Kind, expect
from surefix.recordings.navigation_feed import NavigationFeed
from surefix.recordings.receiver_file import ReceiverFile, UndatedFileError
from surefix.recordings.steps import Step, paired, with_second
from surefix.recordings.unpacking import Source

__all__ = ["Inputs", "Recording", "Step", "load", "load_products"]

_OVERLAP_MARGIN_S = 30.0  # a base that ends this long before the rover begins can still serve it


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
    second_antenna: Path | None = None


@dataclass(frozen=True, slots=True)
class Recording:
    navigation: Navigation
    antennas: Antennas
    products: Products | None
    _feed: NavigationFeed
    _rover: ReceiverFile
    _base: ReceiverFile | None
    _second: ReceiverFile | None = None

    @property
    def has_second_antenna(self) -> bool:
        return self._second is not None

    @property
    def start(self) -> GpsTime:
        """Of the rover's first epoch."""
        return self._rover.start

    @property
    def rover(self) -> StationInfo:
        """As the file first describes it."""
        return self._rover.station

    @property
    def base(self) -> StationInfo:
        """The whole file has been read for it, so a height that it lacks will not come later."""
        level = StationInfo(antenna_offset_enu_m=(0.0, 0.0, 0.0))
        return level.updated(self._base.station) if self._base else StationInfo()

    def progress(self) -> float:
        """From 0 to 1, through the latest pass of `steps`."""
        return self._rover.progress()

    def steps(self, age_s: float = 0.0) -> Iterator[Step]:
        """One pass over the files. With `age_s`, the base's data arrives that much late."""
        with ExitStack() as stack:
            rover, base, second = (
                stack.enter_context(closing(file.events(self.navigation))) if file else iter(())
                for file in (self._rover, self._base, self._second)
            )
            leaps = BorrowedLeapSeconds(self.navigation.leaps)
            steps = paired(rover, base, age_s)
            steps = with_second(steps, second) if self._second else steps
            for step in self._feed.beside(steps):
                epoch = leaps.lent_to(step.rover, step.base)
                yield step if epoch is step.rover else replace(step, rover=epoch)


def load(inputs: Inputs, warn: Warn) -> Recording:
    """Read all that must be known before the first epoch, and check that the files go together."""
    navigation = Navigation()
    feed = NavigationFeed(navigation)
    rover = ReceiverFile(inputs.rover, midday(inputs.date), warn, is_base=False)
    rover.collect(feed)

    def beside(path: Path, name: str) -> ReceiverFile:
        file = _open_beside(path, rover.start, bool(inputs.date), warn, is_base=name == "base")
        file.collect(feed)
        _check_overlap(rover, file, name)
        return file

    base = beside(inputs.base, "base") if inputs.base else None
    second = beside(inputs.second_antenna, "second antenna") if inputs.second_antenna else None
    for path in inputs.nav:
        _read_navigation(path, ("rinex-nav", "stream"), rover.start, feed, warn)
    for path in inputs.bias:
        _read_navigation(path, ("bias-sinex",), rover.start, feed, warn)
    products = load_products(inputs.sp3, inputs.clk, warn) if inputs.sp3 or inputs.clk else None
    _check_orbits(rover, navigation, products)
    antennas = read_antex(inputs.antex, warn)
    return Recording(navigation, antennas, products, feed, rover, base, second)


def load_products(sp3: Iterable[Path], clk: Iterable[Path], warn: Warn | None = None) -> Products:
    """Damaged lines are left out with a warning, or without `warn` are an InputError."""
    orbits = [table for path in sp3 for table in _tables(path, "sp3", read_sp3, warn)]
    clocks = [table for path in clk for table in _tables(path, "clk", read_clk, warn)]
    if clocks and not orbits:
        raise InputError("precise clocks need the orbits they were made with: add --sp3")
    return Products(orbits, clocks)


def _open_beside(
    path: Path, start: GpsTime, date_given: bool, warn: Warn, is_base: bool
) -> ReceiverFile:
    """The rover dates a file that cannot date itself."""
    try:
        return ReceiverFile(path, start if date_given else None, warn, is_base=is_base)
    except UndatedFileError:
        return ReceiverFile(path, start, warn, is_base=is_base)


def _tables(
    path: Path,
    kind: Kind,
    reader: Callable[[text.Lines], Iterator[Item | Skipped]],
    warn: Warn | None,
) -> list[Item]:
    with Source(path) as source:
        expect(source, kind)
        items = chain(reader(text.numbered_lines(source.chunks)), source.losses)
        return list(Complaints(path, warn).sift(items))


def _read_navigation(
    path: Path, kinds: tuple[Kind, ...], near: GpsTime, feed: NavigationFeed, warn: Warn
) -> None:
    count = 0
    with Source(path) as source:
        expect(source, *kinds)
        for event in Complaints(path, warn).sift(source_events(source, near, observations=False)):
            if isinstance(event, NavigationEvent):
                feed.add_or_defer(event, path, near)
                count += not isinstance(event, LeapSeconds)
    if not count:
        warn(f"{path}: holds no ephemerides of GPS, GLONASS, Galileo, BeiDou or QZSS")


def _check_overlap(rover: ReceiverFile, other: ReceiverFile, name: str) -> None:
    earlier, later = sorted([rover, other], key=lambda file: file.start)
    needed = later.start + -_OVERLAP_MARGIN_S
    if earlier.start < needed and (end := earlier.end_before(needed)):
        raise InputError(
            f"rover and {name} do not overlap in time: {earlier.path} ends at {end.iso_utc()}, "
            f"and {later.path} begins at {later.start.iso_utc()}"
        )


def _check_orbits(rover: ReceiverFile, navigation: Navigation, products: Products | None) -> None:
    span = products.span if products else None
    if not navigation.sats and not products:
        raise InputError("there are no ephemerides in the input: give a navigation file with --nav")

    def served(time: GpsTime) -> bool:
        precise = span is not None and span[0] <= time <= span[1]
        return precise or any(navigation.ephemeris(sat, time) for sat in navigation.sats)

    with closing(rover.times()) as times:
        if not served(rover.start) and not any(map(served, times)):
            raise InputError(
                f"no ephemerides or orbits cover the rover's data from {rover.start.iso_utc()}: "
                "give that day's navigation file with --nav, and check any --date"
            )


def read_antex(paths: Iterable[Path], warn: Warn | None = None) -> Antennas:
    """A damaged calibration is left out with a warning, or without `warn` is an InputError."""
    antennas = Antennas()
    for path in paths:
        with Source(path) as source:
            expect(source, "antex")
            items = chain(read_calibrations(text.numbered_lines(source.chunks)), source.losses)
            for calibration in Complaints(path, warn).sift(items):
                antennas.add(calibration)
    return antennas
