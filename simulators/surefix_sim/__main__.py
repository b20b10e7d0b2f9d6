"""`python -m surefix_sim`: receivers and a caster that a service cannot tell from hardware."""

import asyncio
import contextlib
import math
import signal
import sys
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from surefix.errors import InputError
from surefix.gnss.time import GpsTime
from surefix_sim import HarbourTrack, Scenario, Step
from surefix_sim.files import write_files
from surefix_sim.live import MOUNTPOINTS, Harbour, this_second
from surefix_sim.outlets import pseudo_terminal, tcp_server
from surefix_sim.wording import describe, parse_fault

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_Option = typer.Option


@dataclass(frozen=True, slots=True)
class _Ports:
    host: str
    tcp: int
    ntrip: int
    credentials: str | None
    pty: bool


@app.command()
def simulate(
    host: Annotated[str, _Option(help="Where to listen.")] = "127.0.0.1",
    tcp_port: Annotated[int, _Option(min=0, max=65_535, help="The vessel's; 0 for any.")] = 5000,
    ntrip_port: Annotated[int, _Option(min=0, max=65_535, help="The caster's; 0 for any.")] = 2101,
    credentials: Annotated[str | None, _Option(help="user:password for the caster.")] = None,
    pty: Annotated[bool, _Option("--pty", help="Put the vessel on a serial line too.")] = False,
    output: Annotated[Path | None, _Option(help="Write files to this folder instead.")] = None,
    duration: Annotated[float, _Option(min=0, help="Simulated seconds.")] = math.inf,
    speed: Annotated[float, _Option(min=0.01, help="Times real time.")] = 1.0,
    start: Annotated[datetime | None, _Option(help="UTC. By default, now.")] = None,
    interval: Annotated[float, _Option(min=0.01, max=3600, help="Seconds between epochs.")] = 1.0,
    systems: Annotated[str, _Option(help="Letters out of GRECJ.")] = "GRECJ",
    bands: Annotated[int, _Option(min=1, max=3)] = 2,
    msm: Annotated[int, _Option(min=4, max=7)] = 7,
    baseline: Annotated[float, _Option(min=0, max=1e6, help="Metres from the base.")] = 500.0,
    moored: Annotated[bool, _Option("--moored", help="The vessel is at rest.")] = False,
    ssr: Annotated[bool, _Option("--ssr", help="Orbit errors, and SSR to mend them.")] = False,
    fault: Annotated[list[str] | None, _Option(help='Such as "slip at_s=20 sat=G05".')] = None,
    seed: Annotated[int, _Option(min=0)] = 0,
) -> None:
    """Simulate a vessel and two reference stations, as RTCM 3 over TCP, NTRIP or a serial line."""
    if math.isnan(duration + speed + interval + baseline):
        raise InputError("--duration, --speed, --interval and --baseline must be numbers")
    if start and not 2006 < start.year < 2100:
        raise InputError("--start must lie in the years 2007 to 2099")
    scenario = Scenario(
        seed=seed,
        start=GpsTime.from_utc(start.replace(tzinfo=UTC)) if start else this_second(),
        interval_s=round(interval, 3),  # RTCM 3 counts milliseconds
        systems=systems.upper(),
        bands=bands,
        baseline_enu_m=(0.8 * baseline, 0.6 * baseline, 0.0),
        neighbour_enu_m=(-600.0, 450.0, 5.0),
        track=None if moored else HarbourTrack(heave_m=0.1),
        broadcast_error_m=0.5 if ssr else 0.0,
        precise=ssr,
        faults=[parse_fault(text) for text in fault or ()],
    )
    if output is None:
        ports = _Ports(host, tcp_port, ntrip_port, credentials, pty)

        def play(harbour: Harbour) -> Awaitable[None]:
            return harbour.play(scenario, speed=speed, duration_s=duration, msm=msm, on_step=_tell)

        asyncio.run(_serve(scenario, ports, play))
    elif math.isinf(duration):
        raise InputError("--output needs a --duration")
    else:
        write_files(scenario, duration, output, msm)


async def _serve(
    scenario: Scenario, ports: _Ports, play: Callable[[Harbour], Awaitable[None]]
) -> None:
    harbour = Harbour()
    vessel, caster = harbour.feeds["rover"], harbour.caster(scenario, ports.credentials)
    async with (
        tcp_server(vessel.relay, ports.host, ports.tcp) as tcp,
        tcp_server(caster.serve, ports.host, ports.ntrip) as ntrip,
    ):
        with pseudo_terminal(vessel) if ports.pty else contextlib.nullcontext() as device:
            lines = [f"tcp://{ports.host}:{tcp}", *([f"serial://{device}"] if device else [])]
            lines += [f"ntrip://{ports.host}:{ntrip}/{name}" for name in caster.mountpoints]
            for role in ("base", "neighbour"):
                marker_m = scenario.marker_m(role).round(4).tolist()
                lines.append(f"{MOUNTPOINTS[role]} stands at {marker_m}")
            playing = asyncio.ensure_future(play(harbour))
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, playing.cancel)
            print("\n".join(lines), flush=True)
            with contextlib.suppress(asyncio.CancelledError):
                await playing


def _tell(step: Step) -> None:
    for injected in step.injected:
        station = MOUNTPOINTS[injected.fault.receiver]
        print(f"{step.time.iso_utc()} {station}: {describe(injected)}", flush=True)


if __name__ == "__main__":
    try:
        app(prog_name="python -m surefix_sim")
    except (InputError, OSError) as error:
        print(f"surefix_sim: {error}", file=sys.stderr)
        sys.exit(2)
