"""ANTEX 1.x antenna calibrations."""

from collections.abc import Iterator

import numpy as np

from surefix.arrays import Vector
from surefix.errors import InputError
from surefix.formats.common import text
from surefix.formats.common.text import Lines
from surefix.gnss.events import Skipped
from surefix.gnss.keys import BANDS, number_of, sat_id, system_of
from surefix.gnss.models.antennas import Calibration, PhaseCentre
from surefix.gnss.time import GpsTime

_MILLIMETRE_M = 1e-3
_VALUE_COLUMNS = 8
_MOST_ZENITH_STEPS = 1000
_REQUIRED = ("TYPE / SERIAL NO", "ZEN1 / ZEN2 / DZEN", "END OF ANTENNA")
_LABELS = (*_REQUIRED, "DAZI", "VALID FROM", "VALID UNTIL", "START OF FREQUENCY")


def read_calibrations(lines: Lines) -> Iterator[Calibration | Skipped]:
    for _, line in text.header_lines(lines):
        label, content = text.labelled(line, ("ANTEX VERSION / SYST", "PCV TYPE / REFANT"))
        if label == "ANTEX VERSION / SYST" and not content.strip().startswith("1."):
            raise InputError(f"ANTEX version {content[:8].strip()!r} is not supported; 1.x is")
        if label == "PCV TYPE / REFANT" and content[0] == "R":
            raise InputError("holds relative calibrations; use absolute ones, such as igs20.atx")
    for record in text.records(lines, lambda line: line.strip() == "START OF ANTENNA"):
        try:
            yield _calibration(record.lines)
        except ValueError as error:
            reason = "cut off" if record.last else "bad antenna"
            yield Skipped(reason, f"antenna left out: {error}", record.number)


def _calibration(lines: list[str]) -> Calibration:
    stated: dict[str, str] = {}
    bands: dict[int, list[str]] = {}
    rest = iter(lines)
    for line in rest:
        label, content = text.labelled(line, _LABELS)
        stated[label] = content
        if label == "START OF FREQUENCY":
            bands[sat_id(content[3].replace(" ", "G") + content[4:6])] = list(_band_lines(rest))
    for label in _REQUIRED:
        if label not in stated:
            raise ValueError(f"{label} is missing")
    zenith_deg = _zenith_angles(stated["ZEN1 / ZEN2 / DZEN"])
    step_deg = text.number(stated.get("DAZI", "0"))
    azimuths = round(360 / max(step_deg, 0.01)) + 1 if step_deg else 0
    return Calibration(
        name=stated["TYPE / SERIAL NO"][:20].strip(),
        zenith_deg=zenith_deg,
        bands={
            (system_of(code), number_of(code)): _phase_centre(band, len(zenith_deg), azimuths)
            for code, band in bands.items()
            if number_of(code) < BANDS
        },
        sat=_satellite(stated["TYPE / SERIAL NO"]),
        valid_from=_moment(stated.get("VALID FROM")),
        valid_until=_moment(stated.get("VALID UNTIL")),
    )


def _band_lines(lines: Iterator[str]) -> Iterator[str]:
    for line in lines:
        if "END OF FREQUENCY" in line:
            return
        if line.strip():
            yield line


def _zenith_angles(content: str) -> Vector:
    first, last, step = map(text.number, content.split())
    if not (step > 0 and 0 <= (last - first) / step < _MOST_ZENITH_STEPS):
        raise ValueError(f"{content.strip()!r} is not a grid of zenith angles")
    return np.linspace(first, last, round((last - first) / step) + 1)


def _phase_centre(lines: list[str], zeniths: int, azimuths: int) -> PhaseCentre:
    if len(lines) != 2 + azimuths or "NOAZI" not in lines[1]:
        raise ValueError(f"a frequency has {len(lines)} lines, where {2 + azimuths} belong")
    north, east, up = (text.number(lines[0][at : at + 10]) * _MILLIMETRE_M for at in (0, 10, 20))
    width = _VALUE_COLUMNS * zeniths
    block = "".join(line[_VALUE_COLUMNS:][:width].ljust(width) for line in lines[1:])
    fields = np.frombuffer(block.encode("latin-1"), f"S{_VALUE_COLUMNS}")
    grid_m = fields.astype(np.float64).reshape(-1, zeniths) * _MILLIMETRE_M
    if not np.isfinite(grid_m).all():
        raise ValueError("a variation is not a number")
    return PhaseCentre((north, east, up), grid_m[0], grid_m[1:] if azimuths else None)


def _satellite(content: str) -> int | None:
    """A satellite's serial number field holds its name, such as G05."""
    try:
        return sat_id(content[20:40].strip())
    except ValueError:
        return None


def _moment(content: str | None) -> GpsTime | None:
    if content is None:
        return None
    # The first GPS and GLONASS satellites are older than GPS time.
    return GpsTime(0) if int(content[:6]) < 1980 else text.calendar_time(content)
