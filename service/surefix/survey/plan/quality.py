"""The quality of a survey before it is measured. Tiberius (1998), section 5.1.

Precision and reliability depend on the geometry and the noise model, and not on the data. So the
engine's own filter is run on measurements without errors, and its covariances are read off.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.engine.epoch import Estimator
from surefix.engine.settings import Settings
from surefix.estimation.fit import Fit, Underdetermined, update
from surefix.estimation.integers.search import decorrelate
from surefix.estimation.reliability import (
    bias_to_noise,
    influence,
    minimal_detectable_biases,
    w_correlations,
)
from surefix.estimation.thresholds import BMethod
from surefix.filter.adjustment import Adjustment
from surefix.gnss import keys
from surefix.gnss.keys import sat_name, signal_name, system_of
from surefix.gnss.time import GpsTime
from surefix.integrity.protection import dilution
from surefix.messages import Dop, NoiseModel
from surefix.survey.plan.measurements import Equipment, planned_rows
from surefix.survey.plan.sky import View

_HORIZONTAL, _VERTICAL = keys.POSITION[:2], keys.POSITION[2:]


@dataclass(frozen=True, slots=True)
class Design:
    equipment: Equipment
    settings: Settings
    interval_s: float = 1.0
    code_sigma_m: float | None = None
    """Of one receiver, at the zenith. None leaves the engine's own."""
    phase_sigma_m: float | None = None
    noise: NoiseModel | None = None


@dataclass(frozen=True, slots=True)
class ChannelQuality:
    """Where nothing checks the channel, its MDB is infinite and the rest is NaN."""

    sat: str
    signal: str
    kind: str
    azimuth_deg: float
    elevation_deg: float
    mdb_m: float
    bnr: float
    bnr_horizontal: float
    bnr_vertical: float
    shift_enu_m: list[float]
    """How far an unnoticed fault of one MDB moves the position."""
    rival: str | None
    """The channel whose fault looks most like this one's."""
    squared_correlation: float
    """Between the two test statistics. At one, the faults cannot be told apart."""


@dataclass(frozen=True, slots=True)
class Quality:
    """At the last epoch of an occupation. In RTK, with the ambiguities known."""

    time_utc: str | None
    satellites: int
    solved: bool = False
    dop: Dop | None = None
    redundancy: int | None = None
    sigma_enu_m: list[float] | None = None
    sigma_clock_m: float | None = None
    """Of the first signal's receiver clock."""
    sigma_known_clock_enu_m: list[float] | None = None
    sigma_float_enu_m: list[float] | None = None
    adop_cycles: float | None = None
    success_rate: float | None = None
    """Of fixing all the ambiguities by rounding them in turn, which the search can only better."""
    channels: list[ChannelQuality] = field(default_factory=list)
    separability: list[list[float]] | None = None
    """The squared correlations between all the channels' test statistics."""


def assess(views: Sequence[View], design: Design, time: GpsTime | None = None) -> Quality:
    """An occupation that begins with the filter knowing nothing. A view for each of its epochs."""
    blank = Quality(time.iso_utc() if time else None, len(views[-1].sat))
    adjustment = _occupy(views, design)
    if adjustment is None:
        return blank
    fit = float_fit = adjustment.adapted.fit
    if len(integers := _integer_keys(adjustment)):
        _, root = float_fit.of(integers)
        problem = decorrelate(np.zeros(len(integers)), root)
        fit = _with_known(adjustment, integers)
        blank = replace(
            blank,
            sigma_float_enu_m=_sigmas(float_fit.covariance(keys.POSITION)),
            adop_cycles=problem.adop,
            success_rate=1 - float(problem.failure_rates()[-1]),
        )
    clocks = keys.CLOCK + np.arange(len(np.unique(adjustment.measurements.group)))
    known_clocks = _with_known(adjustment, np.concatenate([integers, clocks]))
    count, seen = len(adjustment.measurements.channel), adjustment.measurements.satellites[0]
    _, system = np.unique(system_of(adjustment.measurements.sky.sats[seen]), return_inverse=True)
    separability = w_correlations(fit)[:count, :count] ** 2
    return replace(
        blank,
        satellites=len(seen),
        solved=True,
        dop=dilution(adjustment.measurements.sky.direction[seen], system),
        redundancy=fit.redundancy,
        sigma_enu_m=_sigmas(fit.covariance(keys.POSITION)),
        sigma_clock_m=_sigmas(fit.covariance(clocks[:1]))[0],
        sigma_known_clock_enu_m=_sigmas(known_clocks.covariance(keys.POSITION)),
        channels=_channels(adjustment, fit, separability, design.settings),
        separability=separability.tolist(),
    )


def _occupy(views: Sequence[View], design: Design) -> Adjustment | None:
    """The filter's last epoch. It learns nothing, and fixes no integers of its own accord."""
    settings = replace(design.settings, adaptive=False, slow_fault_tests=False, fix_ratio=math.inf)
    running = Estimator(design.equipment.mode, settings)
    if design.noise is not None:
        running.filter.load(design.noise)
    receivers = 2 if design.equipment.relative else 1
    kinds = keys.noise_group_parts(np.arange(keys.NOISE_GROUPS))[2]
    for kind, sigma_m in enumerate((design.code_sigma_m, design.phase_sigma_m)):
        if sigma_m is not None:
            running.filter.noise.sigma_m[kinds == kind] = sigma_m * math.sqrt(receivers)
    adjustment = None
    for count, view in enumerate(views):
        time, measurements = (
            GpsTime(0) + count * design.interval_s,
            planned_rows(view, design.equipment),
        )
        sats = np.unique(measurements.sat)
        if len(sats) < 3 + len(np.unique(system_of(sats))):
            return None
        try:
            adjustment = running.commit(running.solve(time, measurements)).adjustment
        except Underdetermined:
            return None
    return adjustment


def _integer_keys(adjustment: Adjustment) -> Ints:
    whole, arcs = (
        adjustment.measurements.is_integer[adjustment.measurements.is_phase],
        adjustment.equations.arcs,
    )
    integers: Ints = arcs.keys[: len(whole)][whole & ~arcs.held[: len(whole)]]
    return integers


def _with_known(adjustment: Adjustment, states: Ints) -> Fit:
    """The last epoch again, had these states been known all along."""
    equations = adjustment.equations
    prior = equations.prior.fix(states, np.zeros(len(states)))
    return update(prior, equations.signatures(prior.keys).T, equations.observed)


def _channels(
    adjustment: Adjustment, fit: Fit, separability: Matrix, settings: Settings
) -> list[ChannelQuality]:
    measurements, tests = adjustment.measurements, fit.row_tests()
    noncentrality = BMethod(settings.significance, settings.power).noncentrality
    mdb = minimal_detectable_biases(tests, noncentrality)
    ratios = [
        bias_to_noise(fit, tests, axes, mdb) for axes in (keys.POSITION, _HORIZONTAL, _VERTICAL)
    ]
    shifts_m = influence(fit, tests, keys.POSITION) * _finite(mdb)[:, None]
    names = [
        (sat_name(sat), signal_name(signal), "phase" if phase else "code")
        for sat, signal, phase in zip(
            measurements.sat, measurements.signal, measurements.is_phase, strict=True
        )
    ]
    others = np.nan_to_num(separability, nan=-1.0) - 3 * np.eye(len(names))
    return [
        ChannelQuality(
            *names[row],
            azimuth_deg=math.degrees(measurements.sky.azimuth_rad[measurements.sat_index[row]]),
            elevation_deg=math.degrees(measurements.sky.elevation_rad[measurements.sat_index[row]]),
            mdb_m=float(mdb[row] * adjustment.equations.sigma_m[row]),
            bnr=float(ratios[0][row]),
            bnr_horizontal=float(ratios[1][row]),
            bnr_vertical=float(ratios[2][row]),
            shift_enu_m=shifts_m[row].tolist(),
            rival=" ".join(names[rival]) if others[row, rival] >= 0 else None,
            squared_correlation=float(separability[row, rival]),
        )
        for row, rival in enumerate(others.argmax(axis=1))
    ]


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, np.nan)


def _sigmas(covariance: Matrix) -> list[float]:
    sigmas: list[float] = np.sqrt(covariance.diagonal()).tolist()
    return sigmas
