"""`surefix site`: a new reference station's coordinates, from its own phase alone."""

from typing import Annotated, Literal

import typer

from surefix.cli import inputs, options
from surefix.cli.options import option
from surefix.cli.survey import results
from surefix.engine.settings import Settings
from surefix.errors import InputError

_DEFAULTS = Settings()


def site(
    rover: inputs.Rover,
    base: inputs.Base = None,
    base_ecef: inputs.BaseEcef = None,
    date: inputs.Date = None,
    nav: inputs.Nav = None,
    sp3: inputs.Sp3 = None,
    clk: inputs.Clk = None,
    antex: inputs.Antex = None,
    bias: inputs.Bias = None,
    formulation: Annotated[
        Literal["toa", "tdoa", "edoa", "dd"],
        typer.Option(
            case_sensitive=False, help="No differences; between satellites; between epochs; both."
        ),
    ] = "toa",
    weights: Annotated[
        Literal["rigorous", "equal"], option("Equal weights ignore the differences' correlation.")
    ] = "rigorous",
    start: options.Start = None,
    end: options.End = None,
    interval: Annotated[
        float | None, option("Between epochs. By default 30 to 900, by the span.", "SECONDS")
    ] = None,
    exclude: options.Exclude = None,
    systems: options.Systems = _DEFAULTS.systems,
    elevation_mask: options.ElevationMask = _DEFAULTS.elevation_mask_deg,
    antenna: Annotated[str | None, option("IGS type and radome, over the file's.", "NAME")] = None,
    antenna_height: Annotated[float | None, option("Over the file's.", "METRES")] = None,
    as_json: results.Json = False,
    report: results.Report = None,
) -> None:
    """Survey a new reference station from phase alone, with precise orbits and clocks."""
    from surefix.survey.site.coordinates import SiteOptions, convergence, observe
    from surefix.survey.site.report import as_blocks
    from surefix.survey.site.report import as_json as site_json

    if base or base_ecef:
        inputs.warn("site uses no base, and ignores it; `surefix baseline` does use one")
    span = options.span(start, end)
    choices = SiteOptions(
        formulation=formulation,
        weights=weights,
        start=span.start,
        end=span.end,
        interval_s=interval,
        elevation_mask_deg=elevation_mask,
        systems=options.letters(systems),
        excluded=_satellites(options.names(exclude)),
        antenna=antenna,
        antenna_height_m=antenna_height,
    )
    given = [rover, *(path for group in (nav, sp3, clk, antex, bias) for path in group or ())]
    options.check_outputs({"--report": report}, given)
    data = inputs.load_recording(
        rover, date=date, nav=nav, sp3=sp3, clk=clk, antex=antex, bias=bias
    )
    session = observe(data.steps(), data.navigation, data.antennas, data.products, choices)
    estimates = convergence(session, formulation, weights)
    blocks = as_blocks(session, estimates, choices)
    title = f"Site survey of {data.rover.station_id or rover.name}"
    result = site_json(session, estimates, choices)
    results.deliver(title, blocks, result, as_json, report)


def _satellites(names: tuple[str, ...]) -> tuple[int, ...]:
    from surefix.gnss.keys import sat_id

    try:
        return tuple(map(sat_id, names))
    except ValueError as error:
        raise InputError(f"--exclude: {error}") from None
