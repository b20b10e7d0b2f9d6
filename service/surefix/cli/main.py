"""The entry point. Each command's module imports its heavy parts only when the command runs."""

import os
import sys

import typer

from surefix import __version__
from surefix.cli.backup import backup
from surefix.cli.check import check
from surefix.cli.compile import compile_routines
from surefix.cli.demo import demo
from surefix.cli.inspect import inspect
from surefix.cli.replay import replay
from surefix.cli.run import run
from surefix.cli.solve import solve
from surefix.cli.sourcetable import sourcetable
from surefix.cli.survey.baseline import baseline
from surefix.cli.survey.calibrate import calibrate
from surefix.cli.survey.plan import plan
from surefix.cli.survey.site import site
from surefix.errors import InputError
from surefix.interpreter import with_roomy_stack

app = typer.Typer(
    help="Real-time GNSS positioning with an error bar that is true.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo)
app.command()(run)
app.command()(replay)
app.command()(check)
app.command("compile")(compile_routines)
app.command()(backup)
app.command()(solve)
app.command()(inspect)
app.command()(plan)
app.command()(calibrate)
app.command()(baseline)
app.command()(site)
app.command()(sourcetable)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"surefix {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    # At these matrix sizes a second BLAS thread only slows the filter. It must be said before
    # numpy is first imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@with_roomy_stack
def main() -> None:
    try:
        app(prog_name="surefix")
    except InputError as error:
        print(f"surefix: {error}", file=sys.stderr)
        sys.exit(2)
