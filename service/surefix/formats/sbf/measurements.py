"""MeasEpoch: one epoch of code, phase and Doppler."""

import numpy as np

from surefix.formats.common.arcs import LockTimes
from surefix.formats.common.unknown_signals import UnknownSignals
from surefix.formats.sbf import sub_blocks
from surefix.formats.sbf.signals import GLONASS_SLOT_NOT_DECODED, SATS, SIGNALS
from surefix.formats.sbf.sub_blocks import Channel, Signal
from surefix.gnss.events import Event, ObservationEpoch
from surefix.gnss.keys import SIGNAL_LIMIT, signal_id, system_of
from surefix.gnss.signals import LIGHT_M_S, carrier_hz
from surefix.gnss.time import GpsTime

_E6_DATA_COMPONENT = 1 << 6  # among the flags common to the epoch
_E6, _E6B = 19, signal_id("6B")
_ROW = np.dtype(
    [
        *(("sat", int), ("first_signal", int), ("glonass_channel", float), ("first_hz", float)),
        *(("signal", int), ("finer_dbhz", float), *Signal.__annotations__.items()),
    ]
)


class Measurements:
    """An epoch waits for its MeasExtra, which refines C/N0, only while the receiver sends one."""

    def __init__(self) -> None:
        self._held: tuple[GpsTime, int, list[Channel]] | None = None
        self._extra_follows = True
        self._locks = LockTimes(slack_ms=999)  # they are given in whole seconds
        self._unknown = UnknownSignals()

    def read_epoch(self, block: bytes, time: GpsTime) -> list[Event]:
        channels = list(sub_blocks.channels(block))
        events = self.release()
        self._held = time, block[17], channels
        return events if self._extra_follows else events + self.release()

    def read_extra(self, block: bytes, time: GpsTime) -> list[Event]:
        belongs = self._held is not None and self._held[0] == time
        events = self.release(sub_blocks.finer_cn0_dbhz(block) if belongs else None)
        self._extra_follows = True
        return events

    def release(self, finer_dbhz: dict[tuple[int, int], float] | None = None) -> list[Event]:
        """Let a waiting epoch go."""
        if self._held is None:
            return []
        (time, flags, channels), self._held, self._extra_follows = self._held, None, False
        rows, unknown = _rows(channels, flags, finer_dbhz or {})
        return [*self._unknown.report(unknown), *([self._epoch(time, rows)] if len(rows) else [])]

    def _epoch(self, time: GpsTime, rows: np.ndarray) -> ObservationEpoch:
        keys, distinct = np.unique(rows["sat"] * SIGNAL_LIMIT + rows["signal"], return_index=True)
        rows = rows[distinct]
        sat, signal, code_m = (rows[name].copy() for name in ("sat", "signal", "code_m"))
        carrier = carrier_hz(sat, signal, rows["glonass_channel"])
        first_carrier = carrier_hz(sat, rows["first_signal"], rows["glonass_channel"])
        phase_cycles = code_m * carrier / LIGHT_M_S + rows["phase_less_code_cycles"]
        has_phase, half = np.isfinite(phase_cycles), rows["half_cycle"]
        lock_ms, longest_ms = 1000 * rows["lock_s"], 1000 * rows["longest_lock_s"]
        return ObservationEpoch(
            time,
            sat,
            signal,
            code_m=code_m,
            phase_cycles=phase_cycles,
            doppler_hz=rows["first_hz"] * carrier / first_carrier + rows["doppler_offset_hz"],
            cn0_dbhz=rows["cn0_dbhz"] + rows["finer_dbhz"],
            carrier_hz=carrier,
            arc=self._locks.arcs(time, keys, has_phase, lock_ms, longest_ms, half),
            half_cycle=has_phase & (half > 0),
        )


def _rows(
    channels: list[Channel], flags: int, finer_dbhz: dict[tuple[int, int], float]
) -> tuple[np.ndarray, list[str]]:
    """The signals that have a code, to which their phase is relative, and the unknown ones."""
    rows, unknown = [], []
    for channel in channels:
        if not (sat := SATS.get(channel.svid)):
            if channel.svid != GLONASS_SLOT_NOT_DECODED:
                unknown.append(f"SBF satellite {channel.svid}")
            continue
        keys = [_signal(sat, signal.number, flags) for signal in channel.signals]
        shared = sat, keys[0], channel.glonass_channel, channel.doppler_hz
        for key, signal in zip(keys, channel.signals, strict=True):
            if not key:
                unknown.append(f"SBF signal {signal.number}")
            elif signal.code_m > 0:
                more_dbhz = finer_dbhz.get((channel.number, signal.number), 0.0)
                rows.append((*shared, key, more_dbhz, *signal))
    return np.array(rows, _ROW), unknown


def _signal(sat: int, number: int, flags: int) -> int:
    """Zero if unknown."""
    key = SIGNALS.get((system_of(sat), number), 0)
    return _E6B if key and number == _E6 and flags & _E6_DATA_COMPONENT else key
