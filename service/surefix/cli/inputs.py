"""The input options that solve, calibrate, baseline and site share."""

import datetime
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surefix.cli.options import option

if TYPE_CHECKING:
    from surefix.recordings.recording import Recording


def _parse_date(value: str) -> datetime.date:
    try:
        date = datetime.date.fromisoformat(value)
    except ValueError:
        raise typer.BadParameter(f"{value!r} is not a date in the form YYYY-MM-DD") from None
    if not datetime.date(1980, 1, 6) <= date < datetime.date(2200, 1, 1):
        raise typer.BadParameter(f"{value} is outside GPS time")
    return date


def _check_ecef(value: tuple[float, float, float] | None) -> tuple[float, float, float] | None:
    from surefix.gnss.station import on_the_ground

    if value and not on_the_ground(value):
        raise typer.BadParameter("is not on the Earth's surface; give ECEF X Y Z in metres")
    return value


def _files(about: str) -> "typer.models.OptionInfo":
    return option(f"{about} May be repeated.", "FILE")


Rover = Annotated[
    Path,
    typer.Argument(metavar="ROVER", help="The rover's observations: RINEX, RTCM 3, UBX or SBF."),
]
Base = Annotated[
    Path | None,
    typer.Option("--base", metavar="FILE", help="The base's observations, or RTCM 2 corrections."),
]
BaseEcef = Annotated[
    tuple[float, float, float] | None,
    typer.Option(
        "--base-ecef",
        metavar="X Y Z",
        callback=_check_ecef,
        help="The base's marker in metres. Overrides what the base's file says.",
    ),
]
Date = Annotated[
    datetime.date | None,
    typer.Option(
        "--date",
        metavar="YYYY-MM-DD",
        parser=_parse_date,
        help="The day on which a recording without dates begins.",
    ),
]
Nav = Annotated[list[Path] | None, _files("Ephemerides: RINEX, RTCM 3 (with SSR), UBX or SBF.")]
Sp3 = Annotated[list[Path] | None, _files("Precise orbits.")]
Clk = Annotated[list[Path] | None, _files("Precise clocks.")]
Antex = Annotated[list[Path] | None, _files("Antenna calibrations.")]
Bias = Annotated[list[Path] | None, _files("Code biases in Bias-SINEX.")]


def warn(message: str) -> None:
    print(f"surefix: warning: {message}", file=sys.stderr)


def load_recording(
    rover: Path,
    *,
    base: Path | None = None,
    date: datetime.date | None = None,
    nav: Sequence[Path] | None = None,
    sp3: Sequence[Path] | None = None,
    clk: Sequence[Path] | None = None,
    antex: Sequence[Path] | None = None,
    bias: Sequence[Path] | None = None,
    second_antenna: Path | None = None,
) -> "Recording":
    """Open what the options name. Warnings go to standard error."""
    from surefix.recordings.recording import Inputs, load

    navs, orbits, clocks, antennas, biases = (tuple(p or ()) for p in (nav, sp3, clk, antex, bias))
    return load(
        Inputs(rover, base, navs, orbits, clocks, antennas, biases, date, second_antenna), warn
    )
