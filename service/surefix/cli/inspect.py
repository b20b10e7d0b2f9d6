"""`surefix inspect`."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from surefix.cli.inputs import Date, warn


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    date: Date = None,
) -> None:
    """Show what a file holds: its format, epochs, signals, ephemerides, and what was skipped."""
    from surefix.recordings.summary import summarise

    summary = summarise(file, date)
    for warning in summary["warnings"]:
        warn(f"{file}: {warning}")
    if as_json:
        typer.echo(json.dumps(summary, allow_nan=False))
        return
    rows = list(_rows(summary))
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        shown = "".join(letter if letter.isprintable() else "?" for letter in value)
        typer.echo(f"{label:<{width}}  {shown}")


def _rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    name = " ".join(filter(None, (summary["format"], summary["version"])))
    yield "format", name + _aside(", ".join(summary["compression"]))
    interval_s = summary["interval_s"]
    yield "epochs", str(summary["epochs"]) + _aside(f"every {interval_s:g} s" if interval_s else "")
    for key in ("first", "last"):
        yield key, summary[key] or ("unknown without --date" if summary["needs_date"] else "-")
    yield "satellites", _counted(Counter(name[0] for name in summary["satellites"]))
    signals = [f"{system}: {' '.join(names)}" for system, names in summary["signals"].items()]
    for index, line in enumerate(signals or ["-"]):
        yield "" if index else "signals", line
    yield "ephemerides", _counted(summary["ephemerides_by_system"])
    if "rtcm3_messages" in summary:
        yield "RTCM 3 messages", _counted(summary["rtcm3_messages"])
    if summary.get("has_messages"):
        yield "HAS messages", str(summary["has_messages"])
    for key, value in (summary["other"] | summary["station"]).items():
        shown = " ".join(f"{part:.4f}" for part in value) if isinstance(value, tuple) else value
        yield key.replace("_", " "), str(shown)
    yield "skipped", _counted(summary["skipped_by_reason"])


def _counted(counts: Mapping[str, int]) -> str:
    parts = ", ".join(f"{name}: {count}" for name, count in counts.items())
    return str(sum(counts.values())) + _aside(parts)


def _aside(remark: str) -> str:
    return f" ({remark})" if remark else ""
