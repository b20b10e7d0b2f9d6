"""Alarms as the bridge's alert management reads them (ALF, ALC), and its commands (ACN).

Older equipment has ALR and ACK in their place.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from zlib import crc32

from surefix.formats.nmea.sentence import (
    MAX_LENGTH,
    sentence,
    split,
    text,
    time_of_day,
    to_centisecond,
)
from surefix.status import Alarm

MANUFACTURER = "SFX"
"""Not a registered mnemonic. Identifiers from 10000 are a maker's own, and need one."""

_ALERTS = {  # the identifier, and a title of at most 16 characters
    "no_data": (10001, "No GNSS data"),
    "no_corrections": (10002, "No corrections"),
    "no_position": (10003, "No position"),
    "model_error": (10004, "GNSS fault"),
    "protection_level": (10005, "Position unsafe"),
    "station_moved": (10006, "Station moved"),
    "base_position": (10007, "Base position"),
    "station_coordinates": (10008, "Wrong broadcast"),
    "signal_loss": (10009, "Weak signals"),
    "spoofing": (10010, "GNSS spoofing"),
    "jamming": (10011, "GNSS jamming"),
    "system_fault": (10012, "System fault"),
    "late_data": (10013, "Position late"),
    "no_heading": (10014, "No heading"),
}
_INSTANCE = 1
_CATEGORY = "B"  # it may be acknowledged away from our own display
_PRIORITY = {"alarm": "A", "warning": "W", "caution": "C"}
_STATE = {"raised": "V", "silenced": "S", "acknowledged": "A", "rectified": "U", "normal": "N"}
_ENTRIES_PER_LIST = 3


@dataclass(frozen=True, slots=True)
class AlertCommand:
    letter: str
    """A to acknowledge, S to silence, Q to ask for the ALF again, O to take responsibility."""
    alert_id: int
    """0 stands for every alert."""
    is_older: bool = False
    """It names the alert by its number in ALR."""

    def names(self, alarm: Alarm) -> bool:
        """Nobody has seen every alert at once, so an acknowledgement must name its own."""
        if self.is_older:
            return self.alert_id == _older_number(alarm["code"])
        for_all = self.alert_id == 0 and self.letter != "A"
        return for_all or self.alert_id == _alert(alarm["code"])[0]


def _alert(code: str) -> tuple[int, str]:
    other = 100_000 + crc32(code.encode()) % 900_000, code.replace("_", " ").capitalize()
    return _ALERTS.get(code, other)


def _older_number(code: str) -> int:
    """ALR has three digits."""
    return _ALERTS[code][0] % 100 if code in _ALERTS else 100 + crc32(code.encode()) % 900


def _entry(alarm: Alarm) -> str:
    revision = (alarm["revision"] - 1) % 99 + 1
    return f"{MANUFACTURER},{_alert(alarm['code'])[0]},{_INSTANCE},{revision}"


def encode_alarm(alarm: Alarm, sequence: int, talker: str = "GN") -> bytes:
    """Two ALF sentences: the state with a title, then as much of the message as fits."""
    address, sequence = f"{talker}ALF", sequence % 10
    changed = time_of_day(to_centisecond(alarm["changed_utc"]))
    asks_nothing = alarm["priority"] == "caution" and alarm["active"]
    state = (
        _CATEGORY,
        _PRIORITY[alarm["priority"]],
        "A" if asks_nothing else _STATE[alarm["state"]],
    )
    title = text(_alert(alarm["code"])[1], 16)
    second = (address, 2, 2, sequence, ",,,", _entry(alarm), 0)
    room = MAX_LENGTH - len(sentence(*second, ""))
    return sentence(address, 2, 1, sequence, changed, *state, _entry(alarm), 0, title) + sentence(
        *second, text(alarm["message"], room)
    )


def encode_alarm_list(alarms: Sequence[Alarm], sequence: int, talker: str = "GN") -> bytes:
    """ALC. An empty list is sent too: it says that all is well and that we are alive."""
    entries = [_entry(alarm) for alarm in alarms]
    starts = range(0, max(len(entries), 1), _ENTRIES_PER_LIST)
    pages = [entries[start : start + _ENTRIES_PER_LIST] for start in starts]
    return b"".join(
        sentence(
            f"{talker}ALC",
            *(f"{count:02d}" for count in (len(pages), index, sequence % 100)),
            len(page),
            *page,
        )
        for index, page in enumerate(pages, start=1)
    )


def encode_alr(alarm: Alarm | None, talker: str = "GN") -> bytes:
    """Whether the cause is present, and whether it is acknowledged. None says that all is well."""
    if alarm is None:
        return sentence(f"{talker}ALR", "", "", "V", "V", "")
    settled = alarm["acknowledged"] or alarm["state"] == "normal" or alarm["priority"] == "caution"
    fields = (
        f"{talker}ALR",
        time_of_day(to_centisecond(alarm["changed_utc"])),
        f"{_older_number(alarm['code']):03d}",
        "A" if alarm["active"] else "V",
        "A" if settled else "V",
    )
    words = f"{_alert(alarm['code'])[1]}: {alarm['message']}"
    return sentence(*fields, text(words, MAX_LENGTH - len(sentence(*fields, ""))))


def parse_command(line: bytes) -> AlertCommand | None:
    """The ACN or ACK in `line`. None for anything else, and for another maker's alerts."""
    match split(line):
        case [address, _, maker, alert_id, instance, "A" | "S" | "Q" | "O" as letter, "C"] if (
            address[2:] == "ACN"
            and maker in ("", MANUFACTURER)
            and alert_id.isdecimal()
            and len(alert_id) <= 7
            and instance.lstrip("0") in ("", str(_INSTANCE))
        ):
            return AlertCommand(letter, int(alert_id))
        case [address, number] if address[2:] == "ACK" and number.isdecimal() and len(number) <= 3:
            return AlertCommand("A", int(number), is_older=True)
        case _:
            return None
