"""A solution record, seen as the sentences need it."""

from datetime import datetime
from typing import NamedTuple, cast

from surefix.formats.nmea.sentence import time_of_day, to_centisecond
from surefix.messages import Channel, Dop, Fix, PositionRecord, Satellite, SolutionRecord


class System(NamedTuple):
    talker: str
    id: int
    first_number: int


SYSTEMS = {
    "G": System("GP", 1, 0),
    "R": System("GL", 2, 64),
    "E": System("GA", 3, 0),
    "C": System("GB", 4, 0),
    "J": System("GQ", 5, 0),
}
_SIGNAL_IDS = {
    "G1C": "1", "G1W": "2", "G2W": "4", "G2S": "5", "G2L": "6", "G5I": "7", "G5Q": "8",
    "R1C": "1", "R1P": "2", "R2C": "3", "R2P": "4",
    "E1": "7", "E5": "1", "E7": "2", "E8": "3", "E6": "5",
    "C2": "1", "C1": "3", "C5": "5", "C6": "8", "C7I": "B",
    "J1C": "1", "J1Z": "4", "J2S": "5", "J2L": "6", "J5I": "7", "J5Q": "8",
}  # fmt: skip
ALL_SIGNALS = "0"
_STATUS = {"safe": "S", "caution": "C", "unsafe": "U"}


class Epoch:
    """One record under one talker. Its `fix` is "none" when the position is unsafe."""

    def __init__(self, record: PositionRecord, talker: str) -> None:
        self.record = record
        self.talker = talker
        self.moment: datetime | None = to_centisecond(utc) if (utc := record["time_utc"]) else None
        self.time = time_of_day(self.moment) if self.moment else ""
        state = record["integrity"]["state"]
        self.fix: Fix = "none" if state == "unsafe" else record["fix"]
        self.status = "V" if record["fix"] == "none" else _STATUS[state]
        precision = record["precision"]
        self.dop = (
            precision["dop"] if precision else Dop(gdop=None, pdop=None, hdop=None, vdop=None)
        )
        self.channels: list[Channel] = cast("SolutionRecord", record).get("channels", [])
        self.in_view: dict[str, list[Satellite]] = {
            letter: [
                satellite for satellite in record["satellites"] if satellite["sat"][0] == letter
            ]
            for letter in SYSTEMS
        }
        self.used = {
            letter: [satellite["sat"] for satellite in satellites if satellite["used"]]
            for letter, satellites in self.in_view.items()
        }


def satellite_number(sat: str) -> str:
    return f"{SYSTEMS[sat[0]].first_number + int(sat[1:]):02d}"


def signal_id(sat: str, signal: str | None) -> str:
    name = sat[0] + (signal or "")
    return _SIGNAL_IDS.get(name) or _SIGNAL_IDS.get(name[:2], ALL_SIGNALS)
