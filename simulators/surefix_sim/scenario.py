"""A harbour with a reference station and a vessel, and what their receivers observe."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.errors import InputError
from surefix.gnss.events import NavigationEvent, ObservationEpoch, StationInfo, Xyz
from surefix.gnss.frames import ecef_to_geodetic, enu_axes, geodetic_to_ecef
from surefix.gnss.keys import SYSTEMS
from surefix.gnss.time import GpsTime
from surefix_sim.atmosphere import Air, Atmosphere
from surefix_sim.corrections import ImperfectBroadcast
from surefix_sim.faults import Fault, Role, Spoofing
from surefix_sim.noise import Noise, inverse_sine
from surefix_sim.paths import FLIGHT_S, Antenna
from surefix_sim.receiver import Channels, Receiver, Tracking, of_systems
from surefix_sim.script import Injected
from surefix_sim.sky import Sky
from surefix_sim.track import HEADING_NORTH, HarbourTrack

SIGNALS = {
    "G": ("1C", "2W", "5Q"),
    "R": ("1C", "2C"),
    "E": ("1C", "7Q", "5Q"),
    "C": ("2I", "6I", "5P"),
    "J": ("1C", "2L", "5Q"),
}
_USUAL_ROLES = ("base", "rover", "neighbour", "second")
_ON_BOARD = ("rover", "second")
_INSTANT_S = 1e-3


@dataclass(frozen=True, slots=True)
class Truth:
    """Of a marker, when its receiver took the epoch. It holds no tide."""

    ecef_m: Vector
    velocity_enu_m_s: Vector
    body_axes: Matrix
    """The vessel's forward, starboard and up, as rows in east, north and up."""


@dataclass(frozen=True, slots=True)
class Step:
    time: GpsTime
    elapsed_s: float
    navigation: list[NavigationEvent]
    """What is new since the step before. The first step has all."""
    epochs: Mapping[Role, ObservationEpoch]
    """Without the receivers that are silent."""
    truths: Mapping[Role, Truth]
    injected: list[Injected]
    """The faults that begin here."""

    @property
    def rover(self) -> ObservationEpoch | None:
        return self.epochs.get("rover")

    @property
    def base(self) -> ObservationEpoch | None:
        return self.epochs.get("base")

    @property
    def truth(self) -> Truth:
        return self.truths["rover"]


@dataclass(frozen=True, slots=True)
class Scenario:
    """The same scenario always gives the same observations."""

    seed: int = 0
    start: GpsTime = field(default_factory=lambda: GpsTime.from_calendar(2025, 6, 3, 2))
    interval_s: float = 1.0
    base_every: int = 1
    """The base reports one epoch in this many."""
    systems: str = "GRECJ"
    bands: int = 2
    """How many of each system's `SIGNALS` are tracked."""
    lat_deg: float = 35.45
    lon_deg: float = 139.66
    height_m: float = 40.0
    baseline_enu_m: Xyz = (400.0, 300.0, 0.0)
    """Where the rover starts, from the base. Up is a difference of ellipsoidal heights."""
    neighbour_enu_m: Xyz | None = None
    """Where a second reference station stands, if there is one."""
    network_enu_m: Mapping[Role, Xyz] = field(default_factory=dict)
    """Where any further reference stations stand, by name."""
    second_antenna_m: Xyz | None = None
    """Forward, to starboard and up from the rover's, if the vessel has two."""
    antenna_height_m: float = 0.0
    track: HarbourTrack | None = None
    """None leaves the rover at rest."""
    code: Noise = field(default_factory=lambda: Noise(0.3, 30.0, 0.5))
    phase: Noise = field(default_factory=lambda: Noise(0.002, 30.0, 0.5))
    range_rate_sigma_m_s: float = 0.02
    shape: Callable[[Vector], Vector] = inverse_sine
    """How the sigmas grow from the zenith, given elevations in radians."""
    mask_deg: float = 7.0
    atmosphere: Atmosphere = field(default_factory=Atmosphere)
    broadcast_error_m: float = 0.0
    """The sigma of each ephemeris's clock, and of its orbit along each axis."""
    precise: bool = False
    """Adds solid tides and phase wind-up, and sends SSR corrections: all that PPP expects."""
    faults: Sequence[Fault] = ()

    def __post_init__(self) -> None:
        if not self.systems or not set(self.systems) <= set(SIGNALS):
            raise InputError(f"systems must be letters out of {''.join(SIGNALS)}")
        for fault in self.faults:
            if isinstance(fault, Spoofing) and not set(fault.systems) <= set(SIGNALS):
                raise InputError(f"spoofed systems must be letters out of {''.join(SIGNALS)}")
            if fault.receiver not in self.roles:
                raise InputError(f"the scenario has no {fault.receiver} for {fault}")

    @property
    def roles(self) -> list[Role]:
        others: dict[Role, object] = {
            "neighbour": self.neighbour_enu_m,
            "second": self.second_antenna_m,
            **self.network_enu_m,
        }
        return ["rover", "base", *(role for role, place in others.items() if place is not None)]

    def station_id(self, role: Role) -> int:
        return [*_USUAL_ROLES, *self.network_enu_m].index(role) + 1

    def marker_m(self, role: Role = "rover") -> Vector:
        """Where a station stands at the start. A vessel's antennas count from the rover's."""
        role = "rover" if role in _ON_BOARD else role
        lat_rad, lon_rad = math.radians(self.lat_deg), math.radians(self.lon_deg)
        base_m = geodetic_to_ecef(lat_rad, lon_rad, self.height_m)
        usual_m = {"rover": self.baseline_enu_m, "neighbour": self.neighbour_enu_m}
        offset_m = self.network_enu_m.get(role) or usual_m.get(role)
        if offset_m is None:
            return base_m
        lat_rad, lon_rad, _ = ecef_to_geodetic(base_m + offset_m[:2] @ enu_axes(base_m)[:2])
        return geodetic_to_ecef(lat_rad, lon_rad, self.height_m + offset_m[2])

    def station(self, role: Role) -> StationInfo:
        """What a station says of itself. The rover gives no coordinates."""
        marker_m = self.marker_m(role)
        arp_m = marker_m + self.antenna_height_m * enu_axes(marker_m)[2]
        return StationInfo(
            station_id=str(self.station_id(role)),
            arp_ecef_m=None if role in _ON_BOARD else tuple(arp_m.tolist()),
            antenna_offset_enu_m=(0.0, 0.0, self.antenna_height_m),
            receiver="SUREFIX SIMULATOR",
        )

    def steps(
        self, duration_s: float = math.inf, cue: Callable[[], bool] | None = None
    ) -> Iterator[Step]:
        """Up to but not including `duration_s`. The faults' times count from when `cue` holds."""
        world, cued_s = _World(self), math.inf
        for count in itertools.count():
            elapsed_s = count * self.interval_s
            if elapsed_s >= duration_s - 1e-9:
                return
            if cue is None or cue():
                cued_s = min(cued_s, elapsed_s)
            yield world.step(count, elapsed_s - cued_s)


class _Station:
    def __init__(self, scenario: Scenario, role: Role, sky: Sky, air: Air) -> None:
        signals = {system: names[: scenario.bands] for system, names in SIGNALS.items()}
        tracking = Tracking(
            scenario.code,
            scenario.phase,
            scenario.range_rate_sigma_m_s,
            scenario.shape,
            scenario.mask_deg,
        )
        faults = [fault for fault in scenario.faults if fault.receiver == role]
        self._mounting_m = np.zeros(3)
        if role == "second":
            self._mounting_m = np.array(scenario.second_antenna_m, dtype=np.float64)
            faults += [
                f for f in scenario.faults if isinstance(f, Spoofing) and f.receiver == "rover"
            ]
        self._role = role
        random = np.random.default_rng([scenario.seed, scenario.station_id(role)])
        self._receiver = Receiver(Channels.of(sky, signals), tracking, faults, random)
        self._antenna = Antenna(air, len(sky.sats), precise=scenario.precise)
        self._sats = sky.sats
        self._track = scenario.track if role in _ON_BOARD else None
        self._origin_m = scenario.marker_m(role)
        self._axes = enu_axes(self._origin_m)
        self._mast_m = scenario.antenna_height_m * self._axes[2]

    def observe(
        self, time: GpsTime, elapsed_s: float, script_s: float, states: Matrix
    ) -> tuple[ObservationEpoch | None, Truth, list[Injected]]:
        sights_m = states[:, :3] - self._origin_m
        heights = sights_m @ self._axes[2] / np.linalg.norm(sights_m, axis=1)
        injected = self._receiver.advance(elapsed_s, script_s, heights)
        clock_s = self._receiver.clock_s
        enu_m, velocity_m_s = np.zeros((2, 3))
        if self._track:
            enu_m, velocity_m_s = self._track.state(elapsed_s - clock_s)
        marker_m = self._origin_m + (enu_m + self._receiver.script.shift_enu_m()) @ self._axes
        body_axes, arm_m, swing_m_s = self._mounted(elapsed_s - clock_s)
        truth = Truth(marker_m + arm_m @ self._axes, velocity_m_s + swing_m_s, body_axes)
        paths = self._antenna.trace(
            time, clock_s, states, truth.ecef_m + self._mast_m, truth.velocity_enu_m_s @ self._axes
        )
        for spoofing, since_s in self._receiver.script.active(Spoofing):
            pull_m_s = np.array(spoofing.enu_m_s)
            false_m = marker_m + self._mast_m + (spoofing.enu_m + pull_m_s * since_s) @ self._axes
            moving_m_s = (velocity_m_s + pull_m_s) @ self._axes
            false = self._antenna.trace(time, clock_s, states, false_m, moving_m_s)
            struck = of_systems(self._sats, spoofing.systems)
            paths = replace(
                paths,
                range_m=np.where(struck, false.range_m, paths.range_m),
                rate_m_s=np.where(struck, false.rate_m_s, paths.rate_m_s),
            )
        own = [each for each in injected if each.fault.receiver == self._role]
        return self._receiver.observe(time, paths), truth, own

    def _mounted(self, elapsed_s: float) -> tuple[Matrix, Vector, Vector]:
        """The body axes, and this antenna's place and velocity relative to the rover's."""
        now = later = HEADING_NORTH
        if self._track:
            now = later = self._track.body_axes(elapsed_s)
            if self._mounting_m.any():
                later = self._track.body_axes(elapsed_s + _INSTANT_S)
        return now, self._mounting_m @ now, self._mounting_m @ (later - now) / _INSTANT_S


class _World:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._sky = Sky({SYSTEMS.index(letter) for letter in scenario.systems}, scenario.start)
        random = np.random.default_rng([scenario.seed, 0])
        air = Air(scenario.atmosphere, scenario.start, random)
        self._stations = {role: _Station(scenario, role, self._sky, air) for role in scenario.roles}
        self._broadcast = None
        if scenario.broadcast_error_m or scenario.precise:
            self._broadcast = ImperfectBroadcast(self._sky, scenario.broadcast_error_m, random)

    def step(self, count: int, script_s: float) -> Step:
        elapsed_s = count * self._scenario.interval_s
        time = self._scenario.start + elapsed_s
        navigation = self._navigation(time)
        if count == 0 and (klobuchar := self._scenario.atmosphere.klobuchar()):
            navigation.append(klobuchar)
        states = self._sky.states(time + -FLIGHT_S)
        epochs, truths, injected = {}, {}, []
        for role, station in self._stations.items():
            epoch, truths[role], begun = station.observe(time, elapsed_s, script_s, states)
            injected += begun
            if epoch is not None and (role != "base" or count % self._scenario.base_every == 0):
                epochs[role] = epoch
        return Step(time, elapsed_s, navigation, epochs, truths, injected)

    def _navigation(self, time: GpsTime) -> list[NavigationEvent]:
        ephemerides = self._sky.advance(time)
        if self._broadcast is None:
            return [*ephemerides]
        ephemerides = self._broadcast.spoil(ephemerides, time)
        corrections = self._broadcast.corrections(time) if self._scenario.precise else []
        return [*ephemerides, *corrections]
