"""From the filter's state and an epoch's measurements to a prior and whitened equations."""

from dataclasses import field, replace
from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled
from surefix.engine.settings import Settings
from surefix.estimation.algebra.lookup import lookup, multiplicity
from surefix.estimation.algebra.sparse import Sparse
from surefix.estimation.srif import NO_KEYS, Information
from surefix.filter import motion
from surefix.filter.ambiguities import Arcs, follow
from surefix.filter.disturbances import Disturbance, ageing, antenna_offsets, time_tag
from surefix.filter.glonass import channel_biases
from surefix.frozen import frozen
from surefix.gnss import keys
from surefix.gnss.frames import ecef_to_geodetic
from surefix.kept import kept
from surefix.measurement.differencing import Measurements
from surefix.measurement.doppler import Velocity
from surefix.stochastic.noise import Noise
from surefix.stochastic.processes import Advanced, Processes, advance

_WEIGHTLESS_M = 1e4  # the sigma of a measurement that is left out
_FORGOTTEN = 5.0  # correlation times, after which noise is as good as white
_SETTLED = 4  # held ambiguities in a group, from which its phases outweigh its codes for good


@frozen
class FilterState:
    """All that one epoch hands to the next."""

    information: Information = field(default_factory=Information)
    processes: Processes = field(default_factory=Processes)
    arcs: Arcs = field(default_factory=Arcs)
    anchor_m: Vector | None = None
    """The point from which the position states count. None while there are none."""
    spent: Ints = field(default_factory=NO_KEYS.copy)
    """States of the last epoch alone. They leave with the time update, where that costs least."""

    def without(self, processes: Ints) -> "FilterState":
        """These Gauss-Markov states begin again from their priors."""
        information = self.information.remove(processes)
        return replace(self, information=information, processes=self.processes.without(processes))

    def emptied(self) -> "FilterState":
        return FilterState(Information(trail=None if self.information.trail is None else ()))


@frozen
class Equations:
    """The measurements' rows come first. Those of a height aid and of Doppler follow."""

    prior: Information
    design: Sparse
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
    signal: Sparse
    """The design without the channels' own noise. The coordinates are its last three terms."""
    independent: Mask
    """The rows whose test statistics are independent from one epoch to the next."""
    satellites: Sparse
    """The design of a range error on each satellite that has rows."""
    disturbances: list[Disturbance]
    advanced: Advanced
    arcs: Arcs
    anchor_m: Vector

    @property
    def satellite_signatures(self) -> Matrix:
        return self.satellites.transposed(np.arange(self.satellites.width))

    def signatures(self, states: Ints) -> Matrix:
        """(states, rows): the effect of each on the whitened observations."""
        return self.design.transposed(self.prior.index(states))


class _Layout(NamedTuple):
    """What follows from the rows and their arcs, by row unless it says otherwise."""

    clocks: Ints
    """The states, one for each group."""
    first: Ints
    """The first row of its group."""
    independent: Mask
    constant: Matrix
    """(5, rows): the coefficients of the ambiguity, where that is a state, and of the clock. Room
    for those of the coordinates follows."""
    felt: Ints
    """The states of the last five terms: the ambiguity, the clock and the three coordinates."""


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
    information, arcs, ambiguities = follow(state.information, state.arcs, measurements, elapsed_s)
    of_arcs = arcs.channel, arcs.group, arcs.held, arcs.wavelength_m
    layout = _layout(measurements.channel, measurements.group, *of_arcs)
    white_m2, own = _channel_noise(measurements, noise, layout.independent, settings, elapsed_s)
    disturbances = [*own, *shared, *antenna_offsets(measurements), *ageing(measurements)]
    disturbances += [*channel_biases(measurements, arcs.group), *time_tag(measurements)]
    advanced = advance(
        information, state.processes, _processes(disturbances), elapsed_s, state.spent
    )
    information, unknown = advanced.information, [ambiguities, layout.clocks]
    if state.anchor_m is None:
        information, anchor_m = motion.begin(information, settings.motion), measurements.origin_m
        unknown.append(keys.POSITION)
    else:
        moving = settings.motion, settings.dynamics, measurements.axes, elapsed_s
        information, anchor_m = motion.predict(information, *moving), state.anchor_m
    prior = information.add(np.concatenate(unknown), last=True)

    sigma_m = np.sqrt(white_m2)
    sigma_m[left_out] = _WEIGHTLESS_M
    weight, (seen, member) = 1 / sigma_m, measurements.satellites
    design, observed = _measured(prior, measurements, layout, arcs, disturbances, anchor_m, weight)
    satellites = Sparse(member[None], weight[None], len(seen))
    aided = settings.height_aid_m is not None
    if aided or (velocity and len(motion.state_keys(settings.motion)) > 3):
        aids, aid_observed, aid_sigma = _aids(prior, measurements, velocity, settings, anchor_m)
        design, observed = design.stacked_on(aids), np.concatenate([observed, aid_observed])
        sigma_m = np.concatenate([sigma_m, aid_sigma])
        satellites = satellites.stacked_on(Sparse(aids.columns[:0], aids.values[:0], len(seen)))

    noise_terms = sum(len(part.keys) > 0 for part in own)  # they are the first
    return Equations(
        prior=prior,
        design=design,
        observed=observed,
        sigma_m=sigma_m,
        variance_m2=noise.variance_m2 + _lag_m2(own[0], advanced.processes),
        left_out=left_out,
        height_row=len(member) if aided else None,
        transient=np.concatenate(
            [layout.clocks, keys.POSITION[: 3 * (settings.motion == "kinematic")]]
        ),
        signal=Sparse(design.columns[noise_terms:], design.values[noise_terms:], design.width),
        independent=layout.independent & ~left_out & settings.time_correlation,
        satellites=satellites,
        disturbances=disturbances,
        advanced=advanced,
        arcs=arcs,
        anchor_m=anchor_m,
    )


@kept
def _layout(
    channel: Ints, group: Ints, arc_channel: Ints, arc_group: Ints, held: Mask, wavelength_m: Vector
) -> _Layout:
    _, first, place = np.unique(group, return_index=True, return_inverse=True)
    # A code beside a resolved phase adds next to nothing, so its noise needs no state.
    settled = keys.code_of(arc_channel[held][multiplicity(arc_group[held]) >= _SETTLED])
    phases, cycle_m = keys.is_phase(channel).nonzero()[0], np.zeros(len(channel))
    cycle_m[phases] = (wavelength_m * ~held)[: len(phases)]
    clock = keys.CLOCK + place
    ambiguity = np.where(cycle_m > 0, keys.AMBIGUITY + channel, clock)
    felt = np.concatenate([ambiguity, clock, keys.POSITION.repeat(len(channel))]).reshape(5, -1)
    clocks = keys.CLOCK + np.arange(len(first))
    constant = np.zeros(felt.shape)
    constant[0], constant[1] = cycle_m, 1.0
    return _Layout(clocks, first[place], lookup(settled, channel) < 0, constant, felt)


def _processes(disturbances: list[Disturbance]) -> Processes:
    columns = zip(*[(part.keys, part.variance, part.time_s) for part in disturbances], strict=True)
    return Processes(*map(np.concatenate, columns))


def _measured(
    prior: Information,
    measurements: Measurements,
    layout: _Layout,
    arcs: Arcs,
    disturbances: list[Disturbance],
    anchor_m: Vector,
    weight: Vector,
) -> tuple[Sparse, Vector]:
    """The whitened equations of code and phase: a term for each state that a row can feel."""
    parts = [part for part in disturbances if len(part.keys)]
    columns = _columns(layout.felt, prior.keys, *[(part.keys, part.member) for part in parts])
    terms = [*[part.coefficient for part in parts], layout.constant]
    values, observed = (
        np.concatenate(terms, None).reshape(columns.shape),
        measurements.value_m.copy(),
    )
    place = measurements.gradient(), measurements.sat_index, measurements.origin_m - anchor_m
    _whiten(
        *place, arcs.offset_m, measurements.phases.start, layout.first, weight, values, observed
    )
    return Sparse(columns, values, len(prior.keys)), observed


@compiled
def _whiten(
    gradient: Matrix,
    sat_index: Ints,
    shift_m: Vector,
    offset_m: Vector,
    codes: int,
    first: Ints,
    weight: Vector,
    values: Matrix,
    observed: Vector,
) -> None:
    """Fill in the coordinates' terms, count from the anchor and the arcs' offsets, and weight.

    Each row also loses the `first` of its group. The clocks take that up, and numbers stay small.
    """
    for i in range(len(observed)):
        moved_m = 0.0
        for axis in range(3):
            values[axis - 3, i] = gradient[sat_index[i], axis]
            moved_m += shift_m[axis] * gradient[sat_index[i], axis]
        observed[i] = observed[i] + moved_m - (offset_m[i - codes] if i >= codes else 0.0)
    for i in range(len(observed) - 1, -1, -1):
        observed[i] = (observed[i] - observed[first[i]]) * weight[i]
    for term in range(len(values)):
        for i in range(len(observed)):
            values[term, i] *= weight[i]


@kept
def _columns(lasting: Ints, states: Ints, *disturbances: tuple[Ints, Ints | None]) -> Ints:
    """(terms, rows). A disturbance without members has a term for each of its states."""
    rows = lasting.shape[1]
    felt = [own.repeat(rows) if member is None else own[member] for own, member in disturbances]
    return Information(states).index(np.concatenate([*felt, lasting], axis=None)).reshape(-1, rows)


def _lag_m2(own: Disturbance, held: Processes) -> Vector | float:
    """By how much the filter's noise states still exceed a model that has since come down."""
    if len(own.keys) == 0:
        return 0.0
    lag_m2: Vector = (held.variance[: len(own.keys)] - own.variance)[own.member] * own.coefficient
    return lag_m2


def _channel_noise(
    measurements: Measurements,
    noise: Noise,
    wanted: Mask,
    settings: Settings,
    elapsed_s: float,
) -> tuple[Vector, list[Disturbance]]:
    """Each row's white variance, and the states for the rest of its noise."""
    lasting = noise.time_s * _FORGOTTEN > elapsed_s
    rows, states, member, carried = _noise_states(
        measurements.channel, wanted, lasting, settings.time_correlation
    )
    white_m2 = noise.variance_m2.copy()
    white_m2[rows] = noise.white_m2[rows]
    slow_m2, share = noise.variance_m2 - white_m2, settings.band_correlation
    own = Disturbance(states, slow_m2[rows] * (1 - share), noise.time_s[rows], member, carried)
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


@kept
def _noise_states(
    channel: Ints, wanted: Mask, lasting: Mask, modelled: bool
) -> tuple[Ints, Ints, Ints, Vector]:
    """The rows that have one, their states, and each row's state and coefficient."""
    carried = wanted & lasting & modelled
    member = np.maximum(carried.cumsum() - 1, 0)
    return carried.nonzero()[0], keys.NOISE + channel[carried], member, carried.astype(np.float64)


def _aids(
    prior: Information,
    measurements: Measurements,
    velocity: Velocity | None,
    settings: Settings,
    anchor_m: Vector,
) -> tuple[Sparse, Vector, Vector]:
    """Whitened rows for a known height (Roberts 1993, 3.3.6) and for the Doppler velocity."""
    values, observed, sigma = np.zeros((3, 4)), np.zeros(4), np.ones(4)
    columns = prior.index(keys.POSITION).repeat(4).reshape(3, 4)
    used = np.zeros(4, dtype=bool)
    if settings.height_aid_m is not None:
        used[0], sigma[0] = True, settings.height_aid_sigma_m
        values[:, 0] = measurements.axes[2] / sigma[0]
        rise_m = settings.height_aid_m - ecef_to_geodetic(measurements.origin_m)[2]
        rise_m += measurements.axes[2] @ (measurements.origin_m - anchor_m)
        observed[0] = rise_m / sigma[0]
    if velocity is not None and (states := lookup(prior.keys, keys.VELOCITY))[0] >= 0:
        whiten = np.linalg.inv(np.linalg.cholesky(velocity.root @ velocity.root.T))
        used[1:], observed[1:] = True, whiten @ velocity.ecef_m_s
        columns[:, 1:], values[:, 1:] = states[:, None], whiten.T
    return Sparse(columns[:, used], values[:, used], len(prior.keys)), observed[used], sigma[used]
