"""One station's RTCM 3 on its way to the rovers."""

import math
from contextlib import suppress

import numpy as np

from surefix.alarms import SHELVED
from surefix.arrays import Vector
from surefix.formats.rtcm3 import station as descriptions
from surefix.formats.rtcm3.frames import CRC_BYTES, HEADER_BYTES, frame, message_number
from surefix.formats.stream.framing import Framer
from surefix.gnss.frames import ecef_to_geodetic
from surefix.gnss.station import on_the_ground
from surefix.publish.caster.client import Client

WITHHOLDING = {
    "station_moved": "it has moved",
    "station_suspect": "it or a neighbour has moved",
    "station_coordinates": "it broadcasts wrong coordinates",
    "spoofing": "it is being spoofed",
    SHELVED: "it is shelved for maintenance",
}
"""The alarms that keep a station from every rover."""
PASSING_OVER = ("no_data", "late_data", "worker_fault")
"""The alarms for which the nearest-station mountpoint prefers another."""

_POSITIONS = (1005, 1006)
_WITH_STATION_ID = frozenset({*range(1001, 1014), 1029, 1033, *range(1071, 1138), 1230})
_STATION_IDS = 4096
_SYSTEMS = {107: "GPS", 108: "GLO", 109: "GAL", 111: "QZS", 112: "BDS", 100: "GPS", 101: "GLO"}


class Mountpoint:
    def __init__(self, station: str) -> None:
        self.station = self.title = station
        self.network = ""
        self.position_m: Vector | None = None
        self.alarms: set[str] = set()
        self.unsound = False
        """Its network has just found against it. The alarm follows with its next epoch."""
        self.clients: set[Client] = set()
        self._framer = Framer()
        self._numbers: set[int] = set()
        self._description: dict[int, bytes] = {}
        """The newest frame of each message in which the station describes itself."""
        self._station_id: int | None = None

    @property
    def withheld(self) -> str | None:
        """Why no rover may have it."""
        reasons = (reason for code, reason in WITHHOLDING.items() if code in self.alarms)
        return next(reasons, "its network has found it out of place" if self.unsound else None)

    @property
    def can_be_nearest(self) -> bool:
        """A rover can do nothing with a station until that has given its coordinates."""
        placed = self.position_m is not None and not self._description.keys().isdisjoint(_POSITIONS)
        return placed and not self.withheld and self.alarms.isdisjoint(PASSING_OVER)

    def relay(self, data: bytes) -> None:
        """Whole frames go on as they came, and all else is dropped. Empty data ends a stream."""
        pieces = self._framer.feed(data) if data else self._framer.resynchronise()
        if not data:
            self._framer = Framer()
        frames = [piece for kind, piece in pieces if kind == "rtcm3"]
        for each in frames:
            self._note(each)
        for client in self.clients:
            self._send(client, frames)

    def announce_to(self, client: Client) -> None:
        """Tell a rover that its base is now this one: by the station's description, under a number
        that differs from the old base's."""
        assert self._station_id is not None
        clashes = self._station_id == client.station_id
        client.station_id = (self._station_id + clashes) % _STATION_IDS
        self._send(client, [self._description[number] for number in sorted(self._description)])

    def table_line(self, login: bool) -> str:
        numbers = sorted(self._numbers)
        observations = [number for number in numbers if _is_observation(number)]
        systems = dict.fromkeys(_SYSTEMS.get(number // 10) for number in observations)
        formats = ",".join(map(str, numbers)), "+".join(filter(None, systems))
        return table_line(self.station, self.title, *formats, self.network, self.position_m, login)

    def _send(self, client: Client, frames: list[bytes]) -> None:
        if client.station_id not in (None, self._station_id):
            frames = [_renumbered(each, client.station_id or 0) for each in frames]
        if frames:
            client.send(b"".join(frames))

    def _note(self, whole: bytes) -> None:
        payload = whole[HEADER_BYTES:-CRC_BYTES]
        if len(payload) < 3:
            return
        self._numbers.add(number := message_number(payload))
        if number not in descriptions.NUMBERS:
            return
        station_id = descriptions.read_station_id(payload)
        if station_id != self._station_id:
            self._description.clear()
        self._station_id = station_id
        with suppress(ValueError):
            arp_m = descriptions.read_station(number, payload, station_id).arp_ecef_m
            if on_the_ground(arp_m):
                self.position_m = np.array(arp_m)
            if on_the_ground(arp_m) or number not in _POSITIONS:
                self._description[number] = whole


def table_line(
    name: str,
    title: str,
    messages: str,
    systems: str,
    network: str,
    position_m: Vector | None,
    login: bool,
    needs_gga: bool = False,
) -> str:
    lat_rad, lon_rad, _ = (0.0, 0.0, 0.0) if position_m is None else ecef_to_geodetic(position_m)
    title = "".join(each if each.isprintable() and each not in ';"' else " " for each in title)
    return (
        f"STR;{name};{title};RTCM 3;{messages};2;{systems};{network};;"
        f"{math.degrees(lat_rad):.2f};{math.degrees(lon_rad):.2f};{needs_gga:d};0;"
        f"Surefix;none;{'B' if login else 'N'};N;0;"
    )


def _is_observation(number: int) -> bool:
    return 1001 <= number <= 1004 or 1009 < number <= 1012 or 1071 <= number <= 1137


def _renumbered(whole: bytes, station_id: int) -> bytes:
    payload = whole[HEADER_BYTES:-CRC_BYTES]
    if len(payload) < 3 or (number := message_number(payload)) not in _WITH_STATION_ID:
        return whole
    return frame((number << 12 | station_id).to_bytes(3) + payload[3:])
