"""The kinds of value that tables hold, each with its check."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    SecretStr,
    ValidationInfo,
)

from surefix.config.secrets import expand, expand_url
from surefix.errors import InputError
from surefix.ingest.address import (
    BROKER_SCHEMES,
    Address,
    Endpoint,
    locate,
    parse_address,
    parse_endpoint,
    parse_output,
    parse_source,
)
from surefix.ingest.startup import command_bytes

T = TypeVar("T")

_EARTH_RADII_M = (6.34e6, 6.40e6)


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


def _folder(info: ValidationInfo) -> Path:
    """Where the configuration file lies."""
    return info.context if isinstance(info.context, Path) else Path.cwd()


def _from_text(
    read: Callable[[str, Path], T], fill: Callable[[str, Path], str] = expand
) -> Callable[[Any, ValidationInfo], T]:
    def validate(value: Any, info: ValidationInfo) -> T:
        if not isinstance(value, str):
            raise ValueError("expected text in quotes")
        try:
            return read(fill(value, _folder(info)), _folder(info))
        except InputError as error:
            raise ValueError(str(error)) from None

    return validate


_text = _from_text(lambda text, _: text)


def _expanded(value: Any, info: ValidationInfo) -> Any:
    return _text(value, info) if isinstance(value, str) else value


def _number(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return _expanded(value, info)


def _identifier(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", text):
        safe = re.sub(r"[^A-Za-z0-9._-]+", "-", text).strip("._-")[:64] or "pilot-1"
        raise ValueError(
            "it becomes part of MQTT topics and routes, so use 1 to 64 letters, digits, dots, "
            f'hyphens and underscores, beginning with a letter or digit, such as "{safe}"'
        )
    return text


def _token(secret: SecretStr) -> SecretStr:
    if not secret.get_secret_value():
        raise ValueError("it is empty: give it a value or leave the key out")
    if not re.fullmatch(r"[!-~]+", secret.get_secret_value()):
        raise ValueError("it travels in an HTTP header, so use printable ASCII without spaces")
    return secret


def _existing(text: str, folder: Path) -> Path:
    path = locate(text, folder)
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror} (paths are relative to the configuration file)"
        ) from None
    return path


def _source(url: str, folder: Path) -> Address:
    address = parse_source(url, folder)
    if address.scheme == "file":
        _existing(address.path, folder)
    if address.ca_file is not None:
        _existing(address.ca_file, folder)
    return address


def _ecef(value: Any) -> tuple[float, float, float]:
    is_triple = isinstance(value, list | tuple) and len(value) == 3
    if not is_triple or not all(type(each) in (int, float) for each in value):
        raise ValueError("expected [x, y, z], three numbers in metres")
    x, y, z = (float(str(each)) for each in value)  # an absurdly long integer becomes infinity
    if not _EARTH_RADII_M[0] <= math.hypot(x, y, z) <= _EARTH_RADII_M[1]:
        raise ValueError(
            "that point is not near the Earth's surface: give Earth-centred x, y and z in metres, "
            "not latitude, longitude and height"
        )
    return x, y, z


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Expanded = BeforeValidator(_expanded)
Text: TypeAlias = Annotated[str, Expanded]
Flag: TypeAlias = Annotated[bool, Expanded]
Number: TypeAlias = Annotated[float, BeforeValidator(_number)]
NumberOrInfinity: TypeAlias = Annotated[float, Field(allow_inf_nan=True), BeforeValidator(_number)]
Whole: TypeAlias = Annotated[int, BeforeValidator(_number)]
Positive: TypeAlias = Annotated[Number, Field(gt=0)]
Count: TypeAlias = Annotated[Whole, Field(ge=1)]
Identifier: TypeAlias = Annotated[Text, AfterValidator(_identifier)]
Secret: TypeAlias = Annotated[SecretStr, Expanded]
Token: TypeAlias = Annotated[Secret, AfterValidator(_token)]
Ecef: TypeAlias = Annotated[tuple[float, float, float], PlainValidator(_ecef)]
Many: TypeAlias = Annotated[tuple[T, ...], BeforeValidator(_listed)]
"""A list, for which a single text may stand."""

Place: TypeAlias = Annotated[Path, PlainValidator(_from_text(locate))]
File: TypeAlias = Annotated[Path, PlainValidator(_from_text(_existing))]
Listen: TypeAlias = Annotated[
    Endpoint, PlainValidator(_from_text(lambda text, _: parse_endpoint(text)))
]
Command: TypeAlias = Annotated[
    bytes, PlainValidator(_from_text(lambda text, _: command_bytes(text)))
]
SourceUrl: TypeAlias = Annotated[Address, PlainValidator(_from_text(_source, expand_url))]
OutputUrl: TypeAlias = Annotated[Address, PlainValidator(_from_text(parse_output, expand_url))]
BrokerUrl: TypeAlias = Annotated[
    Address,
    PlainValidator(_from_text(lambda url, _: parse_address(url, BROKER_SCHEMES), expand_url)),
]
WebUrl: TypeAlias = Annotated[
    SecretStr, BeforeValidator(_from_text(lambda url, _: url.strip(), expand_url))
]
