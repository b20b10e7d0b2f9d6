"""The engine: an epoch in, a solution out. It has no clock and does no input or output."""

import math
from dataclasses import replace

import numpy as np

from surefix.cohort import stage
from surefix.engine import record
from surefix.engine.bases.choice import Bases
from surefix.engine.continuity import PHASE_JUMP, Continuity
from surefix.engine.epoch import Estimator
from surefix.engine.settings import Mode, Settings
from surefix.engine.shortage import shortage
from surefix.engine.solution import NoSolution, Solution
from surefix.engine.track import LOST_S, Track
from surefix.engine.vessel.lever_arm import at_reference_point
from surefix.engine.vessel.two_antennas import TwoAntennas
from surefix.estimation.fit import Underdetermined
from surefix.estimation.thresholds import BMethod
from surefix.gnss.events import Interference, ObservationEpoch, RangeCorrections, StationInfo
from surefix.gnss.keys import SAT_LIMIT, SYSTEMS, sat_id, system_of
from surefix.gnss.models.antennas import Antennas
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.orbits.products import Products
from surefix.gnss.station import Station
from surefix.integrity.continuity.hold import Hold
from surefix.integrity.time_tags import Mistimed, retimed
from surefix.integrity.verdict import Objection
from surefix.measurement.doppler import Doppler
from surefix.measurement.observer import Alone, View
from surefix.measurement.range_model import RangeModel
from surefix.messages import NoiseModel, Notice, SolutionRecord, no_attitude

_MOST_LINEARISATIONS = 5
_FALLBACKS = {"ppp": "precise point positioning", "spp": "single point"}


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
        hold: Hold | None = None,
        second_antenna: bool = False,
        bases: int = 1,
        ppp_fallback: bool = False,
    ) -> None:
        self._settings, self._station, mode = settings, station, settings.mode
        broadcast = RangeModel(navigation, antennas)
        self._models: dict[Mode, RangeModel] = {"spp": broadcast, mode: broadcast}
        if products is not None:
            self._models[mode] = RangeModel(navigation, antennas, products)
        central = settings.ssr_reference == "centre-of-mass"
        self._models["ppp"] = RangeModel(
            navigation, antennas, products, precise=True, ssr_centre_of_mass=central
        )
        self._rover = Station(None, settings.antenna_height_m, settings.antenna)
        self.bases = Bases(bases, settings, RangeModel(navigation, antennas), self._rover)
        self._primary = Estimator(mode, settings)
        self._fallbacks = [] if mode == "spp" else [Estimator("spp", settings)]
        if ppp_fallback and mode in ("rtk", "dgnss"):
            self._fallbacks.insert(0, Estimator("ppp", settings))
        if noise is not None:
            self._primary.filter.load(noise)
        self._doppler = Doppler(BMethod(settings.significance).slippage_critical)
        self._continuity = Continuity(settings, broadcast, hold)
        self.second_antenna: TwoAntennas | None = None
        """The caller gives it what the second receiver sends."""
        if second_antenna:
            model = RangeModel(navigation, antennas, products)
            self.second_antenna = TwoAntennas(settings, model, self._continuity.spoofing)
        systems = [SYSTEMS.index(letter) for letter in settings.systems]
        self._allowed = np.isin(system_of(np.arange(SAT_LIMIT)), systems)
        self._allowed[[sat_id(name) for name in settings.excluded]] = False
        self._track = Track()
        self._late_ms = 0
        self._told: list[tuple[str, str]] = []

    def describe_rover(self, news: StationInfo) -> None:
        """Take in what the rover's stream says of its antenna."""
        before = self._rover.offset_enu_m, self._calibrations()
        self._rover.describe(news)
        if before != (self._rover.offset_enu_m, self._calibrations()):
            self._primary.filter.reset()
            self._continuity.change_datum()

    def describe_base(self, news: StationInfo) -> None:
        """Take in what the base's stream says of its identity, position and antenna."""
        self.bases.links[0].describe(news)

    def add_base_epoch(self, epoch: ObservationEpoch) -> None:
        """Take in an epoch that is nearest to none of the rover's. It may have other systems."""
        self.bases.links[0].add_epoch(epoch)

    def add_corrections(self, corrections: RangeCorrections) -> None:
        """Take in RTCM 2 corrections. They serve while there are no observations from a base."""
        self.bases.links[0].add_corrections(corrections)

    def add_interference(self, report: Interference) -> None:
        """Take in what the rover's own detectors say."""
        self._continuity.reception.hear(report)

    @property
    def hold(self) -> Hold | None:
        """Why the position is unsafe until it jumps back. A new engine can be given it."""
        return self._continuity.spoofing.hold

    def trust(self) -> None:
        """An operator has checked the position by other means."""
        self._continuity.trust()

    def noise_model(self) -> NoiseModel:
        return self._primary.filter.noise_model()

    def keep_trail(self) -> None:
        """From now on, let each solution carry what the smoother needs."""
        self._primary.filter.keep_trail()

    def process(self, rover: ObservationEpoch, base: ObservationEpoch | None) -> SolutionRecord:
        """`base` is the base's epoch that is nearest in time, however old."""
        return self.advance(rover, base)[0]

    @stage
    def advance(
        self, rover: ObservationEpoch, base: ObservationEpoch | None
    ) -> tuple[SolutionRecord, Solution | None]:
        """As `process`, with the filter's own view of the epoch beside the record."""
        notices: list[Notice] = []
        if base:
            self.add_base_epoch(base)
        if change := self.bases.choose(self._view(self._primary, rover)):
            notices.append({"code": "base_changed", "message": change})
            self._primary.filter.reset()
            self._continuity.change_datum()
        if (shift_m := self.bases.in_use.take_wander_m()) is not None:
            self._primary.filter.shift(shift_m)
        solution = self._solve(self._primary, rover)
        if isinstance(solution, NoSolution) and self._fallbacks:
            lack, (mode, solution) = solution.message, self._fall_back(rover)
            notices.append(
                {"code": "no_corrections", "message": f"{lack}: {_FALLBACKS[mode]} only"}
            )
        if isinstance(solution, NoSolution):
            self._track.last, objections = None, self._continuity.objections(rover)
            blank = record.without_position(
                self._station, rover.time, solution.message, objections, notices, self._settings
            )
            if self.second_antenna:
                blank["attitude"] = no_attitude("there is no position")
            return blank, None
        notices += self._news(solution)
        self._track.follow(solution)
        solution, objections = self._test_continuity(rover, solution)
        return self._record(rover, solution, objections, notices), solution

    @stage
    def _record(
        self,
        rover: ObservationEpoch,
        solution: Solution,
        objections: list[Objection],
        notices: list[Notice],
    ) -> SolutionRecord:
        """A second antenna tests the solution, and carries it along the lever arm."""
        attitude = pose = None
        if self.second_antenna:
            view = self._view(self._primary, rover)
            attitude, pose = self.second_antenna.attitude(view, solution)
        objections = [*self._continuity.objections(rover), *objections]
        carried, position_m = at_reference_point(
            self.bases.in_first_frame(solution), pose, self._settings
        )
        origin = self.bases.in_use.origin(solution)
        published = record.of(carried, self._station, origin, objections, notices, self._settings)
        if self._settings.lever_arm_m:
            published["position"] = record.position(position_m)
        published["attitude"] = attitude
        return published

    def _fall_back(self, rover: ObservationEpoch) -> tuple[Mode, Solution | NoSolution]:
        if self._settings.motion == "static" and (last := self._track.last) and last.mode != "spp":
            self._fallbacks[-1].filter.begin_at(last.time, last.position_m, last.cov_m2)
        for estimator in self._fallbacks:
            if isinstance(solution := self._solve(estimator, rover), Solution):
                break
        return estimator.mode, solution

    @stage
    def _test_continuity(
        self, rover: ObservationEpoch, solution: Solution
    ) -> tuple[Solution, list[Objection]]:
        """With the base's objections, which keep a solution from serving as a reference."""
        of_base = [*solution.objections, *self.bases.objections(solution)]
        sound = not solution.model_error and all(each.state != "unsafe" for each in of_base)
        solution, of_step = self._continuity.test(
            retimed(rover, self._late_ms), self._rover, solution, self._doppler, sound=sound
        )
        if PHASE_JUMP in of_step:
            self._primary.filter.reset()
        return solution, [*of_base, *of_step]

    def _solve(self, estimator: Estimator, rover: ObservationEpoch) -> Solution | NoSolution:
        """The solution, or why there is none."""
        view = self._view(estimator, rover)
        observer = Alone(view) if estimator.mode in ("spp", "ppp") else self.bases.observer(view)
        if isinstance(observer, NoSolution):
            return observer
        time, guess_m, velocity, jump_ms = rover.time, self._track.guess_m(observer), None, 0
        for count in range(_MOST_LINEARISATIONS):
            measurements = None if guess_m is None else observer.at(guess_m)
            if measurements is None or len(measurements.channel) < 3:
                break
            velocity = velocity or self._doppler.velocity(estimator.trusted(time, measurements))
            try:
                solution = estimator.solve(time, measurements, velocity, check_clock=not jump_ms)
            except Underdetermined:
                break
            except Mistimed as mistimed:
                jump_ms = mistimed.milliseconds
                self._late_ms += jump_ms
                observer.view = self._view(estimator, rover)
                continue
            guess_m = solution.adjustment.position_m
            # Faults that cannot be told apart may swing the position for ever; the tests say so.
            if measurements.is_linear_at(guess_m) or count == _MOST_LINEARISATIONS - 1:
                return estimator.commit(replace(solution, jump_ms=jump_ms) if jump_ms else solution)
        return NoSolution("too_few_satellites", shortage(observer))

    def _view(self, estimator: Estimator, rover: ObservationEpoch) -> View:
        model = self._models[estimator.mode]
        mask_rad = math.radians(self._settings.elevation_mask_deg)
        return View(
            estimator.mode,
            model,
            self._rover,
            retimed(rover, self._late_ms),
            self._allowed,
            mask_rad,
        )

    def _news(self, solution: Solution) -> list[Notice]:
        """Events, each told once."""
        sky, last = solution.adjustment.measurements.sky, self._track.last
        news = [notice for notice in sky.notices if notice not in self._told]
        self._told = sky.notices
        jump_ms = solution.jump_ms
        if last and not jump_ms and abs(solution.time - last.time) <= LOST_S:
            jump_ms = round((sky.clock_s - last.clock_s) * 1000)
        if jump_ms:
            news.append(("clock_jump", f"a receiver's clock stepped by {abs(jump_ms)} ms"))
        has_choice = len(self._fallbacks) > 1 or len(self.bases.links) > 1
        if has_choice and last and last.mode != solution.mode:
            news.append(("mode_changed", f"the mode is now {solution.mode}, after {last.mode}"))
        return [{"code": code, "message": message} for code, message in news]

    def _calibrations(self) -> object:
        if self._settings.mode in ("spp", "ppp"):
            return self._rover.antenna
        return self.bases.in_use.calibrations()
