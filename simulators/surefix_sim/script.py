"""Plays one receiver's faults: which are in force at each epoch, and on which channels."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.errors import InputError
from surefix.gnss.keys import sat_name, signal_name
from surefix_sim.faults import (
    ClockJump,
    Fault,
    MovedAntenna,
    OfReceiver,
    Outage,
    Outlier,
    Ramp,
    Slip,
    Target,
)

_TOLERANCE_S = 1e-6
_Kind = TypeVar("_Kind")


@dataclass(frozen=True, slots=True)
class Injected:
    """A fault that has begun, and what it fell on. None means all satellites, or all signals."""

    fault: Fault
    began_s: float
    sat: str | None
    signal: str | None
    channels: Mask


class Script:
    def __init__(self, faults: Iterable[Fault], sat: Ints, signal: Ints) -> None:
        """`sat` and `signal` name the receiver's channels."""
        self._faults = list(faults)
        self._due_s = [fault.at_s for fault in self._faults]
        self._sat, self._signal = sat, signal
        self._active: list[Injected] = []
        self._elapsed_s = 0.0

    def advance(self, elapsed_s: float, heights: Vector) -> list[Injected]:
        """Move on to an epoch, and return the faults that begin. `heights` rank the channels."""
        self._elapsed_s = elapsed_s
        begun = []
        for index, fault in enumerate(self._faults):
            if self._due_s[index] <= elapsed_s + _TOLERANCE_S:
                self._due_s[index] += fault.every_s
                begun.append(self._aim(fault, heights))
        self._active = [injected for injected in self._active if self._lasts(injected)] + begun
        return begun

    def active(self, kind: type[_Kind]) -> list[tuple[_Kind, float]]:
        """The faults of a kind that are in force, each with the seconds since it began."""
        return [
            (each.fault, self._elapsed_s - each.began_s)
            for each in self._active
            if isinstance(each.fault, kind)
        ]

    def shift_enu_m(self) -> Vector:
        return sum((np.array(move.enu_m) for move, _ in self.active(MovedAntenna)), np.zeros(3))

    def outages(self) -> Iterator[tuple[Outage, Mask]]:
        for injected in self._active:
            if isinstance(injected.fault, Outage):
                yield injected.fault, injected.channels

    def biases_m(self) -> tuple[Vector, Vector]:
        """In each channel's code and phase."""
        code_m, phase_m = np.zeros((2, len(self._sat)))
        for injected in self._active:
            fault = injected.fault
            if isinstance(fault, Outlier):
                size_m = fault.size_m
            elif isinstance(fault, Ramp):
                size_m = fault.rate_m_s * (self._elapsed_s - injected.began_s)
            else:
                continue
            code_m[injected.channels] += size_m * (fault.kind != "phase")
            phase_m[injected.channels] += size_m * (fault.kind != "code")
        return code_m, phase_m

    def _lasts(self, injected: Injected) -> bool:
        if isinstance(injected.fault, Slip | ClockJump):  # the receiver keeps their effect
            return False
        return self._elapsed_s + _TOLERANCE_S < injected.began_s + injected.fault.duration_s

    def _aim(self, fault: Fault, heights: Vector) -> Injected:
        channels = np.ones(len(self._sat), dtype=bool)
        if isinstance(fault, OfReceiver) or fault.sat is None:
            return Injected(fault, self._elapsed_s, None, None, channels)
        sat = self._find(fault.sat, heights)
        channels = np.array([sat_name(each) == sat for each in self._sat.tolist()])
        signal = None if isinstance(fault, Outage) else fault.signal
        if signal == "first" and channels.any():
            signal = signal_name(self._signal[channels][0])
        if signal is not None:
            channels &= np.array([signal_name(each) == signal for each in self._signal.tolist()])
        if not channels.any():
            raise InputError(f"the scenario has no channel for {fault}")
        return Injected(fault, self._elapsed_s, sat, signal, channels)

    def _find(self, target: Target, heights: Vector) -> str:
        if isinstance(target, str):
            return target
        by_height = list(dict.fromkeys(self._sat[np.argsort(-heights)].tolist()))
        return sat_name(by_height[target]) if 0 <= target < len(by_height) else ""
