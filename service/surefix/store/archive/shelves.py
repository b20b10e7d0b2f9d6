"""What is in the archive: which spool an epoch goes to, when it is finished, and what expires."""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from surefix.config import StationConfig
from surefix.config.operator import ArchiveConfig
from surefix.formats.rinex.write import navigation
from surefix.gnss.events import Ephemeris, Klobuchar, ObservationEpoch, StationInfo
from surefix.gnss.station import Station
from surefix.gnss.time import DAY_S, SECOND_NS, GpsTime
from surefix.store.archive.files import DRAFT_SUFFIX
from surefix.store.archive.spool import FOLDER, Heading, Spool

PERIODS_S = {"hourly": 3600, "daily": DAY_S}
IDLE_S = 10.0
"""A spool is finished when nothing has come for it for this long and three intervals. A second is
added for each megabyte, so that a station with many outages is not compressed all day."""
_VALID_S = 4 * 3600  # the longest that any system's ephemeris is used from its reference time
_MOST_EPHEMERIDES = 4096  # more than all systems broadcast in that time
_JITTER_NS = 20_000_000  # time tags may fall a little short of the hour
_FINISHED = re.compile(r"\w{9}_S_[0-9]{11}_01[HD]_([0-9]{2}[A-Z]_MO|MN)\.rnx\.gz")

_log = logging.getLogger(__name__)


class _Sky:
    def __init__(self) -> None:
        self.records: dict[str, GpsTime] = {}
        self.klobuchar: tuple[float, ...] = ()

    def for_period(self, start: GpsTime) -> list[str]:
        """What has expired by then is forgotten."""
        self.records = {text: toe for text, toe in self.records.items() if start - toe <= _VALID_S}
        return list(self.records)


class _Shelf:
    """One station's."""

    def __init__(self, station: StationConfig, sky: str) -> None:
        self.station, self.sky = station, sky
        self.site = Station(station.marker_m, station.antenna_height_m, station.antenna)
        self.arcs: dict[tuple[int, int], int] = {}
        """Of each phase, as it was last written."""
        self.current: Spool | None = None

    def info(self) -> StationInfo:
        site, marker_m = self.site, self.site.marker_m
        stated = self.station.antenna_height_m is not None or site.info.antenna_offset_enu_m
        return StationInfo(
            marker_ecef_m=None if marker_m is None else tuple(marker_m.round(4).tolist()),
            antenna_offset_enu_m=site.offset_enu_m if stated else None,
            antenna=site.antenna,
            receiver=site.info.receiver,
            glonass_biases_m=site.info.glonass_biases_m,
        )


class Shelves:
    def __init__(self, config: ArchiveConfig) -> None:
        self._config, self._period_s = config, PERIODS_S[config.period]
        self._shelves: dict[str, _Shelf] = {}
        self._spools: dict[tuple[str, str, int, int], Spool] = {}
        self._skies: dict[str, _Sky] = defaultdict(_Sky)
        self._recovered: set[str] = set()

    def begin(self, station: StationConfig, sky: str) -> None:
        """A station starts or starts over."""
        self._shelves[station.id] = _Shelf(station, sky)
        self._recover(station.id)

    def describe(self, station: str, news: StationInfo) -> None:
        self._shelves[station].site.describe(news)

    def add_navigation(self, name: str, event: Ephemeris | Klobuchar) -> None:
        sky, records = self._skies[name], []
        if isinstance(event, Klobuchar):
            sky.klobuchar = (*event.alpha, *event.beta)
        else:
            records.append(navigation.record(event))
            sky.records[records[0]] = event.toe
            if len(sky.records) > _MOST_EPHEMERIDES:
                del sky.records[next(iter(sky.records))]
        for shelf in self._shelves.values():
            if shelf.sky == name and shelf.current is not None:
                shelf.current.add_navigation(records, sky.klobuchar)

    def add(self, station: str, epoch: ObservationEpoch) -> None:
        """An epoch that is no later than its file's last is a repetition, and is left out."""
        self._recover(station)
        shelf = self._shelves[station]
        spool = self._spool(shelf, epoch.time)
        if not len(epoch.sat) or (spool.last is not None and epoch.time - spool.last < 1e-6):
            return
        keys = list(zip(epoch.sat.tolist(), epoch.signal.tolist(), strict=True))
        arcs = zip(keys, epoch.arc.tolist(), np.isfinite(epoch.phase_cycles), strict=True)
        phases = {key: arc for key, arc, has_phase in arcs if has_phase}
        slipped = np.array([key in phases and shelf.arcs.get(key) != phases[key] for key in keys])
        spool.add(epoch, slipped, shelf.info())
        shelf.arcs |= phases

    def due(self, everything: bool) -> Iterator[Spool]:
        """The spools that hold more than their finished files. Those of the past are deleted."""
        for key, spool in list(self._spools.items()):
            idle_s = time.monotonic() - spool.written_s - 3 * (spool.heading.interval_s or 0.0)
            if spool.published != spool.last:
                if everything or (idle_s > IDLE_S and idle_s > IDLE_S + spool.size_bytes / 1e6):
                    yield spool
            elif spool is not self._shelves[key[0]].current:
                self._spools.pop(key).delete()

    def expire(self) -> None:
        """By when a file was written, not by its data's time, so that a replay is kept too."""
        paths = self._config.path.glob("*/*.rnx.gz")
        found = [(path.stat(), path) for path in paths if _FINISHED.fullmatch(path.name)]
        room_bytes = (self._config.max_mb or np.inf) * 1e6
        for stat, path in sorted(found, key=lambda each: -each[0].st_mtime):
            room_bytes -= stat.st_size
            if room_bytes < 0 or time.time() - stat.st_mtime > self._config.retention_days * DAY_S:
                path.unlink(missing_ok=True)

    def _recover(self, station: str) -> None:
        """Take up the spools of an earlier run. Until that has succeeded, none may be written."""
        if station in self._recovered:
            return
        folder = self._config.path / station / FOLDER
        for draft in folder.glob(f"*{DRAFT_SUFFIX}"):
            draft.unlink()
        spools = []
        for path in sorted(folder.glob("*.json")):
            try:
                spools.append(Spool.recovered(path))
            except ValueError as error:
                _log.error("%s is set aside, since it cannot be read: %s", path, error)
                for part in list(folder.glob(f"{path.stem}.*")):
                    part.rename(f"{part}.{time.time_ns()}.unread")
        for spool in spools:
            heading, self._shelves[station].current = spool.heading, spool
            self._spools[station, heading.site, heading.start_ns, heading.period_s] = spool
        self._recovered.add(station)

    def _spool(self, shelf: _Shelf, at: GpsTime) -> Spool:
        period_ns, station = self._period_s * SECOND_NS, shelf.station
        start_ns = (at.ns + _JITTER_NS) // period_ns * period_ns
        key = station.id, station.site_name, start_ns, self._period_s
        if key not in self._spools:
            heading = Heading(station.site_name, start_ns, self._period_s, at.ns)
            self._spools[key] = Spool(self._config.path / station.id, heading)
        spool, sky = self._spools[key], self._skies[shelf.sky]
        if spool is not shelf.current or not shelf.arcs:
            spool.add_navigation(sky.for_period(GpsTime(start_ns)), sky.klobuchar)
            shelf.current = spool
        return spool
