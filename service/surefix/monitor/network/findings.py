"""What a network's two enquiries mean for each of its stations, in messages and alarms."""

import math
from dataclasses import dataclass, field

import numpy as np

from surefix.gnss.station import Station
from surefix.messages import BroadcastCheck, Displacement, NetworkBaseline
from surefix.monitor.network.adjustment import Hypothesis, Observed
from surefix.monitor.network.enquiry import Enquiry
from surefix.monitor.network.member import Member
from surefix.monitor.place import account, tested


@dataclass(slots=True)
class Standing:
    """One station's part of the network's result."""

    network: str
    baselines: list[NetworkBaseline] = field(default_factory=list)
    displacement: Displacement | None = None
    step: Displacement | None = None
    broadcast: BroadcastCheck | None = None
    conditions: dict[str, str | None] = field(default_factory=dict)
    """By alarm code, the cause or None. What the network cannot judge is left out."""

    @property
    def unsound(self) -> bool:
        return any(map(self.conditions.get, ("station_moved", "station_coordinates")))


def judge(standing: Standing, member: Member, place: Enquiry, step: Enquiry) -> None:
    name = member.enrolment.name
    standing.displacement = _tested(member, place, place.verdict.displacements.get(name))
    standing.step = _tested(member, step, step.verdict.displacements.get(name))
    standing.broadcast = _broadcast(member, 2 * place.false_alarm_rate)
    if standing.displacement and standing.displacement["passed"]:
        member.confirmed_to_m = min(member.confirmed_to_m, standing.displacement["detectable_m"])
    moved, misplaced = _causes(member, place, step)
    if standing.broadcast and not standing.broadcast["passed"]:
        offset_m = standing.broadcast["offset_m"]
        misplaced = f"The broadcast coordinates are {offset_m:.3f} m from the configured ones"
    doubt = None if moved else _doubt(name, place, step)
    found = {"station_moved": moved, "station_coordinates": misplaced, "station_suspect": doubt}
    # A young filter passes every test, and must not end an alarm from before a restart.
    member.converged |= any(found.values())
    cleared = member.converged and standing.displacement is not None and name not in place.accused
    standing.conditions = {code: cause for code, cause in found.items() if cause or cleared}
    if moved or misplaced:
        standing.conditions["station_suspect"] = doubt


def _causes(member: Member, place: Enquiry, step: Enquiry) -> tuple[str | None, str | None]:
    """Of a move, and of wrong coordinates. Those that a station broadcasts may have been wrong all
    along, unless they were once confirmed."""
    name, configured = member.enrolment.name, member.enrolment.known_ecef_m is not None
    off = _tested(member, place, place.moved.get(name))
    if off and (configured or math.hypot(*off["enu_m"]) > member.confirmed_to_m):
        return _move(off, f"its {'configured' if configured else 'broadcast'} coordinates"), None
    if stepped := _tested(member, step, step.moved.get(name)):
        return _move(stepped, "where it has been"), None
    if off:
        distance_m = math.hypot(*off["enu_m"])
        return None, f"The broadcast coordinates are {distance_m:.3f} m from the network's"
    return None, None


def _move(displacement: Displacement, origin: str) -> str:
    across_m, any_m = displacement["detectable_horizontal_m"], displacement["detectable_m"]
    return (
        f"{account(displacement, origin)}. Its minimal detectable move is {across_m:.3f} m "
        f"horizontally, and {any_m:.3f} m in any direction"
    )


def _doubt(name: str, place: Enquiry, step: Enquiry) -> str | None:
    """A group in which the other enquiry has found a culprit needs no further explanation."""
    for group in (*place.verdict.inseparable, *step.verdict.inseparable):
        if name in group and not any(each in place.moved or each in step.moved for each in group):
            options = ", or ".join(map(_in_words, sorted(group, key=repr)))
            return f"The network's geometry cannot tell whether {options}"
    return None


def _in_words(hypothesis: Hypothesis) -> str:
    if isinstance(hypothesis, str):
        return f"{hypothesis} has moved"
    return f"the baseline from {hypothesis[0]} to {hypothesis[1]} is wrong"


def _tested(member: Member, enquiry: Enquiry, observed: Observed | None) -> Displacement | None:
    return None if observed is None else tested(member.local(observed), enquiry.false_alarm_rate)


def _broadcast(member: Member, false_alarm_rate: float) -> BroadcastCheck | None:
    """The network tests the configured coordinates, so broadcast ones need only agree with them."""
    site = member.site
    stated = Station(None, site.offset_enu_m[2], None)
    stated.describe(site.info)
    if member.enrolment.known_ecef_m is None or not site.info.arp_ecef_m or stated.marker_m is None:
        return None
    offset_m = stated.marker_m - np.array(member.enrolment.known_ecef_m)
    check = tested(member.local(Observed(offset_m, 2 * member.coordinates_m2())), false_alarm_rate)
    return BroadcastCheck(
        offset_m=round(math.hypot(*check["enu_m"]), 4),
        statistic=check["statistic"],
        critical=check["critical"],
        passed=check["passed"],
    )
