"""A first configuration for a network, from a caster's source table."""

import json
import re
from collections.abc import Sequence
from urllib.parse import quote, urlencode

from surefix.errors import InputError
from surefix.ingest.address import Address
from surefix.ingest.ntrip.sourcetable import Mountpoint

_HEAD = """\
# A starting configuration. Each station is held to the coordinates that it broadcasts. Where you
# have surveyed ones, add known_ecef_m, or known_lat_deg, known_lon_deg and known_height_m.
"""
_LOGIN = "${NTRIP_USER}:${NTRIP_PASSWORD}@"


def is_station(mountpoint: Mountpoint) -> bool:
    """A stream that needs a GGA or has no place comes from no one receiver."""
    is_rtcm3 = re.match(r"RTCM\W*3", mountpoint.format.upper()) is not None
    return is_rtcm3 and mountpoint.lat_deg is not None and not mountpoint.needs_gga


def starting_configuration(caster: Address, stations: Sequence[Mountpoint], network: str) -> str:
    """As TOML. Credentials are left to the environment, so that the file holds no secret."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", network):
        raise InputError("a network's name has up to 64 letters, digits, dots and hyphens")
    if not stations:
        raise InputError("the caster lists no RTCM 3 station with a place of its own")
    options = {
        "version": caster.version if caster.version == 1 else None,
        "ca_file": caster.ca_file,
    }
    query = urlencode({key: value for key, value in options.items() if value}, safe="/")
    taken, tables = {network, "status", "peers"}, []
    for station in {each.name: each for each in stations}.values():
        login = _LOGIN if station.needs_login or caster.user else ""
        rover = f"{caster.scheme}://{login}{caster.endpoint}/{quote(station.name, safe='')}"
        keys = {
            "id": _free_id(station.name, taken),
            "name": (station.place or station.name).replace("$", ""),
            "network": network,
            "rover": f"{rover}?{query}" if query else rover,
        }
        lines = (f"{key} = {json.dumps(text, ensure_ascii=False)}\n" for key, text in keys.items())
        tables.append(
            f"\n[[stations]]  # near {station.lat_deg}, {station.lon_deg}\n{''.join(lines)}"
        )
    return _HEAD + "".join(tables)


def _free_id(name: str, taken: set[str]) -> str:
    chosen = stem = re.sub(r"[^A-Za-z0-9._-]+", "-", name).strip("._-")[:56] or "station"
    count = 1
    while chosen in taken:
        count += 1
        chosen = f"{stem}-{count}"
    taken.add(chosen)
    return chosen
