"""Septentrio's numbers for satellites and signals."""

from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS, sat_key, signal_id

GLONASS_CHANNEL_OFFSET = 8  # the frequency number less the frequency channel
GLONASS_SLOT_NOT_DECODED = 62

# The system, a run of SVIDs, and RINEX's number for the first of them.
_RUNS = (
    (GPS, range(1, 38), 1),
    (GLONASS, range(38, 62), 1),
    (GLONASS, range(63, 69), 25),
    (GALILEO, range(71, 107), 1),
    (SBAS, range(120, 141), 20),
    (BEIDOU, range(141, 181), 1),
    (QZSS, range(181, 191), 1),
    (NAVIC, range(191, 198), 1),
    (SBAS, range(198, 216), 41),
    (NAVIC, range(216, 223), 8),
    (BEIDOU, range(223, 246), 41),
)
SATS = {
    svid: sat_key(system, number)
    for system, svids, first in _RUNS
    for number, svid in enumerate(svids, start=first)
}

_NAMES = {
    GPS: {0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L"},
    GLONASS: {8: "1C", 9: "1P", 10: "2P", 11: "2C", 12: "3Q"},
    GALILEO: {17: "1C", 19: "6C", 20: "5Q", 21: "7Q", 22: "8Q"},
    BEIDOU: {13: "1P", 14: "5P", 28: "2I", 29: "7I", 30: "6I", 34: "7D"},
    QZSS: {6: "1C", 7: "2L", 26: "5Q", 27: "6L", 32: "1L", 33: "1Z", 38: "1E", 39: "5P"},
    SBAS: {24: "1C", 25: "5I"},
    NAVIC: {15: "5A", 36: "9A"},
}
SIGNALS = {
    (system, number): signal_id(name)
    for system, names in _NAMES.items()
    for number, name in names.items()
}
"""By system and signal number."""
