"""`surefix solve`: the service's own engine over recorded files."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from surefix.cli import inputs, options
from surefix.cli.options import option
from surefix.engine.settings import (
    ALERT_LIMITS_M,
    Dynamics,
    Mode,
    Motion,
    Settings,
    SsrReference,
    Weighting,
)
from surefix.errors import InputError
from surefix.interpreter import collector_paused, import_compiled_part

_DEFAULTS = Settings()
_FEATURES = ("adaptive", "time-correlation", "atmosphere", "heavy-tails", "slow-fault-tests")


def solve(
    rover: inputs.Rover,
    base: inputs.Base = None,
    base_ecef: inputs.BaseEcef = None,
    date: inputs.Date = None,
    nav: inputs.Nav = None,
    sp3: inputs.Sp3 = None,
    clk: inputs.Clk = None,
    antex: inputs.Antex = None,
    bias: inputs.Bias = None,
    ssr_reference: Annotated[
        SsrReference, option("What the orbits of an SSR stream describe.")
    ] = _DEFAULTS.ssr_reference,
    mode: Annotated[Mode | None, option("By default rtk with a base, else spp.")] = None,
    motion: Annotated[Motion, option("How the rover moves.")] = _DEFAULTS.motion,
    dynamics: Annotated[Dynamics, option("How hard it manoeuvres.")] = _DEFAULTS.dynamics,
    format: Annotated[
        Literal["jsonl", "csv", "pos", "nmea", "gpx"], option("Of the output.")
    ] = "jsonl",
    output: Annotated[Path | None, option("By default standard output.", "FILE")] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Let later data improve earlier positions.")
    ] = False,
    start: options.Start = None,
    end: options.End = None,
    exclude: options.Exclude = None,
    systems: options.Systems = _DEFAULTS.systems,
    age: Annotated[float, option("Hold the base's data back by this.", "SECONDS")] = 0.0,
    max_age: Annotated[
        float | None, option("Of usable corrections. By default 30, beyond --age.", "SECONDS")
    ] = None,
    elevation_mask: options.ElevationMask = _DEFAULTS.elevation_mask_deg,
    antenna_height: Annotated[float | None, option("The rover's.", "METRES")] = None,
    height_aid: Annotated[
        tuple[float, float] | None, option("A known ellipsoidal height.", "METRES SIGMA")
    ] = None,
    second_antenna: Annotated[
        Path | None, option("A second receiver on the vessel, for the heading.", "FILE")
    ] = None,
    antenna_separation: Annotated[
        tuple[float, float] | None, option("The distance to the second antenna.", "METRES SIGMA")
    ] = None,
    heading_offset: Annotated[float, option("Added to its azimuth.", "DEGREES")] = 0.0,
    pitch_offset: Annotated[float, option("Its elevation at level trim.", "DEGREES")] = 0.0,
    heading_limit: Annotated[
        float, option("Of the heading's protection level.", "DEGREES")
    ] = _DEFAULTS.heading_limit_deg,
    lever_arm: Annotated[
        tuple[float, float, float] | None,
        option("To the reference point, in metres.", "FORWARD STARBOARD UP"),
    ] = None,
    max_roll: Annotated[float, option("For the lever arm.", "DEGREES")] = _DEFAULTS.max_roll_deg,
    alert_limit: Annotated[
        str, option("In metres, or coastal, port or docking.", "LIMIT")
    ] = "coastal",
    significance: Annotated[float, option("Of a slippage test.")] = _DEFAULTS.significance,
    power: Annotated[float, option("Of every test.")] = _DEFAULTS.power,
    integrity_risk: Annotated[float, option("For each epoch.")] = _DEFAULTS.integrity_risk,
    weighting: Annotated[Weighting, option("The a-priori model.")] = _DEFAULTS.weighting,
    band_correlation: Annotated[float, option("Of a satellite's bands.")] = 0.0,
    noise_profile: options.NoiseProfile = None,
    without: Annotated[
        list[str] | None, option(f"Switch off one of {', '.join(_FEATURES)}.", "FEATURE")
    ] = None,
) -> None:
    """Position a recording, with the engine that the service runs."""
    mode = mode or ("rtk" if base else "spp")
    if mode in ("rtk", "dgnss") and base is None:
        raise InputError(f"--mode {mode} needs a base: add --base FILE")
    if not 0 <= age <= 3600:
        raise InputError("--age must be from 0 to 3600 seconds")
    off = set(without or ())
    if unknown := off - set(_FEATURES):
        raise InputError(f"--without {min(unknown)}: choose from {', '.join(_FEATURES)}")
    settings = Settings(
        mode=mode,
        motion=motion,
        dynamics=dynamics,
        systems=options.letters(systems),
        excluded=options.names(exclude),
        elevation_mask_deg=elevation_mask,
        base_ecef_m=base_ecef,
        antenna_height_m=antenna_height,
        max_age_s=_DEFAULTS.max_age_s + age if max_age is None else max_age,
        ssr_reference=ssr_reference,
        height_aid_m=height_aid[0] if height_aid else None,
        height_aid_sigma_m=height_aid[1] if height_aid else _DEFAULTS.height_aid_sigma_m,
        antenna_separation_m=antenna_separation,
        heading_offset_deg=heading_offset,
        pitch_offset_deg=pitch_offset,
        heading_limit_deg=heading_limit,
        lever_arm_m=lever_arm,
        max_roll_deg=max_roll,
        significance=significance,
        power=power,
        integrity_risk=integrity_risk,
        alert_limit_m=_alert_limit_m(alert_limit),
        weighting=weighting,
        band_correlation=band_correlation,
        adaptive="adaptive" not in off,
        time_correlation="time-correlation" not in off,
        atmosphere="atmosphere" not in off,
        heavy_tails="heavy-tails" not in off,
        slow_fault_tests="slow-fault-tests" not in off,
    )
    given = [
        rover,
        base,
        second_antenna,
        noise_profile,
        *(f for group in (nav, sp3, clk, antex, bias) for f in group or ()),
    ]
    options.check_outputs({"--output": output}, given)
    with collector_paused():
        import_compiled_part("scipy.special", "_ufuncs")  # its wrappers take 0.1 s to import
        span = options.span(start, end)
        from surefix.cli import solving

        recording = inputs.load_recording(
            rover,
            base=base,
            date=date,
            nav=nav,
            sp3=sp3,
            clk=clk,
            antex=antex,
            bias=bias,
            second_antenna=second_antenna,
        )
    solving.run(recording, settings, span, age, noise_profile, smooth, format, output)


def _alert_limit_m(text: str) -> float:
    try:
        return ALERT_LIMITS_M.get(text) or float(text)
    except ValueError:
        raise InputError(f"--alert-limit takes metres, or {', '.join(ALERT_LIMITS_M)}") from None
