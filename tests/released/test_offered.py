"""All that release 6700e3a offered is still offered."""

import copy
import dataclasses
import inspect
import json
from typing import get_args

import pytest
import typer
from typing_extensions import get_type_hints, is_typeddict

import surefix
from surefix.cli.main import app
from tests.support.promises import lost_offers


def record_fields(hint, place):
    if is_typeddict(hint):
        for name, inner in get_type_hints(hint).items():
            yield f"{place}.{name}"
            yield from record_fields(inner, f"{place}.{name}")
    for inner in get_args(hint):
        is_list = getattr(hint, "__origin__", None) is list
        yield from record_fields(inner, f"{place}[]" if is_list else place)


def test_every_name_option_and_field(released):
    names = {f"python {name}" for name in surefix.__all__ if hasattr(surefix, name)}
    names |= {f"Settings.{field.name}" for field in dataclasses.fields(surefix.Settings)}
    names |= {f"solve({name})" for name in inspect.signature(surefix.solve).parameters}
    names |= set(record_fields(surefix.SolutionRecord, "record[]"))
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.get_params(typer.Context(command)):
            names |= {f"{name} {flag}" for flag in (*option.opts, *option.secondary_opts)}
    assert set(json.loads((released / "names.json").read_text())) - names == set()


@pytest.mark.parametrize("document", ["openapi.json", "asyncapi.json"])
def test_the_comparison_allows_an_addition_and_finds_a_loss(released, document):
    old = json.loads((released / document).read_text())
    new = copy.deepcopy(old)
    fields = new["components"]["schemas"]["Alarm"]["properties"]
    fields["colour"] = {"type": "string"}
    fields["priority"]["enum"].append("emergency")
    assert lost_offers(old, new) == []
    del fields["revision"]
    assert lost_offers(old, new)
    routes = "paths" if "paths" in old else "operations"
    assert lost_offers(old, old | {routes: dict(list(old[routes].items())[1:])})
