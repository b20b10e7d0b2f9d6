"""`surefix plan`: precision and reliability before going out."""

import datetime
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from surefix.cli import inputs, options
from surefix.cli.options import option
from surefix.cli.survey import results
from surefix.engine.settings import Mode, Settings, Weighting
from surefix.errors import InputError

if TYPE_CHECKING:
    from surefix.arrays import Vector
    from surefix.survey.plan.sky import Almanac

_DEFAULTS = Settings()
_Triple = tuple[float, float, float]


def plan(
    sat: Annotated[
        list[str] | None, option("A satellite, in degrees. May be repeated.", "G17,AZ,EL")
    ] = None,
    nav: inputs.Nav = None,
    date: inputs.Date = None,
    place: Annotated[_Triple | None, option("In degrees and metres.", "LAT LON HEIGHT")] = None,
    ecef: Annotated[_Triple | None, option("The place, in metres.", "X Y Z")] = None,
    start: Annotated[str | None, option("In UTC. By default the files' own.", "TIME")] = None,
    end: Annotated[str | None, option("By default at most a day later.", "TIME")] = None,
    step: Annotated[float | None, option("By default about 24 in the span.", "SECONDS")] = None,
    mode: Annotated[Mode, option("Of the engine.")] = "rtk",
    motion: Annotated[Literal["kinematic", "static"], option("Of the rover.")] = "kinematic",
    epochs: Annotated[int, option("Since the receiver was switched on.", "COUNT")] = 1,
    interval: Annotated[float, option("Between epochs.", "SECONDS")] = 1.0,
    bands: Annotated[int, option("From 1 to 3.", "COUNT")] = 2,
    baseline_km: Annotated[float, option("The distance to the base.", "KM")] = 1.0,
    antennas: Annotated[
        Literal["alike", "calibrated", "unknown"], option("Those at the baseline's two ends.")
    ] = "alike",
    systems: options.Systems = _DEFAULTS.systems,
    exclude: Annotated[
        list[str] | None, option("G21, or G21:2 for its band 2. May be repeated.", "SAT")
    ] = None,
    elevation_mask: options.ElevationMask = _DEFAULTS.elevation_mask_deg,
    code_sigma: Annotated[
        float | None, option("Of one receiver, as the whole error: white, no atmosphere.", "METRES")
    ] = None,
    phase_sigma: Annotated[float | None, option("Likewise.", "METRES")] = None,
    weighting: Annotated[
        Weighting | None, option("By default the engine's; equal with a stated sigma.")
    ] = None,
    noise_profile: options.NoiseProfile = None,
    significance: Annotated[float, option("Of a slippage test.")] = _DEFAULTS.significance,
    power: Annotated[float, option("Of every test.")] = _DEFAULTS.power,
    as_json: results.Json = False,
    report: results.Report = None,
) -> None:
    """Precision, reliability and the chance of a fix, for a place and time or given satellites."""
    from surefix.runtime.stored_noise import read_profile
    from surefix.survey.plan.measurements import Equipment
    from surefix.survey.plan.quality import Design, assess
    from surefix.survey.plan.report import plan_blocks
    from surefix.survey.plan.sky import given_view
    from surefix.survey.plan.span import Span, assess_span

    _within("--bands", bands, 1, 3)
    _within("--epochs", epochs, 1, 3600)
    _within("--interval", interval, 0.01, 600)
    _within("--step", step, 1, 1e7)
    _within("--baseline-km", baseline_km, 0, 1000)
    _within("--code-sigma", code_sigma, 0.001, 1000)
    _within("--phase-sigma", phase_sigma, 0.0001, 1)
    stated = code_sigma is not None or phase_sigma is not None
    if stated and noise_profile:
        raise InputError("give --noise-profile or sigmas, not both")
    if bool(sat) == bool(nav) or (sat and (place or ecef or start or end or step)):
        raise InputError("give either each satellite with --sat, or --nav with --place or --ecef")
    options.check_outputs({"--report": report}, [*(nav or ()), noise_profile])

    settings = Settings(
        mode=mode,
        motion=motion,
        systems=options.letters(systems),
        elevation_mask_deg=elevation_mask,
        significance=significance,
        power=power,
        weighting=weighting or ("equal" if stated else _DEFAULTS.weighting),
        time_correlation=not stated,
        atmosphere=not stated,
    )
    excluded = options.names(exclude)
    equipment = Equipment(mode, bands, 1000 * baseline_km, antennas, excluded)
    noise = read_profile(noise_profile) if noise_profile else None
    design = Design(equipment, settings, interval, code_sigma, phase_sigma, noise)
    if sat:
        steps = [assess([given_view(sat)] * epochs, design)]
    else:
        place_m, window = _place_m(place, ecef), options.span(start, end)
        span = Span(window.start, window.end, step)
        steps = list(assess_span(_almanac(nav or [], date), place_m, span, design, epochs))
    result = {"mode": mode, "motion": motion, "epochs": epochs, "steps": steps}
    results.deliver("Survey plan", plan_blocks(steps, design, epochs), result, as_json, report)


def _within(name: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{name} must be from {least:g} to {most:g}")


def _place_m(place: _Triple | None, ecef: _Triple | None) -> "Vector":
    import numpy as np

    from surefix.gnss.frames import geodetic_to_ecef

    if place and not ecef:
        _within("The latitude of --place", place[0], -90, 90)
        _within("The longitude of --place", place[1], -180, 360)
        _within("The height of --place", place[2], -1000, 30_000)
        return geodetic_to_ecef(math.radians(place[0]), math.radians(place[1]), place[2])
    if ecef and not place:
        _within("The length of --ecef", math.hypot(*ecef), 6.3e6, 6.42e6)
        return np.array(ecef)
    raise InputError("--nav needs the place: give either --place or --ecef")


def _almanac(paths: list[Path], date: datetime.date | None) -> "Almanac":
    from surefix.gnss.events import GlonassEphemeris, KeplerEphemeris
    from surefix.recordings.complaints import Complaints
    from surefix.recordings.files import read_events
    from surefix.survey.plan.sky import Almanac

    return Almanac(
        event
        for path in paths
        for event in Complaints(path, inputs.warn).sift(read_events(path, date))
        if isinstance(event, KeplerEphemeris | GlonassEphemeris)
    )
