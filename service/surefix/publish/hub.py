"""The one way out: passes each message to every outlet, and keeps the newest of each topic."""

from collections import Counter
from collections.abc import Callable, Iterator, Set
from datetime import UTC, datetime

import orjson

from surefix import __version__
from surefix.publish.subscription import Subscription
from surefix.publish.topics import LIVE, Kind, Message
from surefix.status import Alarm, InstanceStatus, StationStatus

__all__ = ["Hub", "Message"]

STATUS_DUE_S = 1.5
"""Until the next status is overdue, the stations are taken to go on as the last one said."""
SILENT_AFTER_S = 5.0
"""Another instance that has sent no status for this long counts as offline."""


class Hub:
    """Lives on the event loop. Publishing never waits, and parses only alarms and statuses."""

    def __init__(self, instance: str) -> None:
        self.instance = instance
        self.dropped: Counter[str] = Counter()
        """Messages lost, by outlet."""
        self._subscriptions: set[Subscription] = set()
        self._listeners: list[Callable[[Message], object]] = []
        self._newest: dict[tuple[Kind, str, str], Message] = {}
        self._statuses: dict[str, InstanceStatus] = {}
        self._own: dict[str, StationStatus] = {}
        self._networks: set[str | None] = set()

    def publish(self, message: Message) -> None:
        if message.kind == "status":
            self._note_status(orjson.loads(message.body))
        if not (message.mirrored and message.kind in LIVE):
            self._newest[message.kind, message.station, message.code] = message
        for subscription in self._subscriptions:
            subscription.offer(message)
        if not message.mirrored:
            for listener in self._listeners:
                listener(message)

    def publish_alarm(self, alarm: Alarm) -> None:
        self.publish(Message.of_alarm(alarm))

    def publish_status(self, stations: list[StationStatus]) -> None:
        """The heartbeat. A station that is no longer among `stations` is forgotten."""
        status = InstanceStatus(
            instance=self.instance,
            online=True,
            version=__version__,
            time_utc=datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            stations=stations,
        )
        self.publish(Message("status", self.instance, orjson.dumps(status)))

    def subscribe(
        self,
        stations: Set[str] | None = None,
        kinds: Set[str] | None = None,
        *,
        outlet: str = "stream",
        mirrored: bool = True,
    ) -> Subscription:
        """Messages from now on, until the subscription's `with` block ends. None means all."""
        subscription = Subscription(
            stations,
            kinds,
            mirrored=mirrored,
            on_drop=lambda: self.dropped.update([outlet]),
            on_close=self._subscriptions.discard,
        )
        self._subscriptions.add(subscription)
        return subscription

    def listen(self, listener: Callable[[Message], object]) -> None:
        """Call `listener` with each of this instance's own messages."""
        self._listeners.append(listener)

    def wanted_from_others(self) -> set[tuple[Kind, str]]:
        """The kinds and stations of other instances' epochs that a subscriber here waits for."""
        return {
            (kind, station["id"])
            for subscription in self._subscriptions
            if subscription.mirrored
            for kind in LIVE
            if subscription.wants_kind(kind)
            for status in self._statuses.values()
            for station in status["stations"]
            if station["id"] not in self._own and subscription.wants(kind, station["id"])
        }

    def newest(self, kind: Kind, station: str) -> Message | None:
        return self._newest.get((kind, station, ""))

    def lasting(self) -> Iterator[Message]:
        """What a new subscriber must be told: statuses as of now, alarms and noise models."""
        for status in self.statuses():
            instance = status["instance"]
            yield Message("status", instance, orjson.dumps(status), "", instance != self.instance)
        owners = self.owners()
        for message in list(self._newest.values()):
            if message.kind in ("alarm", "noise") and (
                message.station in owners or not message.mirrored
            ):
                yield message

    def alarms(self) -> list[Alarm]:
        """The newest alarm of each station and code, those that are normal again included."""
        return [orjson.loads(each.body) for each in self.lasting() if each.kind == "alarm"]

    def statuses(self) -> list[InstanceStatus]:
        return [self._as_of_now(status) for status in self._statuses.values()]

    def stations(self) -> list[StationStatus]:
        """The whole fleet. Of two instances that claim a station, one that is online wins."""
        claims = sorted(
            self.statuses(), key=lambda s: (s["online"], s["instance"] == self.instance)
        )
        fleet = {station["id"]: station for status in claims for station in status["stations"]}
        return sorted(fleet.values(), key=lambda station: station["id"])

    def is_own(self, name: str) -> bool:
        """Whether it is this instance, or one of its stations or networks."""
        return name == self.instance or name in self._own or name in self._networks

    def own_station(self, station: str) -> StationStatus | None:
        return self._own.get(station)

    def owners(self) -> dict[str, str]:
        """The instance that answers for each station and network, and for itself."""
        owners = {}
        for station in self.stations():
            owners[station["id"]] = station["instance"]
            if (reference := station.get("reference")) and reference["network"]:
                owners[reference["network"]] = station["instance"]
        return owners | {instance: instance for instance in self._statuses}

    def forget_instance(self, instance: str) -> None:
        self._statuses.pop(instance, None)
        self._newest.pop(("status", instance, ""), None)

    def last_will(self) -> InstanceStatus:
        """This instance's status for when it has gone."""
        stations = [_offline(station) for station in self._own.values()]
        return InstanceStatus(
            instance=self.instance,
            online=False,
            version=__version__,
            time_utc=None,
            stations=stations,
        )

    def _note_status(self, status: InstanceStatus) -> None:
        known = self._statuses.get(status["instance"])
        if known is not None and not status["online"] and not status["stations"]:
            status["stations"] = known["stations"]  # they were too many for its last will
        self._statuses[status["instance"]] = status
        if status["instance"] != self.instance:
            return
        own = {station["id"]: station for station in status["stations"]}
        if own.keys() != self._own.keys():
            removed = self._own.keys() - own.keys()
            self._newest = {
                key: message
                for key, message in self._newest.items()
                if message.kind == "status"
                or message.station not in (own if message.mirrored else removed)
            }
        self._own = own
        self._networks = {each["network"] for s in own.values() if (each := s.get("reference"))}

    def _as_of_now(self, status: InstanceStatus) -> InstanceStatus:
        waited_s = self._newest["status", status["instance"], ""].age_s
        is_own = status["instance"] == self.instance
        overdue_s = max(0.0, waited_s - STATUS_DUE_S)
        now = status.copy()
        now["online"] = status["online"] and (is_own or waited_s < SILENT_AFTER_S)
        now["stations"] = [
            _aged(station, overdue_s) if now["online"] else _offline(station)
            for station in status["stations"]
        ]
        return now


def _aged(station: StationStatus, overdue_s: float) -> StationStatus:
    age_s = station["data_age_s"]
    return {**station, "data_age_s": None if age_s is None else round(age_s + overdue_s, 3)}


def _offline(station: StationStatus) -> StationStatus:
    """Nothing is known of a station whose instance has gone, least of all that it is safe."""
    reference = station.get("reference")
    return {
        **station,
        "online": False,
        "time_utc": None,
        "fix": None,
        "state": None,
        "hpl_m": None,
        "data_age_s": None,
        "reference": reference and reference | {"health": "silent"},
        "sources": [],
    }
