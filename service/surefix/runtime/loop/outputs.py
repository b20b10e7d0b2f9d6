"""Where results go: the hub, the store, and each station's NMEA and RTCM 2 ports."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeAlias

import orjson

from surefix.config import StationConfig
from surefix.errors import InputError
from surefix.messages import NoiseModel, to_json
from surefix.publish.broadcast import Broadcast
from surefix.publish.hub import Hub, Message
from surefix.publish.metrics import Metrics
from surefix.publish.nmea import NmeaOutput
from surefix.runtime.encoding import messages_of
from surefix.runtime.loop.operator import Operator
from surefix.runtime.protocol import Solved
from surefix.status import Action, Alarm
from surefix.store.store import Store

Act: TypeAlias = Callable[[str, Action, str], Alarm | None]

log = logging.getLogger(__name__)


class _Ports:
    """One station's own outlets."""

    def __init__(self, station: StationConfig, act: Act) -> None:
        self.station = station
        self.rtcm2 = Broadcast(station.rtcm2) if station.rtcm2 else None
        self.nmea: NmeaOutput | None = None
        if station.nmea:
            self.nmea = NmeaOutput(
                station.nmea,
                sentences=station.nmea_sentences,
                talker=station.nmea_talker,
                acknowledge=station.nmea_acknowledge,
                on_command=act,
                has_heading=station.second_antenna is not None,
            )
        outlets: list[NmeaOutput | Broadcast | None] = [self.nmea, self.rtcm2]
        self._outlets = [outlet for outlet in outlets if outlet is not None]

    def serve(self, station: StationConfig | None) -> bool:
        keys = ("nmea", "nmea_sentences", "nmea_talker", "nmea_acknowledge", "rtcm2")
        return all(getattr(station, key, None) == getattr(self.station, key) for key in keys)

    async def start(self) -> None:
        try:
            for outlet in self._outlets:
                await outlet.start()
        except InputError as error:
            await self.close()
            raise InputError(f'station "{self.station.id}": {error}') from None

    async def close(self) -> None:
        for outlet in self._outlets:
            await outlet.close()


class Outputs:
    def __init__(
        self, hub: Hub, store: Store, metrics: Metrics, act: Act, operator: Operator
    ) -> None:
        self.operator = operator
        self.hub, self.store, self.metrics, self._act = hub, store, metrics, act
        self._ports: dict[str, _Ports] = {}

    async def open_ports(self, stations: Mapping[str, StationConfig]) -> None:
        """Ports that stay keep their clients. If one cannot be opened, the old ones come back."""
        before = {name: ports.station for name, ports in self._ports.items()}
        try:
            await self._change_ports(stations)
        except InputError:
            with suppress(InputError):
                await self._change_ports(before)
            raise

    def solved(self, solved: Solved, latency_s: float) -> None:
        for message in messages_of(solved):
            self.hub.publish(message)
        self.metrics.latency_s.observe(latency_s)
        self.store.add_solution(solved.history)
        if solved.displacement is not None:
            self.store.add_displacement(solved.station, solved.gist.time_utc, *solved.displacement)
        if (ports := self._ports.get(solved.station)) is None:
            return
        if ports.nmea is not None:
            ports.nmea.publish(orjson.loads(solved.solution))
        if ports.rtcm2 is not None and solved.rtcm2:
            ports.rtcm2.send(solved.rtcm2)

    def alarm(self, alarm: Alarm) -> None:
        level = logging.WARNING if alarm["state"] == "raised" else logging.INFO
        log.log(level, "%(station)s: %(code)s %(state)s: %(message)s", alarm)
        if self.operator.caster is not None:
            self.operator.caster.note_alarm(alarm)
        self.store.save_alarm(alarm)
        self.hub.publish_alarm(alarm)
        ports = self._ports.get(alarm["station"])
        if ports is not None and ports.nmea is not None:
            ports.nmea.alarm(alarm)

    def noise(self, station: str, model: NoiseModel) -> None:
        body = to_json(model)
        self.store.save_noise_model(station, body)
        self.hub.publish(Message("noise", station, body))

    async def _change_ports(self, stations: Mapping[str, StationConfig]) -> None:
        for name, ports in list(self._ports.items()):
            if not ports.serve(stations.get(name)):
                await self._ports.pop(name).close()
        for name, station in stations.items():
            if name in self._ports or not station.outputs():
                continue
            ports = _Ports(station, self._act)
            await ports.start()
            self._ports[name] = ports
            for alarm in self.hub.alarms():
                if ports.nmea and alarm["station"] == name and alarm["state"] != "normal":
                    ports.nmea.alarm(alarm)
