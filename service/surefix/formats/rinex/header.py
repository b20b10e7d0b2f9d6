"""The header of an observation file, which event records may amend in mid-file."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from surefix.errors import InputError
from surefix.formats.common import text
from surefix.formats.common.unknown_signals import UnknownSignals
from surefix.formats.rinex import leap_seconds
from surefix.formats.rinex.layout import Layout
from surefix.gnss.events import Skipped, StationInfo
from surefix.gnss.keys import GPS, SAT_LIMIT, SYSTEMS, sat_id, sats_of

FIRST_LINE = re.compile(r" +\d\.?\d* .{40,58}RINEX VERSION / TYPE")

_OWN_TIME_SYSTEM = {"R": "GLO", "E": "GAL", "C": "BDT", "J": "QZS", "I": "IRN"}
_TYPE_LABELS = ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES")
_LABELS = (
    *_TYPE_LABELS, "SYS / SCALE FACTOR", "OBS SCALE FACTOR", "WAVELENGTH FACT L1/2",
    "TIME OF FIRST OBS", "GLONASS SLOT / FRQ #", "MARKER NAME", "REC # / TYPE / VERS",
    "ANT # / TYPE", "APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N", leap_seconds.LABEL,
)  # fmt: skip


def is_header_line(line: str) -> bool:
    return bool(text.labelled(line, _LABELS)[0])


def version_and_system(line: str) -> tuple[float, str]:
    """From RINEX VERSION / TYPE, the first line of every RINEX file."""
    try:
        version = text.number(line[:20])
    except ValueError as error:
        raise InputError(f"the RINEX version {error}") from None
    if not 2 <= version < 5:
        raise InputError(f"RINEX version {version:g} is not supported; 2, 3 and 4 are")
    return version, line[40:41]


class ObservationHeader:
    layout: Layout

    def __init__(self, first_line: str) -> None:
        self.version, system = version_and_system(first_line)
        self.time_system = _OWN_TIME_SYSTEM.get(system, "GPS")
        self.glonass_channel = np.full(SAT_LIMIT, np.nan)
        self.squared = np.zeros((SAT_LIMIT, 10), np.bool_)
        """By satellite and band: the phase is of a squaring channel, in half wavelengths."""
        self.leap_seconds = leap_seconds.HeaderLeapSeconds()
        self.unknown_signals = UnknownSignals()
        self._types: dict[str, list[str]] = {}
        self._stated_counts: dict[str, int] = {}
        self._scales: dict[str, float] = {}
        self._continued = ""  # the systems that a continuation line belongs to
        self._factor = 1.0

    def read(self, lines: Iterable[tuple[int, str]]) -> Iterator[StationInfo | Skipped]:
        """Take in header lines, and tell what they say of the station."""
        station = StationInfo()
        for number, line in lines:
            label, content = text.labelled(line, _LABELS)
            try:
                self._apply(label, content)
            except ValueError as error:
                raise InputError(f"line {number}: {label}: {error}") from None
            try:
                station = station.updated(_station_news(label, content))
                if label == "GLONASS SLOT / FRQ #":
                    self._glonass_slots(content)
                elif label == leap_seconds.LABEL:
                    self.leap_seconds.read(content)
            except ValueError as error:
                yield Skipped("bad header line", f"{label}: {error}", number)
        self._check_types()
        self.layout = Layout.of(self.version, self._types, self._scales)
        if station != StationInfo():
            yield station

    def _apply(self, label: str, content: str) -> None:
        """The lines without which the observations cannot be read rightly."""
        if label in _TYPE_LABELS:
            self._list_types(content)
        elif label == "SYS / SCALE FACTOR":
            if content[0] != " ":
                self._continued, self._factor = content[0], _scale(content[1:6])
            self._scale_types(content[10:].split())
        elif label == "OBS SCALE FACTOR":
            self._continued, self._factor = SYSTEMS, _scale(content[:6])
            self._scale_types(content[12:].split())
        elif label == "WAVELENGTH FACT L1/2":
            self._wavelength_factors(content)
        elif label == "TIME OF FIRST OBS" and content[43:].strip():
            self.time_system = text.time_system(content[43:].strip())

    def _list_types(self, content: str) -> None:
        if content[:6].strip():
            self._continued = SYSTEMS if self.version < 3 else content[0]
            for letter in self._continued:
                self._types[letter] = []
                self._stated_counts[letter] = int(text.number(content[1:6]))
        for letter in self._continued:
            self._types.setdefault(letter, []).extend(content[6:].split())

    def _check_types(self) -> None:
        if not any(self._types.values()):
            raise InputError("the header lists no observation types")
        for letter, types in self._types.items():
            stated = self._stated_counts.get(letter, 0)
            if len(types) != stated or stated > 999:
                raise InputError(
                    f"the header announces {stated} observation types but lists {len(types)}"
                )

    def _scale_types(self, types: list[str]) -> None:
        for letter in self._continued:
            self._scales.update({letter + name: self._factor for name in types or [""]})

    def _wavelength_factors(self, content: str) -> None:
        squared = [content[at : at + 6].strip() == "2" for at in (0, 6)]
        names = [content[at : at + 3] for at in range(21, 60, 6)]
        sats = [sat_id(name[0].replace(" ", "G") + name[1:]) for name in names if name.strip()]
        self.squared[sats or sats_of(GPS), 1:3] = squared

    def _glonass_slots(self, content: str) -> None:
        for at in range(4, 60, 7):
            if content[at : at + 7].strip():
                channel = text.number(content[at + 3 : at + 7])
                if not -7 <= channel <= 13:
                    raise ValueError(f"{channel:g} is not a frequency channel")
                self.glonass_channel[sat_id(content[at : at + 3])] = channel


def _scale(field: str) -> float:
    factor = text.number(field)
    if factor < 1:
        raise ValueError(f"{factor:g} is not a scale factor")
    return factor


def _station_news(label: str, content: str) -> StationInfo:
    if label == "MARKER NAME":
        return StationInfo(station_id=content.strip() or None)
    if label == "REC # / TYPE / VERS":
        return StationInfo(receiver=_equipment(content))
    if label == "ANT # / TYPE":
        return StationInfo(antenna=_equipment(content))
    if label == "APPROX POSITION XYZ":
        x, y, z = _three_numbers(content)
        return StationInfo(marker_ecef_m=(x, y, z) if x or y or z else None)
    if label == "ANTENNA: DELTA H/E/N" and content.strip():
        up, east, north = _three_numbers(content)
        return StationInfo(antenna_offset_enu_m=(east, north, up))
    return StationInfo()


def _equipment(content: str) -> str | None:
    name = content[20:40].strip()
    return None if name.lower() in ("", "unknown") else name


def _three_numbers(content: str) -> list[float]:
    fields = content.split()
    if len(fields) != 3:
        fields = [content[at : at + 14].strip() or "0" for at in (0, 14, 28)]
    return [text.number(field) for field in fields]
