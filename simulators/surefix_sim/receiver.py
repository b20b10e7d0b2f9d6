"""A receiver: its clock, its tracking loops and their noise, and what its faults do to them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import SYSTEMS, signal_id, system_of, system_signal_key
from surefix.gnss.signals import L1_HZ, LIGHT_M_S, carrier_hz
from surefix.gnss.time import GpsTime
from surefix_sim.faults import ClockJump, Fault, Jamming, ReversedDoppler, Slip, Spoofing
from surefix_sim.noise import Noise, Process
from surefix_sim.paths import Paths
from surefix_sim.script import Injected, Script
from surefix_sim.sky import Sky

_CLOCK = Noise(sigma_m=3000.0, correlation_time_s=1e9)  # 10 µs off, wandering 0.1 m in a second
_WEAKEST_DBHZ = 28.0  # at which a jammed signal is still tracked
_CYCLES_OFF = 20  # a receiver starts each phase near its code, which RTCM relies on


@dataclass(frozen=True, slots=True)
class Tracking:
    """How well a receiver measures. Sigmas hold at the zenith, and grow by `shape`."""

    code: Noise
    phase: Noise
    range_rate_m_s: float
    shape: Callable[[Vector], Vector]
    mask_deg: float


@dataclass(frozen=True, slots=True)
class Channels:
    """Every signal of every satellite in the sky, in the order of an epoch's rows."""

    sat_index: Ints
    sat: Ints
    signal: Ints
    carrier_hz: Vector

    @classmethod
    def of(cls, sky: Sky, signals: Mapping[str, Iterable[str]]) -> "Channels":
        pairs = [
            (index, signal)
            for index, sat in enumerate(sky.sats)
            for signal in sorted(map(signal_id, signals[SYSTEMS[system_of(sat)]]))
        ]
        index, signal = np.array(pairs).T
        sat = sky.sats[index]
        return cls(index, sat, signal, carrier_hz(sat, signal, sky.glonass_channels[index]))


class Receiver:
    def __init__(
        self,
        channels: Channels,
        tracking: Tracking,
        faults: Iterable[Fault],
        random: np.random.Generator,
    ) -> None:
        count = len(channels.sat)
        self._channels, self._tracking, self._random = channels, tracking, random
        self.script = Script(faults, channels.sat, channels.signal)
        self._code_noise = Process(tracking.code, count, random)
        self._phase_noise = Process(tracking.phase, count, random)
        self._wander = Process(_CLOCK, 1, random)
        self._wander_m = self._jumps_m = self._phase_jumps_m = 0.0
        self._step_s = 0.0
        self._elapsed_s = 0.0
        self._locked = np.zeros(count, dtype=bool)
        self._captured = np.zeros(count, dtype=bool)
        self._arc = np.zeros(count, dtype=np.int64)
        self._cycles = np.zeros(count)
        # Delays in the receiver's hardware are common to one system's signal.
        _, group = np.unique(system_signal_key(channels.sat, channels.signal), return_inverse=True)
        self._code_delay_m = random.normal(0.0, 0.3, count)[group]
        self._phase_delay_cycles = random.uniform(-0.5, 0.5, count)[group]

    @property
    def clock_s(self) -> float:
        """The receiver's time less GPS time."""
        return (self._wander_m + self._jumps_m) / LIGHT_M_S

    def advance(self, elapsed_s: float, script_s: float, heights: Vector) -> list[Injected]:
        """Run on to an epoch and return the faults that begin. `heights` rank the satellites."""
        self._step_s, self._elapsed_s = elapsed_s - self._elapsed_s, elapsed_s
        self._wander_m = float(self._wander.advance(self._step_s)[0])
        begun = self.script.advance(script_s, heights[self._channels.sat_index])
        for injected in begun:
            match injected.fault:
                case Slip(cycles=cycles, flagged=flagged):
                    self._cycles[injected.channels] += cycles
                    self._arc[injected.channels] += flagged
                case ClockJump(size_s=size_s, kind=kind):
                    self._jumps_m += LIGHT_M_S * size_s * (kind != "phase")
                    self._phase_jumps_m += LIGHT_M_S * size_s * (kind != "code")
        return begun

    def observe(self, time: GpsTime, paths: Paths) -> ObservationEpoch | None:
        """The epoch that the receiver tags `time`, or None during an outage."""
        channels, tracking = self._channels, self._tracking
        code_noise_m = self._code_noise.advance(self._step_s)
        phase_noise_m = self._phase_noise.advance(self._step_s)
        loss_db = max((fault.loss_db for fault, _ in self.script.active(Jamming)), default=0.0)
        rows = np.flatnonzero(self._track(paths.elevation_rad[channels.sat_index], loss_db))
        if len(rows) == 0:
            return None
        sats, hertz = channels.sat_index[rows], channels.carrier_hz[rows]
        elevation_rad = paths.elevation_rad[sats]
        growth = tracking.shape(elevation_rad) * 10 ** (loss_db / 20)
        code_bias_m, phase_bias_m = self.script.biases_m()
        common_m = paths.range_m[sats] + self._wander_m
        ionosphere_m = paths.ionosphere_m[sats] * (L1_HZ / hertz) ** 2
        code_m = common_m + self._jumps_m + ionosphere_m + growth * code_noise_m[rows]
        phase_m = common_m + self._phase_jumps_m - ionosphere_m + growth * phase_noise_m[rows]
        cycles = paths.wind_up_cycles[sats] + (self._cycles + self._phase_delay_cycles)[rows]
        rate_noise, strength_noise = self._random.standard_normal((2, len(rows)))
        rate_m_s = paths.rate_m_s[sats] + growth * tracking.range_rate_m_s * rate_noise
        if self.script.active(ReversedDoppler):
            rate_m_s = -rate_m_s
        return ObservationEpoch(
            time=time,
            sat=channels.sat[rows],
            signal=channels.signal[rows],
            code_m=code_m + (code_bias_m + self._code_delay_m)[rows],
            phase_cycles=(phase_m + phase_bias_m[rows]) * hertz / LIGHT_M_S + cycles,
            doppler_hz=-rate_m_s * hertz / LIGHT_M_S,
            cn0_dbhz=_cn0_dbhz(elevation_rad) - loss_db + 0.3 * strength_noise,
            carrier_hz=hertz,
            arc=self._arc[rows],
            half_cycle=np.zeros(len(rows), dtype=bool),
        )

    def _track(self, elevation_rad: Vector, loss_db: float) -> Mask:
        """Gain and lose lock, and return the channels whose data gets out."""
        locked = elevation_rad >= np.radians(self._tracking.mask_deg)
        if loss_db:
            locked[locked] = _cn0_dbhz(elevation_rad[locked]) - loss_db >= _WEAKEST_DBHZ
        captured = np.zeros_like(locked)
        for spoofing, _ in self.script.active(Spoofing):
            captured |= of_systems(self._channels.sat, spoofing.systems) & (not spoofing.keeps_lock)
        self._locked &= captured == self._captured
        self._captured = captured
        heard: Mask = locked.copy()
        for outage, channels in self.script.outages():
            heard &= ~channels
            if not outage.keeps_lock:
                locked &= ~channels
        gained = np.flatnonzero(locked & ~self._locked)
        if len(gained):
            self._arc[gained] += 1
            self._cycles[gained] = self._random.integers(-_CYCLES_OFF, _CYCLES_OFF, len(gained))
        self._locked = locked
        return heard


def of_systems(sats: Ints, letters: str) -> Mask:
    return np.array([letter in letters for letter in SYSTEMS])[system_of(sats)]


def _cn0_dbhz(elevation_rad: Vector) -> Vector:
    strength_dbhz: Vector = 50.0 + 12.0 * np.log10(np.sin(elevation_rad))
    return strength_dbhz
