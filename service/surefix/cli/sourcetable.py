"""`surefix sourcetable`."""

import math
from typing import Annotated, Any

import typer

from surefix.errors import InputError


def sourcetable(
    url: Annotated[str, typer.Argument(metavar="URL", help="ntrip://[user:password@]host[:port]")],
    near: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LAT LON", help="List the nearest first. In degrees."),
    ] = None,
    limit: Annotated[int | None, typer.Option(min=1, help="List no more than this.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    network: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Print a configuration that watches these as a network."),
    ] = None,
    match: Annotated[
        str,
        typer.Option(metavar="PATTERN", help="Only the mountpoints like this, such as '*NLD0'."),
    ] = "*",
) -> None:
    """List an NTRIP caster's mountpoints, nearest first, or write a configuration from them."""
    import asyncio
    import json
    from dataclasses import asdict
    from fnmatch import fnmatchcase
    from pathlib import Path

    from surefix.config.secrets import expand_url
    from surefix.config.starter import is_station, starting_configuration
    from surefix.ingest.address import parse_address
    from surefix.ingest.failures import cause
    from surefix.ingest.ntrip.client import fetch_sourcetable

    address = parse_address(_as_ntrip(expand_url(url, Path())), ("ntrip", "ntrip+tls"))
    if near is not None and not (abs(near[0]) <= 90 and abs(near[1]) <= 360):
        raise InputError("--near takes a latitude, then a longitude, in degrees")
    if near is None and address.lat_deg is not None and address.lon_deg is not None:
        near = address.lat_deg, address.lon_deg
    try:
        mountpoints = asyncio.run(fetch_sourcetable(address))
    except OSError as error:
        raise InputError(f"{address}: {cause(error, address)}") from None
    distances_km = {each: each.distance_km(*near) if near else None for each in mountpoints}
    mountpoints = [each for each in mountpoints if fnmatchcase(each.name.upper(), match.upper())]
    mountpoints.sort(key=lambda each: math.inf if (km := distances_km[each]) is None else km)
    if network is not None:
        stations = list(filter(is_station, mountpoints))[:limit]
        typer.echo(starting_configuration(address, stations, network), nl=False)
        return
    rows = [asdict(each) | {"distance_km": distances_km[each]} for each in mountpoints]
    typer.echo(json.dumps(rows[:limit], indent=2) if as_json else _table(rows[:limit]))
    if near is None and len(rows) > 1:
        typer.echo("Add --near LAT LON to list the nearest first.", err=True)


def _as_ntrip(url: str) -> str:
    """Casters publish their address bare, or as a web address."""
    scheme, separator, rest = url.partition("://")
    if not separator:
        return f"ntrip://{url}"
    return {"http": "ntrip", "https": "ntrip+tls"}.get(scheme, scheme) + separator + rest


def _table(rows: list[dict[str, Any]]) -> str:
    if not rows:
        return "The caster lists no mountpoints."
    lines = [["Mountpoint", "km", "Format", "Systems", "Needs", "Place"]]
    for row in rows:
        distance = "-" if row["distance_km"] is None else f"{row['distance_km']:.1f}"
        needs = "+".join(word for word in ("login", "GGA") if row[f"needs_{word.lower()}"])
        place = f"{row['place']} {row['country']}"
        lines.append([row["name"], distance, row["format"], row["systems"], needs or "-", place])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    layout = "{{:{}}}  {{:>{}}}  {{:{}}}  {{:{}}}  {{:{}}}  {{}}".format(*widths)
    return "\n".join(layout.format(*line).rstrip() for line in lines)
