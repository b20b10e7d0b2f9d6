"""`surefix replay`."""

import re
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from surefix.errors import InputError

_KINDS = ("position", "solution", "event", "monitor", "alarm")


def replay(
    recording: Annotated[
        list[Path], typer.Argument(metavar="BLACKBOX...", help="Its folder, or some of its files.")
    ],
    station: Annotated[list[str] | None, typer.Option(help="Only this one. Repeatable.")] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(help=f"{', '.join(_KINDS)}. Repeatable. By default solution and alarm."),
    ] = None,
    output: Annotated[Path | None, typer.Option(help="By default standard output.")] = None,
    extract: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write each source's bytes there instead."),
    ] = None,
) -> None:
    """Turn a black box into the solutions and alarms that were published, as JSON lines.

    Exits with 1 if a solution differs from the one published.
    """
    from surefix.runtime.blackbox.replay import Replay

    kinds = kind or ["solution", "alarm"]
    if unknown := sorted(set(kinds) - set(_KINDS)):
        raise InputError(f"--kind {unknown[0]}: expected one of {', '.join(_KINDS)}")
    box = Replay(recording, lambda message: typer.echo(f"warning: {message}", err=True))
    if extract is not None:
        _extract(box.received(), extract)
        return
    if output is not None and output.suffix == ".blackbox":
        raise InputError(f"--output {output}: that would overwrite a recording")
    with ExitStack() as stack:
        out = sys.stdout.buffer if output is None else stack.enter_context(_create(output, "wb"))
        for message in box.messages():
            if message.kind in kinds and (not station or message.station in station):
                out.write(b'{"kind":"%b",%b\n' % (message.kind.encode(), message.body[1:]))
    if box.differing:
        typer.echo(f"Up to {box.differing} of {box.solutions} solutions differ.", err=True)
        raise typer.Exit(1)
    typer.echo(f"{box.solutions} solutions, each identical to the one published.", err=True)


def _extract(received: Iterable[tuple[int, str, bytes]], folder: Path) -> None:
    with ExitStack() as stack:
        files: dict[tuple[int, str], BinaryIO] = {}
        for worker, source, data in received:
            if (worker, source) not in files:
                name = re.sub("[^A-Za-z0-9]+", "-", source).strip("-")[-200:]
                path = folder / f"{len(files) + 1}-{name}.bin"
                files[worker, source] = stack.enter_context(_create(path, "xb"))
                typer.echo(path)
            files[worker, source].write(data)


def _create(path: Path, mode: str) -> BinaryIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("xb") if mode == "xb" else path.open("wb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
