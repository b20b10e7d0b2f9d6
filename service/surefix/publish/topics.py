"""Messages on their way out, and the MQTT topic of each."""

import time
from dataclasses import dataclass, field
from typing import Literal, Self, TypeAlias, get_args

import orjson

from surefix.status import Alarm

Kind: TypeAlias = Literal["position", "solution", "event", "monitor", "noise", "alarm", "status"]

KINDS: frozenset[Kind] = frozenset(get_args(Kind))
RETAINED: frozenset[Kind] = frozenset({"alarm", "noise", "status"})
"""These describe a state that lasts, and go at QoS 1."""
LIVE = KINDS - RETAINED
"""These describe one epoch, and are better lost than late."""

ROOT = "surefix"
"""The usual prefix."""


def topic_of(kind: Kind, station: str, code: str = "", prefix: str = ROOT) -> str:
    if kind == "status":
        return f"{prefix}/status/{station}"
    if kind == "alarm":
        return f"{prefix}/{station}/alarms/{code}"
    return f"{prefix}/{station}/{kind}"


def parse_topic(topic: str, prefix: str = ROOT) -> tuple[Kind, str, str] | None:
    """The inverse of `topic_of`, or None for a topic that is not one of ours."""
    match topic.removeprefix(f"{prefix}/").split("/") if topic.startswith(f"{prefix}/") else []:
        case ["status", instance]:
            return "status", instance, ""
        case [station, "alarms", code]:
            return "alarm", station, code
        case [station, kind] if kind in KINDS - {"alarm", "status"}:
            return kind, station, ""
    return None


@dataclass(frozen=True, slots=True)
class Message:
    """A JSON object, serialised once and shared by every outlet."""

    kind: Kind
    station: str
    """For a status, and for an alarm of the service itself, the name of the instance."""
    body: bytes
    code: str = ""
    mirrored: bool = False
    """Another instance made it."""
    born_s: float = field(default_factory=time.monotonic, compare=False)

    @classmethod
    def of_alarm(cls, alarm: Alarm) -> Self:
        return cls("alarm", alarm["station"], orjson.dumps(alarm), alarm["code"])

    @property
    def topic(self) -> str:
        return self.topic_under(ROOT)

    def topic_under(self, prefix: str) -> str:
        return topic_of(self.kind, self.station, self.code, prefix)

    @property
    def age_s(self) -> float:
        return time.monotonic() - self.born_s
