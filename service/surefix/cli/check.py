"""`surefix check`."""

from pathlib import Path
from typing import Annotated

import typer


def check(config: Annotated[Path, typer.Argument(metavar="CONFIG.toml")]) -> None:
    """Validate a configuration and read the files that it names. Nothing is connected."""
    from surefix.config import load
    from surefix.runtime.loop.plans import draft_plans

    loaded = load(config)
    draft_plans(loaded.stations)
    http = loaded.http
    access = "token required" if http.token or http.read_token else "no token"
    rows = [
        ("http", f"{'https' if http.cert_file else 'http'}://{http.listen} ({access})"),
        ("mqtt", str(loaded.mqtt.url or "embedded broker")),
        ("store", f"{loaded.store.path} ({loaded.store.retention_days:g} days)"),
    ]
    for station in loaded.stations:
        settings = station.settings()
        summary = f"{settings.mode}, {settings.motion}, alert limit {settings.alert_limit_m:g} m"
        rows.append((station.id, summary))
        rows += [(f"  {key}", str(url)) for key, url in station.sources() + station.outputs()]
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        typer.echo(f"{label:<{width}}  {value}")
    for warning in loaded.warnings():
        typer.echo(f"warning: {warning}", err=True)
    typer.echo(f"{config} is valid.")
