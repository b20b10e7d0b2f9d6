"""A station's bases in order of preference, and the choice of the one that serves."""

import math
from dataclasses import replace
from enum import IntEnum

from surefix.engine.bases.link import BaseLink
from surefix.engine.bases.tie import Tie
from surefix.engine.settings import Settings
from surefix.engine.solution import NoSolution, Solution
from surefix.gnss.station import Station
from surefix.gnss.time import GpsTime
from surefix.integrity.protection import Protection
from surefix.integrity.verdict import Objection
from surefix.measurement.observer import Alone, View
from surefix.measurement.range_model import RangeModel

RETURN_S = 30.0
"""For so long a better base must be sound again. It doubles with each relapse."""
_LONGEST_RETURN_S = 960.0
"""A base that has been sound for this long has its relapses forgiven."""


class _Health(IntEnum):
    SOUND = 0
    POOR = 1
    """Late or doubtful, and yet better than none."""
    FAILED = 2


class _Standing:
    def __init__(self) -> None:
        self.health, self.trouble = _Health.FAILED, ""
        self._sound_since: GpsTime | None = None
        self._probation_s = 0.0
        self._served = False

    def judge(self, link: BaseLink, time: GpsTime, in_use: bool) -> None:
        self.health, trouble = _health(link, time)
        self.trouble = trouble or self.trouble
        if self.health is _Health.SOUND:
            self._sound_since = self._sound_since or time
            self._served |= in_use
            if abs(time - self._sound_since) >= _LONGEST_RETURN_S:
                self._probation_s = 0.0
        elif self._sound_since:
            growth = 2 if self._served else 1
            self._probation_s = min(max(growth * self._probation_s, RETURN_S), _LONGEST_RETURN_S)
            self._sound_since, self._served = None, False

    def is_proven(self, time: GpsTime) -> bool:
        return self._sound_since is not None and abs(time - self._sound_since) >= self._probation_s


class Bases:
    """All are fed and watched all the time. The user's coordinates and antenna are the first's."""

    def __init__(self, count: int, settings: Settings, model: RangeModel, rover: Station) -> None:
        other = replace(settings, base_ecef_m=None, base_antenna_height_m=None, base_antenna=None)
        self.links = [BaseLink(other if at else settings, model, rover) for at in range(count)]
        self.index = 0
        self._standings = [_Standing() for _ in self.links]
        self._ties = [Tie(other, model) for _ in self.links[1:]]

    @property
    def in_use(self) -> BaseLink:
        return self.links[self.index]

    def choose(self, view: View) -> str | None:
        """Once for each epoch. Returns why the filter must start afresh, if it must."""
        if len(self.links) == 1:
            return self.in_use.take_change()
        time, old, standings = view.epoch.time, self.index, self._standings
        changes = [link.take_change() for link in self.links]
        for at, link in enumerate(self.links):
            standings[at].judge(link, time, at == old)
        self._tie(view, changes)

        def rank(at: int) -> tuple[_Health, bool, int]:
            return standings[at].health, at != old and not standings[at].is_proven(time), at

        best = min(range(len(standings)), key=rank)
        if best == old or standings[best].health is _Health.FAILED:
            return changes[old]
        self.index = best
        self.in_use.take_wander_m()  # the filter starts from the present coordinates
        why = (
            "it is preferred" if standings[old].health is _Health.SOUND else standings[old].trouble
        )
        return f"base {best + 1} takes over from base {old + 1}: {why}"

    def observer(self, view: View) -> Alone | NoSolution:
        if len(self.links) > 1 and self._standings[self.index].health is _Health.FAILED:
            troubles = (f"base {at + 1}: {each.trouble}" for at, each in enumerate(self._standings))
            return NoSolution("no_corrections", "; ".join(troubles))
        return self.in_use.observer(view)

    def objections(self, solution: Solution) -> list[Objection]:
        found = self.in_use.objections(solution)
        if not self.index or solution.mode not in ("rtk", "dgnss"):
            return found
        message = f"base {self.index + 1} serves in place of the first"
        if (offset_m := self._ties[self.index - 1].offset_enu_m) is not None:
            message += f", and their coordinates disagree by {math.hypot(*offset_m):.1g} m"
        return [*found, Objection("backup_base", message, "safe")]

    def in_first_frame(self, solution: Solution) -> Solution:
        """With protection levels that also hold relative to the first base."""
        offset_m = self._ties[self.index - 1].offset_enu_m if self.index else None
        if offset_m is None or not solution.differenced:
            return solution
        levels = solution.error_bar.protection
        wider = Protection(
            levels.horizontal_m + math.hypot(*offset_m[:2]), levels.vertical_m + abs(offset_m[2])
        )
        return replace(solution, error_bar=replace(solution.error_bar, protection=wider))

    def _tie(self, view: View, changes: list[str | None]) -> None:
        first_is_sound = self._standings[0].health is _Health.SOUND
        for at, tie in enumerate(self._ties, start=1):
            if changes[0] or changes[at]:
                tie.forget()
            if first_is_sound and self._standings[at].health is not _Health.FAILED:
                tie.measure(self.links[0], self.links[at], view)


def _health(link: BaseLink, time: GpsTime) -> tuple[_Health, str | None]:
    if lack := link.lack(time):
        return _Health.FAILED, lack
    if doubt := link.doubt():
        return _Health.FAILED if doubt.state == "unsafe" else _Health.POOR, doubt.message
    if late := link.lateness(time):
        return _Health.POOR, late
    return _Health.SOUND, None
