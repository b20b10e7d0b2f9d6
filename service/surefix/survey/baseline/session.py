"""The epochs that both receivers share, as differences between the receivers."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.engine.settings import Settings
from surefix.errors import InputError
from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.gnss.keys import SAT_LIMIT, SYSTEMS, band_of, has_common_ambiguity, sat_id, system_of
from surefix.gnss.station import Station
from surefix.gnss.time import GpsTime
from surefix.integrity.base.position import Position, misplacement
from surefix.measurement.base import Base
from surefix.measurement.differencing import Measurements
from surefix.measurement.locate import locate
from surefix.measurement.observer import AgainstBase, View
from surefix.measurement.range_model import RangeModel
from surefix.recordings.steps import Step
from surefix.survey.baseline.options import Options

MOST_EPOCHS = 3000
LONGEST_H = 72
_SIMULTANEOUS_S = 0.5  # each end is modelled at its own time, and satellite clocks hold this long
_JITTER_S = 0.025
_TRIAL_EPOCHS = 15


@dataclass(frozen=True, slots=True)
class Pair:
    """An epoch of each receiver, and what was then known of their antennas."""

    rover: ObservationEpoch
    base: ObservationEpoch
    rover_end: Station
    base_end: Base

    @property
    def apart_s(self) -> float:
        return abs(self.rover.time - self.base.time)


@dataclass(frozen=True, slots=True)
class Differences:
    """Rover less base, observed minus computed. A channel is one satellite's code or phase."""

    start: GpsTime
    time_s: Vector
    origin_m: Vector
    """The rover's position for which the values were computed."""
    sats: Ints
    # (epochs, satellites)
    elevation_rad: Matrix
    azimuth_rad: Matrix
    wet_mapping: Matrix
    iono_mapping: Matrix
    gradient: Matrix
    """With a third axis: the change for a shift to the east, the north and up."""
    # (channels,)
    sat_index: Ints
    group: Ints
    """Channels of one group share a receiver clock."""
    band: Ints
    phase: Mask
    whole: Mask
    wavelength_m: Vector
    iono_factor: Vector
    # (epochs, channels)
    value_m: Matrix
    """NaN where absent."""
    cn0_dbhz: Matrix
    arc: Ints

    @property
    def interval_s(self) -> float:
        return float(np.median(np.diff(self.time_s))) if len(self.time_s) > 1 else 1.0


def pair_epochs(
    steps: Iterable[Step], stations: tuple[StationInfo, StationInfo], options: Options
) -> list[Pair]:
    """At most MOST_EPOCHS, evenly thinned. `stations` are the rover's and base's first words."""
    settings, spacing_s = options.settings, options.interval_s
    rover, base = Station(None, settings.antenna_height_m, settings.antenna), Base(settings)
    rover.describe(stations[0])
    base.describe(stations[1])
    pairs: list[Pair] = []
    lack = "the rover has none between --start and --end"
    for step in steps:
        time = step.rover.time
        if options.end and time > options.end:
            break
        for news in step.rover_news:
            rover.describe(news)
        for news in step.base_news:
            base.describe(news)
        if base.change and pairs:
            raise InputError(f"{base.change} at {time.iso_utc()}: use --start or --end")
        base.change = None
        if options.start and time < options.start:
            continue
        if step.base:
            base.add(step.base)
        lack = base.lack(time, _SIMULTANEOUS_S) or ""
        if step.base and not lack:
            _admit(pairs, Pair(step.rover, step.base, copy(rover), copy(base)), spacing_s)
        if len(pairs) > MOST_EPOCHS:
            pairs = pairs[::2]
            spacing_s = float(np.median(np.diff([pair.rover.time.ns for pair in pairs]))) / 1e9
    if base.marker_m is None and not pairs:
        raise InputError("the base's file does not give its coordinates: add --base-ecef")
    if not pairs:
        raise InputError(f"no epoch has observations of both receivers: {lack}")
    return pairs


def _admit(pairs: list[Pair], new: Pair, spacing_s: float) -> None:
    if pairs and new.rover.time - pairs[0].rover.time > LONGEST_H * 3600:
        raise InputError(f"a session may last {LONGEST_H} hours at most: use --start and --end")
    if pairs and new.base is pairs[-1].base:
        pairs[-1] = min(pairs[-1], new, key=lambda pair: pair.apart_s)
    elif not pairs or new.base.time - pairs[-1].base.time > max(spacing_s - _JITTER_S, 0.0):
        pairs.append(new)


class Observer:
    """Applies the engine's models to pairs of epochs."""

    def __init__(self, model: RangeModel, settings: Settings) -> None:
        self._model, self._mask_rad = model, float(np.radians(settings.elevation_mask_deg))
        systems = [SYSTEMS.index(letter) for letter in settings.systems]
        self._allowed = np.isin(system_of(np.arange(SAT_LIMIT)), systems)
        self._allowed[[sat_id(name) for name in settings.excluded]] = False
        self._false_alarm_rate = settings.false_alarm_rate
        self.notices: dict[str, None] = {}

    def measure(self, pair: Pair, origin_m: Vector) -> Measurements:
        view = View("rtk", self._model, pair.rover_end, pair.rover, self._allowed, self._mask_rad)
        rows = AgainstBase(view, pair.base_end, [pair.base]).at(origin_m)
        self.notices.update({message: None for _, message in rows.sky.notices})
        return rows

    def approximate(self, pairs: list[Pair]) -> Vector:
        """The rover to a metre or so: the median of a few differential code solutions."""
        found_m, base = [], Position(self._model, self._false_alarm_rate)
        for pair in pairs[:: -(-len(pairs) // _TRIAL_EPOCHS)]:
            base.add([pair.base])
            selection = self._model.select(pair.rover.time, pair.rover.sat)
            if rough := locate(self._model, pair.rover, selection):
                rows = self.measure(pair, rough.position_m)
                found_m.append(rough.position_m + _code_shift_m(rows))
        antenna_m = pairs[0].base_end.antenna_m
        if antenna_m is not None and (offset := base.offset(antenna_m)):
            self.notices[misplacement(offset.size_m)] = None
        if not found_m:
            raise InputError("the rover has too few satellites with an orbit for a position")
        origin_m: Vector = np.median(found_m, axis=0)
        return origin_m


def _code_shift_m(rows: Measurements) -> Vector:
    code = rows.take(~rows.is_phase)
    clocks = code.group[:, None] == np.unique(code.group)
    design = np.hstack([code.gradient()[code.sat_index], clocks])
    if len(np.unique(code.sat)) < 4:
        return np.zeros(3)
    weight = np.sin(code.elevation_rad)
    return np.asarray(np.linalg.lstsq(design * weight[:, None], code.value_m * weight)[0][:3])


def tabulate(times: list[GpsTime], epochs: list[Measurements]) -> Differences:
    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(rows, name) for rows in epochs])

    def by_channel(name: str, absent: float) -> np.ndarray:
        table = np.full((len(epochs), len(first)), absent)
        table[epoch, channel] = joined(name)
        return table

    def by_satellite(values: list[np.ndarray]) -> Matrix:
        table = np.ones((len(epochs), len(sats), *values[0].shape[1:]))
        rows = [value[rows.sat_index] for value, rows in zip(values, epochs, strict=True)]
        table[epoch, sat_index] = np.concatenate(rows)
        return table

    epoch = np.repeat(np.arange(len(epochs)), [len(rows.group) for rows in epochs])
    sats, sat_index = np.unique(joined("sat"), return_inverse=True)
    keys = joined("group") * len(sats) + sat_index
    _, first, channel = np.unique(keys, return_index=True, return_inverse=True)
    return Differences(
        start=times[0],
        time_s=np.array([time - times[0] for time in times]),
        origin_m=epochs[0].origin_m,
        sats=sats,
        elevation_rad=by_satellite([rows.sky.elevation_rad for rows in epochs]),
        azimuth_rad=by_satellite([rows.sky.azimuth_rad for rows in epochs]),
        wet_mapping=by_satellite([rows.sky.wet_mapping for rows in epochs]),
        iono_mapping=by_satellite([rows.sky.iono_mapping for rows in epochs]),
        gradient=by_satellite([rows.gradient() @ rows.axes.T for rows in epochs]),
        sat_index=sat_index[first],
        group=joined("group")[first],
        band=band_of(joined("signal")[first]),
        phase=joined("is_phase")[first],
        whole=(joined("is_integer") & ~has_common_ambiguity(joined("group")))[first],
        wavelength_m=joined("wavelength_m")[first],
        iono_factor=joined("iono_factor")[first],
        value_m=by_channel("value_m", np.nan),
        cn0_dbhz=by_channel("cn0_dbhz", np.nan),
        arc=by_channel("arc", -1),
    )
