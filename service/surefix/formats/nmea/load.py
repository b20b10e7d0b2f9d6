"""About how many bytes an epoch's sentences take, before there is an epoch to measure."""

from collections.abc import Collection

from surefix.formats.nmea.position import SENTENCES
from surefix.formats.nmea.sentence import MAX_LENGTH

_ONCE = {"VTG": 42, "ZDA": 38, "GLL": 56, "GST": 66, "GBS": 46, "GFA": 72}
_OF_HEADING = {"HDT": 20, "THS": 20, "ROT": 18}
_EACH_SYSTEM = {"GSA": 62, "GSV": 180, "GRS": 76}  # with nine or ten satellites in view
_REGIONAL_SHARE = {"J": 0.5}


def epoch_bytes(sentences: Collection[str], systems: str, has_heading: bool) -> float:
    """A sentence that is not listed here is taken at its greatest length."""
    count = sum(_REGIONAL_SHARE.get(system, 1.0) for system in set(systems))
    sizes = {name: size * count for name, size in _EACH_SYSTEM.items()}
    sizes |= _ONCE | {name: size * has_heading for name, size in _OF_HEADING.items()}
    return sum(sizes.get(name, MAX_LENGTH) for name in SENTENCES if name in sentences)
