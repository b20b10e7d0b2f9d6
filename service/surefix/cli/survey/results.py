"""The output options that the survey commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from surefix.survey.common.report import Block

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page with plots.")]


def deliver(
    title: str, blocks: "Sequence[Block]", result: object, as_json: bool, report: Path | None
) -> None:
    """In JSON, what is infinite or not a number becomes null."""
    from surefix.messages import to_json
    from surefix.survey.common.report import as_text, write_report

    if report:
        write_report(report, title, blocks)
    typer.echo(to_json(result) if as_json else as_text(blocks))
