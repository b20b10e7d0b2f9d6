"""`surefix demo`."""

import math
from typing import Annotated

import typer


def _port(usual: int) -> "typer.models.OptionInfo":
    option: typer.models.OptionInfo = typer.Option(
        metavar="PORT",
        min=0,
        max=65_535,
        help=f"0 takes any free port. By default {usual}, or a free one if that is busy.",
    )
    return option


def demo(
    http_port: Annotated[int | None, _port(8080)] = None,
    mqtt_port: Annotated[int | None, _port(1883)] = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", min=0, help="Stop after this long, not at Ctrl-C."),
    ] = None,
) -> None:
    """Run the whole service on a simulated harbour, with nothing else installed."""
    import asyncio

    from surefix_sim.demo import run_demo

    asyncio.run(run_demo(http_port, mqtt_port, math.inf if duration is None else duration))
