"""A network: its stations' epochs in, and each station's standing out. It keeps the data's time."""

import heapq
from collections import defaultdict
from itertools import islice

import numpy as np

from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.messages import NetworkBaseline, SolutionRecord
from surefix.monitor.network import findings, sky
from surefix.monitor.network.baseline import Baseline
from surefix.monitor.network.enquiry import Enquiry
from surefix.monitor.network.member import Enrolment, Member, slot_of
from surefix.monitor.network.topology import Ends, choose_baselines

FAILED_AFTER_SILENCES = 10
"""A baseline that gives nothing or is found wrong for so long makes way for another."""
REST_S = 600.0
"""For so long a failed baseline is avoided, and one that is no longer chosen keeps its filter."""
_MONUMENT_M = 0.001  # how far a sound monument sways within a quarter of an hour


class Network:
    def __init__(self, name: str, false_alarm_rate: float, significance: float) -> None:
        self.name = name
        self.now_s = 0
        """The newest slot that two stations have reached, so that no one clock can mislead it."""
        self.judged_s = 0
        self._standings: dict[str, findings.Standing] = {}
        self.conditions: dict[str, str | None] = {}
        """The causes of the network's own alarms."""
        self._place = Enquiry(false_alarm_rate / 2, significance)  # either raises the one alarm
        self._step = Enquiry(false_alarm_rate / 2, significance)
        self._members: dict[str, Member] = {}
        self._rejections: dict[str, sky.Rejections] = {}
        self._baselines: dict[Ends, Baseline] = {}
        self._chosen: dict[str, list[Ends]] = {}
        self._chosen_for: object = None
        self._failed_s: dict[Ends, int] = {}
        self._awaited: set[Ends] = set()
        self._due: dict[Ends, tuple[int, ObservationEpoch, ObservationEpoch]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._due)

    def standing(self, name: str) -> findings.Standing:
        """A station that is out of step with the others keeps its findings, and has no test."""
        standing = self._standings.get(name) or findings.Standing(self.name)
        if self._is_live(self._members[name]):
            return standing
        causes: dict[str, str | None] = {k: v for k, v in standing.conditions.items() if v}
        return findings.Standing(self.name, conditions=causes)

    def unsound(self) -> list[str]:
        """The stations that have moved, or that broadcast wrong coordinates."""
        return [name for name, standing in self._standings.items() if standing.unsound]

    def join(self, enrolment: Enrolment) -> None:
        self._forget(enrolment.name)
        self._members[enrolment.name] = Member(enrolment)
        self._rejections[enrolment.name] = sky.Rejections()

    def leave(self, name: str) -> None:
        self._forget(name)
        self._members.pop(name, None)
        self._rejections.pop(name, None)

    def describe(self, name: str, news: StationInfo) -> None:
        member = self._members[name]
        if member.describe(news):
            member.confirmed_to_m = np.inf
            self._forget(name)

    def add(self, name: str, epoch: ObservationEpoch, record: SolutionRecord) -> None:
        """Take a station's epoch, and its own solution of it. `work` then solves the baselines."""
        member, slot_s = self._members[name], slot_of(epoch)
        if slot_s == member.slot_s:
            return
        if restarted := member.slot_s is not None and slot_s < member.slot_s:
            self._drop_baselines(name)
        member.add(slot_s, epoch)
        self._rejections[name].add(record)
        if slot_s > self.now_s or restarted:
            self._advance()
        for ends in self._chosen.get(name, ()):
            self._pair(ends, slot_s)

    def work(self, most: int) -> None:
        """Solve at most so many baselines, and adjust them once all of an epoch are there."""
        for ends in list(islice(self._due, most)):
            self._solve(ends)
        if not self._awaited:
            self._judge()

    def _advance(self) -> None:
        slots_s = [each.slot_s for each in self._members.values() if each.slot_s is not None]
        now_s = heapq.nlargest(2, slots_s)[-1]
        if now_s == self.now_s:
            return
        self.work(len(self._due))
        self._judge()
        self.now_s = now_s
        self._choose()
        self._awaited = {ends for each in self._chosen.values() for ends in each}
        for ends in sorted(self._awaited):
            self._pair(ends, now_s)

    def _choose(self) -> None:
        now_s = self.now_s
        markers_m = {
            name: member.site.marker_m
            for name, member in self._members.items()
            if member.site.marker_m is not None and self._is_live(member)
        }
        moved = self._place.moved.keys() | self._step.moved.keys()
        self._failed_s = {
            e: at_s for e, at_s in self._failed_s.items() if 0 <= now_s - at_s < REST_S
        }
        if (state := (set(markers_m), moved, set(self._failed_s))) != self._chosen_for:
            before, self._chosen, self._chosen_for = self._chosen, defaultdict(list), state
            for ends in choose_baselines(markers_m, moved, self._failed_s.keys()):
                if ends in self._baselines and ends not in before.get(ends[0], ()):
                    self._baselines[ends].sound_s = now_s
                for name in ends:
                    self._chosen[name].append(ends)
        for ends in sorted({ends for each in self._chosen.values() for ends in each}):
            if ends not in self._baselines:
                rover, base = (self._members[name] for name in ends)
                self._baselines[ends] = Baseline(rover, base, now_s)
            self._baselines[ends].chosen_s = now_s
        kept = self._baselines.items()
        self._baselines = {ends: each for ends, each in kept if abs(now_s - each.chosen_s) < REST_S}

    def _is_live(self, member: Member) -> bool:
        return member.slot_s is not None and abs(self.now_s - member.slot_s) <= member.patience_s

    def _patience_s(self, ends: Ends) -> float:
        return max(self._members[name].patience_s for name in ends)

    def _pair(self, ends: Ends, slot_s: int) -> None:
        baseline = self._baselines.get(ends)
        if baseline is None or slot_s <= baseline.paired_s:
            return
        rover, base = (self._members[name].epochs.get(slot_s) for name in ends)
        if rover is not None and base is not None:
            if ends in self._due:
                self._solve(ends)
            baseline.paired_s, self._due[ends] = slot_s, (slot_s, rover, base)

    def _solve(self, ends: Ends) -> None:
        slot_s, rover, base = self._due.pop(ends)
        try:
            self._baselines[ends].solve(
                slot_s, rover, base, learn=self._step.accused.isdisjoint(ends)
            )
        except Exception:
            self._drop(ends)  # the next epoch builds it anew
            raise
        if slot_s >= self.now_s:
            self._awaited.discard(ends)

    def _judge(self) -> None:
        if self.judged_s == self.now_s:
            return
        self.judged_s, members = self.now_s, self._members
        chosen = {e: each for e, each in self._baselines.items() if each.chosen_s == self.now_s}
        fresh = {
            ends: each
            for ends, each in chosen.items()
            if self.now_s - each.measured_s <= self._patience_s(ends)
        }
        self._enquire(fresh)
        self._standings = {name: findings.Standing(self.name) for name in members}
        for ends, baseline in chosen.items():
            self._review(ends, baseline, ends in fresh)
        for name, standing in self._standings.items():
            findings.judge(standing, members[name], self._place, self._step)
        live = [self._rejections[name] for name, each in members.items() if self._is_live(each)]
        self.conditions = {
            "satellite_fault": sky.satellite_fault(live),
            "ionosphere": sky.ionosphere_fault([each.ionosphere for each in chosen.values()]),
        }

    def _enquire(self, baselines: dict[Ends, Baseline]) -> None:
        names = {name for ends in baselines for name in ends}
        self._place.update(
            {ends: each.misclosure for ends, each in baselines.items() if each.misclosure},
            {name: self._members[name].coordinates_m2() for name in names},
        )
        self._step.update(
            {ends: each.step for ends, each in baselines.items() if each.step},
            dict.fromkeys(names, _MONUMENT_M**2 * np.eye(3)),
        )
        # New baselines have no past level, so only the coordinates can show a return.
        for name in self._step.moved.keys() - self._step.verdict.displacements.keys():
            if displacement := self._place.verdict.displacements.get(name):
                self._step.acquit_if_back(name, displacement)

    def _review(self, ends: Ends, baseline: Baseline, fresh: bool) -> None:
        used = fresh and baseline.misclosure is not None
        used = used and ends not in self._place.verdict.identified
        if used:
            baseline.sound_s = self.now_s
        elif self.now_s - baseline.sound_s > FAILED_AFTER_SILENCES * self._patience_s(ends):
            self._failed_s[ends] = self.now_s
            self._drop(ends)
        for name, other in (ends, ends[::-1]):
            fix, length_m = baseline.fix if fresh else "none", round(baseline.length_m, 1)
            line = NetworkBaseline(to=other, length_m=length_m, fix=fix, used=used)
            self._standings[name].baselines.append(line)
            self._members[name].converged |= used and baseline.converged

    def _forget(self, name: str) -> None:
        """New coordinates or a new antenna settle whatever was found against the old."""
        self._drop_baselines(name)
        for found in (self._place.moved, self._step.moved, self._standings):
            found.pop(name, None)

    def _drop_baselines(self, name: str) -> None:
        for ends in [ends for ends in self._baselines if name in ends]:
            self._drop(ends)
        self._chosen_for = None

    def _drop(self, ends: Ends) -> None:
        del self._baselines[ends]
        self._due.pop(ends, None)
        self._awaited.discard(ends)
