"""Faults in words: as the command line gives them, and as the simulator announces them."""

import math
from dataclasses import fields

from pydantic import TypeAdapter, ValidationError

from surefix.errors import InputError
from surefix_sim.faults import (
    ClockJump,
    Fault,
    Jamming,
    MovedAntenna,
    Outage,
    Outlier,
    Ramp,
    ReversedDoppler,
    Slip,
    Spoofing,
)
from surefix_sim.script import Injected

_KINDS: dict[str, type[Fault]] = {
    "outlier": Outlier,
    "slip": Slip,
    "ramp": Ramp,
    "outage": Outage,
    "moved": MovedAntenna,
    "jump": ClockJump,
    "spoofing": Spoofing,
    "jamming": Jamming,
    "reversed": ReversedDoppler,
}


def parse_fault(text: str) -> Fault:
    """From a kind and its fields, such as "slip at_s=20 sat=G05 every_s=60"."""
    name, *pairs = text.split() or [""]
    if name not in _KINDS:
        raise InputError(f"--fault {text!r} must begin with one of {', '.join(_KINDS)}")
    known = [field.name for field in fields(_KINDS[name])]
    values: dict[str, object] = {}
    for key, _, value in (pair.partition("=") for pair in pairs):
        if key not in known:
            raise InputError(f"--fault {text!r}: {name} takes {', '.join(known)}, not {key}")
        if "nan" in value.lower():
            raise InputError(f"--fault {text!r}: {key} must be a number")
        values[key] = _value(key, value)
    try:
        fault: Fault = TypeAdapter(_KINDS[name]).validate_python(values)
    except ValidationError as errors:
        error = errors.errors()[0]
        raise InputError(f"--fault {text!r}: {error['loc'][0]}: {error['msg']}") from None
    return fault


def _value(key: str, text: str) -> object:
    if key in ("enu_m", "enu_m_s"):
        return text.split(",")
    if key == "sat" and text.isdecimal():
        return int(text)
    return None if text == "all" else text


def describe(injected: Injected) -> str:
    where = " ".join(filter(None, (injected.sat, injected.signal)))
    match injected.fault:
        case Outlier(size_m=size_m, kind=kind):
            return f"an outlier of {size_m:g} m in {_observations(kind)} on {where}"
        case Slip(cycles=cycles, flagged=flagged):
            return f"{'a flagged' if flagged else 'an unflagged'} {cycles:g}-cycle slip on {where}"
        case Ramp(rate_m_s=rate_m_s, kind=kind):
            return f"a ramp of {rate_m_s:g} m/s in {_observations(kind)} on {where}"
        case Outage(duration_s=duration_s):
            return f"{duration_s:g} s without data from {where or 'the receiver'}"
        case MovedAntenna(enu_m=enu_m):
            return f"the antenna is moved by {math.hypot(*enu_m):.3g} m"
        case ClockJump(size_s=size_s, kind=kind):
            return f"a clock jump of {size_s * 1000:g} ms in {_observations(kind)}"
        case Spoofing(enu_m=enu_m, enu_m_s=enu_m_s, systems=systems):
            pull = f", pulled on at {math.hypot(*enu_m_s):.3g} m/s" if any(enu_m_s) else ""
            return f"false signals of {systems} for a place {math.hypot(*enu_m):.4g} m away{pull}"
        case Jamming(loss_db=loss_db, duration_s=duration_s):
            return f"{duration_s:g} s of jamming that costs every signal {loss_db:g} dB"
        case ReversedDoppler():
            return "Doppler of the other sign"


def _observations(kind: str) -> str:
    return "code and phase" if kind == "both" else kind
