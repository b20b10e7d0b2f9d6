"""Faults that belong to no station: a satellite's, and the ionosphere's."""

from collections import Counter, deque
from collections.abc import Collection
from statistics import median

import numpy as np

from surefix.gnss.events import ObservationEpoch
from surefix.gnss.signals import L1_HZ, LIGHT_M_S
from surefix.messages import SolutionRecord
from surefix.monitor.combinations import combine

REJECTIONS = 3
"""Running, in the network's epochs. A test rejects a sound satellite in one epoch of a thousand."""
IONOSPHERE_SPAN_S = 300
"""About what a rover needs to fix its integers on a long baseline."""
IONOSPHERE_LIMIT_M = LIGHT_M_S / L1_HZ / 2
"""A delay that changes by half a cycle in that time cannot be told from another integer."""
_MARK_S = 60
_FEWEST_SATELLITES = 5

_Delays = dict[int, tuple[object, float]]
"""By satellite: what identifies the arcs, and the delay on L1 up to a constant."""


class Rejections:
    """The satellites that one station's own solution keeps rejecting. A faulty clock or orbit
    cancels in a baseline, and shows only here."""

    def __init__(self) -> None:
        self.seen: set[str] = set()
        self._running: dict[str, int] = {}

    @property
    def failing(self) -> list[str]:
        return [sat for sat, count in self._running.items() if count >= REJECTIONS]

    def add(self, record: SolutionRecord) -> None:
        satellites = record["satellites"]
        rejected = {each["sat"] for each in satellites if each["quarantined"]}
        rejected |= {each["sat"] or "" for each in record["adaptations"] if each["kind"] != "slip"}
        self._running = {sat: self._running.get(sat, 0) + 1 for sat in sorted(rejected) if sat}
        self.seen = {each["sat"] for each in satellites if each["used"]} | rejected


def satellite_fault(stations: Collection[Rejections]) -> str | None:
    """A satellite is at fault when it fails at two stations or more, and at most that see it."""
    failures = Counter(sat for station in stations for sat in station.failing)
    seen = Counter(sat for station in stations for sat in station.seen)
    faults = [
        f"{sat} fails at {count} of the {seen[sat]} stations that see it"
        for sat, count in sorted(failures.items())
        if count >= 2 and 2 * count > seen[sat]
    ]
    return "; ".join(faults) or None


class Ionosphere:
    """How much the double-differenced delay of one baseline changes, from geometry-free phase."""

    def __init__(self) -> None:
        self.change_m: float | None = None
        """On L1 over `IONOSPHERE_SPAN_S`, for the median satellite. It needs two bands."""
        self._marks: deque[tuple[int, _Delays]] = deque(maxlen=IONOSPHERE_SPAN_S // _MARK_S)

    def add(self, slot_s: int, rover: ObservationEpoch, base: ObservationEpoch) -> None:
        if self._marks and 0 <= slot_s - self._marks[-1][0] < _MARK_S:
            return
        here, there = _delays(rover), _delays(base)
        now: _Delays = {
            sat: ((arcs, there[sat][0]), delay_m - there[sat][1])
            for sat, (arcs, delay_m) in here.items()
            if sat in there
        }
        then = dict(self._marks).get(slot_s - IONOSPHERE_SPAN_S, {})
        self._marks.append((slot_s, now))
        changes_m = np.array(
            [now[sat][1] - then[sat][1] for sat in then if now.get(sat, (None,))[0] == then[sat][0]]
        )
        self.change_m = None
        if len(changes_m) >= _FEWEST_SATELLITES:
            self.change_m = float(np.median(np.abs(changes_m - np.median(changes_m))))


def ionosphere_fault(baselines: Collection[Ionosphere]) -> str | None:
    changes_m = [each.change_m for each in baselines if each.change_m is not None]
    beyond_m = [change_m for change_m in changes_m if change_m > IONOSPHERE_LIMIT_M]
    if 2 * len(beyond_m) <= len(changes_m):
        return None
    return (
        f"On {len(beyond_m)} of {len(changes_m)} baselines the ionosphere changes by about "
        f"{median(beyond_m):.2f} m in {IONOSPHERE_SPAN_S // 60} minutes, which is over half a "
        "cycle: rovers between the stations may fix slowly or not at all"
    )


def _delays(epoch: ObservationEpoch) -> _Delays:
    combined = combine(epoch)
    rows = np.flatnonzero(np.isfinite(combined.geometry_free_m))
    rows = rows[np.unique(epoch.sat[rows], return_index=True)[1]]
    partners = combined.partner[rows]
    scale = (L1_HZ / epoch.carrier_hz[partners]) ** 2 - (L1_HZ / epoch.carrier_hz[rows]) ** 2
    arcs = np.array([each[at] for each in (epoch.signal, epoch.arc) for at in (rows, partners)])
    delays_m = (combined.geometry_free_m[rows] / scale).tolist()
    found = zip(map(tuple, arcs.T.tolist()), delays_m, strict=True)
    return dict(zip(epoch.sat[rows].tolist(), found, strict=True))
