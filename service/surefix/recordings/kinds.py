"""What kind of file this is, told by its first bytes and never by its name."""

import re
from typing import Literal, TypeAlias

from surefix.errors import InputError
from surefix.recordings.unpacking import Source

Kind: TypeAlias = Literal["rinex-obs", "rinex-nav", "sp3", "clk", "antex", "bias-sinex", "stream"]

DESCRIPTIONS: dict[Kind, str] = {
    "rinex-obs": "a RINEX observation file",
    "rinex-nav": "a RINEX navigation file",
    "sp3": "an SP3 orbit file",
    "clk": "a RINEX clock file",
    "antex": "an ANTEX file",
    "bias-sinex": "a Bias-SINEX file",
    "stream": "an RTCM, UBX, SBF or NMEA stream",
}
_OPTIONS: dict[Kind, str] = {
    "rinex-obs": "as the rover or with --base",
    "rinex-nav": "with --nav",
    "sp3": "with --sp3",
    "clk": "with --clk",
    "antex": "with --antex",
    "bias-sinex": "with --bias",
}
_RINEX_KINDS: dict[str, Kind] = {"O": "rinex-obs", **dict.fromkeys("NGHELJ", "rinex-nav")}


def kind_of(source: Source) -> Kind:
    """Whatever is none of the text formats is taken for a stream, until its frames tell."""
    line = source.head.lstrip(b"\r\n").splitlines()[:1] or [b""]
    first = line[0].decode("latin-1").upper()
    if "RINEX VERSION / TYPE" in first:
        return _rinex_kind(first[20:40].strip())
    if "ANTEX VERSION / SYST" in first:
        return "antex"
    if first.startswith("%=BIA"):
        return "bias-sinex"
    return "sp3" if re.match(r"#[A-D ][PV ]\d{4}[ \d]{12}", first) else "stream"


def _rinex_kind(stated: str) -> Kind:
    if stated.startswith("C"):
        return "rinex-nav" if "NAV" in stated else "clk"
    if stated[:1] not in _RINEX_KINDS:
        raise InputError(f"RINEX files of the type {stated!r} are not supported")
    return _RINEX_KINDS[stated[:1]]


def expect(source: Source, *wanted: Kind) -> Kind:
    """The file's kind, if it is one of those wanted."""
    kind = kind_of(source)
    if kind in wanted:
        return kind
    expected = " or ".join(DESCRIPTIONS[each] for each in wanted)
    if kind == "stream":
        raise InputError(f"is not {expected}")
    raise InputError(f"is {DESCRIPTIONS[kind]}, not {expected}; give it {_OPTIONS[kind]}")
