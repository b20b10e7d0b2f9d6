"""NMEA 0183: positions, their quality and alerts for the bridge."""

import re
from collections.abc import Iterable

from surefix.formats.nmea.position import SENTENCES, encode_record

__all__ = ["CHOICES", "SENTENCES", "checked_sentences", "checked_talker", "encode_record"]

CHOICES = (*SENTENCES, "ALF", "ALR")
"""What an output may be asked for. ALF brings ALC with it."""


def checked_sentences(names: Iterable[str]) -> tuple[str, ...]:
    chosen = tuple(name.strip().upper() for name in names)
    if not set(chosen) <= set(CHOICES):
        raise ValueError(f"expected a list out of {', '.join(CHOICES)}")
    return chosen


def checked_talker(talker: str) -> str:
    if not re.fullmatch("[A-Z][A-Z0-9]", talker):
        raise ValueError('expected two capitals, such as "GP"')
    return talker
