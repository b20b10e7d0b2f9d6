"""The one alarm state machine. Time is passed in, so a replay gives the same alarms.

    normal ──cause──▶ raised ◀──30 s── silenced
                        │ └───silence───▶ │
                        ├──acknowledge────┴─▶ acknowledged ──cause ends──▶ normal
                        └──cause ends───────▶ rectified ────acknowledge──▶ normal

A caution asks nothing of the operator: when its cause ends it goes straight to normal.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from hashlib import blake2b
from typing import Literal, TypeAlias

from surefix.status import Action, Alarm, AlarmState, Priority

_Trigger: TypeAlias = Action | Literal["cause", "cause_ends", "silence_ends"]

SILENCE_S = 30.0
SHELVED = "shelved"
"""The caution that stands in for all of a station's alarms during maintenance."""


@dataclass(frozen=True, slots=True)
class Moment:
    """One reading of both clocks. Timers use the first; the second only labels messages."""

    monotonic_s: float
    unix_s: float

    def __reduce__(self) -> tuple[type["Moment"], tuple[float, float]]:
        return Moment, (self.monotonic_s, self.unix_s)  # as for a GpsTime

    def iso_utc(self) -> str:
        moment = datetime.fromtimestamp(self.unix_s, UTC)
        return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


@dataclass(frozen=True, slots=True)
class Rule:
    """How urgent a code is, and how long its cause must be present or absent without a break."""

    priority: Priority
    raise_after_s: float = 0.0
    clear_after_s: float = 0.0


RULES = {
    "no_data": Rule("alarm", clear_after_s=0.5),
    "no_corrections": Rule("warning", raise_after_s=2.0, clear_after_s=3.0),
    "no_position": Rule("alarm", raise_after_s=3.0, clear_after_s=3.0),
    "model_error": Rule("alarm", clear_after_s=5.0),
    "protection_level": Rule("alarm", clear_after_s=5.0),
    "spoofing": Rule("alarm"),
    "no_heading": Rule("warning", raise_after_s=3.0, clear_after_s=3.0),
    "backup_base": Rule("caution", raise_after_s=2.0),
    "jamming": Rule("warning", raise_after_s=2.0, clear_after_s=5.0),
    "system_fault": Rule("warning", clear_after_s=5.0),
    "station_moved": Rule("alarm"),
    "station_suspect": Rule("warning", raise_after_s=20.0, clear_after_s=10.0),
    "satellite_fault": Rule("warning", clear_after_s=60.0),
    "ionosphere": Rule("warning", clear_after_s=600.0),
    "archive_fault": Rule("warning", clear_after_s=15.0),
    "base_position": Rule("warning", clear_after_s=30.0),
    "station_coordinates": Rule("warning"),
    "signal_loss": Rule("warning"),
    "late_data": Rule("alarm", clear_after_s=5.0),
    "clock_offset": Rule("caution", clear_after_s=10.0),
    "outside_crs": Rule("caution", clear_after_s=30.0),
    "wrong_date": Rule("warning"),
    "engine_fault": Rule("alarm", clear_after_s=5.0),
    "worker_fault": Rule("alarm"),
    "overload": Rule("caution", clear_after_s=10.0),
    SHELVED: Rule("caution"),
    "service_down": Rule("alarm"),
    "store_fault": Rule("warning", clear_after_s=2.0),
    "black_box_fault": Rule("warning", clear_after_s=2.0),
    "broker_fault": Rule("warning", raise_after_s=2.0),
    "webhook_fault": Rule("caution", raise_after_s=5.0),
    "clock_step": Rule("caution", clear_after_s=60.0),
    "reload_refused": Rule("caution"),
}

_NEXT: dict[tuple[AlarmState, _Trigger], AlarmState] = {
    ("raised", "acknowledge"): "acknowledged",
    ("raised", "silence"): "silenced",
    ("raised", "cause_ends"): "rectified",
    ("silenced", "acknowledge"): "acknowledged",
    ("silenced", "silence_ends"): "raised",
    ("silenced", "cause_ends"): "rectified",
    ("acknowledged", "cause_ends"): "normal",
    ("rectified", "acknowledge"): "normal",
    ("rectified", "cause"): "raised",
}


class AlarmBoard:
    """One station's alarms. Each method returns the transitions that it caused."""

    def __init__(self, station: str, restored: Iterable[Alarm] = ()) -> None:
        self._station = station
        self._latest = {alarm["code"]: alarm for alarm in restored}
        self._contrary_since_s: dict[str, float] = {}
        # How much of a restored silence is left is unknown, so it ends at the first tick.
        self._silent_until_s = {
            code: float("-inf")
            for code, alarm in self._latest.items()
            if alarm["state"] == "silenced"
        }

    def latest(self) -> list[Alarm]:
        """Of each code, whether it is open or not."""
        return list(self._latest.values())

    def open_alarms(self) -> list[Alarm]:
        return [alarm for alarm in self._latest.values() if alarm["state"] != "normal"]

    def is_active(self, code: str) -> bool:
        return code in self._latest and self._latest[code]["active"]

    def find(self, alarm_id: str) -> Alarm | None:
        return next((alarm for alarm in self._latest.values() if alarm["id"] == alarm_id), None)

    def message(self, code: str) -> str:
        return self._latest[code]["message"] if code in self._latest else ""

    def report(
        self,
        code: str,
        cause: str | None,
        now: Moment,
        clock_s: float | None = None,
        origin: str | None = None,
    ) -> list[Alarm]:
        """Say what is wrong now, or with None that nothing is.

        Hysteresis is counted on `clock_s`, by default the monotonic clock. Conditions found in
        the data pass the epoch's time, and so behave alike at any speed of replay.
        """
        present = cause is not None
        if present == self.is_active(code) or self.is_active(SHELVED):
            self._contrary_since_s.pop(code, None)
            return []
        clock_s = now.monotonic_s if clock_s is None else clock_s
        since_s = self._contrary_since_s[code] = min(
            self._contrary_since_s.get(code, clock_s), clock_s
        )
        rule = RULES[code]
        if clock_s - since_s < (rule.raise_after_s if present else rule.clear_after_s):
            return []
        del self._contrary_since_s[code]
        if cause is None:
            return self._move(code, "cause_ends", now)
        (alarm,) = self._move(code, "cause", now, cause) or [self._begin(code, cause, now)]
        alarm["origin"] = origin
        return [alarm]

    def reword(self, code: str, cause: str, now: Moment, origin: str | None = None) -> list[Alarm]:
        """Give an active alarm a better account of its cause. Its state stays."""
        if not self.is_active(code) or self.message(code) == cause:
            return []
        alarm = self._revised(code, now)
        alarm["message"], alarm["origin"] = cause, origin or alarm.get("origin")
        return [alarm]

    def act(
        self, alarm_id: str, action: Action, by: str, now: Moment, note: str | None = None
    ) -> list[Alarm]:
        """An operator's action. If it does not apply to the alarm's state, only a note is kept."""
        if (alarm := self.find(alarm_id)) is None:
            return []
        changes = self._move(alarm["code"], action, now, by)
        if note and note != alarm.get("note"):
            changes = changes or [self._revised(alarm["code"], now)]
            changes[0]["note"] = note
        return changes

    def shelve(self, duration_s: float, by: str, note: str | None, now: Moment) -> list[Alarm]:
        """Close all alarms and raise none for that long. No time at all ends a shelving."""
        if not duration_s:
            return self._move(SHELVED, "cause_ends", now)
        closed, until_utc = self.close(now), Moment(0.0, now.unix_s + duration_s).iso_utc()
        shelf = self._begin(
            SHELVED, f"No alarm is raised until {until_utc[:19].replace('T', ' ')} UTC", now
        )
        shelf["state"], shelf["acknowledged"] = "acknowledged", True
        shelf["acknowledged_utc"], shelf["acknowledged_by"] = now.iso_utc(), by
        shelf["note"], shelf["expires_utc"] = note, until_utc
        return [*closed, shelf]

    def tick(self, now: Moment) -> list[Alarm]:
        # A shelving outlives a restart, so it must end by the time of day.
        if self.is_active(SHELVED) and now.iso_utc() >= self._latest[SHELVED]["expires_utc"]:
            return self._move(SHELVED, "cause_ends", now)
        due = [code for code, end_s in self._silent_until_s.items() if now.monotonic_s >= end_s]
        return [alarm for code in due for alarm in self._move(code, "silence_ends", now)]

    def close(self, now: Moment) -> list[Alarm]:
        """Return every alarm to normal, because the station is no longer watched."""
        closed = [self._revised(alarm["code"], now) for alarm in self.open_alarms()]
        for alarm in closed:
            alarm["state"], alarm["active"] = "normal", False
        self._silent_until_s.clear()
        return closed

    def _begin(self, code: str, cause: str, now: Moment) -> Alarm:
        previous = self._latest[code]["id"] if code in self._latest else ""
        seed = f"{self._station}/{code}/{now.unix_s!r}/{previous}"
        alarm = self._latest[code] = Alarm(
            id=blake2b(seed.encode(), digest_size=8).hexdigest(),
            station=self._station,
            code=code,
            priority=RULES[code].priority,
            state="raised",
            active=True,
            acknowledged=False,
            message=cause,
            revision=1,
            raised_utc=now.iso_utc(),
            changed_utc=now.iso_utc(),
            cleared_utc=None,
            acknowledged_utc=None,
            acknowledged_by=None,
            origin=None,
            note=None,
        )
        return alarm

    def _revised(self, code: str, now: Moment) -> Alarm:
        alarm = self._latest[code] = self._latest[code].copy()
        alarm["revision"] += 1
        alarm["changed_utc"] = now.iso_utc()
        return alarm

    def _move(self, code: str, trigger: _Trigger, now: Moment, detail: str = "") -> list[Alarm]:
        """Follow the table. `detail` is the cause, or the name of who acts."""
        state = _NEXT.get((self._latest[code]["state"], trigger)) if code in self._latest else None
        if state is None:
            return []
        alarm = self._revised(code, now)
        if state == "rectified" and alarm["priority"] == "caution":
            state = "normal"
        alarm["state"], alarm["active"] = state, state not in ("rectified", "normal")
        self._silent_until_s.pop(code, None)
        if trigger == "silence":
            self._silent_until_s[code] = now.monotonic_s + SILENCE_S
        elif trigger == "acknowledge":
            alarm["acknowledged"] = True
            alarm["acknowledged_utc"], alarm["acknowledged_by"] = now.iso_utc(), detail
        elif trigger == "cause_ends":
            alarm["cleared_utc"] = now.iso_utc()
        elif trigger == "cause":
            alarm["message"], alarm["raised_utc"] = detail, now.iso_utc()
            alarm["cleared_utc"] = None
        return [alarm]
