"""The output options that the survey commands share."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surefix.errors import InputError

if TYPE_CHECKING:
    from surefix.survey.report import Block

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page with plots.")]


def option(about: str, metavar: str | None = None) -> "typer.models.OptionInfo":
    info: typer.models.OptionInfo = typer.Option(help=about, metavar=metavar)
    return info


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


def deliver(
    title: str, blocks: "Sequence[Block]", result: object, as_json: bool, report: Path | None
) -> None:
    """In JSON, what is infinite or not a number becomes null."""
    import orjson

    from surefix.survey.report import as_text, write_report

    if report:
        write_report(report, title, blocks)
    typer.echo(
        orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY) if as_json else as_text(blocks)
    )


def _same(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return path.resolve() == other.resolve()
