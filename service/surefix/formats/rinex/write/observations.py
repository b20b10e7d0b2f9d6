"""An observation file's header and epochs.

A signal that is first seen in mid-file is added at the end of its system's list. The records
before it then merely end early, which RINEX allows, so the header can be written last.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby

import numpy as np

from surefix.arrays import Mask
from surefix.formats.rinex.write.lines import labelled, opening
from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.gnss.keys import GLONASS, SYSTEMS, sat_name, signal_name, system_of
from surefix.gnss.signals import carrier_hz
from surefix.gnss.time import SECOND_NS, GpsTime

_BLANK = " " * 16
_TYPES_PER_LINE, _SLOTS_PER_LINE = 13, 8


def header(
    site: str,
    info: StationInfo,
    signals: Mapping[str, Sequence[str]],
    glonass_channels: Mapping[str, int],
    span: tuple[GpsTime, GpsTime],
    interval_s: float | None,
    made: datetime,
) -> str:
    """`signals` are by system letter, and the channels by satellite name."""
    lines = [opening("OBSERVATION DATA", made), labelled(site, "MARKER NAME")]
    lines += [labelled("", "OBSERVER / AGENCY"), *equipment(info)]
    for letter in sorted(signals, key=SYSTEMS.index):
        types = [f" {kind}{name}" for name in signals[letter] for kind in "CLDS"]
        first = f"{letter}  {len(types):3d}"
        lines += _continued(first, types, _TYPES_PER_LINE, "SYS / # / OBS TYPES")
    lines.append(labelled("DBHZ", "SIGNAL STRENGTH UNIT"))
    if interval_s is not None:
        lines.append(labelled(f"{interval_s:10.3f}", "INTERVAL"))
    for time, label in zip(span, ("TIME OF FIRST OBS", "TIME OF LAST OBS"), strict=True):
        *whole, second = _calendar(time)
        lines.append(labelled("".join(f"{n:6d}" for n in whole) + f"{second:13.7f}     GPS", label))
    lines += [labelled(letter, "SYS / PHASE SHIFT") for letter in signals]
    slots = [f"{sat} {channel:2d} " for sat, channel in sorted(glonass_channels.items())]
    lines += _continued(f"{len(slots):3d} ", slots, _SLOTS_PER_LINE, "GLONASS SLOT / FRQ #")
    biases = zip(("C1C", "C1P", "C2C", "C2P"), info.glonass_biases_m or (), strict=False)
    lines.append(labelled("".join(f" {n} {m:8.3f}" for n, m in biases), "GLONASS COD/PHS/BIS"))
    return "".join([*lines, labelled("", "END OF HEADER")])


def equipment(info: StationInfo) -> list[str]:
    east_m, north_m, up_m = info.antenna_offset_enu_m or (0.0, 0.0, 0.0)
    marker = "".join(f"{each_m:14.4f}" for each_m in info.marker_ecef_m or (0.0, 0.0, 0.0))
    return [
        labelled(f"{'':20}{info.receiver or '':20.20}", "REC # / TYPE / VERS"),
        labelled(f"{'':20}{info.antenna or '':20.20}", "ANT # / TYPE"),
        labelled(marker, "APPROX POSITION XYZ"),
        labelled(f"{up_m:14.4f}{east_m:14.4f}{north_m:14.4f}", "ANTENNA: DELTA H/E/N"),
    ]


def change_of_equipment(time: GpsTime, info: StationInfo) -> str:
    """An event record, with the header lines that hold from now on."""
    lines = equipment(info)
    return "".join([_epoch_line(time, 4, len(lines)), *lines])


def signals_with(signals: Mapping[str, list[str]], epoch: ObservationEpoch) -> dict[str, list[str]]:
    """The lists of signals, with those that are new in this epoch at their ends."""
    extended = {letter: list(names) for letter, names in signals.items()}
    pairs = zip(system_of(epoch.sat).tolist(), epoch.signal.tolist(), strict=True)
    for system, signal in sorted(set(pairs)):
        if signal_name(signal) not in (names := extended.setdefault(SYSTEMS[system], [])):
            names.append(signal_name(signal))
    return extended


def glonass_channels(epoch: ObservationEpoch) -> dict[str, int]:
    part = epoch.take((system_of(epoch.sat) == GLONASS) & np.isfinite(epoch.carrier_hz))
    zero_hz, one_hz = (carrier_hz(part.sat, part.signal, np.full(len(part.sat), k)) for k in (0, 1))
    rows = one_hz > zero_hz
    channels = np.rint((part.carrier_hz - zero_hz)[rows] / (one_hz - zero_hz)[rows]).astype(int)
    return dict(zip(map(sat_name, part.sat[rows].tolist()), channels.tolist(), strict=True))


def epoch_record(epoch: ObservationEpoch, slipped: Mask, signals: Mapping[str, list[str]]) -> str:
    """`slipped` marks the rows whose phase may have lost lock since it was last written."""
    flags = (slipped + 2 * epoch.half_cycle).tolist()
    values = np.array([epoch.code_m, epoch.phase_cycles, epoch.doppler_hz, epoch.cn0_dbhz]).T
    rows = zip(epoch.sat.tolist(), epoch.signal.tolist(), values.tolist(), flags, strict=True)
    lines = []
    for sat, own in groupby(rows, key=lambda row: row[0]):
        fields = {
            signal_name(signal): _field(code) + _field(phase, flag) + _field(rate) + _field(cn0)
            for _, signal, (code, phase, rate, cn0), flag in own
        }
        listed = (fields.get(name, 4 * _BLANK) for name in signals[SYSTEMS[system_of(sat)]])
        lines.append(f"{sat_name(sat)}{''.join(listed).rstrip()}\n")
    return "".join([_epoch_line(epoch.time, 0, len(lines)), *lines])


def _field(value: float, flag: int = 0) -> str:
    """Blank for NaN, and for what does not fit."""
    return f"{value:14.3f}{flag or ' '} " if -999_999_999 < value < 9_999_999_999 else _BLANK


def _epoch_line(time: GpsTime, flag: int, count: int) -> str:
    year, *whole, second = _calendar(time)
    return f"> {year} {' '.join(f'{n:02d}' for n in whole)}{second:11.7f}  {flag}{count:3d}\n"


def _calendar(time: GpsTime) -> tuple[int, int, int, int, int, float]:
    minute_ns, rest_ns = divmod((time.ns + 50) // 100 * 100, 60 * SECOND_NS)
    moment = GpsTime(minute_ns * 60 * SECOND_NS).calendar()
    return moment.year, moment.month, moment.day, moment.hour, moment.minute, rest_ns / SECOND_NS


def _continued(first: str, items: list[str], per_line: int, label: str) -> Iterator[str]:
    for at in range(0, len(items) or 1, per_line):
        lead = " " * len(first) if at else first
        yield labelled(lead + "".join(items[at : at + per_line]), label)
