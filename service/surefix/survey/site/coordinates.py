"""The coordinates of a new reference station from its own phase alone (Strus and Sinko)."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.engine.settings import check_range
from surefix.errors import InputError
from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import SYSTEMS, band_of, system_of
from surefix.gnss.models.antennas import UNCALIBRATED_M, Antennas
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.orbits.products import Products
from surefix.gnss.time import SECOND_NS, GpsTime
from surefix.measurement.range_model import RangeModel, Reduced, Site
from surefix.recordings.recording import Step
from surefix.survey.site.phase_arcs import Phases, gather, outliers, split_at_slips
from surefix.survey.site.phase_batch import Adjustment, Formulation, Weights, adjust, connected
from surefix.survey.site.phase_precision import covariance_enu_m2

_SCREENING_S = 30  # faster data is thinned to this, which is the step of the best clock products
_INTERVALS_S = (30, 60, 150, 300, 900)
_MOST_EPOCHS = 360
_LOWEST_MASK_DEG = 3  # where the troposphere's mapping function ends
_LINEAR_M = 3.0  # the a-priori position may be off by this much
_SETTLED_M = 0.1
_ROUNDS = 4
_FEWEST_SPARE = 20  # observations beyond the unknowns
_WORST_SIGMA_M = 10.0
_CHECKPOINTS_H = (0.25, 0.5, 1, 2, 3, 4, 6, 9, 12, 18, 24, 48, 96)


@dataclass(frozen=True, slots=True)
class SiteOptions:
    formulation: Formulation = "toa"
    weights: Weights = "rigorous"
    start: GpsTime | None = None
    end: GpsTime | None = None
    interval_s: float | None = None
    """Between the epochs that are adjusted. By default it grows with the length of the session."""
    elevation_mask_deg: float = 10.0
    systems: str = "GRECJ"
    excluded: tuple[int, ...] = ()
    antenna: str | None = None
    antenna_height_m: float | None = None

    def __post_init__(self) -> None:
        for name in ("systems", "elevation_mask_deg", "antenna_height_m"):
            check_range(name, getattr(self, name))
        if self.elevation_mask_deg < _LOWEST_MASK_DEG:
            raise InputError(f"the elevation mask must be at least {_LOWEST_MASK_DEG} degrees")
        if self.interval_s is not None and not _SCREENING_S <= self.interval_s <= 3600:
            raise InputError(f"the interval must be from {_SCREENING_S} to 3600 seconds")


@dataclass(frozen=True, slots=True)
class Session:
    """Screened phases, computed for a marker near the true one. Times count from `start`."""

    start: GpsTime
    marker_m: Vector
    phases: Phases
    antenna_calibrated: bool
    slips: int
    outliers: int
    wild_codes: int
    notices: list[str]


@dataclass(frozen=True, slots=True)
class Estimate:
    ecef_m: Vector
    cov_enu_m2: Matrix
    phases: Phases
    fit: Adjustment

    @property
    def span_s(self) -> float:
        return float(self.phases.time_s[-1] - self.phases.time_s[0])


def observe(
    steps: Iterable[Step],
    navigation: Navigation,
    antennas: Antennas,
    products: Products | None,
    options: SiteOptions,
) -> Session:
    """Reduce and screen a recording. Code gives the starting point and exposes false signals."""
    if products is None and not navigation.ssr:
        raise InputError("a site survey needs precise orbits and clocks: give --sp3 and --clk")
    epochs = list(_sampled(steps, options))
    if not epochs:
        raise InputError("there are no observations of the chosen systems in the chosen time")
    start = epochs[0][0].time
    marker_m = _code_position(epochs, RangeModel(navigation, antennas, products, precise=True))
    for _ in range(_ROUNDS):
        model = RangeModel(navigation, antennas, products, precise=True)
        notices: dict[str, None] = {}
        axes, mask_rad = enu_axes(marker_m), math.radians(options.elevation_mask_deg)
        phases, wild_codes = gather(_reduced(epochs, model, marker_m, notices), axes, mask_rad)
        phases, shift_m, slips, removed = _screen(phases, start, options)
        marker_m = marker_m + shift_m @ axes
        if np.linalg.norm(shift_m) < _LINEAR_M:
            calibrated = all(map(model.calibrated, {site.antenna for _, site in epochs}))
            counts = slips, removed, wild_codes
            return Session(start, marker_m, phases, calibrated, *counts, list(notices))
    raise InputError("the phases settle on no position: did the antenna move, or is it too short?")


def estimate(session: Session, formulation: Formulation, weights: Weights) -> Estimate:
    phases = session.phases
    calibrated = phases.accuracy_m < UNCALIBRATED_M
    if weights == "equal" and calibrated.sum() >= 5 * (phases.epoch[-1] + 1):
        phases = phases.take(calibrated)  # they cannot be weighted down, and are not needed
    phases, fit = _adjusted(phases, formulation, weights)
    cov_m2 = covariance_enu_m2(phases, fit, antenna_calibrated=session.antenna_calibrated)
    if np.trace(cov_m2) > _WORST_SIGMA_M**2:
        raise _too_little()
    ecef_m = session.marker_m + fit.shift_enu_m @ enu_axes(session.marker_m)
    return Estimate(ecef_m, cov_m2, phases, fit)


def convergence(session: Session, formulation: Formulation, weights: Weights) -> list[Estimate]:
    """What the survey would have given had it stopped sooner; and last, the whole of it."""
    whole = estimate(session, formulation, weights)
    elapsed_s = session.phases.time_s - session.phases.time_s[0]
    estimates = []
    for hours in _CHECKPOINTS_H:
        phases = session.phases.take(elapsed_s <= 3600 * hours + 1)
        if 3600 * hours < 0.95 * whole.span_s:
            try:
                estimates.append(estimate(replace(session, phases=phases), formulation, weights))
            except InputError:
                continue  # too soon for any position
    return [*estimates, whole]


def _sampled(
    steps: Iterable[Step], options: SiteOptions
) -> Iterator[tuple[ObservationEpoch, Site]]:
    """The first epoch of every half minute in the chosen time, with the antenna then in use."""
    station, last_slot = StationInfo(), -1
    systems = [SYSTEMS.index(letter) for letter in options.systems]
    for step in steps:
        for news in step.rover_news:
            station = station.updated(news)
        epoch = step.rover
        if options.end and epoch.time > options.end:
            return
        slot = _slot(epoch.time.ns / SECOND_NS, _SCREENING_S)
        if slot <= last_slot or (options.start and epoch.time < options.start):
            continue
        wanted = np.isin(system_of(epoch.sat), systems) & ~np.isin(epoch.sat, options.excluded)
        east_m, north_m, up_m = station.antenna_offset_enu_m or (0.0, 0.0, 0.0)
        up_m = up_m if options.antenna_height_m is None else options.antenna_height_m
        if wanted.any():
            last_slot, antenna = slot, options.antenna or station.antenna
            yield epoch.take(wanted), Site(np.zeros(3), (east_m, north_m, up_m), antenna)


def _slot(time_s: float, interval_s: float) -> int:
    """Tags may fall a few milliseconds short of the whole second."""
    return math.floor((time_s + 0.02) / interval_s)


def _code_position(epochs: list[tuple[ObservationEpoch, Site]], model: RangeModel) -> Vector:
    """The median of single-point fixes spread over the session."""
    fixes_m = []
    for epoch, site in epochs[:: max(len(epochs) // 40, 1)]:
        selection, marker_m = model.select(epoch.time, epoch.sat), np.zeros(3)
        for _ in range(8):
            here = replace(site, marker_m=marker_m)
            reduced = model.reduce(epoch, selection, here, ionosphere=True, tides=False)
            rows = ~np.isnan(reduced.code_m) & (band_of(reduced.signal) <= 2)
            systems = system_of(reduced.sat[rows, None]) == np.unique(system_of(reduced.sat[rows]))
            design = np.hstack([-reduced.direction[reduced.sat_index[rows]], systems])
            if len(set(reduced.sat[rows].tolist())) < design.shape[1]:
                break
            step_m = np.linalg.lstsq(design, reduced.code_m[rows])[0][:3]
            marker_m = marker_m + step_m
            if np.linalg.norm(step_m) < 1:
                fixes_m.append(marker_m)
                break
    if not fixes_m:
        raise InputError(
            "no epoch has four satellites with a code, a precise orbit and a clock: "
            "do the --sp3 and --clk files cover the time of the observations?"
        )
    return np.median(fixes_m, axis=0)


def _reduced(
    epochs: list[tuple[ObservationEpoch, Site]],
    model: RangeModel,
    marker_m: Vector,
    notices: dict[str, None],
) -> Iterator[tuple[float, Reduced]]:
    uncovered = 0
    for epoch, site in epochs:
        selection, here = model.select(epoch.time, epoch.sat), replace(site, marker_m=marker_m)
        reduced = model.reduce(epoch, selection, here, ionosphere=True, tides=True)
        if len(reduced.sats):
            notices.update(dict.fromkeys(message for _, message in reduced.notices))
        uncovered += not len(reduced.sats)
        yield epoch.time - epochs[0][0].time, reduced
    if uncovered:
        notices[f"The products do not cover {uncovered} of {len(epochs)} epochs: left out."] = None


def _screen(raw: Phases, start: GpsTime, options: SiteOptions) -> tuple[Phases, Vector, int, int]:
    """Clean phases, moved to their own solution; that shift; and the counts of what was found.

    Always by the rigorous adjustment, so that every formulation is given the same data.
    """
    shift_m = np.zeros(3)
    for _ in range(_ROUNDS):  # the nearer the position, the smaller the slip that shows
        phases, slips, removed = split_at_slips(raw.moved(shift_m))
        phases, fit = _adjusted(_thinned(phases, start, options.interval_s), "toa", "rigorous")
        if np.linalg.norm(fit.shift_enu_m) < _SETTLED_M:
            break
        shift_m, phases = shift_m + fit.shift_enu_m, phases.moved(fit.shift_enu_m)
    for _ in range(_ROUNDS):
        bad = outliers(phases, fit.residual_m)
        if not bad.any():
            break
        removed += int(bad.sum())
        phases, fit = _adjusted(phases.take(~bad), "toa", "rigorous")
    return phases, shift_m, slips, removed


def _thinned(phases: Phases, start: GpsTime, interval_s: float | None) -> Phases:
    """The first epoch of each interval. Intervals divide the GPS day, as products' records do."""
    times_s = np.unique(phases.time_s)
    needed_s = len(times_s) and (times_s[-1] - times_s[0]) / _MOST_EPOCHS
    interval_s = interval_s or next((s for s in _INTERVALS_S if s >= needed_s), _INTERVALS_S[-1])
    slots = [_slot(start.tow_s + time_s, interval_s) for time_s in times_s.tolist()]
    return phases.take(np.isin(phases.time_s, times_s[np.diff(slots, prepend=-1) > 0]))


def _adjusted(
    phases: Phases, formulation: Formulation, weights: Weights
) -> tuple[Phases, Adjustment]:
    phases = connected(phases)
    if not len(phases) or (fit := adjust(phases, formulation, weights)).redundancy < _FEWEST_SPARE:
        raise _too_little()
    return phases, fit


def _too_little() -> InputError:
    return InputError(
        "there is too little unbroken phase on two bands for a position: "
        "the method needs a quarter of an hour at the least, and some hours for centimetres"
    )
