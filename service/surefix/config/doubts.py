"""What a station's table allows, but probably does not mean."""

import math
from collections.abc import Iterator
from pathlib import Path

from surefix.config.station import StationConfig
from surefix.formats.nmea.load import epoch_bytes


def station_warnings(station: StationConfig) -> list[str]:
    mode = station.settings().mode
    found = [
        f"{key}: {address.path} is not there now; the service will wait for it"
        for key, address in station.sources() + station.outputs()
        if address.scheme == "serial" and not Path(address.path).exists()
    ]
    if station.motion != station.settings().motion:
        found.append(f"motion {station.motion} is ignored, since it would hide a displacement")
    if mode in ("rtk", "dgnss") and not station.base:
        found.append(f"mode {mode} has no base, so every fix will be single point")
    if mode in ("spp", "ppp") and station.base:
        found.append(f"mode {mode} takes only ephemerides from the base")
    return [*found, *_overloaded_lines(station)]


def _overloaded_lines(station: StationConfig) -> Iterator[str]:
    """Unless the station states its interval, it is taken to be a second."""
    for line in station.nmea:
        rate_hz = min(line.rate_hz or math.inf, 1 / (station.epoch_interval_s or 1.0))
        sentences = line.sentences or station.nmea_sentences
        has_heading = station.second_antenna is not None
        character_bits = 1 + line.bytesize + (line.parity != "N") + line.stopbits
        needed = rate_hz * character_bits * epoch_bytes(sentences, station.systems, has_heading)
        if line.scheme == "serial" and needed > line.baud:
            yield (
                f"nmea: {line.path} needs about {round(needed, -2):.0f} baud at {rate_hz:g} Hz and "
                f"has {line.baud}, so epochs will be dropped: choose fewer sentences or set rate_hz"
            )
