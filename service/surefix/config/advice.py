"""Validation errors in a user's words: the key, what is wrong, and the likely fix.

A value is repeated only where it is one of a list of words, so that no secret is.
"""

import difflib
import re
from collections.abc import Iterable
from typing import Any, get_args

from pydantic_core import ErrorDetails

from surefix.config.schema import Config
from surefix.config.values import Table

_EXPECTED = {
    "bool_parsing": "expected true or false",
    "bool_type": "expected true or false",
    "date_from_datetime_parsing": 'expected a day such as "2018-07-14"',
    "date_from_datetime_inexact": 'expected a day such as "2018-07-14"',
    "date_type": 'expected a day such as "2018-07-14"',
    "float_parsing": "expected a number such as 2.5, without a unit",
    "float_type": "expected a number",
    "int_parsing": "expected a whole number",
    "int_type": "expected a whole number",
    "string_type": "expected text in quotes",
    "tuple_type": "expected a list in [brackets]",
}
_TABLES: dict[str, type[Table]] = {
    name: kind
    for name, field in Config.model_fields.items()
    for kind in (field.annotation, *get_args(field.annotation))
    if isinstance(kind, type) and issubclass(kind, Table)
}
_OTHER_NAMES = {"port": "listen", "host": "listen", "bind": "listen", "broker": "url"}


def explain(errors: list[ErrorDetails], document: dict[str, Any]) -> list[str]:
    """A line for each error. A missing key that was merely misspelt is reported once."""
    misspelt = {
        (*error["loc"][:-1], _likely_key(error["loc"]))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    return [
        _where(error["loc"], document) + _what(error)
        for error in errors
        if not (error["type"] == "missing" and error["loc"] in misspelt)
    ]


def _where(location: tuple[int | str, ...], document: dict[str, Any]) -> str:
    if not location:
        return ""
    steps = (f"[{step}]" if isinstance(step, int) else f".{_shown(step)}" for step in location)
    key = "".join(steps).removeprefix(".")
    match location:
        case ("stations", int(index), *_) if isinstance(document["stations"][index], dict):
            if isinstance(name := document["stations"][index].get("id"), str):
                return f'{key} (station "{_shown(name)}"): '
    return f"{key}: "


def _shown(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text[:64])


def _what(error: ErrorDetails) -> str:
    location = error["loc"]
    match error["type"], location:
        case "extra_forbidden", _:
            return _unknown_key(location)
        case "missing", ("stations",):
            return "missing: add a [[stations]] table with an id and a rover"
        case "missing", (*_, int()):
            return "the list is too short"
        case "missing", _:
            return f'missing: add {location[-1]} = "..."'
        case "tuple_type" | "model_type", ("stations", *_) if len(location) <= 2:
            return "begin each station with [[stations]], in double brackets"
        case "model_type", _:
            return f"expected a table: write [{location[-1]}] on a line of its own, then its keys"
        case "value_error", _:
            return str(error["ctx"]["error"])
        case "literal_error", _:
            choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
            given = str(error["input"])
            close = _closest(given, choices)
            hint = f'; did you mean "{close}" for "{_shown(given)}"?' if close else ""
            return f"expected one of {', '.join(choices)}{hint}"
    return _EXPECTED.get(error["type"], re.sub(r"^\w+ should", "it must", error["msg"]))


def _keys_beside(location: tuple[int | str, ...]) -> list[str]:
    return list((_TABLES[str(location[0])] if len(location) > 1 else Config).model_fields)


def _likely_key(location: tuple[int | str, ...]) -> str | None:
    key, keys = str(location[-1]), _keys_beside(location)
    return _OTHER_NAMES[key] if _OTHER_NAMES.get(key) in keys else _closest(key, keys)


def _unknown_key(location: tuple[int | str, ...]) -> str:
    likely = _likely_key(location)
    homes = [name for name, table in _TABLES.items() if location[-1] in table.model_fields]
    if homes and not (likely and str(location[-1]) in likely):
        headings = ("[[stations]]" if name == "stations" else f"[{name}]" for name in homes)
        return f"unknown key here; it belongs under {' or '.join(headings)}"
    if likely:
        return f"unknown key; did you mean {likely}?"
    return f"unknown key; the keys here are {', '.join(_keys_beside(location))}"


def _closest(word: str, choices: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word.lower(), list(choices), n=1)), None)
