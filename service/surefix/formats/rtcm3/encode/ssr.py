"""State-space corrections as RTCM's messages or the IGS's."""

from bisect import bisect_left

import numpy as np

from surefix.formats.rtcm3 import ssr_layouts as layouts
from surefix.formats.rtcm3.bits import BitWriter, Values
from surefix.formats.rtcm3.encode.msm import system_time_ms
from surefix.formats.rtcm3.frames import frame
from surefix.formats.rtcm3.ssr_layouts import INTERVALS_S, Content, Kind
from surefix.gnss.events import CodeBiases, SsrClocks, SsrOrbits
from surefix.gnss.keys import GLONASS, GPS, number_of, system_of
from surefix.gnss.time import DAY_S, GpsTime

_NUMBERS = {kind: number for number, kind in (layouts.RTCM_KINDS | layouts.IGS_KINDS).items()}
_SATELLITES_PER_MESSAGE = 20  # with every signal's bias, so many still fit a frame


def encode_ssr(corrections: SsrOrbits | SsrClocks | CodeBiases, *, igs: bool = False) -> bytes:
    """The frames for each system. Biases of signals that the format cannot name are left out."""
    if isinstance(corrections, CodeBiases):
        rows: dict[int, Values] = {}
        columns = corrections.sat.tolist(), corrections.signal.tolist(), corrections.bias_m.tolist()
        for sat, signal, bias_m in zip(*columns, strict=True):
            rows.setdefault(sat, {"by_signal": {}})["by_signal"][signal] = -bias_m
        return _frames("biases", igs, corrections.start, {}, rows)
    content: Content = "orbits" if isinstance(corrections, SsrOrbits) else "clocks"
    return _frames(content, igs, corrections.time, _header(corrections), _rows(corrections))


def encode_combined_ssr(orbits: SsrOrbits, clocks: SsrClocks, *, igs: bool = False) -> bytes:
    """Orbit and clock in one message, for the satellites that have both, at the orbits' time."""
    clock_rows = _rows(clocks)
    rows = {sat: row | clock_rows[sat] for sat, row in _rows(orbits).items() if sat in clock_rows}
    return _frames("both", igs, orbits.time, _header(orbits), rows)


def _header(corrections: SsrOrbits | SsrClocks) -> Values:
    interval = bisect_left(INTERVALS_S[:-1], corrections.interval_s)
    return {"interval": interval, "iod_ssr": corrections.iod_ssr}


def _rows(corrections: SsrOrbits | SsrClocks) -> dict[int, Values]:
    if isinstance(corrections, SsrClocks):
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
    for system in sorted({system_of(sat) for sat in rows}):
        kind = Kind(igs, system, content)
        time_s = system_time_ms(GPS if igs else system, time) // 1000
        header["time_s"] = time_s % DAY_S if system == GLONASS and not igs else time_s
        waiting = [
            row | {"prn": number_of(sat)} for sat, row in rows.items() if system_of(sat) == system
        ]
        while waiting:
            part, waiting = waiting[:_SATELLITES_PER_MESSAGE], waiting[_SATELLITES_PER_MESSAGE:]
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
            {"signal": sent, "bias_m": row["by_signal"][signal]}
            for sent, signal in layouts.signals(kind).items()
            if signal in row.get("by_signal", ())
        ]
        issue = row.get("issue", 0) % (256 if kind.igs else 1024)
        writer.write(layouts.satellite_layout(kind), row | {"issue": issue, "biases": len(biases)})
        for bias in biases:
            writer.write(layouts.BIAS, bias)
    return frame(writer.payload())
