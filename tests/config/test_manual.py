"""The manual against the code: keys, defaults and quoted messages."""

import re
import tomllib
from dataclasses import fields
from typing import get_args

import pytest
from pydantic import BaseModel

from surefix.config import Config
from surefix.ingest.address import SOURCE_SCHEMES, Address
from tests.support.needs import ROOT

REFERENCE = (ROOT / "docs/reference/configuration.md").read_text()
FIRST_RECEIVER = (ROOT / "docs/guides/first-receiver.md").read_text()
TABLES = {
    name: kind
    for name, field in Config.model_fields.items()
    for kind in (field.annotation, *get_args(field.annotation))
    if isinstance(kind, type) and issubclass(kind, BaseModel)
}


def rows(heading):
    """The cells that follow each name in the first column of a section's tables."""
    section = re.search(rf"^## \W*{heading}\W*?$(.*?)(?=^## |\Z)", REFERENCE, re.M | re.S)[1]
    lines = [line.split("|")[1:] for line in section.splitlines() if line.startswith("| `")]
    return {name: cells[1:] for cells in lines for name in re.findall("`(.*?)`", cells[0])}


@pytest.mark.parametrize("table", Config.model_fields)
def test_every_key_is_listed_with_its_true_default(table):
    listed, keys = rows(table), TABLES[table].model_fields
    assert set(listed) == set(keys)
    for key, (default, *_) in listed.items():
        if stated := re.fullmatch(" `([^`]*)` ", default):
            value, actual = tomllib.loads(f"value = {stated[1]}")["value"], keys[key].default
            assert value == (str(actual) if isinstance(value, str) else actual), key


def test_every_scheme_and_option_is_listed():
    listed = set(rows("Sources"))
    urls = {name for name in listed if "://" in name}
    parts = {"scheme", "host", "port", "path", "user", "password"}
    assert {url.partition("://")[0] for url in urls} == set(SOURCE_SCHEMES)
    assert listed - urls == {field.name for field in fields(Address)} - parts


def test_the_quoted_messages_exist():
    code = "".join(path.read_text() for path in (ROOT / "service/surefix").rglob("*.py"))
    quoted = re.findall(r"^\| `(.*?)`", FIRST_RECEIVER, re.M)
    assert quoted
    assert [message for message in quoted if message not in code] == []
