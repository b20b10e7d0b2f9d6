"""What the receiver says of itself: its setup, position, interference and leap seconds."""

import math
import struct

from surefix.formats.rtcm3.bits import MalformedError
from surefix.formats.stream.dating import nearest
from surefix.gnss.events import Interference, ReceiverFix, StationInfo, Suspicion
from surefix.gnss.time import DAY_S, WEEK_NS, GpsTime

_SETUP = struct.Struct("<176x20s40x20s3f")  # receiver, antenna, and its height, east and north
_PRODUCT = slice(328, 368)  # from revision 3; the receiver's name is only that of its board
_DETECTED = (2, 8)  # a band's modes: cancelled, and not mitigated. Mode 1 is a filter set by hand
_BY_DETECTORS: tuple[Suspicion, ...] = ("none", "suspected", "certain")
_KIND_OF_FIX, _TWO_DIMENSIONAL = 0x0F, 0x80
_NO_ACCURACY, _NO_LEAP_S = 0xFFFF, -128


def receiver_setup(block: bytes) -> StationInfo:
    """Without the marker's name, which would contradict the station's id in RTCM beside it."""
    receiver, antenna, up_m, east_m, north_m = _SETUP.unpack_from(block)
    offset_m = round(east_m, 4), round(north_m, 4), round(up_m, 4)
    if not all(abs(each) <= 1000 for each in offset_m):
        raise MalformedError("its antenna offset is impossible")
    return StationInfo(
        antenna_offset_enu_m=offset_m if any(offset_m) else None,
        antenna=_name(antenna),
        receiver=_name(block[_PRODUCT]) or _name(receiver),
    )


def rf_status(block: bytes) -> Interference:
    """Spoofing has two detectors: one of misleading signals, and one of inauthentic data."""
    count, size, flags = struct.unpack_from("<3B", block, 14)
    infos = [struct.unpack_from("<6xB", block, 20 + index * size)[0] for index in range(count)]
    detected = any(info >> 6 == 0 and info & 0x0F in _DETECTED for info in infos)  # main antenna
    return Interference(_BY_DETECTORS[detected], _BY_DETECTORS[(flags & 0b11).bit_count()])


def pvt_geodetic(block: bytes, time: GpsTime) -> ReceiverFix | None:
    mode, error, lat_rad, lon_rad, height_m = struct.unpack_from("<2B3d", block, 14)
    if error or not mode & _KIND_OF_FIX or mode & _TWO_DIMENSIONAL:
        return None
    if not (abs(lat_rad) <= math.pi / 2 and abs(lon_rad) <= math.pi and abs(height_m) < 1e7):
        raise MalformedError("its position is impossible")
    # From revision 2: twice the root mean square, in centimetres.
    stated = struct.unpack_from("<2H", block, 90) if len(block) >= 94 else (_NO_ACCURACY,) * 2
    horizontal_m, vertical_m = (math.inf if n == _NO_ACCURACY else n / 200 for n in stated)
    lat_deg, lon_deg = math.degrees(lat_rad), math.degrees(lon_rad)
    return ReceiverFix(time, lat_deg, lon_deg, height_m, horizontal_m, vertical_m)


def receiver_time(block: bytes) -> int | None:
    """GPS time less UTC, once the receiver knows it."""
    (leap_s,) = struct.unpack_from("<20xb", block)
    return None if leap_s == _NO_LEAP_S else int(leap_s)


def gps_utc(block: bytes, time: GpsTime) -> list[tuple[GpsTime, int]]:
    """The leap seconds at present, and after a change that is announced."""
    now_s, week, day, next_s = struct.unpack_from("<33xbBBb", block)
    if next_s == now_s:
        return [(time, now_s)]
    change = nearest(week * WEEK_NS, 256 * WEEK_NS, time) + (day * DAY_S + next_s)
    return [(time, now_s), (change, next_s)] if time < change else [(time, next_s)]


def _name(field: bytes) -> str | None:
    name = field.partition(b"\0")[0].decode("latin-1").strip()
    return None if name.lower() in ("", "unknown") else name
