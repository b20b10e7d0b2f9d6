"""A station's description and clock as RTCM 3 messages."""

from surefix.formats.rtcm3.bits import BitWriter
from surefix.formats.rtcm3.frames import frame
from surefix.formats.rtcm3.station import CLOCK, GLONASS_BIAS, HEIGHT, MJD_ORIGIN, POSITION
from surefix.gnss.events import StationInfo
from surefix.gnss.time import GpsTime


def encode_station(info: StationInfo) -> bytes:
    """The frames for what `info` states: 1005 or 1006, 1008, 1033 and 1230.

    An id that is not a number up to 4095 is sent as 0. Of the antenna's offset, only the height
    can be sent.
    """
    name = info.station_id or ""
    station_id = int(name) if name.isdecimal() and int(name) < 4096 else 0
    messages = []
    if info.arp_ecef_m is not None:
        offset_m = info.antenna_offset_enu_m
        messages.append(writer := _begin(1005 if offset_m is None else 1006, station_id))
        x_m, y_m, z_m = info.arp_ecef_m
        writer.write(POSITION, {"systems": 0b111, "x_m": x_m, "y_m": y_m, "z_m": z_m})
        if offset_m is not None:
            writer.write(HEIGHT, {"height_m": offset_m[2]})
    for number, stated in ((1008, info.antenna), (1033, info.receiver)):
        if stated is not None:
            messages.append(writer := _begin(number, station_id))
            writer.text(info.antenna or "")
            writer.put(0, 16)  # no setup id, no serial number
            if number == 1033:
                writer.text(stated)
                writer.put(0, 16)  # no firmware version, no serial number
    if info.glonass_biases_m is not None:
        messages.append(writer := _begin(1230, station_id))
        writer.put(0b1111, 8)
        for bias_m in info.glonass_biases_m:
            writer.write(GLONASS_BIAS, {"bias_m": bias_m})
    return b"".join(frame(message.payload()) for message in messages)


def encode_clock(time: GpsTime, station_id: int = 0) -> bytes:
    """Message 1013, which gives a stream its date."""
    elapsed = time.utc() - MJD_ORIGIN
    writer = _begin(1013, station_id)
    writer.write(
        CLOCK, {"mjd": elapsed.days, "utc_s": elapsed.seconds, "leap_s": time.leap_seconds}
    )
    return frame(writer.payload())


def _begin(number: int, station_id: int) -> BitWriter:
    writer = BitWriter()
    writer.put_each([number, station_id], 12)
    return writer
