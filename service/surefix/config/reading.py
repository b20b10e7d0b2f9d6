"""From a file to a `Config`, or to an error that says what to mend."""

import re
import tomllib
from pathlib import Path

from pydantic import ValidationError

from surefix.config.advice import explain
from surefix.config.schema import Config
from surefix.config.text import decode_text
from surefix.errors import InputError

MAX_CONFIG_BYTES = 16 * 2**20
_MAX_LISTED = 20


def load(path: Path | str) -> Config:
    path = Path(path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError(f"{path} is over {MAX_CONFIG_BYTES >> 20} MiB: is it a configuration?")
    try:
        return parse(decode_text(data), path.absolute().parent)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8: save the file as UTF-8") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse(text: str, folder: Path) -> Config:
    """A configuration given as TOML text, whose paths are relative to `folder`."""
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError("not valid TOML: a value is too long or too deeply nested") from None
    try:
        return Config.model_validate(document, context=folder.absolute())
    except ValidationError as error:
        problems = explain(error.errors(), document)
    if len(problems) == 1:
        raise InputError(problems[0])
    raise InputError("\n  ".join([f"{len(problems)} problems", *problems[:_MAX_LISTED]]))


def _syntax_hint(text: str, message: str) -> str:
    """A guess from the offending line, which is not shown since it may hold a password."""
    number = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return '; use straight quotes (")'
    if "\u00a0" in line:
        return "; the line holds a no-break space"
    if "\\" in line:
        return "; write text with backslashes in 'single quotes'"
    if line.strip() == "[stations]":
        return "; begin each station with [[stations]], in double brackets"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write decimals with a point"
    if re.search(r"=\s*[A-Za-z/$]", line) and '"' not in line:
        return '; put text in "quotes", and write true and false in lower case'
    return ""
