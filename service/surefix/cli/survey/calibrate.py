"""`surefix calibrate`: the noise of a pair of receivers, or of one, at known coordinates."""

from pathlib import Path
from typing import Annotated

import typer

from surefix.cli import inputs, options
from surefix.cli.options import option
from surefix.cli.survey import results
from surefix.engine.settings import Settings, check_range
from surefix.errors import InputError

_DEFAULTS = Settings()


def calibrate(
    rover: inputs.Rover,
    base: inputs.Base = None,
    base_ecef: inputs.BaseEcef = None,
    date: inputs.Date = None,
    nav: inputs.Nav = None,
    sp3: inputs.Sp3 = None,
    clk: inputs.Clk = None,
    antex: inputs.Antex = None,
    bias: inputs.Bias = None,
    rover_ecef: Annotated[
        tuple[float, float, float] | None,
        option("The rover's marker in metres. Without it, the engine finds it.", "X Y Z"),
    ] = None,
    zero_baseline: Annotated[
        bool, typer.Option("--zero-baseline", help="The two receivers share one antenna.")
    ] = False,
    start: options.Start = None,
    end: options.End = None,
    elevation_mask: options.ElevationMask = _DEFAULTS.elevation_mask_deg,
    output: Annotated[Path | None, option("Write the noise profile here.", "FILE.json")] = None,
    as_json: results.Json = False,
    report: results.Report = None,
) -> None:
    """Measure receiver noise on a zero or known baseline, or at one known station."""
    import orjson

    from surefix.gnss.station import on_the_ground
    from surefix.survey.calibrate.calibration import calibrate_recording
    from surefix.survey.calibrate.report import calibration_blocks
    from surefix.survey.calibrate.sites import Setup

    if base is None and (zero_baseline or base_ecef):
        raise InputError(
            "--zero-baseline and --base-ecef need --base; one station has --rover-ecef"
        )
    if zero_baseline and rover_ecef:
        raise InputError("give --zero-baseline or --rover-ecef, not both")
    if rover_ecef and not on_the_ground(rover_ecef):
        raise InputError("--rover-ecef is not on the Earth's surface; give ECEF X Y Z in metres")
    check_range("elevation_mask_deg", elevation_mask)
    given = [rover, base, *(path for group in (nav, sp3, clk, antex, bias) for path in group or ())]
    options.check_outputs({"--output": output, "--report": report}, given)
    span = options.span(start, end)
    setup = Setup(base is not None, rover_ecef, base_ecef, zero_baseline, elevation_mask, span)
    recording = inputs.load_recording(
        rover, base=base, date=date, nav=nav, sp3=sp3, clk=clk, antex=antex, bias=bias
    )
    result = calibrate_recording(recording, setup)
    if output:
        try:
            output.write_bytes(orjson.dumps(result.profile, option=orjson.OPT_INDENT_2) + b"\n")
        except OSError as error:
            raise InputError(f"cannot write {output}: {error.strerror}") from error
    blocks = calibration_blocks(result, output)
    results.deliver(f"Calibration of {rover.name}", blocks, result.as_json(), as_json, report)
