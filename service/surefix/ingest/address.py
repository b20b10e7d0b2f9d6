"""Where bytes come from or go to: a URL, checked, that never shows its password.

No message here repeats any part of a URL that could be a misplaced password.
"""

import difflib
import ipaddress
import math
import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from surefix.errors import InputError
from surefix.formats.nmea import CHOICES, checked_sentences, checked_talker

SOURCE_SCHEMES = ("serial", "ntrip", "ntrip+tls", "tcp", "tcp-server", "udp", "gpsd", "file")
OUTPUT_SCHEMES = ("tcp-server", "tcp", "udp", "serial")
BROKER_SCHEMES = ("mqtt", "mqtts", "mqtt+tls")

_DEFAULT_PORTS = {"ntrip": 2101, "ntrip+tls": 443, "mqtt": 1883, "mqtts": 8883, "mqtt+tls": 8883}
_GPSD_PORT = 2947
_NMEA_OPTIONS = ("sentences", "talker", "rate_hz")
_NMEA_BAUD = 38_400
_GGA_OPTIONS = ("gga_s", "lat_deg", "lon_deg", "height_m")
_OPTIONS = {
    "serial": ("baud", "bytesize", "parity", "stopbits", "rtscts", "timeout_s"),
    "ntrip": ("version", "timeout_s", "connection", *_GGA_OPTIONS),
    "ntrip+tls": ("version", "timeout_s", "connection", "ca_file", *_GGA_OPTIONS),
    "tcp": ("timeout_s", *_GGA_OPTIONS),
    "tcp-server": ("timeout_s",),
    "udp": ("timeout_s",),
    "gpsd": ("timeout_s",),
    "file": ("speed",),
}
_ENDPOINT = re.compile(r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]*))(?::(?P<port>[0-9]+))?")


@dataclass(frozen=True, slots=True)
class Endpoint:
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True, slots=True, repr=False)
class Address:
    """Equal addresses name the same stream, and can share one connection."""

    scheme: str
    host: str = ""
    port: int = 0
    path: str = ""
    """A device, a file, or a mountpoint without its slash."""
    user: str | None = None
    password: str | None = None
    baud: int = 115_200
    bytesize: int = 8
    parity: str = "N"
    stopbits: int = 1
    rtscts: bool = False
    version: int = 2
    """Of the NTRIP request. Either version's answer is understood."""
    ca_file: str | None = None
    connection: str = ""
    """A label that keeps addresses apart, so that each rover has its own virtual base."""
    timeout_s: float | None = None
    """The silence after which the connection is made anew. None follows the stream's own rate."""
    gga_s: float | None = None
    """The time between GGA sentences; 0 sends none."""
    lat_deg: float | None = None
    lon_deg: float | None = None
    height_m: float = 0.0
    speed: float | None = None
    """Of a replay, as a multiple of real time. Infinity is as fast as it is taken."""
    sentences: tuple[str, ...] | None = None
    """Of an NMEA output, as are the talker and the rate. None leaves it to the station."""
    talker: str | None = None
    rate_hz: float | None = None

    @property
    def tls(self) -> bool:
        return self.scheme in ("ntrip+tls", "mqtts", "mqtt+tls")

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.host, self.port)

    @property
    def label(self) -> str:
        """For those who read alarms, and need not know this host's folders."""
        return f"file://{Path(self.path).name}" if self.scheme == "file" else str(self)

    def __str__(self) -> str:
        if self.scheme in ("serial", "file"):
            return f"{self.scheme}://{self.path}"
        return f"{self.scheme}://{self.endpoint}" + (f"/{self.path}" if self.path else "")

    def __repr__(self) -> str:
        return f"Address({str(self)!r})"


def parse_source(url: str, folder: Path = Path()) -> Address:
    address = parse_address(url, SOURCE_SCHEMES, folder)
    if address.scheme.startswith("ntrip") and not address.path:
        raise InputError(
            "the mountpoint is missing: write ntrip://host:2101/MOUNTPOINT "
            "(`surefix sourcetable` lists them)"
        )
    return address


def parse_output(url: str, folder: Path = Path()) -> Address:
    address = parse_address(url, OUTPUT_SCHEMES, folder, _NMEA_OPTIONS)
    return address if re.search("[?&]baud=", url) else replace(address, baud=_NMEA_BAUD)


def parse_address(
    url: str, schemes: Collection[str], folder: Path = Path(), more_options: tuple[str, ...] = ()
) -> Address:
    """`url` as an address of one of `schemes`. Files are relative to `folder`."""
    scheme, separator, rest = url.strip().partition("://")
    scheme = scheme.lower()
    if not separator or scheme not in schemes:
        raise InputError(_scheme_advice(url.strip(), schemes))
    if re.search(r"[\x00-\x1f\x7f]", rest):
        raise InputError("the URL holds a control character")
    known = _OPTIONS.get(scheme, ()) + more_options
    if scheme in ("serial", "file"):
        path, _, query = rest.partition("?")
        if not path:
            raise InputError(f"the path is missing after {scheme}://")
        return Address(
            scheme,
            path=str(locate(unquote(path), folder)),
            **_options(scheme, known, query, folder),
        )
    # The last @ ends the credentials, so a password may hold @ : / ? and # as they are.
    credentials, _, rest = rest.rpartition("@")
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    endpoint = parse_endpoint(
        authority, _GPSD_PORT if scheme == "gpsd" else _DEFAULT_PORTS.get(scheme)
    )
    if credentials and scheme not in _DEFAULT_PORTS:
        raise InputError(f"{scheme}:// takes no user or password")
    if path and not scheme.startswith(("ntrip", "gpsd")):
        raise InputError(f"{scheme}:// takes nothing after its port but options")
    user, colon, password = credentials.partition(":")
    return Address(
        scheme,
        endpoint.host,
        endpoint.port,
        unquote(path.strip("/")),
        unquote(user) if credentials else None,
        unquote(password) if colon else None,
        **_options(scheme, known, query, folder),
    )


def parse_endpoint(text: str, default_port: int | None = None) -> Endpoint:
    """`host:port`. With no host it is loopback."""
    match = _ENDPOINT.fullmatch(text.strip())
    if match is None or not text.strip():
        raise InputError("expected a host and port, such as 127.0.0.1:8080 or [::1]:8080")
    if match["port"] is None and default_port is None:
        raise InputError("the port is missing: write host:port")
    port = int(match["port"][:9]) if match["port"] else default_port
    if port is None or port > 65_535:
        raise InputError("the port must be at most 65535")
    host = (match["ipv6"] or match["host"] or "127.0.0.1").lower()
    try:
        return Endpoint(host.encode("idna").decode(), port)
    except UnicodeError:
        raise InputError("the host name has an empty or overlong part") from None


def locate(path: str, folder: Path) -> Path:
    """Symbolic links stay, since /dev/serial/by-id/... outlives the device that it points to."""
    if not path or re.search(r"[\x00-\x1f]", path):
        raise InputError("expected a path; write one with backslashes in 'single quotes'")
    return (folder / os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path's raises on ~x)


def _scheme_advice(url: str, schemes: Collection[str]) -> str:
    advice = "expected a URL that begins with " + ", ".join(f"{name}://" for name in schemes)
    if url.startswith("/dev/") and "serial" in schemes:
        return f"{advice}; did you mean serial://{url}?"
    scheme, separator, _ = url.partition("://")
    close = difflib.get_close_matches(scheme.lower(), schemes, n=1) if separator else []
    return f"{advice}; did you mean {close[0]}://?" if close else advice


def _within(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def read(text: str) -> float:
        if not low <= (value := kind(text)) <= high:
            raise ValueError
        return value

    return read


def _speed(text: str) -> float:
    return math.inf if text == "max" else _within(float, 0, math.inf)(text) or math.inf


_READERS: dict[str, tuple[Callable[[str], object], str]] = {
    "baud": (_within(int, 50, 12_000_000), "a rate such as 115200"),
    "bytesize": (_within(int, 5, 8), "5 to 8"),
    "parity": (lambda text: {"n": "N", "e": "E", "o": "O"}[text.lower()], "N, E or O"),
    "stopbits": (_within(int, 1, 2), "1 or 2"),
    "rtscts": (lambda text: {"true": True, "false": False}[text.lower()], "true or false"),
    "version": (_within(int, 1, 2), "1 or 2"),
    "connection": (str, "a label"),
    "ca_file": (str, "a file"),
    "timeout_s": (_within(float, 0.05, 86_400), "0.05 to 86400 seconds"),
    "gga_s": (_within(float, 0, 3600), "0 to 3600 seconds"),
    "lat_deg": (_within(float, -90, 90), "-90 to 90"),
    "lon_deg": (_within(float, -180, 180), "-180 to 180"),
    "height_m": (_within(float, -1000, 20_000), "-1000 to 20000"),
    "speed": (_speed, "a multiple of real time, or max"),
    "sentences": (
        lambda text: checked_sentences(text.split(",")),
        f"names out of {', '.join(CHOICES)}, joined by commas",
    ),
    "talker": (checked_talker, "two capitals, such as GP"),
    "rate_hz": (_within(float, 0.01, 100), "0.01 to 100"),
}


def _options(scheme: str, known: tuple[str, ...], query: str, folder: Path) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in filter(None, query.split("&")):
        name, _, text = pair.partition("=")
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise InputError(
                f"unknown option: {scheme}:// takes {', '.join(known) or 'none'}{hint}"
            )
        read, expected = _READERS[name]
        try:
            options[name] = read(unquote(text))
        except (ValueError, KeyError):
            raise InputError(f"the option {name} must be {expected}") from None
    if ("lat_deg" in options) != ("lon_deg" in options):
        raise InputError("the options lat_deg and lon_deg go together")
    if "ca_file" in options:
        options["ca_file"] = str(locate(options["ca_file"], folder))
    return options
