"""`surefix baseline`: a static baseline under the segmented stochastic model."""

from typing import Annotated, Literal

import typer

from surefix.cli import inputs, options
from surefix.cli.options import option
from surefix.cli.survey import results
from surefix.engine.settings import Settings, Weighting
from surefix.errors import InputError

_DEFAULTS = Settings()


def baseline(
    rover: inputs.Rover,
    base: inputs.Base = None,
    base_ecef: inputs.BaseEcef = None,
    date: inputs.Date = None,
    nav: inputs.Nav = None,
    sp3: inputs.Sp3 = None,
    clk: inputs.Clk = None,
    antex: inputs.Antex = None,
    bias: inputs.Bias = None,
    estimator: Annotated[
        Literal["residual", "simplified-minque", "minque"], option("Of each segment's covariance.")
    ] = "residual",
    window: Annotated[int, option("The default length of a segment.", "EPOCHS")] = 20,
    compare_weights: Annotated[
        bool, typer.Option("--compare-weights", help="Also solve under each model of Jin et al.")
    ] = False,
    floating: Annotated[bool, typer.Option("--float", help="Fix no ambiguity.")] = False,
    weighting: Annotated[Weighting, option("The a-priori model.")] = _DEFAULTS.weighting,
    start: options.Start = None,
    end: options.End = None,
    interval: Annotated[float, option("The least time between epochs.", "SECONDS")] = 0.0,
    exclude: options.Exclude = None,
    systems: options.Systems = _DEFAULTS.systems,
    elevation_mask: options.ElevationMask = _DEFAULTS.elevation_mask_deg,
    antenna: Annotated[str | None, option("The rover's IGS type and radome.", "NAME")] = None,
    base_antenna: Annotated[str | None, option("The base's.", "NAME")] = None,
    antenna_height: Annotated[float | None, option("The rover's.", "METRES")] = None,
    base_antenna_height: Annotated[float | None, option("The base's.", "METRES")] = None,
    as_json: results.Json = False,
    report: results.Report = None,
) -> None:
    """Survey a static baseline, with correlations and variances learned segment by segment."""
    from surefix.measurement.range_model import RangeModel
    from surefix.survey.baseline import summary
    from surefix.survey.baseline.options import Options
    from surefix.survey.baseline.procedure import solve_baseline
    from surefix.survey.baseline.session import pair_epochs

    if base is None:
        raise InputError("a baseline needs a base: add --base FILE, or see `surefix site`")
    settings = Settings(
        systems=options.letters(systems),
        excluded=options.names(exclude),
        elevation_mask_deg=elevation_mask,
        base_ecef_m=base_ecef,
        antenna_height_m=antenna_height,
        base_antenna_height_m=base_antenna_height,
        antenna=antenna,
        base_antenna=base_antenna,
        weighting=weighting,
    )
    span = options.span(start, end)
    choices = Options(
        settings, span.start, span.end, interval, window, estimator, not floating, compare_weights
    )
    given = [rover, base, *(path for group in (nav, sp3, clk, antex, bias) for path in group or ())]
    options.check_outputs({"--report": report}, given)
    data = inputs.load_recording(
        rover, base=base, date=date, nav=nav, sp3=sp3, clk=clk, antex=antex, bias=bias
    )
    pairs = pair_epochs(data.steps(), (data.rover, data.base), choices)
    found = solve_baseline(
        pairs, RangeModel(data.navigation, data.antennas, data.products), choices
    )
    facts = summary.as_json(found)
    title = f"Baseline from {base.name} to {rover.name}"
    results.deliver(title, summary.as_blocks(found, facts), facts, as_json, report)
