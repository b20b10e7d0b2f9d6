"""Open alarms gathered by what they have in common."""

from collections.abc import Iterable

from typing_extensions import TypedDict

from surefix.status import Alarm, Priority

_URGENCY = {"alarm": 0, "warning": 1, "caution": 2}


class AlarmGroup(TypedDict):
    """The open alarms of one origin. An alarm without an origin is a group of its own."""

    id: str
    """That of its first alarm. The id of any other names the group too."""
    origin: str | None
    priority: Priority
    """The highest."""
    message: str
    """That of its first alarm."""
    codes: list[str]
    stations: list[str]
    to_acknowledge: int
    alarms: list[Alarm]


def open_by_urgency(alarms: Iterable[Alarm]) -> list[Alarm]:
    still_open = (alarm for alarm in alarms if alarm["state"] != "normal")
    return sorted(still_open, key=lambda alarm: (_URGENCY[alarm["priority"]], alarm["raised_utc"]))


def group_key(alarm: Alarm) -> str:
    return alarm.get("origin") or alarm["id"]


def groups(alarms: Iterable[Alarm]) -> list[AlarmGroup]:
    """The most urgent first."""
    members: dict[str, list[Alarm]] = {}
    for alarm in open_by_urgency(alarms):
        members.setdefault(group_key(alarm), []).append(alarm)
    return [
        AlarmGroup(
            id=each[0]["id"],
            origin=each[0].get("origin"),
            priority=each[0]["priority"],
            message=each[0]["message"],
            codes=list(dict.fromkeys(alarm["code"] for alarm in each)),
            stations=sorted({alarm["station"] for alarm in each}),
            to_acknowledge=sum(a["priority"] != "caution" and not a["acknowledged"] for a in each),
            alarms=each,
        )
        for each in members.values()
    ]
