"""State-space corrections as RTCM's messages or the IGS's."""

from bisect import bisect_left

import numpy as np

from surefix.arrays import Matrix
from surefix.formats.rtcm3 import ssr_layouts as layouts
from surefix.formats.rtcm3.bits import BitWriter, Values
from surefix.formats.rtcm3.encode.msm import system_time_ms
from surefix.formats.rtcm3.frames import frame
from surefix.formats.rtcm3.ssr_layouts import INTERVALS_S, Content, Kind
from surefix.gnss.events import (
    CodeBiases,
    Correction,
    PhaseBiases,
    SsrAccuracies,
    SsrClocks,
    SsrOrbits,
)
from surefix.gnss.keys import GLONASS, GPS, number_of, system_of
from surefix.gnss.time import DAY_S, GpsTime

_NUMBERS = {kind: number for number, kind in (layouts.RTCM_KINDS | layouts.IGS_KINDS).items()}
_SATELLITES_PER_MESSAGE = 20  # with every signal's code bias, so many still fit a frame
_WITH_PHASE_BIASES = 10


def encode_ssr(corrections: Correction, *, igs: bool = False) -> bytes:
    """The frames for each system. Biases of signals that the format cannot name are left out."""
    content: Content
    match corrections:
        case CodeBiases() | PhaseBiases():
            content = "code_biases" if isinstance(corrections, CodeBiases) else "phase_biases"
            return _frames(content, igs, corrections.start, {}, _bias_rows(corrections))
        case SsrOrbits():
            content = "orbits"
        case SsrClocks():
            content = "high_rate" if corrections.high_rate else "clocks"
        case SsrAccuracies():
            content = "accuracies"
    return _frames(content, igs, corrections.time, _header(corrections), _rows(corrections))


def encode_combined_ssr(orbits: SsrOrbits, clocks: SsrClocks, *, igs: bool = False) -> bytes:
    """Orbit and clock in one message, for the satellites that have both, at the orbits' time."""
    clock_rows = _rows(clocks)
    rows = {sat: row | clock_rows[sat] for sat, row in _rows(orbits).items() if sat in clock_rows}
    return _frames("both", igs, orbits.time, _header(orbits), rows)


def _header(corrections: SsrOrbits | SsrClocks | SsrAccuracies) -> Values:
    interval = bisect_left(INTERVALS_S[:-1], corrections.interval_s)
    header = {"interval": interval, "iod_ssr": corrections.iod_ssr}
    if isinstance(corrections, SsrOrbits):
        header |= {"provider": corrections.provider, "regional": corrections.regional}
    return header


def _bias_rows(biases: CodeBiases | PhaseBiases) -> dict[int, Values]:
    rows: dict[int, Values] = {}
    counts = biases.discontinuity % 16 if isinstance(biases, PhaseBiases) else 0 * biases.sat
    columns = (each.tolist() for each in (biases.sat, biases.signal, biases.bias_m, counts))
    for sat, signal, bias_m, count in zip(*columns, strict=True):
        entry = {} if np.isnan(bias_m) else {"bias_m": -bias_m, "integer": 1}
        rows.setdefault(sat, {"by_signal": {}})["by_signal"][signal] = entry | {
            "discontinuity": count
        }
    return rows


def _rows(corrections: SsrOrbits | SsrClocks | SsrAccuracies) -> dict[int, Values]:
    table: Matrix
    if isinstance(corrections, SsrAccuracies):
        steps = np.searchsorted(layouts.URA_M, corrections.sigma_m[:, None])
        names, table = ["ura"], steps.astype(np.float64)
    elif isinstance(corrections, SsrClocks):
        names, table = [field.name for field in layouts.CLOCK], corrections.polynomial_m
    else:
        names = ["issue", *(field.name for field in layouts.OFFSETS + layouts.RATES)]
        table = np.column_stack([corrections.issue, corrections.offset_m, corrections.rate_m_s])
    return {
        sat: dict(zip(names, row, strict=True))
        for sat, row in zip(corrections.sat.tolist(), table.tolist(), strict=True)
    }


def _frames(
    content: Content, igs: bool, time: GpsTime, header: Values, rows: dict[int, Values]
) -> bytes:
    frames = []
    most = _WITH_PHASE_BIASES if content == "phase_biases" else _SATELLITES_PER_MESSAGE
    for system in sorted({system_of(sat) for sat in rows}):
        kind = Kind(igs, system, content)
        time_s = system_time_ms(GPS if igs else system, time) // 1000
        header["time_s"] = time_s % DAY_S if system == GLONASS and not igs else time_s
        waiting = [
            row | {"prn": number_of(sat)} for sat, row in rows.items() if system_of(sat) == system
        ]
        while waiting:
            part, waiting = waiting[:most], waiting[most:]
            frames.append(_message(kind, header | {"more_follows": bool(waiting)}, part))
    return b"".join(frames)


def _message(kind: Kind, header: Values, rows: list[Values]) -> bytes:
    writer = BitWriter()
    writer.put(layouts.IGS_NUMBER if kind.igs else _NUMBERS[kind], 12)
    if kind.igs:
        writer.put(layouts.IGS_VERSION, 3)
        writer.put(_NUMBERS[kind], 8)
    writer.write(layouts.header_layout(kind), header | {"satellites": len(rows)})
    for row in rows:
        biases = [
            {"signal": sent, **row["by_signal"][signal]}
            for sent, signal in layouts.signals(kind).items()
            if signal in row.get("by_signal", ())
        ]
        issue = row.get("issue", 0) % (256 if kind.igs else 1024)
        writer.write(layouts.satellite_layout(kind), row | {"issue": issue, "biases": len(biases)})
        for bias in biases:
            writer.write(layouts.BIASES[kind.content], bias)
    return frame(writer.payload())
