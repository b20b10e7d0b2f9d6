"""The engine: an epoch in, a solution out. It has no clock and does no input or output."""

from dataclasses import replace

import numpy as np

from surefix.arrays import Mask, Vector
from surefix.estimation.fit import Underdetermined
from surefix.estimation.thresholds import BMethod
from surefix.gnss.antennas import Antennas
from surefix.gnss.events import ObservationEpoch, RangeCorrections, StationInfo, Xyz
from surefix.gnss.frames import enu_axes
from surefix.gnss.navigation import Navigation
from surefix.gnss.products import Products
from surefix.gnss.signals import SAT_LIMIT, SYSTEMS, sat_id
from surefix.gnss.time import GpsTime
from surefix.messages import Corrections, NoiseModel, Notice, SolutionRecord
from surefix.positioning import keys, record, verdict
from surefix.positioning.assurance import assure
from surefix.positioning.base import Base
from surefix.positioning.filter import Filter
from surefix.positioning.locate import locate
from surefix.positioning.measurements import Measurements, measure
from surefix.positioning.ranges import RangeModel, Site
from surefix.positioning.settings import Settings
from surefix.positioning.station import Station
from surefix.positioning.trial import Outcome
from surefix.positioning.velocity import Doppler, Velocity

_MOST_LINEARISATIONS = 5
_LINEAR_M = 40.0, 2.0  # how far off, in all and in height, the model is good to 0.2 mm
_CODE_TOLERANCE = 25.0  # and how many times further for code alone
_TIDES_FROM_M = 10e3


class Engine:
    """Positions one rover. Navigation data is added to `navigation` by the caller."""

    def __init__(
        self,
        settings: Settings,
        navigation: Navigation,
        *,
        station: str = "rover",
        antennas: Antennas | None = None,
        products: Products | None = None,
        noise: NoiseModel | None = None,
    ) -> None:
        self._settings, self._station = settings, station
        self._method = BMethod(settings.significance, settings.power)
        self._broadcast = self._model = RangeModel(navigation, antennas)
        if products is not None or settings.mode == "ppp":
            self._model = RangeModel(navigation, antennas, products, precise=settings.mode == "ppp")
        self._rover = Station(None, settings.antenna_height_m, settings.antenna)
        self._base = Base(settings)
        self._single = self._filter = Filter("spp", settings)
        if settings.mode != "spp":
            self._filter = Filter(settings.mode, settings)
        if noise is not None:
            self._filter.load(noise)
        self._doppler = Doppler(self._method.slippage_critical)
        self._allowed = np.isin(
            np.arange(SAT_LIMIT) // 100, [*map(SYSTEMS.index, settings.systems)]
        )
        self._allowed[[sat_id(name) for name in settings.excluded]] = False
        self._last: tuple[GpsTime, Vector] | None = None
        self._pace_m_s = np.zeros(3)
        self._told: set[tuple[str, str]] = set()

    @property
    def base_marker_m(self) -> Xyz | None:
        marker_m = self._base.marker_m
        return (
            None
            if marker_m is None
            else (marker_m[0].item(), marker_m[1].item(), marker_m[2].item())
        )

    def describe_rover(self, news: StationInfo) -> None:
        before = self._rover.offset_enu_m, self._rover.antenna
        self._rover.describe(news)
        if before != (self._rover.offset_enu_m, self._rover.antenna):
            self._filter.reset()

    def describe_base(self, news: StationInfo) -> None:
        before = self._base.antenna
        self._base.describe(news)
        if self._base.change or before != self._base.antenna:
            self._filter.reset()

    def add_corrections(self, corrections: RangeCorrections) -> None:
        pass

    def noise_model(self) -> NoiseModel:
        return self._filter.noise_model()

    def process(self, rover: ObservationEpoch, base: ObservationEpoch | None) -> SolutionRecord:
        """`base` is the base's epoch nearest in time, however old."""
        notices: list[Notice] = []
        if self._base.change:
            notices.append({"code": "base_changed", "message": self._base.change})
            self._base.change = None
        mode, used, objection, solved = self._settings.mode, self._filter, None, None
        lack = self._lack(rover, base) if mode in ("rtk", "dgnss") else None
        if lack or mode in ("spp", "ppp"):
            base = None
        if base and (objection := self._base.misplacement(self._broadcast, base)):
            notices.append({"code": "base_position", "message": objection})
        if not lack:
            solved = self._solve(used, rover, base, notices)
        if solved is None and used is not self._single:
            lack = lack or "too few satellites have corrections"
            notices.append({"code": "no_corrections", "message": f"{lack}: single point only"})
            used, base, objection = self._single, None, None
            solved = self._solve(used, rover, None, notices)
        if solved is None:
            self._last = None
            reason = "too few satellites with an ephemeris for a position"
            integrity = verdict.integrity(None, None, reason, self._settings.alert_limit_m)
            solution = record.blank(self._station, rover.time, integrity)
        else:
            solution = self._record(rover.time, used, *solved, objection)
        solution["notices"] = notices
        return solution

    def _lack(self, rover: ObservationEpoch, base: ObservationEpoch | None) -> str | None:
        if base is None:
            return "nothing has come from the base"
        if abs(age_s := rover.time - base.time) > self._settings.max_age_s:
            return f"the base's data is {abs(age_s):.0f} s {'old' if age_s > 0 else 'ahead'}"
        if self._base.marker_m is None:
            return "the base has not given its coordinates"
        return None

    def _solve(
        self,
        used: Filter,
        rover: ObservationEpoch,
        base: ObservationEpoch | None,
        notices: list[Notice],
    ) -> tuple[Outcome, Vector, Velocity | None] | None:
        model = self._broadcast if used is self._single else self._model
        selection = model.select(rover.time, rover.sat)
        if self._last and 0 < (elapsed_s := rover.time - self._last[0]) <= 60:
            guess_m: Vector | None = self._last[1] + self._pace_m_s * elapsed_s
        else:
            guess_m, self._last = locate(model, rover, selection), None
        if guess_m is None:
            return None
        antennas = self._rover.antenna, self._base.antenna
        tides, far = used.mode == "ppp", None
        if base and self._base.marker_m is not None:
            if not all(map(model.calibrated, antennas)):
                antennas = None, None
            tides = bool(np.linalg.norm(guess_m - self._base.marker_m) > _TIDES_FROM_M)
            site = Site(self._base.marker_m, self._base.offset_enu_m, antennas[1])
            far = model.reduce(base, selection, site, ionosphere=False, tides=tides)
        velocity = None
        for count in range(_MOST_LINEARISATIONS):
            site = Site(guess_m, self._rover.offset_enu_m, antennas[0])
            sky = model.reduce(rover, selection, site, ionosphere=far is None, tides=tides)
            usable = self._allowed[sky.sats] & ~used.models.slow_faults.quarantined(
                sky.sats, rover.time
            )
            usable &= sky.elevation_rad >= np.radians(self._settings.elevation_mask_deg)
            rows = measure(
                sky, far, guess_m, enu_axes(guess_m), usable, with_phase=used.mode in ("rtk", "ppp")
            )
            if base and self._base.marker_m is not None:
                age_s = np.full(len(sky.sats), abs(rover.time - base.time))
                rows = replace(rows, baseline_m=guess_m - self._base.marker_m, age_s=age_s)
            if len(rows.channel) < 3:
                return None
            if count == 0:
                velocity = self._doppler.velocity(sky, usable)
            try:
                outcome = used.attempt(rover.time, rows, velocity)
            except Underdetermined:
                return None
            position_m = outcome.equations.anchor_m + outcome.estimate.of(keys.POSITION)[0]
            if _is_linear(rows, position_m):
                break
            guess_m = position_m
        else:
            return None
        used.commit(rover.time, outcome)
        for code, message in sky.notices:
            if (code, message) not in self._told:
                notices.append({"code": code, "message": message})
        self._told = set(sky.notices)
        if self._last and rover.time - self._last[0] <= 2.5:
            self._pace_m_s = (position_m - self._last[1]) / (rover.time - self._last[0])
        else:
            self._pace_m_s = np.zeros(3)
        self._last = rover.time, position_m
        return outcome, position_m, velocity

    def _record(
        self,
        time: GpsTime,
        used: Filter,
        outcome: Outcome,
        position_m: Vector,
        velocity: Velocity | None,
        objection: str | None,
    ) -> SolutionRecord:
        settings, rows, found = self._settings, outcome.rows, outcome.estimate
        assured = assure(found, outcome.equations, rows, outcome.noise.variance_m2, settings)
        error = verdict.model_error(outcome, settings)
        integrity = verdict.integrity(assured.protection, error, objection, settings.alert_limit_m)
        solution = record.blank(self._station, time, integrity)
        solution["fix"] = verdict.fix_name(used.mode, outcome, assured.cov_enu_m2)
        solution["position"] = record.position(position_m)
        solution["precision"] = record.precision(assured.cov_enu_m2, record.dop(outcome))
        if settings.motion in ("constant-velocity", "constant-acceleration"):
            velocity = Velocity(*found.of(keys.VELOCITY))
        if velocity:
            solution["velocity"] = record.velocity(velocity.ecef_m_s, velocity.root, rows.axes)
        solution["test"] = record.overall(outcome, self._method)
        if used.mode == "rtk":
            solution["ambiguities"] = record.ambiguities(outcome)
        if len(rows.age_s):
            solution["corrections"] = self._corrections(rows)
        solution["adaptations"] = outcome.adaptations
        quarantined: Mask = used.models.slow_faults.quarantined(rows.sky.sats, time)
        solution["satellites"] = record.satellites(outcome, quarantined)
        solution["channels"] = record.channels(outcome, self._method)
        return solution

    def _corrections(self, rows: Measurements) -> Corrections:
        length_m = (
            None if rows.baseline_m is None else round(float(np.linalg.norm(rows.baseline_m)), 1)
        )
        age_s = round(float(rows.age_s[rows.sat_index].max()), 3)
        return {"age_s": age_s, "station_id": self._base.info.station_id, "baseline_m": length_m}


def _is_linear(rows: Measurements, position_m: Vector) -> bool:
    shift_m = (position_m - rows.origin_m) / (1.0 if rows.phase.any() else _CODE_TOLERANCE)
    return bool(
        shift_m @ shift_m < _LINEAR_M[0] ** 2 and abs(rows.axes[2] @ shift_m) < _LINEAR_M[1]
    )
