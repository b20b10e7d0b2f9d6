"""`${NAME}` and `${file:PATH}` in any text value."""

import os
import re
from pathlib import Path
from urllib.parse import quote

from surefix.config.text import decode_text
from surefix.errors import InputError
from surefix.ingest.address import locate

MAX_SECRET_BYTES = 65_536

_REFERENCE = re.compile(r"\$\$\{|\$\{(?P<body>[^}]*)\}")
_VARIABLE = re.compile(r"(?P<name>[A-Za-z_][A-Za-z0-9_]*)(?::-(?P<fallback>.*))?")


def expand(text: str, folder: Path) -> str:
    """`text` with its references filled in. `$${` stands for a plain `${`."""
    return _REFERENCE.sub(lambda match: _look_up(match, folder), text)


def expand_url(text: str, folder: Path) -> str:
    """As `expand`, but what lands in the credentials is escaped, so it may hold any character."""
    outline = _REFERENCE.sub(lambda match: "$" * len(match[0]), text)
    credentials = range(outline.find("://"), outline.rfind("@")) if "://" in outline else range(0)

    def fill(match: re.Match[str]) -> str:
        value = _look_up(match, folder)
        if match.start() not in credentials:
            return value
        return quote(value, safe=":", errors="surrogateescape")

    return _REFERENCE.sub(fill, text)


def _look_up(reference: re.Match[str], folder: Path) -> str:
    body = reference["body"]
    if body is None:
        return "${"
    if body.startswith("file:"):
        return _read_secret(locate(body.removeprefix("file:"), folder))
    variable = _VARIABLE.fullmatch(body)
    if variable is None:
        raise InputError("expected ${NAME}, ${NAME:-fallback} or ${file:PATH}; $${ is a plain ${")
    name, fallback = variable["name"], variable["fallback"]
    if fallback is not None:
        return os.environ.get(name) or fallback
    if name not in os.environ:
        raise InputError(f"the environment variable {name} is not set: export {name}=...")
    return os.environ[name]


def _read_secret(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SECRET_BYTES + 1)
        if len(data) > MAX_SECRET_BYTES:
            raise InputError(f"{path} is too large for a secret (over {MAX_SECRET_BYTES} bytes)")
        return decode_text(data).rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text") from None
