"""What a survey command shows: text and tables for the terminal, and one HTML page with plots."""

import base64
import io
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from surefix import __version__
from surefix.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2733; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; border-bottom: 2px solid #0b5c8a; padding-bottom: .3rem }
h2 { font-size: 1.1rem; margin: 1.8rem 0 .4rem }
section { overflow-x: auto; break-inside: avoid }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #d8dee4 }
th:first-child, td:first-child { text-align: left }
th { background: #eef3f7 }
td { white-space: nowrap }
img { max-width: 100% }
.note, footer { color: #55626e; font-size: .9rem }
footer { margin-top: 2rem }
"""


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


@dataclass(frozen=True, slots=True)
class Plot:
    """A figure that is drawn only if a page is written. Labelled lines get a legend."""

    title: str
    draw: "Callable[[Axes], object]"
    note: str = ""
    polar: bool = False


Block: TypeAlias = str | Table | Plot


def cell(value: float | None, digits: int) -> str:
    """A number for a table, or a dash if it is unknown or infinite."""
    return "-" if value is None or not math.isfinite(value) else f"{value:z.{digits}f}"


def as_text(blocks: Iterable[Block]) -> str:
    """The paragraphs and tables, for a terminal."""
    return "\n\n".join(
        block if isinstance(block, str) else _table_text(block)
        for block in blocks
        if not isinstance(block, Plot)
    )


def as_html(title: str, blocks: Iterable[Block]) -> str:
    """A page that needs no other file, no script and no network."""
    body = "\n".join(_block_html(block) for block in blocks)
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n{body}\n<footer>Surefix {__version__}</footer>\n"
        "</body>\n</html>\n"
    )


def write_report(path: Path, title: str, blocks: Iterable[Block]) -> None:
    page = as_html(title, blocks)
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write the report {path}: {error.strerror}") from error


def _table_text(table: Table) -> str:
    rows = [table.columns, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
    return "\n".join(filter(None, [table.title, *(f"  {line}" for line in lines), table.note]))


def _block_html(block: Block) -> str:
    if isinstance(block, str):
        return "<p>" + escape(block).replace("\n", "<br>") + "</p>"
    content = _table_html(block) if isinstance(block, Table) else _plot_html(block)
    note = f'<p class="note">{escape(block.note)}</p>' if block.note else ""
    return f"<section><h2>{escape(block.title)}</h2>{content}{note}</section>"


def _table_html(table: Table) -> str:
    def row(tag: str, texts: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>\n"

    return f"<table>{row('th', table.columns)}{''.join(row('td', r) for r in table.rows)}</table>"


def _plot_html(plot: Plot) -> str:
    # matplotlib takes a second to import, and only a page needs it.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.0, 5.0) if plot.polar else (9.0, 3.8), layout="constrained")
    axes = figure.add_subplot(polar=plot.polar)
    axes.grid(alpha=0.3)
    plot.draw(axes)
    if axes.get_legend_handles_labels()[0] and axes.get_legend() is None:
        figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escape(plot.title)}" src="{source}">'
