"""What the broadcast health words say of a satellite and of each of its signals."""

from surefix.gnss.events import Ephemeris, KeplerEphemeris
from surefix.gnss.keys import GALILEO, QZSS, band_of, signal_name, system_of

# Galileo gives each signal a validity bit and two status bits, in RINEX 3's layout.
_E1, _E5A, _E5B = 0o007, 0o070, 0o700
_GALILEO_BANDS = {1: _E1, 5: _E5A, 7: _E5B, 8: _E5A | _E5B}

# QZSS's top bit speaks for the signal that carries the message; the other five for L1 C/A, L2C,
# L5, L1C and L1 C/B. A satellite sends only one of C/A and C/B, so one of those is always set.
_QZSS_MESSAGE = 0b100000
_QZSS_SIGNALS = {"1C": 0b10000, "1S": 0b10, "1L": 0b10, "1X": 0b10, "1E": 0b1}
_QZSS_BANDS = {2: 0b1000, 5: 0b100}

_NO_ACCURACY_M = 6144.0  # beyond the last class of user range accuracy: use at your own risk


def satellite_usable(ephemeris: Ephemeris, health: int) -> bool:
    """Whether the record's orbit and clock may be used at all."""
    if not isinstance(ephemeris, KeplerEphemeris):
        return health == 0
    if not 0 <= ephemeris.accuracy_m < _NO_ACCURACY_M:
        return False
    if system_of(ephemeris.sat) == GALILEO:
        return not health & (_E1 | _E5A if ephemeris.message == "FNAV" else _E1)
    if system_of(ephemeris.sat) == QZSS:
        return not health & _QZSS_MESSAGE
    return health == 0


def glonass_alarm(ln: int, p: int) -> int:
    """Whether a malfunction is flagged by `ln` of the third string, which is quicker than Bn.

    A Trimble NetR9 sets `ln` for up to half of the healthy satellites. Its records give the word
    P beside it as 2, where a neighbour's of the same satellites have 3.
    """
    return int(bool(ln) and p != 2)


def signal_usable(sat: int, signal: int, health: int) -> bool:
    """Whether one signal of a usable satellite is healthy too."""
    band = band_of(signal)
    if system_of(sat) == GALILEO:
        return not health & _GALILEO_BANDS.get(band, 0)
    if system_of(sat) == QZSS:
        return not health & _QZSS_SIGNALS.get(signal_name(signal), _QZSS_BANDS.get(band, 0))
    return True
