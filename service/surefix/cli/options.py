"""Options that several commands take to choose their epochs and satellites, and their reading."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surefix.errors import InputError
from surefix.gnss.time import GpsTime

if TYPE_CHECKING:
    from surefix.engine.offline.recording import Span


def option(about: str, metavar: str | None = None) -> "typer.models.OptionInfo":
    info: typer.models.OptionInfo = typer.Option(help=about, metavar=metavar)
    return info


Start = Annotated[str | None, option("The first epoch, in UTC (ISO 8601).", "TIME")]
End = Annotated[str | None, option("The last epoch.", "TIME")]
Exclude = Annotated[list[str] | None, option("Such as G05. May be repeated.", "SAT")]
Systems = Annotated[str, option("Of G, R, E, C and J.", "LETTERS")]
ElevationMask = Annotated[float, option("Lower satellites are left out.", "DEGREES")]
NoiseProfile = Annotated[Path | None, option("From `surefix calibrate`.", "FILE")]


def span(start: str | None, end: str | None) -> "Span":
    from surefix.engine.offline.recording import Span

    first, last = _instant("--start", start), _instant("--end", end)
    if first and last and last < first:
        raise InputError("--end is before --start")
    return Span(first, last)


def letters(systems: str) -> str:
    return systems.upper().replace(",", "")


def names(lists: list[str] | None) -> tuple[str, ...]:
    """Of an option that may be repeated, and may hold commas."""
    return tuple(name.strip().upper() for each in lists or () for name in each.split(","))


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse, before the work begins, a file that cannot be written or must not be."""
    taken = [path for path in inputs if path and path.exists()]
    for name, path in outputs.items():
        if path is None:
            continue
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{name} {path} must name a file in a folder that exists")
        if any(_same(path, other) for other in taken):
            raise InputError(f"{name} {path} would overwrite another of the command's files")
        taken.append(path)


def _same(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return path.resolve() == other.resolve()


def _instant(name: str, text: str | None) -> GpsTime | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{name} {text!r} is not a time such as 2024-06-24T08:20:00Z") from None
    return GpsTime.from_utc(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
