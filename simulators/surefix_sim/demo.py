"""The whole service on a simulated harbour, told line by line in the terminal."""

import asyncio
import contextlib
import json
import signal
import socket
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from surefix.gnss.time import GpsTime
from surefix.messages import PositionRecord
from surefix.publish.hub import Message
from surefix.runtime.service import Addresses, running
from surefix.status import Alarm, Event
from surefix_sim.faults import MovedAntenna, Outage, Outlier, Role, Slip
from surefix_sim.live import MOUNTPOINTS, Harbour, this_second
from surefix_sim.outlets import tcp_server
from surefix_sim.scenario import Scenario, Step
from surefix_sim.track import HarbourTrack
from surefix_sim.wording import describe

_HOST, _USUAL_HTTP_PORT = "127.0.0.1", 8080
_STATIONS: dict[Role, str] = {"rover": "pilot-1", "neighbour": "pier"}
_POSITION_EVERY_S = 3.0
_TRUTHS_KEPT = 120

SCENARIO = Scenario(
    neighbour_enu_m=(-600.0, 450.0, 5.0),
    track=HarbourTrack(heave_m=0.1),
    faults=(
        Outlier(6, sat=1, size_m=15.0, every_s=30),
        Slip(11, sat=2, every_s=30),
        MovedAntenna(14, (0.12, -0.09, 0.0), 30, receiver="neighbour", every_s=120),
        Outage(95, 10, keeps_lock=True, receiver="neighbour", every_s=120),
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
    harbour, narrator = Harbour(), _Narrator()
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
        for feed in harbour.feeds.values():
            await feed.joined.wait()
        scenario = replace(SCENARIO, start=this_second())
        await harbour.play(scenario, duration_s=duration_s, on_step=narrator.see)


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

[[stations]]
id = "{_STATIONS["rover"]}"
name = "Pilot boat"
rover = "tcp://{_HOST}:{vessel}"
base = "{ntrip}/{MOUNTPOINTS["base"]}"
alert_limit_m = "port"

[[stations]]
id = "{_STATIONS["neighbour"]}"
name = "Pier reference station"
rover = "{ntrip}/{MOUNTPOINTS["neighbour"]}"
base = "{ntrip}/{MOUNTPOINTS["base"]}"
known_ecef_m = {SCENARIO.marker_m("neighbour").round(4).tolist()}
alert_limit_m = "port"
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
        f"  MQTT       {addresses.mqtt_url}\n"
        f"  Subscribe  mosquitto_sub -h {_HOST} -p {port} -v -t 'surefix/+/position'\n"
        f"  REST       {http_url}/api/v1/stations/{_STATIONS['rover']}/position\n"
        f"  WebSocket  {http_url.replace('http', 'ws', 1)}/api/v1/stream\n",
        flush=True,
    )


class _Narrator:
    """Prints what the simulator does beside what the service makes of it."""

    def __init__(self) -> None:
        self._truths: dict[GpsTime, Step] = {}
        self._last: tuple[GpsTime, str] = GpsTime(0), ""

    def see(self, step: Step) -> None:
        self._truths[step.time] = step
        if len(self._truths) > _TRUTHS_KEPT:
            del self._truths[next(iter(self._truths))]
        for injected in step.injected:
            station = _STATIONS[injected.fault.receiver]
            _say(step.time.iso_utc(), station, "injected", describe(injected))

    def hear(self, message: Message) -> None:
        if message.kind == "position" and message.station == _STATIONS["rover"]:
            self._position(json.loads(message.body))
        elif message.kind == "event":
            event: Event = json.loads(message.body)
            label = "caught" if event["sat"] else "event"
            _say(event["time_utc"], event["station"], label, event["message"])
        elif message.kind == "alarm":
            alarm: Alarm = json.loads(message.body)
            text = f"{alarm['code']} {alarm['state']}: {alarm['message']}"
            _say(alarm["changed_utc"], alarm["station"], "ALARM", text)

    def _position(self, record: PositionRecord) -> None:
        time, fix = GpsTime.from_week(record["gps_week"], record["gps_tow_s"]), record["fix"]
        position, integrity = record["position"], record["integrity"]
        if position is None or time not in self._truths:
            return
        if fix == self._last[1] and time - self._last[0] < _POSITION_EVERY_S:
            return
        self._last = time, fix
        error_m = np.linalg.norm(position["ecef_m"] - self._truths[time].truth.ecef_m)
        level = "unknown" if integrity["hpl_m"] is None else f"{integrity['hpl_m']:.3f} m"
        text = (
            f"{position['lat_deg']:.7f} {position['lon_deg']:.7f}  {integrity['state']}, "
            f"protection level {level}, true 3D error {error_m:.3f} m"
        )
        _say(record["time_utc"], record["station"], fix, text)


def _say(time_utc: str, station: str, label: str, text: str) -> None:
    print(f"{time_utc[11:19]}  {station:<8} {label:<9} {text}", flush=True)
