import base64
import re

import pytest

from surefix.errors import InputError
from surefix.survey.common.report import Plot, Table, as_text, cell, write_report

BLOCKS = [
    "Station <b>one</b>",
    Table(
        "Sigmas & MDBs", ["Satellite", "MDB m"], [["G05", cell(1.894, 2)], ["<i>", cell(None, 2)]]
    ),
    Plot('A "line"', lambda axes: axes.plot([0, 1], [1, 2], label="up")),
]


def test_the_page_holds_its_plots_and_keeps_text_as_text(tmp_path):
    write_report(tmp_path / "page.html", "<script>x</script>", BLOCKS)
    page = (tmp_path / "page.html").read_text()
    assert not re.search(r"<script|<b>|<i>|href=", page)
    assert "<td>G05</td><td>1.89</td>" in page
    [source] = re.findall(r'src="([^"]*)"', page)
    assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_the_terminal_gets_aligned_tables_and_no_plots():
    assert as_text(BLOCKS).splitlines() == [
        "Station <b>one</b>",
        "",
        "Sigmas & MDBs",
        "  Satellite  MDB m",
        "  G05         1.89",
        "  <i>            -",
    ]


def test_an_unwritable_page_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="cannot write the report"):
        write_report(tmp_path / "absent" / "page.html", "title", [])
