"""The Stromlo recording, cut into seconds."""

import math
from functools import cache

from tests.support.needs import shared_path

DATE = "2018-07-14"
TRUTH_ECEF_M = (-4467102.3033, 2683039.5287, -3666949.9797)
_WEEK_MS = 604_800_000
_EPHEMERIDES = (1019, 1020, 1042, 1044, 1045, 1046)


def path(name):
    return shared_path(f"data/stromlo/{name}.rtcm3")


def antex():
    return shared_path("data/antennas/igs05-receivers.atx")


def frames(data):
    start = 0
    while (start := data.find(b"\xd3", start)) >= 0:
        end = start + 6 + (int.from_bytes(data[start + 1 : start + 3]) & 0x3FF)
        whole = data[end : end + 1] == b"\xd3" or end == len(data)
        if whole:
            yield data[start:end]
        start = end if whole else start + 1


def message_type(frame):
    return int.from_bytes(frame[3:5]) >> 4


def without_ephemerides(data):
    return b"".join(frame for frame in frames(data) if message_type(frame) not in _EPHEMERIDES)


def _by_second(name):
    """Each second's bytes end with the last of its observation messages."""
    seconds, pending, time_ms = {}, b"", None
    for frame in frames(path(name).read_bytes()):
        pending += frame
        kind, header = message_type(frame), int.from_bytes(frame[6:10])
        if 1071 <= kind <= 1077:
            time_ms = header >> 2
        if 1071 <= kind <= 1127 and not header & 2 and time_ms is not None:
            second = (time_ms + _WEEK_MS // 2) % _WEEK_MS // 1000
            seconds[second], pending = seconds.get(second, b"") + pending, b""
    return seconds


@cache
def seconds():
    """The rover's and the base's bytes of each second that both have."""
    rover, base = _by_second("str1"), _by_second("str2")
    return [(rover[second], base[second]) for second in sorted(rover.keys() & base.keys())]


@cache
def prelude():
    """The ephemerides and the base's description, which the streams take minutes to give."""
    rover, base = (list(frames(path(name).read_bytes())) for name in ("str1", "str2"))
    orbits = dict.fromkeys(frame for frame in rover + base if message_type(frame) in _EPHEMERIDES)
    about = {message_type(frame): frame for frame in base}
    return b"".join([*orbits, about[1006], about[1008], about[1033]])


def error_m(record):
    return math.dist(record["position"]["ecef_m"], TRUTH_ECEF_M)
