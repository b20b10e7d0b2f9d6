"""The whole service on a simulated harbour, told line by line in the terminal."""

import asyncio
import contextlib
import signal
import socket
import tempfile
from dataclasses import replace
from pathlib import Path

from surefix.runtime.loop.roster import COMPILING
from surefix.runtime.loop.service import Addresses, Service, running
from surefix_sim.faults import MovedAntenna, Outage, Outlier, Role, Slip, Spoofing
from surefix_sim.live import MOUNTPOINTS, Harbour, this_second
from surefix_sim.narrator import Narrator
from surefix_sim.noise import Noise
from surefix_sim.outlets import tcp_server
from surefix_sim.scenario import Scenario
from surefix_sim.track import HarbourTrack

_HOST, _USUAL_HTTP_PORT = "127.0.0.1", 8080
_STATIONS: dict[Role, str] = {
    "rover": "pilot-1",
    "base": "harbour",
    "neighbour": "pier",
    "MOLE": "mole",
}
_NETWORK = ("base", "neighbour", "MOLE")

SCENARIO = Scenario(
    neighbour_enu_m=(-600.0, 450.0, 5.0),
    network_enu_m={"MOLE": (350.0, 900.0, 2.0)},
    track=HarbourTrack(heave_m=0.1, roll_deg=4.0, pitch_deg=1.0),
    second_antenna_m=(4.0, 0.0, 0.0),
    code=Noise(0.2, correlation_time_s=30.0, white_share=0.4),
    phase=Noise(0.0012, correlation_time_s=60.0, white_share=0.4),
    faults=(
        Outlier(2, sat=1, size_m=15.0, every_s=30),
        MovedAntenna(4, (0.12, -0.09, 0.0), 90, receiver="neighbour", every_s=180),
        Slip(7, sat=2, every_s=30),
        Outage(15, 6, keeps_lock=True, receiver="neighbour", every_s=180),
        Spoofing(45, (120.0, -90.0, 0.0), duration_s=10, every_s=180),
    ),
)


async def run_demo(http_port: int | None, mqtt_port: int | None, duration_s: float) -> None:
    """Until `duration_s` of the scenario have been played, or a signal to stop."""
    demo = asyncio.ensure_future(_run(http_port, mqtt_port, duration_s))

    def stop() -> None:
        if not demo.cancelling():
            demo.cancel()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop)
    with contextlib.suppress(asyncio.CancelledError):
        await demo


async def _run(http_port: int | None, mqtt_port: int | None, duration_s: float) -> None:
    harbour, narrator = Harbour(), Narrator(_STATIONS)
    async with contextlib.AsyncExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="surefix-demo-"))
        vessel = await stack.enter_async_context(tcp_server(harbour.feeds["rover"].relay, _HOST, 0))
        caster = await stack.enter_async_context(
            tcp_server(harbour.caster(SCENARIO).serve, _HOST, 0)
        )
        path = Path(folder, "demo.toml")
        await asyncio.to_thread(
            path.write_text, _configuration(http_port, mqtt_port, vessel, caster)
        )
        service = await stack.enter_async_context(running(path))
        service.hub.listen(narrator.hear)
        _welcome(service.addresses)
        await _until_connected(service, harbour)
        await asyncio.to_thread(next, SCENARIO.steps())  # loading its routines must delay no epoch
        scenario = replace(SCENARIO, start=this_second())
        await harbour.play(
            scenario, duration_s=duration_s, on_step=narrator.see, cue=narrator.keeps_up
        )


async def _until_connected(service: Service, harbour: Harbour) -> None:
    told = False
    while not all(harbour.feeds[role].joined.is_set() for role in SCENARIO.roles):
        if service.compiling and not told:
            told = True
            print(f"{COMPILING}.", flush=True)
        await asyncio.sleep(0.1)


def _configuration(http_port: int | None, mqtt_port: int | None, vessel: int, caster: int) -> str:
    ntrip = f"ntrip://{_HOST}:{caster}"
    return f"""
[service]
instance = "demo"
workers = 1
log_level = "error"

[http]
listen = "{_HOST}:{_free_http_port() if http_port is None else http_port}"

[mqtt]
{"" if mqtt_port is None else f"embedded_port = {mqtt_port}"}

[caster]
listen = "{_HOST}:0"

[[stations]]
id = "{_STATIONS["rover"]}"
name = "Pilot boat"
rover = "tcp://{_HOST}:{vessel}"
second_antenna = "{ntrip}/{MOUNTPOINTS["second"]}"
antenna_separation_m = [4.0, 0.01]
base = "{ntrip}/{MOUNTPOINTS["base"]}"
alert_limit_m = "port"
{"".join(_reference_station(role, ntrip) for role in _NETWORK)}"""


def _reference_station(role: Role, ntrip: str) -> str:
    return f"""
[[stations]]
id = "{_STATIONS[role]}"
name = "{_STATIONS[role].capitalize()} reference station"
rover = "{ntrip}/{MOUNTPOINTS.get(role, role)}"
network = "port"
known_ecef_m = {SCENARIO.marker_m(role).round(4).tolist()}
"""


def _free_http_port() -> int:
    """The usual one, or 0 for any."""
    try:
        socket.create_server((_HOST, _USUAL_HTTP_PORT)).close()
    except OSError:
        return 0
    return _USUAL_HTTP_PORT


def _welcome(addresses: Addresses) -> None:
    http_url, port = addresses.http_url.rstrip("/"), addresses.mqtt_url.rpartition(":")[2]
    print(
        f"Surefix is running on a simulated harbour. Ctrl-C stops it.\n"
        f"  Dashboard  {http_url}/\n"
        f"  Network    {http_url}/network\n"
        f"  NTRIP      {addresses.caster_url}\n"
        f"  Bridge     {http_url}/bridge\n"
        f"  MQTT       {addresses.mqtt_url}\n"
        f"  Subscribe  mosquitto_sub -h {_HOST} -p {port} -v -t 'surefix/+/position'\n"
        f"  REST       {http_url}/api/v1/stations/{_STATIONS['rover']}/position\n"
        f"  WebSocket  {http_url.replace('http', 'ws', 1)}/api/v1/stream\n",
        flush=True,
    )
