"""From the filter's state and an epoch's measurements to a prior and whitened equations."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.engine.settings import Settings
from surefix.estimation.lookup import lookup, multiplicity
from surefix.estimation.srif import Information
from surefix.filter import motion
from surefix.filter.ambiguities import Arcs, follow
from surefix.filter.disturbances import Disturbance, ageing, antenna_offsets, time_tag
from surefix.filter.glonass import channel_biases
from surefix.gnss import keys
from surefix.gnss.frames import ecef_to_geodetic
from surefix.measurement.differencing import Measurements
from surefix.measurement.doppler import Velocity
from surefix.stochastic.noise import Noise
from surefix.stochastic.processes import Advanced, Processes, advance

_WEIGHTLESS_M = 1e4  # the sigma of a measurement that is left out
_FORGOTTEN = 5.0  # correlation times, after which noise is as good as white
_SETTLED = 4  # held ambiguities in a group, from which its phases outweigh its codes for good


@dataclass(frozen=True, slots=True)
class FilterState:
    """All that one epoch hands to the next."""

    information: Information = field(default_factory=Information)
    processes: Processes = field(default_factory=Processes)
    arcs: Arcs = field(default_factory=Arcs)
    anchor_m: Vector | None = None
    """The point from which the position states count. None while there are none."""

    def without(self, processes: Ints) -> "FilterState":
        """These Gauss-Markov states begin again from their priors."""
        information = self.information.remove(processes)
        return replace(self, information=information, processes=self.processes.without(processes))

    def emptied(self) -> "FilterState":
        return FilterState(Information(trail=None if self.information.trail is None else ()))


@dataclass(frozen=True, slots=True)
class Equations:
    """The measurements' rows come first. Those of a height aid and of Doppler follow."""

    prior: Information
    design: Matrix
    observed: Vector
    sigma_m: Vector
    """By which each row was divided: that of its white noise."""
    variance_m2: Vector
    """Of each measurement's whole noise, as the filter holds it."""
    left_out: Mask
    """The measurements that have no weight. Their ambiguities are kept."""
    height_row: int | None
    transient: Ints
    """The states that belong to this epoch alone."""
    noise_states: Mask
    """The columns that are a channel's own noise."""
    independent: Mask
    """The rows whose test statistics are independent from one epoch to the next."""
    sparse: Mask
    """The rows without states of their own."""
    satellite_signatures: Matrix
    """The signature of a range error on each satellite that has rows."""
    disturbances: list[Disturbance]
    advanced: Advanced
    arcs: Arcs
    anchor_m: Vector


def form(
    state: FilterState,
    measurements: Measurements,
    noise: Noise,
    shared: list[Disturbance],
    velocity: Velocity | None,
    settings: Settings,
    elapsed_s: float,
    left_out: Mask,
) -> Equations:
    seen, member = measurements.satellites
    information, arcs = follow(state.information, state.arcs, measurements, elapsed_s)
    independent = ~_outweighed(measurements, arcs)
    white_m2, own = _channel_noise(measurements, noise, independent, settings, elapsed_s)
    disturbances = [*own, *shared, *antenna_offsets(measurements), *ageing(measurements)]
    disturbances += [*channel_biases(measurements, arcs.group), *time_tag(measurements)]
    advanced = advance(information, state.processes, _processes(disturbances), elapsed_s)
    information, anchor_m = _moved(
        advanced.information, state.anchor_m, measurements, settings, elapsed_s
    )
    clocks = keys.CLOCK + np.arange(len(_groups(measurements.group.tobytes())[0]))
    prior, sigma_m = information.add(clocks), np.where(left_out, _WEIGHTLESS_M, np.sqrt(white_m2))

    design, observed = _measured(prior, measurements, arcs, disturbances, anchor_m, 1 / sigma_m)
    sparse, variance_m2 = ~independent, noise.variance_m2 + _lag_m2(own[0], advanced.processes)
    satellite_signatures = np.zeros((len(seen), len(member)))
    satellite_signatures[member, np.arange(len(member))] = 1 / sigma_m
    if settings.height_aid_m is not None or (
        velocity and len(motion.state_keys(settings.motion)) > 3
    ):
        aid_design, aid_observed, aid_sigma = _aids(
            prior, measurements, velocity, settings, anchor_m
        )
        design, observed = np.vstack([design, aid_design]), np.append(observed, aid_observed)
        sigma_m, extra = np.append(sigma_m, aid_sigma), (0, len(aid_sigma))
        sparse, satellite_signatures = (
            np.pad(sparse, extra),
            np.pad(satellite_signatures, ((0, 0), extra)),
        )
    return Equations(
        prior=prior,
        design=design,
        observed=observed,
        sigma_m=sigma_m,
        variance_m2=variance_m2,
        left_out=left_out,
        height_row=None if settings.height_aid_m is None else len(member),
        transient=np.concatenate([clocks, keys.POSITION[: 3 * (settings.motion == "kinematic")]]),
        noise_states=(prior.keys >= keys.NOISE) & (prior.keys < keys.IONOSPHERE),
        independent=independent & ~left_out & settings.time_correlation,
        sparse=sparse,
        satellite_signatures=satellite_signatures,
        disturbances=disturbances,
        advanced=advanced,
        arcs=arcs,
        anchor_m=anchor_m,
    )


def _processes(disturbances: list[Disturbance]) -> Processes:
    columns = zip(*((part.keys, part.variance, part.time_s) for part in disturbances), strict=True)
    return Processes(*map(np.concatenate, columns))


def _moved(
    information: Information,
    anchor_m: Vector | None,
    measurements: Measurements,
    settings: Settings,
    elapsed_s: float,
) -> tuple[Information, Vector]:
    if anchor_m is None:
        return motion.begin(information, settings.motion), measurements.origin_m
    moved = motion.predict(
        information, settings.motion, settings.dynamics, measurements.axes, elapsed_s
    )
    return moved, anchor_m


def _measured(
    prior: Information,
    measurements: Measurements,
    arcs: Arcs,
    disturbances: list[Disturbance],
    anchor_m: Vector,
    weight: Vector,
) -> tuple[Matrix, Vector]:
    """The whitened equations of code and phase. The clocks are the first states."""
    first, clock = _groups(measurements.group.tobytes())
    design, every = np.zeros((len(weight), len(prior.keys))), np.arange(len(weight))
    gradient = measurements.gradient()[measurements.sat_index]
    design[every, clock] = weight
    design[:, prior.index(keys.POSITION)] = gradient * weight[:, None]
    for part in disturbances:
        if part.member is None:
            design[:, prior.index(part.keys)] = part.coefficient * weight[:, None]
        elif len(part.keys):
            design[every, prior.index(part.keys)[part.member]] += part.coefficient * weight
    phases = measurements.is_phase.nonzero()[0]
    floating = ~arcs.held[: len(phases)]
    floats, states = phases[floating], prior.index(arcs.keys[: len(phases)][floating])
    design[floats, states] = (measurements.wavelength_m * weight)[floats]

    value_m = measurements.value_m + gradient @ (measurements.origin_m - anchor_m)
    value_m[phases] -= arcs.offset_m[: len(phases)]
    value_m -= value_m[first][clock]  # the clocks take this up, and the numbers stay small
    return design, value_m * weight


@lru_cache(maxsize=256)
def _groups(group: bytes) -> tuple[Ints, Ints]:
    """Each group's first row, and each row's group. Most epochs have the rows of the last."""
    _, first, place = np.unique(
        np.frombuffer(group, np.int64), return_index=True, return_inverse=True
    )
    return first, place


def _lag_m2(own: Disturbance, held: Processes) -> Vector | float:
    """By how much the filter's noise states still exceed a model that has since come down."""
    if len(own.keys) == 0:
        return 0.0
    lag_m2: Vector = (held.variance[: len(own.keys)] - own.variance)[own.member] * own.coefficient
    return lag_m2


def _outweighed(measurements: Measurements, arcs: Arcs) -> Mask:
    """Codes beside a resolved phase. They add next to nothing, so their noise needs no state."""
    settled = np.zeros(keys.CHANNEL_LIMIT, dtype=bool)
    settled[
        keys.code_of(arcs.channel[arcs.held][multiplicity(arcs.group[arcs.held]) >= _SETTLED])
    ] = True
    return settled[measurements.channel]


def _channel_noise(
    measurements: Measurements,
    noise: Noise,
    wanted: Mask,
    settings: Settings,
    elapsed_s: float,
) -> tuple[Vector, list[Disturbance]]:
    """Each row's white variance, and the states for the rest of its noise."""
    carried = wanted & (noise.time_s * _FORGOTTEN > elapsed_s) & settings.time_correlation
    white_m2 = np.where(carried, noise.white_m2, noise.variance_m2)
    slow_m2, share = noise.variance_m2 - white_m2, settings.band_correlation
    own = Disturbance(
        keys.NOISE + measurements.channel[carried],
        slow_m2[carried] * (1 - share),
        noise.time_s[carried],
        np.maximum(carried.cumsum() - 1, 0),
        carried.astype(np.float64),
    )
    if not share:
        return white_m2, [own]
    # Tiberius (1998), appendix 5.C: a part of the noise is common to a satellite's bands.
    _, first, place = np.unique(
        2 * measurements.sat_index + measurements.is_phase, return_index=True, return_inverse=True
    )
    owner, unit = keys.across_bands(measurements.channel[first]), np.ones(len(first))
    return white_m2 * (1 - share), [
        own,
        Disturbance(keys.SHARED_WHITE + owner, unit, 1e-6 * unit, place, np.sqrt(share * white_m2)),
        Disturbance(
            keys.SHARED_NOISE + owner, unit, noise.time_s[first], place, np.sqrt(share * slow_m2)
        ),
    ]


def _aids(
    prior: Information,
    measurements: Measurements,
    velocity: Velocity | None,
    settings: Settings,
    anchor_m: Vector,
) -> tuple[Matrix, Vector, Vector]:
    """Whitened rows for a known height (Roberts 1993, 3.3.6) and for the Doppler velocity."""
    design, observed, sigma = np.zeros((4, len(prior.keys))), np.zeros(4), np.ones(4)
    used = np.zeros(4, dtype=bool)
    if settings.height_aid_m is not None:
        used[0], sigma[0] = True, settings.height_aid_sigma_m
        design[0, prior.index(keys.POSITION)] = measurements.axes[2] / sigma[0]
        rise_m = settings.height_aid_m - ecef_to_geodetic(measurements.origin_m)[2]
        rise_m += measurements.axes[2] @ (measurements.origin_m - anchor_m)
        observed[0] = rise_m / sigma[0]
    if velocity is not None and (columns := lookup(prior.keys, keys.VELOCITY))[0] >= 0:
        whiten = np.linalg.inv(np.linalg.cholesky(velocity.root @ velocity.root.T))
        used[1:], design[1:, columns], observed[1:] = True, whiten, whiten @ velocity.ecef_m_s
    return design[used], observed[used], sigma[used]
