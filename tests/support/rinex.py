"""Small RINEX files made to order, a plain reader of RINEX 3, and RTKLIB's converter."""

import math
import subprocess
from dataclasses import astuple, fields

import numpy as np

from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import sat_name, signal_name
from surefix.gnss.time import GpsTime
from surefix.recordings.files import read_events
from tests.support.needs import program

START = GpsTime.from_calendar(2024, 6, 24, 8, 20)


def labelled(content, label):
    return f"{content:<60}{label}"


def header(*lines, version="3.04", system="M"):
    first = labelled(f"{version:>9}{'':11}{'OBSERVATION DATA':<20}{system}", "RINEX VERSION / TYPE")
    return [first, *lines, labelled("", "END OF HEADER")]


def types3(system, names):
    return labelled(f"{system}  {len(names.split()):3d} {names}", "SYS / # / OBS TYPES")


def types2(names):
    listed = "".join(f"{name:>6}" for name in names.split())
    return labelled(f"{len(names.split()):6d}{listed}", "# / TYPES OF OBSERV")


def values(*items):
    """Each item is None, a value, or a value and its loss-of-lock digit."""
    pairs = [item if isinstance(item, tuple) else (item, " ") for item in items]
    return "".join(" " * 16 if v is None else f"{v:14.3f}{lli} " for v, lli in pairs).rstrip()


def epoch3(second, *records, flag=0):
    return [f"> 2024 06 24 08 {20 + second // 60:02d}{second % 60:11.7f}  {flag}{len(records):3d}",
            *records]  # fmt: skip


def epoch2(second, sats, *records, flag=0):
    return [f" 24  6 24  8 20{second:11.7f}  {flag}{len(sats) // 3:3d}{sats}", *records]


def write(path, *parts):
    path.write_text("".join(line + "\n" for part in parts for line in part), "latin-1")
    return path


def of_kind(events, kind=ObservationEpoch):
    return [event for event in events if isinstance(event, kind)]


def comparable(events):
    """Events in a form that == compares by value, NaN included."""
    return [
        (event.time, *(getattr(event, f.name).tobytes() for f in fields(event)[1:]))
        if isinstance(event, ObservationEpoch)
        else event
        for event in events
    ]


def our_table(path):
    """{(milliseconds, "G05", "L1C"): value} as the product reads it."""
    table = {}
    for epoch in of_kind(read_events(path)):
        columns = epoch.code_m, epoch.phase_cycles, epoch.doppler_hz, epoch.cn0_dbhz
        for sat, signal, *row in zip(epoch.sat, epoch.signal, *columns, strict=True):
            for kind, value in zip("CLDS", row, strict=True):
                if not math.isnan(value):
                    key = round(epoch.time.ns / 1e6), sat_name(sat), kind + signal_name(signal)
                    table[key] = value
    return table


def plain_table(text):
    """The same table from clean RINEX 3 in GPS time, and the loss-of-lock digits that are set."""
    head, body = text.split("END OF HEADER")
    types, table, flags = {}, {}, {}
    for line in head.splitlines():
        if "SYS / # / OBS TYPES" in line:
            system = line[0].strip() or list(types)[-1]
            types.setdefault(system, []).extend(line[7:60].split())
    for line in body.splitlines()[1:]:
        if line.startswith(">"):
            *date, second = line[1:29].split()
            now_ms = round(GpsTime.from_calendar(*map(int, date), float(second)).ns / 1e6)
            continue
        for index, name in enumerate(types.get(line[:1], [])):
            field = line[3 + 16 * index :][:16].ljust(16)
            if name[0] in "CLDS" and field[:14].strip() and float(field[:14]):
                key = now_ms, line[:3].replace(" ", "0"), name
                table[key], flags[key] = float(field[:14]), int(field[14].strip() or 0)
    return table, flags


def convbin(source, format_name, folder):
    """The text of the observation file that RTKLIB makes, and the path of its navigation file."""
    obs, nav = folder / "convbin.obs", folder / "convbin.nav"
    options = [
        "-r",
        format_name,
        "-v",
        "3.04",
        "-od",
        "-os",
        "-oi",
        "-f",
        "6",
        "-o",
        obs,
        "-n",
        nav,
    ]
    subprocess.run([program("convbin"), *options, source], check=True, capture_output=True)
    return obs.read_text("latin-1") if obs.exists() else "", nav


def assert_same_ephemeris(ours, theirs, ignore=()):
    """To the twelve digits that RINEX stores."""
    for field, mine, other in zip(fields(ours), astuple(ours), astuple(theirs), strict=True):
        if field.name in ignore:
            continue
        if field.name in ("toe", "toc", "message"):
            assert mine == other, field.name
        else:
            np.testing.assert_allclose(mine, other, rtol=6e-12, err_msg=field.name)
