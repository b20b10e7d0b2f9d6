"""The sentences on satellites, precision and integrity."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from surefix.formats.nmea.epoch import ALL_SIGNALS, SYSTEMS, Epoch, satellite_number, signal_id
from surefix.formats.nmea.sentence import bearing, first_that_fits, number, sentence

_SLOTS = 12  # satellites in one GSA or GRS


class _Sigmas(NamedTuple):
    """One-sigma errors as fields, in the order of GST."""

    major: str = ""
    minor: str = ""
    orientation: str = ""
    north: str = ""
    east: str = ""
    up: str = ""


def _metres(value_m: float | None) -> str:
    return number(value_m, 4 if abs(value_m or 0.0) < 1 else 2)


def _sigmas(epoch: Epoch) -> _Sigmas:
    precision = epoch.record["precision"]
    if precision is None:
        return _Sigmas()
    (ee, en, _), (_, nn, _), (_, _, uu) = precision["cov_enu_m2"]
    mean, spread = (ee + nn) / 2, math.hypot((nn - ee) / 2, en)
    major, minor, north, east, up = (
        _metres(math.sqrt(max(variance, 0.0)))
        for variance in (mean + spread, mean - spread, nn, ee, uu)
    )
    orientation = bearing(math.degrees(math.atan2(2 * en, nn - ee)) / 2, turn_deg=180.0)
    return _Sigmas(major, minor, orientation, north, east, up)


def _used_in_groups(epoch: Epoch) -> Iterator[tuple[str, list[str]]]:
    for letter, sats in epoch.used.items():
        for start in range(0, len(sats), _SLOTS):
            yield letter, sats[start : start + _SLOTS]


def _filled(fields: list[str]) -> list[str]:
    return fields + [""] * (_SLOTS - len(fields))


def gsa(epoch: Epoch) -> bytes:
    mode = 1 if epoch.fix == "none" else 3
    dops = [number(dop, 2) for dop in (epoch.dop["pdop"], epoch.dop["hdop"], epoch.dop["vdop"])]
    return b"".join(
        sentence(
            f"{epoch.talker}GSA",
            "A",
            mode,
            *_filled([satellite_number(sat) for sat in sats]),
            *dops,
            SYSTEMS[letter].id,
        )
        for letter, sats in list(_used_in_groups(epoch)) or [("G", [])]
    )


def gsv(epoch: Epoch) -> bytes:
    sentences = []
    for letter, satellites in epoch.in_view.items():
        entries = [
            f"{satellite_number(satellite['sat'])},{max(round(satellite['elevation_deg']), 0):02d},"
            f"{round(satellite['azimuth_deg']) % 360:03d},{number(satellite['cn0_dbhz'], 0)}"
            for satellite in satellites
        ]
        pages = [entries[start : start + 4] for start in range(0, len(entries), 4)]
        address, in_view = f"{SYSTEMS[letter].talker}GSV", f"{len(entries):02d}"
        sentences += [
            sentence(address, len(pages), index, in_view, *page, ALL_SIGNALS)
            for index, page in enumerate(pages, start=1)
        ]
    return b"".join(sentences)


def gst(epoch: Epoch) -> bytes:
    variances_m2 = [row["sigma_m"] ** 2 for row in epoch.channels if row["kind"] == "code"]
    rms_m = math.sqrt(sum(variances_m2) / len(variances_m2)) if variances_m2 else None
    return sentence(f"{epoch.talker}GST", epoch.time, number(rms_m, 2), *_sigmas(epoch))


def gbs(epoch: Epoch) -> bytes:
    """The expected errors, and the most significant fault that was removed in this epoch."""
    sigmas = _sigmas(epoch)
    faults = [
        (abs(fault["w"] or 0.0), sat, fault["signal"], fault["size_m"])
        for fault in epoch.record["adaptations"]
        if (sat := fault["sat"]) and sat[0] in SYSTEMS
    ]
    blame = [""] * 6
    if faults:
        w, sat, signal, size_m = max(faults, key=lambda fault: fault[0])
        sigma_m = abs(size_m) / w if size_m is not None and w else None
        identity = [str(SYSTEMS[sat[0]].id), signal_id(sat, signal)]
        blame = [satellite_number(sat), "", _metres(size_m), _metres(sigma_m), *identity]
    return sentence(f"{epoch.talker}GBS", epoch.time, sigmas.north, sigmas.east, sigmas.up, *blame)


def grs(epoch: Epoch) -> bytes:
    """Code residuals in the order of GSA, on the signal that most of a system's satellites give."""
    sentences = []
    for letter, sats in _used_in_groups(epoch):
        code = [row for row in epoch.channels if row["kind"] == "code" and row["sat"][0] == letter]
        if not code:
            continue
        [(signal, _)] = Counter(sorted(row["signal"] for row in code)).most_common(1)
        residuals_m = {row["sat"]: row["residual_m"] for row in code if row["signal"] == signal}
        sentences.append(
            first_that_fits(
                sentence(
                    f"{epoch.talker}GRS",
                    epoch.time,
                    1,  # the residuals were computed after the position
                    *_filled([number(residuals_m.get(sat), decimals) for sat in sats]),
                    SYSTEMS[letter].id,
                    signal_id(letter, signal),
                )
                for decimals in (2, 1, 0)
            )
        )
    return b"".join(sentences)


def gfa(epoch: Epoch) -> bytes:
    """The last field has a letter each for our own checks, SBAS and Galileo's service."""
    integrity, sigmas = epoch.record["integrity"], _sigmas(epoch)
    return sentence(
        f"{epoch.talker}GFA",
        epoch.time,
        _metres(integrity["hpl_m"]),
        _metres(integrity["vpl_m"]),
        sigmas.major,
        sigmas.minor,
        sigmas.orientation,
        sigmas.up,
        number(integrity["alert_limit_m"], 2),
        f"{epoch.status}VV",
    )
