"""A spoofing hold, to the store and back."""

import orjson
from pydantic import TypeAdapter, ValidationError

from surefix.integrity.continuity.hold import Hold

_HOLD = TypeAdapter(Hold)


def write_hold(hold: Hold | None) -> bytes | None:
    return orjson.dumps(hold) if hold else None


def read_hold(body: bytes | None) -> Hold | None:
    """One that cannot be read still holds, and only an operator ends it."""
    try:
        return None if body is None else _HOLD.validate_json(body)
    except ValidationError:
        return Hold("spoofing was detected before the service was restarted")
