"""One station's period while it is being written: the bodies of its two RINEX files, and a JSON
file with what their headers will need. The finished files are made from these three."""

import gzip
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from threading import Event
from typing import Literal

from pydantic import TypeAdapter

from surefix.arrays import Mask
from surefix.formats.common.text import calendar_time
from surefix.formats.rinex.write import lines, navigation, observations
from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.gnss.time import GpsTime
from surefix.store.archive.files import append, replacing

FOLDER = ".spool"
_BLOCK_BYTES = 2**20
_EPOCH_LINE = re.compile(rb"^> (.{27})  ([04])([ 0-9]{3})\n", re.MULTILINE)
_EPHEMERIS = re.compile(r"^(?:R.{79}\n(?: .{79}\n){3}|[A-Z].{79}\n(?: .{79}\n){6} .{41}\n)", re.M)


@dataclass(frozen=True, slots=True)
class Heading:
    site: str
    start_ns: int
    period_s: int
    first_ns: int
    info: StationInfo = field(default_factory=StationInfo)
    signals: dict[str, list[str]] = field(default_factory=dict)
    glonass_channels: dict[str, int] = field(default_factory=dict)
    interval_s: float | None = None
    klobuchar: tuple[float, ...] = ()
    name: str | None = None
    """Of the finished observation file that is this spool's to replace."""
    version: Literal[1] = 1


_HEADING = TypeAdapter(Heading)


@dataclass(frozen=True, slots=True)
class Edition:
    """A spool as it stands, from which another thread makes the finished files."""

    stem: Path
    heading: Heading
    last: GpsTime
    size_bytes: int

    def publish(self, abandon: Event) -> None:
        heading, made, folder = self.heading, datetime.now(UTC), self.stem.parents[1]
        assert heading.name is not None
        orbits = self.stem.with_suffix(".nav")
        text = orbits.read_text("latin-1") if orbits.exists() else ""
        if records := navigation.in_order(_EPHEMERIS.findall(text)):
            whole = navigation.header(heading.klobuchar, made) + "".join(records)
            with replacing(
                folder / f"{lines.navigation_name(heading.name)}.gz", self.stem.parent
            ) as file:
                file.write(gzip.compress(whole.encode("ascii")))
        span = GpsTime(heading.first_ns), self.last
        described = heading.site, heading.info, heading.signals, heading.glonass_channels
        with (
            self.stem.with_suffix(".obs").open("rb") as body,
            replacing(folder / f"{heading.name}.gz", self.stem.parent) as file,
            gzip.GzipFile(heading.name, "wb", 6, file) as packed,
        ):
            packed.write(observations.header(*described, span, heading.interval_s, made).encode())
            for at in range(0, self.size_bytes, _BLOCK_BYTES):
                if abandon.is_set():
                    raise InterruptedError("the service is stopping")
                packed.write(body.read(min(_BLOCK_BYTES, self.size_bytes - at)))


class Spool:
    def __init__(self, folder: Path, heading: Heading) -> None:
        """`folder` is the station's."""
        self.heading = heading
        self.last: GpsTime | None = None
        self.published: GpsTime | None = None
        """The last epoch that the finished files hold."""
        self.written_s = time.monotonic()
        self._stem = folder / FOLDER / f"{heading.site}_{heading.start_ns}_{heading.period_s}"
        self._saved: Heading | None = None
        self._equipment: StationInfo | None = None

    @classmethod
    def recovered(cls, path: Path) -> "Spool":
        """From its JSON file. An epoch that a crash cut short is taken off."""
        spool = cls(path.parents[1], _HEADING.validate_json(path.read_bytes()))
        spool._saved = spool.heading
        with path.with_suffix(".obs").open("a+b") as body:
            start = body.seek(max(body.tell() - _BLOCK_BYTES, 0))
            tail, end = body.read(), 0
            for found in _EPOCH_LINE.finditer(tail):
                *whole, rest = tail[found.end() :].split(b"\n", int(found[3]))
                if found[2] == b"0" and len(whole) == int(found[3]):
                    spool.last, end = calendar_time(found[1].decode(), "GPS"), len(tail) - len(rest)
            if start and not end:
                raise ValueError("its observations do not end in an epoch")
            body.truncate(start + end)
        append(path.with_suffix(".nav"), "\n")
        return spool

    @property
    def size_bytes(self) -> int:
        return self._stem.with_suffix(".obs").stat().st_size

    def add(self, epoch: ObservationEpoch, slipped: Mask, info: StationInfo) -> None:
        """The epoch must be later than the last. What its header needs is saved before it is."""
        old = self.heading
        step_s = round(epoch.time - self.last, 2) if self.last else None
        self._save(
            replace(
                old,
                info=info.updated(old.info),
                signals=observations.signals_with(old.signals, epoch),
                glonass_channels=observations.glonass_channels(epoch) | old.glonass_channels,
                interval_s=min(filter(None, (old.interval_s, step_s)), default=None),
            )
        )
        text = observations.epoch_record(epoch, slipped, self.heading.signals)
        info, before = self.heading.info.updated(info), self._equipment or self.heading.info
        if observations.equipment(info) != observations.equipment(
            self.heading.info.updated(before)
        ):
            text = observations.change_of_equipment(epoch.time, info) + text
        append(self._stem.with_suffix(".obs"), text)
        self.last, self._equipment, self.written_s = epoch.time, info, time.monotonic()

    def add_navigation(self, records: Iterable[str], klobuchar: tuple[float, ...]) -> None:
        self._save(replace(self.heading, klobuchar=self.heading.klobuchar or klobuchar))
        append(self._stem.with_suffix(".nav"), "".join(records))

    def edition(self) -> Edition | None:
        """None if there is nothing to publish. A file that another spool finished is never
        replaced: this one is then named after its own first minute, or given up as a repetition."""
        heading, folder = self.heading, self._stem.parents[1]
        if heading.name is None:
            for start_ns in (heading.start_ns, max(heading.first_ns, heading.start_ns)):
                name = lines.long_name(
                    heading.site, GpsTime(start_ns), heading.period_s, heading.interval_s
                )
                if not any(folder.glob(f"{name.rsplit('_', 2)[0]}_*_MO.rnx.gz")):
                    self._save(replace(heading, name=name))
                    break
        if self.last is None or self.heading.name is None:
            return None
        return Edition(self._stem, self.heading, self.last, self.size_bytes)

    def delete(self) -> None:
        for suffix in (".obs", ".nav", ".json"):
            self._stem.with_suffix(suffix).unlink(missing_ok=True)

    def _save(self, heading: Heading) -> None:
        if heading != self._saved:
            self._stem.parent.mkdir(parents=True, exist_ok=True)
            with replacing(self._stem.with_suffix(".json"), self._stem.parent) as file:
                file.write(_HEADING.dump_json(heading))
        self.heading = self._saved = heading
