"""What a station says of itself: messages 1005 to 1008, 1033 and 1230, and its clock, 1013."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache

from surefix.formats.rtcm3.bits import BitReader, MalformedError, signed, unsigned, unused
from surefix.gnss.events import StationInfo
from surefix.gnss.time import GpsTime

NUMBERS = frozenset({1005, 1006, 1007, 1008, 1033, 1230})
POSITION = (
    unused(6),
    unsigned("systems", 3),
    unused(1),
    signed("x_m", 38, 1e-4),
    unused(2),
    signed("y_m", 38, 1e-4),
    unused(2),
    signed("z_m", 38, 1e-4),
)
HEIGHT = (unsigned("height_m", 16, 1e-4),)
GLONASS_BIAS = (signed("bias_m", 16, 0.02),)
CLOCK = (unsigned("mjd", 16), unsigned("utc_s", 17), unused(5), unsigned("leap_s", 8))
MJD_ORIGIN = datetime(1858, 11, 17, tzinfo=UTC)
_NO_BIAS_M = -(2**15) * 0.02
_NO_LEAP_S = 255


def read_station_id(payload: bytes) -> int:
    return BitReader(payload[:3], start=12).take(12)


@lru_cache(maxsize=1024)
def read_station(number: int, payload: bytes, station_id: int) -> StationInfo:
    reader, name = BitReader(payload, start=24), str(station_id)
    if number == 1230:
        return StationInfo(name, glonass_biases_m=_glonass_biases_m(reader))
    if number in (1005, 1006):
        values = reader.read(POSITION)
        arp_m = (values["x_m"], values["y_m"], values["z_m"])
        offset_m = (0.0, 0.0, reader.read(HEIGHT)["height_m"]) if number == 1006 else None
        # A base that is still surveying itself in may send zeros.
        return StationInfo(name, None, arp_m if any(arp_m) else None, offset_m)
    antenna, receiver = _tidy(reader.text()), None
    if number == 1033:
        reader.take(8)  # the antenna's setup
        reader.text()  # and its serial number
        receiver = _tidy(reader.text())
    return StationInfo(name, antenna=antenna, receiver=receiver)


def read_clock(payload: bytes) -> tuple[GpsTime, int | None]:
    """The station's present time, and GPS time less UTC if it says."""
    values = BitReader(payload, start=24).read(CLOCK)
    time = GpsTime.from_utc(MJD_ORIGIN + timedelta(values["mjd"], values["utc_s"]))
    if time.ns < 0:
        raise MalformedError("its date is before GPS began")
    return time, None if values["leap_s"] == _NO_LEAP_S else values["leap_s"]


def _glonass_biases_m(reader: BitReader) -> tuple[float, float, float, float]:
    """Zero for a signal that the message leaves out or marks invalid."""
    present = reader.take(8)
    sent = [reader.read(GLONASS_BIAS)["bias_m"] if present & bit else 0.0 for bit in (8, 4, 2, 1)]
    l1c, l1p, l2c, l2p = (0.0 if bias_m == _NO_BIAS_M else bias_m for bias_m in sent)
    return l1c, l1p, l2c, l2p


def _tidy(text: str) -> str | None:
    return text.replace("\0", " ").strip() or None
