"""The tables of a configuration, and the rules that span them."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from surefix.config.doubts import station_warnings
from surefix.config.operator import ArchiveConfig, CasterConfig
from surefix.config.station import StationConfig
from surefix.config.values import (
    BrokerUrl,
    Count,
    Expanded,
    File,
    Flag,
    Identifier,
    Listen,
    Many,
    Place,
    Positive,
    Secret,
    Table,
    Text,
    Token,
    WebUrl,
    Whole,
)
from surefix.errors import InputError
from surefix.formats.geojson import read_outline
from surefix.ingest.address import Address, Endpoint

_SHORT_TOKEN = 16


class ServiceConfig(Table):
    instance: Identifier | None = None
    workers: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    log_level: Annotated[Literal["debug", "info", "warning", "error"], Expanded] = "info"
    trust_clock: Flag = False


class HttpConfig(Table):
    listen: Listen = Endpoint("127.0.0.1", 8080)
    token: Token | None = None
    """The operator's: it reads, and acknowledges alarms."""
    read_token: Token | None = None
    anonymous_read: Flag = False
    """A request without a token may read, and no more."""
    allow_unauthenticated: Flag = False
    cert_file: File | None = None
    key_file: File | None = None
    allowed_origins: Many[Text] = ()
    allowed_hosts: Many[Text] = ()
    outline: File | None = None
    max_clients: Count = 100
    max_request_bytes: Count = 16_384
    max_query_days: Positive = 31.0
    max_page_size: Count = 10_000

    @field_validator("allowed_origins")
    @classmethod
    def _are_origins(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        origins = tuple(origin.lower().rstrip("/") for origin in origins)
        if not all(re.fullmatch(r"https?://[\w.:\[\]-]+", origin) for origin in origins):
            raise ValueError('name each origin in full, such as "https://bridge.example:8443"')
        return origins

    @field_validator("outline")
    @classmethod
    def _is_geojson(cls, path: Path) -> Path:
        try:
            read_outline(path)
        except InputError as error:
            raise ValueError(str(error)) from None
        return path

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        guarded = self.token or self.read_token or self.anonymous_read or self.allow_unauthenticated
        if not self.listen.is_loopback and not guarded:
            raise ValueError(
                f"listen = {self.listen} lets other machines in, and there is no token: set "
                'token = "${SUREFIX_TOKEN}", or say anonymous_read = true or '
                "allow_unauthenticated = true"
            )
        if self.token is not None and self.token == self.read_token:
            raise ValueError("read_token equals token, so every reader could acknowledge alarms")
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("TLS needs both cert_file and key_file")
        return self


class MqttConfig(Table):
    url: BrokerUrl | None = None
    """None starts the embedded broker."""
    username: Text | None = None
    password: Secret | None = None
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None
    embedded_port: Annotated[Whole, Field(ge=0, le=65_535)] | None = None
    topic_prefix: Text = "surefix"

    @field_validator("topic_prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str) -> str:
        if len(prefix) > 200 or not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", prefix):
            raise ValueError(
                'expected names joined by "/", such as "port/gnss", of up to 200 characters in all'
            )
        return prefix

    def credentials(self) -> tuple[str | None, str | None]:
        """User and password, from their own keys or else from the URL."""
        user, password = (self.url.user, self.url.password) if self.url else (None, None)
        return (
            self.username or user,
            self.password.get_secret_value() if self.password else password,
        )

    @model_validator(mode="after")
    def _names_one_broker(self) -> Self:
        stray = sorted(self.model_fields_set - {"embedded_port", "topic_prefix"})
        if self.url is None and stray:
            raise ValueError(f'{stray[0]} needs a url, such as "mqtt://127.0.0.1:1883"')
        if self.url is not None and self.embedded_port is not None:
            raise ValueError("give url or embedded_port, not both")
        if self.url is not None and not self.url.tls and (self.ca_file or self.cert_file):
            raise ValueError("certificates are used only with a url that begins with mqtts://")
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("a client certificate needs both cert_file and key_file")
        user, password = self.credentials()
        if password and not user:
            raise ValueError("password needs a username")
        return self


class StoreConfig(Table):
    path: Place = Field("surefix.db", validate_default=True)
    retention_days: Positive = 7.0

    @field_validator("path")
    @classmethod
    def _is_not_a_folder(cls, path: Path) -> Path:
        if path.is_dir():
            raise ValueError(f"it is a folder: name a file, such as {path / 'surefix.db'}")
        return path


class WebhookConfig(Table):
    url: WebUrl
    """Kept secret as a whole, since many services put their key in its path."""
    token: Token | None = None
    ca_file: File | None = None
    retries: Annotated[Whole, Field(ge=0)] = 8
    timeout_s: Positive = 10.0
    heartbeat_s: Annotated[Positive, Field(ge=0.1)] | None = None
    heartbeat_url: WebUrl | None = None

    @model_validator(mode="after")
    def _has_a_pulse(self) -> Self:
        if self.heartbeat_url is not None and self.heartbeat_s is None:
            raise ValueError("heartbeat_url needs heartbeat_s, such as 60")
        return self

    @field_validator("url", "heartbeat_url")
    @classmethod
    def _is_http(cls, url: SecretStr) -> SecretStr:
        try:
            parts = urlsplit(url.get_secret_value())
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise ValueError('expected a URL such as "https://alarms.example/hook"')
        return url


class BlackboxConfig(Table):
    path: Place = Field("blackbox", validate_default=True)
    max_mb: Positive = 1000.0
    file_mb: Positive = 16.0


class Config(Table):
    service: ServiceConfig = ServiceConfig()
    http: HttpConfig = HttpConfig()
    mqtt: MqttConfig = MqttConfig()
    store: StoreConfig = Field({}, validate_default=True)
    webhook: WebhookConfig | None = None
    blackbox: BlackboxConfig | None = None
    caster: CasterConfig | None = None
    archive: ArchiveConfig | None = None
    stations: tuple[StationConfig, ...]

    @field_validator("stations")
    @classmethod
    def _are_distinct(cls, stations: tuple[StationConfig, ...]) -> tuple[StationConfig, ...]:
        if not stations:
            raise ValueError("add a [[stations]] table with an id and a rover")
        name, count = Counter(station.id for station in stations).most_common(1)[0]
        if count > 1:
            raise ValueError(f'duplicate id: {count} stations are called "{name}"')
        if both := {each.id for each in stations} & {each.network for each in stations}:
            raise ValueError(
                f'a network has alarms of its own, so no station can be "{both.pop()}"'
            )
        return stations

    @model_validator(mode="after")
    def _ports_have_one_owner(self) -> Self:
        owners: dict[str, tuple[str, Address | None]] = {}
        if self.http.listen.port:
            owners[f"tcp-server://{self.http.listen}"] = ("http.listen", None)
        if self.caster is not None and self.caster.listen.port:
            if self.caster.listen == self.http.listen:
                raise ValueError(f"http.listen and caster.listen are both {self.http.listen}")
            owners[f"tcp-server://{self.caster.listen}"] = ("caster.listen", None)
        for station in self.stations:
            for key, address in station.sources() + station.outputs():
                if address.scheme != "serial" and not (
                    address.scheme == "tcp-server" and address.port
                ):
                    continue
                claim = (f'{key} of "{station.id}"', None if key in ("nmea", "rtcm2") else address)
                first = owners.setdefault(str(address), claim)
                if first is not claim and (claim[1] is None or claim[1] != first[1]):
                    raise ValueError(f"{first[0]} and {claim[0]} both need {address} to themselves")
        return self

    @model_validator(mode="after")
    def _mountpoints_are_distinct(self) -> Self:
        if self.caster and any(each.id == self.caster.nearest for each in self.stations):
            raise ValueError(f'caster.nearest: a station is already called "{self.caster.nearest}"')
        return self

    def warnings(self) -> list[str]:
        """What is allowed, but probably not meant."""
        found = [
            f'station "{station.id}": {warning}'
            for station in self.stations
            for warning in station_warnings(station)
        ]
        for name, size in Counter(each.network for each in self.stations if each.network).items():
            if size < 3:
                found.append(f'network "{name}": it takes three stations to tell which has moved')
        caster = self.caster
        if caster and caster.users and not (caster.listen.is_loopback or caster.cert_file):
            found.append("caster: without cert_file and key_file, passwords travel unencrypted")
        if not self.http.listen.is_loopback:
            tokens = [each for each in (self.http.token, self.http.read_token) if each]
            if not tokens and not self.http.anonymous_read:
                found.append("http: anyone who can reach the port can acknowledge alarms")
            elif tokens and self.http.cert_file is None:
                found.append("http: without cert_file and key_file, tokens travel unencrypted")
            if any(len(token) < _SHORT_TOKEN for token in tokens):
                found.append(f"http: a token of under {_SHORT_TOKEN} characters is easy to guess")
        return found
