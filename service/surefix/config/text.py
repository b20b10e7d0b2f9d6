"""Text as editors and shells save it."""

import json


def decode_text(data: bytes) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark, and with any line ending."""
    # JSON's detector suits any text that begins with an ASCII character or a mark.
    text = data.decode(json.detect_encoding(data))
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
