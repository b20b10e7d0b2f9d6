"""u-blox's numbers for systems, satellites and signals."""

import numpy as np

from surefix.gnss.keys import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    QZSS,
    SBAS,
    number_of,
    sat_key,
    signal_id,
)

GLONASS_CHANNEL_OFFSET = 7  # freqId less the frequency channel

# By gnssId: the system, its range of svId, and its signals by sigId.
_SYSTEMS = {
    0: (GPS, range(1, 33), {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"}),
    1: (SBAS, range(120, 159), {0: "1C"}),
    2: (GALILEO, range(1, 37), {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B",
                                9: "6C"}),
    3: (BEIDOU, range(1, 64), {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P",
                               6: "1D", 7: "5P", 8: "5D"}),
    5: (QZSS, range(1, 11), {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"}),
    6: (GLONASS, range(1, 33), {0: "1C", 2: "2C"}),
    7: (NAVIC, range(1, 15), {0: "5A"}),
}  # fmt: skip

SATS = np.zeros((256, 256), np.int16)
"""By gnssId and svId. Zero if unknown, as a GLONASS satellite is until its slot is decoded."""
SIGNALS = np.zeros((256, 256), np.int16)
"""By gnssId and sigId. Zero if unknown."""
for _gnss_id, (_system, _sv_ids, _names) in _SYSTEMS.items():
    SATS[_gnss_id, _sv_ids] = [sat_key(_system, number_of(sv_id)) for sv_id in _sv_ids]
    SIGNALS[_gnss_id, list(_names)] = [signal_id(name) for name in _names.values()]

BEIDOU_GEO = np.zeros(SATS.max() + 1, np.bool_)
BEIDOU_GEO[[sat_key(BEIDOU, number) for number in (*range(1, 6), *range(59, 64))]] = True
