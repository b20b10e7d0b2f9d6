"""What a u-blox receiver's own detectors of jamming and spoofing say."""

import struct

from surefix.gnss.events import Interference, Suspicion

# For jamming the four values mean unknown, none, a warning and critical. For spoofing they mean
# unknown, none, indicated and affirmed by several indications.
_STATES: dict[int, Suspicion] = {1: "none", 2: "suspected", 3: "certain"}
_RF_BLOCK = struct.Struct("<xB22x")  # one for each band


def mon_hw(payload: bytes) -> Interference | None:
    (flags,) = struct.unpack_from("<22xB", payload)
    return _event(jamming=flags >> 2 & 3)


def mon_rf(payload: bytes) -> Interference | None:
    blocks = _RF_BLOCK.iter_unpack(payload[4:])
    return _event(jamming=max((flags & 3 for (flags,) in blocks), default=0))


def nav_status(payload: bytes) -> Interference | None:
    (flags,) = struct.unpack_from("<7xB", payload)
    return _event(spoofing=flags >> 3 & 3)


def sec_sig(payload: bytes) -> Interference | None:
    """Each detector has a bit that says that it is enabled, and above that bit its state."""
    version, flags = struct.unpack_from("<BB", payload)
    if version == 1:
        jamming, spoofing = struct.unpack_from("<4xB3xB", payload)
    elif version == 2:
        jamming, spoofing = flags, flags >> 3
    else:
        return None
    return _event((jamming & 1) * (jamming >> 1 & 3), (spoofing & 1) * (spoofing >> 1 & 7))


def _event(jamming: int = 0, spoofing: int = 0) -> Interference | None:
    event = Interference(_STATES.get(jamming), _STATES.get(spoofing))
    return event if event.jamming or event.spoofing else None
