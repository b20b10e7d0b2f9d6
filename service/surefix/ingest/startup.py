"""Commands that configure a receiver each time its port is opened."""

import difflib

from surefix.errors import InputError

_UBX_RAM_LAYER = 1
_UBX_MAX_KEYS = 64


def command_bytes(command: str) -> bytes:
    """`hex:` gives bytes as they are, `ubx:` sets u-blox keys, and anything else is a text line."""
    kind, _, rest = command.partition(":")
    if kind == "hex":
        try:
            return bytes.fromhex(rest)
        except ValueError:
            raise InputError('expected pairs of hex digits, as in "hex: B5 62 06 04"') from None
    if kind == "ubx":
        return _ubx_settings(rest)
    return command.rstrip("\r\n").encode() + b"\r\n"


def _ubx_settings(text: str) -> bytes:
    """One CFG-VALSET to the receiver's RAM, so that its saved configuration is left alone."""
    from pyubx2 import UBX_CONFIG_DATABASE, UBXMessage

    settings = []
    for pair in text.replace(",", " ").split():
        name, _, value = pair.partition("=")
        key = name.upper().replace("-", "_")
        if key not in UBX_CONFIG_DATABASE:
            close = difflib.get_close_matches(key, UBX_CONFIG_DATABASE, n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise InputError(f"{name!r} is not a u-blox configuration key{hint}")
        settings.append((key, _ubx_value(key, UBX_CONFIG_DATABASE[key][1], value)))
    if not 1 <= len(settings) <= _UBX_MAX_KEYS:
        raise InputError(f'expected 1 to {_UBX_MAX_KEYS} settings, as in "ubx: CFG_RATE_MEAS=200"')
    return bytes(UBXMessage.config_set(_UBX_RAM_LAYER, 0, settings).serialize())


def _ubx_value(key: str, ubx_type: str, text: str) -> float | bytes:
    """`ubx_type` is a letter and a size in bytes: R is real, X bits, I signed, else unsigned."""
    try:
        if ubx_type[0] == "R":
            return float(text)
        number = int(text, 0)
        packed = number.to_bytes(int(ubx_type[1:]), "little", signed=ubx_type[0] == "I")
    except (ValueError, OverflowError):
        raise InputError(f"{key} needs a number that fits it, as in {key}=1") from None
    return packed if ubx_type[0] == "X" else number
