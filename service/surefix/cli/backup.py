"""`surefix backup`."""

from pathlib import Path
from typing import Annotated

import typer

from surefix.errors import InputError


def backup(
    store: Annotated[
        Path,
        typer.Argument(metavar="STORE", help="The database, or the CONFIG.toml that names it."),
    ],
    copy: Annotated[Path, typer.Argument(metavar="COPY")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace COPY if it exists.")
    ] = False,
) -> None:
    """Copy the store of history, alarms and learned noise, even while the service runs."""
    from surefix.config import load
    from surefix.store.backup import back_up

    source = load(store).store.path if store.suffix == ".toml" else store
    target = copy / source.name if copy.is_dir() else copy
    if target.exists() and not overwrite:
        raise InputError(f"{target}: it exists; choose a new name, or add --overwrite")
    back_up(source, target)
    typer.echo(f"{source} is copied to {target}, {target.stat().st_size / 1e6:.1f} MB")
