"""The caster: who is let in, and which station each rover gets."""

import asyncio
import hmac
import logging
import math
import ssl
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import Self

import numpy as np

from surefix.config import StationConfig
from surefix.config.operator import CasterConfig
from surefix.errors import InputError
from surefix.formats.rtcm3.frames import frame
from surefix.formats.stream.framing import Framer
from surefix.ingest.address import Endpoint
from surefix.publish.caster import protocol
from surefix.publish.caster.client import Client
from surefix.publish.caster.mountpoint import Mountpoint, table_line
from surefix.publish.caster.protocol import MAX_REQUEST_BYTES, REQUEST_WITHIN_S, Request
from surefix.publish.metrics import Metrics
from surefix.publish.tls import load_identity
from surefix.status import Alarm

NEARER = 0.8
"""A change of base costs a rover its fix, so a sound one is left only for one this much nearer."""
_GGA_INTERVAL_S = 1.0

_log = logging.getLogger(__name__)


class Caster:
    url: str

    def __init__(self, config: CasterConfig, metrics: Metrics) -> None:
        self._config, self._metrics = config, metrics
        self._mountpoints: dict[str, Mountpoint] = {}
        self._clients: set[Client] = set()
        self._connections: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
        metrics.gauge("surefix_caster_clients", "Rovers being served.", self._clients.__len__)

    async def __aenter__(self) -> Self:
        config, tls = self._config, None
        if config.cert_file is not None:
            tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            load_identity(tls, "caster", config.cert_file, config.key_file)
        await asyncio.to_thread(Framer().feed, frame(b"") + b"\xb5\x62" + bytes(6))  # compiles
        try:
            self._server = await asyncio.start_server(
                self._admit,
                config.listen.host,
                config.listen.port,
                limit=MAX_REQUEST_BYTES,
                ssl=tls,
                ssl_handshake_timeout=REQUEST_WITHIN_S if tls else None,
            )
        except OSError as error:
            raise InputError(f"caster.listen: cannot listen at {config.listen}: {error}") from None
        bound = Endpoint(config.listen.host, self._server.sockets[0].getsockname()[1])
        self.url = f"{'ntrip+tls' if tls else 'ntrip'}://{bound}"
        _log.info("The NTRIP caster is at %s", self.url)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for writer, task in self._connections.items():
            writer.transport.abort()
            task.cancel()
        await asyncio.gather(*self._connections.values(), return_exceptions=True)

    def offer(self, stations: Sequence[StationConfig]) -> None:
        """Serve these. The rovers of those that stay are not disturbed."""
        before = self._mountpoints
        self._mountpoints = {each.id: before.pop(each.id, Mountpoint(each.id)) for each in stations}
        for station in stations:
            point = self._mountpoints[station.id]
            point.title, point.network = station.name or station.id, station.network or ""
            if point.position_m is None and station.marker_m is not None:
                point.position_m = np.array(station.marker_m)
        for point in before.values():
            self._turn_away(point)

    def relay(self, station: str, data: bytes) -> None:
        if (point := self._mountpoints.get(station)) is not None:
            could = point.can_be_nearest
            point.relay(data)
            if point.can_be_nearest != could:
                self._reconsider(point)

    def note_alarm(self, alarm: Alarm) -> None:
        if (point := self._mountpoints.get(alarm["station"])) is not None:
            (point.alarms.add if alarm["active"] else point.alarms.discard)(alarm["code"])
            self._reconsider(point)

    def note_network(self, network: str, unsound: Iterable[str]) -> None:
        """All that are unsound are marked first, so that no rover is handed to one of them."""
        names, points = set(unsound), self._mountpoints.values()
        changed = [p for p in points if p.network == network and p.unsound != (p.station in names)]
        for point in changed:
            point.unsound = not point.unsound
        for point in changed:
            self._reconsider(point)

    def _reconsider(self, point: Mountpoint) -> None:
        if point.withheld:
            self._turn_away(point)
        for client in self._clients:
            if client.position_m is not None and client.station in (None, point.station):
                self._choose_for(client)

    def _turn_away(self, point: Mountpoint) -> None:
        for client in list(point.clients):
            if client.position_m is None:
                client.hang_up()
            else:
                self._choose_for(client)

    def _choose_for(self, client: Client) -> None:
        """Of a rover on the nearest-station mountpoint. With no station for it, it gets nothing."""
        assert client.position_m is not None
        distances_m = {
            name: distance_m * (NEARER if name == client.station else 1.0)
            for name, point in self._mountpoints.items()
            if point.can_be_nearest and point.position_m is not None
            for distance_m in [math.dist(point.position_m, client.position_m)]
            if distance_m <= 1000 * self._config.max_distance_km
        }
        nearest = min(distances_m, key=distances_m.__getitem__, default=None)
        if nearest == client.station:
            return
        _log.info("A rover's nearest sound station is now %s", nearest or "none")
        self._connect(client, nearest)
        if nearest is not None:
            self._mountpoints[nearest].announce_to(client)

    def _connect(self, client: Client, station: str | None) -> None:
        if client.station in self._mountpoints:
            self._mountpoints[client.station].clients.discard(client)
        client.station = station
        if station is not None:
            self._mountpoints[station].clients.add(client)

    def _admit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """As many again as `max_clients` may be asking, or being refused."""
        if len(self._connections) >= 2 * self._config.max_clients:
            writer.transport.abort()
            return
        task = self._connections[writer] = asyncio.create_task(self._serve(reader, writer))
        task.add_done_callback(lambda _: self._connections.pop(writer))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            try:
                request = await protocol.read_request(reader)
            except ValueError as error:
                writer.write(protocol.refusal(1, HTTPStatus.BAD_REQUEST, str(error)))
            else:
                if answer := self._instead_of_stream(request):
                    writer.write(answer)
                else:
                    writer.write(request.accepted())
                    await self._stream(Client(request, writer), reader)
            writer.close()
            async with asyncio.timeout(REQUEST_WITHIN_S):
                await writer.wait_closed()
        writer.transport.abort()

    def _instead_of_stream(self, request: Request) -> bytes | None:
        """NTRIP 1 answers with the source table for a mountpoint that it cannot give."""
        config, version = self._config, request.version
        point = self._mountpoints.get(request.mountpoint)
        if point is None and request.mountpoint != config.nearest:
            if version == 1 or not request.mountpoint:
                return request.source_table(self._table())
            return protocol.refusal(version, HTTPStatus.NOT_FOUND, "There is no such mountpoint")
        if config.users and not self._knows(request):
            self._metrics.count("caster_login")
            return protocol.refusal(version, HTTPStatus.UNAUTHORIZED, "Wrong user or password")
        if point is not None and point.withheld:
            if version == 1:
                return request.source_table(self._table())
            reason = f"{point.station} is withheld, because {point.withheld}"
            return protocol.refusal(version, HTTPStatus.SERVICE_UNAVAILABLE, reason)
        if len(self._clients) >= config.max_clients:
            self._metrics.count("caster_full")
            return protocol.refusal(version, HTTPStatus.SERVICE_UNAVAILABLE, "The caster is full")
        in_use = sum(each.request.user == request.user for each in self._clients)
        if config.users and in_use >= (config.max_clients_per_user or math.inf):
            return protocol.refusal(version, HTTPStatus.FORBIDDEN, "The account is in use")
        return None

    def _knows(self, request: Request) -> bool:
        secret = self._config.users.get(request.user)
        wanted = secret.get_secret_value() if secret else ""
        return hmac.compare_digest(wanted.encode(), request.password.encode()) and bool(secret)

    def _table(self) -> list[str]:
        login, points = bool(self._config.users), self._mountpoints.values()
        nearest = self._config.nearest, "Nearest sound station", "", "", "", None, login, True
        lines = [point.table_line(login) for point in points if not point.withheld]
        return [*lines, table_line(*nearest)]

    async def _stream(self, client: Client, reader: asyncio.StreamReader) -> None:
        """Until the client hangs up. Of what it sends, only each second's newest GGA counts."""
        roams = client.request.mountpoint == self._config.nearest
        self._clients.add(client)
        self._connect(client, None if roams else client.request.mountpoint)
        heard, chosen_s = client.request.gga + b"\n", -math.inf
        try:
            while True:
                *lines, heard = heard[-MAX_REQUEST_BYTES:].split(b"\n")
                positions_m = map(protocol.gga_position_m, reversed(lines if roams else []))
                if (found_m := next((p for p in positions_m if p is not None), None)) is not None:
                    client.position_m, chosen_s = found_m, time.monotonic()
                    self._choose_for(client)
                await asyncio.sleep(max(chosen_s + _GGA_INTERVAL_S - time.monotonic(), 0.05))
                if not (data := await reader.read(MAX_REQUEST_BYTES)):
                    return
                heard += data
        finally:
            self._connect(client, None)
            self._clients.discard(client)
            if client.too_slow:
                self._metrics.count("caster_slow_client")
