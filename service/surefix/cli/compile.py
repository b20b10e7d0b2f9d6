"""`surefix compile`."""

import typer

from surefix.interpreter import collector_paused


def compile_routines() -> None:
    """Compile the service's numerical routines now, so that its first run need not."""
    from numba.core import event

    from surefix.runtime.worker.rehearsal import rehearse

    with collector_paused(), event.install_recorder("numba:compile") as compilations:
        failures = rehearse()
    for failure in failures:
        typer.echo(failure.traceback, err=True)
    if failures:
        raise typer.Exit(1)
    typer.echo(
        f"All routines {'are compiled' if compilations.buffer else 'were compiled already'}."
    )
