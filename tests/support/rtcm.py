"""Small RTCM 3 streams made to order, and ways to take real ones apart."""

from dataclasses import fields, replace

import numpy as np

from surefix.formats.rtcm3 import legacy
from surefix.formats.rtcm3.bits import BitWriter
from surefix.formats.rtcm3.encode.msm import system_time_ms
from surefix.formats.rtcm3.frames import frame
from surefix.formats.rtcm3.frames import message_number as payload_number
from surefix.formats.stream.decoder import StreamDecoder
from surefix.formats.stream.framing import Framer
from surefix.gnss.events import ObservationEpoch, Skipped
from surefix.gnss.keys import GLONASS, sat_id, sat_name, signal_id, signal_name
from surefix.gnss.signals import LIGHT_M_S, carrier_hz
from surefix.gnss.time import GpsTime

NOON = GpsTime.from_calendar(2024, 3, 6, 12)
CHANNEL = -4
SIGNALS = ("G05 1C", "G05 2W", "R07 1C", "E11 1C", "C20 2I")


def decode(data, near=NOON, **options):
    decoder = StreamDecoder(near, **options)
    return decoder.feed(data) + decoder.flush()


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def epochs_of(events):
    return only(ObservationEpoch, events)


def reasons(events):
    return [event.reason for event in only(Skipped, events)]


def names(epoch):
    pairs = zip(epoch.sat, epoch.signal, strict=True)
    return [f"{sat_name(sat)} {signal_name(signal)}" for sat, signal in pairs]


def comparable(events):
    """Events as plain values, in which NaN equals NaN."""
    return [
        [type(event).__name__]
        + [
            value.tobytes() if isinstance(value, np.ndarray) else value
            for value in (getattr(event, field.name) for field in fields(event))
        ]
        for event in events
    ]


def frames_of(data):
    return [piece for kind, piece in Framer().feed(data) if kind == "rtcm3"]


def message_number(whole_frame):
    return payload_number(whole_frame[3:-3])


def with_bits(whole_frame, start, bits, value):
    """The frame with one field of its payload replaced, and a new checksum."""
    payload = whole_frame[3:-3]
    shift = 8 * len(payload) - start - bits
    changed = int.from_bytes(payload) & ~((1 << bits) - 1 << shift) | value << shift
    return frame(changed.to_bytes(len(payload)))


def with_more_following(msm_frame, more):
    return with_bits(msm_frame, 54, 1, more)


def make_epoch(time=NOON, signals=SIGNALS, **changes):
    pairs = sorted((sat_id(name[:3]), signal_id(name[4:])) for name in signals)
    sat, signal = np.array(pairs, np.int64).reshape(-1, 2).T
    carrier = carrier_hz(sat, signal, np.full(len(sat), float(CHANNEL)))
    code_m = 20_000_000.0 + 4321.5 * sat + signal / 100
    epoch = ObservationEpoch(
        time,
        sat,
        signal,
        code_m=code_m,
        phase_cycles=(code_m + 12.3) * carrier / LIGHT_M_S,
        doppler_hz=(500.0 - sat) * carrier / LIGHT_M_S,
        cn0_dbhz=40.0 + sat % 7,
        carrier_hz=carrier,
        arc=np.zeros(len(sat), np.int64),
        half_cycle=np.zeros(len(sat), bool),
    )
    return replace(epoch, **changes)


def legacy_frame(number, time, satellites, *, more=False, station_id=0):
    """`satellites` holds the raw fields of each."""
    system = legacy.SYSTEM_OF[number]
    time_ms = system_time_ms(system, time) % (86_400_000 if system == GLONASS else 2**30)
    header = {"number": number, "station_id": station_id, "time_ms": time_ms, "more_follows": more}
    writer = BitWriter()
    writer.write(legacy.header_layout(number), header | {"satellites": len(satellites)})
    for satellite in satellites:
        writer.write(legacy.satellite_layout(number), satellite)
    return frame(writer.payload())
