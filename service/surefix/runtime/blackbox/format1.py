"""Format 1, whose records are pickles, turned into the documents of format 2.

The names here are those of the release that wrote format 1. They never follow the code.
"""

import datetime
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from surefix.errors import InputError
from surefix.runtime.blackbox import values
from surefix.runtime.blackbox.inert import Inert, parse

_ENTRIES = (
    *("group pipeline", "source chunk", "source problem", "", "plan alarms", "station"),
    *("alarm_id action by", "warming", "reason", "alarm", "closing", "checksum"),
)
# By class: its kind in format 2, and its fields, which the pickle gives only by their order.
_RECORDS = {
    "ObservationEpoch": (
        "observations",
        "time sat signal code_m phase_cycles doppler_hz cn0_dbhz carrier_hz arc half_cycle",
    ),
    "KeplerEphemeris": (
        "kepler",
        "sat message toe toc iode iodc health accuracy_m clock_bias_s clock_drift "
        "clock_drift_rate_per_s group_delay_s sqrt_a eccentricity mean_anomaly mean_motion_offset "
        "perigee node node_rate inclination inclination_rate cuc cus crc crs cic cis",
    ),
    "GlonassEphemeris": (
        "glonass",
        "sat toe frequency_channel health clock_bias_s clock_drift position_m velocity_m_s "
        "acceleration_m_s2",
    ),
    "Klobuchar": ("ionosphere", "alpha beta"),
    "StationInfo": (
        "description",
        "station_id marker_ecef_m arp_ecef_m antenna_offset_enu_m antenna receiver "
        "glonass_biases_m",
    ),
    "RangeCorrections": (
        "range_corrections",
        "time station_id sat correction_m rate_m_s issue sigma_m usable",
    ),
    "SsrOrbits": ("orbit_corrections", "time interval_s iod_ssr sat issue offset_m rate_m_s"),
    "SsrClocks": ("clock_corrections", "time interval_s iod_ssr sat polynomial_m"),
    "CodeBiases": ("code_biases", "start end sat signal bias_m"),
    "ReceiverFix": (
        "fix",
        "time lat_deg lon_deg height_m horizontal_accuracy_m vertical_accuracy_m",
    ),
    "Skipped": ("unusable", "reason detail line size_bytes"),
    "Plan": (
        "start",
        "station settings rover base others sky date resume_at replay_speed interval_s base_wait_s "
        "max_delay_s navigation antennas products noise geoid crs watched known_ecef_m "
        "known_sigma_m rtcm2_station_id",
    ),
    "Removal": ("stop", "station"),
    "Arrival": ("input", "source chunk at queue_s"),
    "Settings": (
        None,
        "mode motion dynamics systems excluded elevation_mask_deg base_ecef_m antenna_height_m "
        "base_antenna_height_m antenna base_antenna max_age_s height_aid_m height_aid_sigma_m "
        "significance power false_alarm_rate fix_failure_rate fix_ratio integrity_risk "
        "alert_limit_m weighting band_correlation adaptive time_correlation atmosphere heavy_tails "
        "slow_fault_tests",
    ),
    "Moment": (None, "monotonic_s unix_s"),
    "Calibration": (None, "name zenith_deg bands sat valid_from valid_until"),
    "PhaseCentre": (None, "offset_m variation_m by_azimuth_m"),
}
_SHARED_FIELDS = ("navigation", "antennas", "products")
_VALUE_BYTES = 64  # about what a value costs in memory beside its data


def entry(kind: int, body: bytes) -> dict[str, Any]:
    found = _Converter(body).plain(parse(body)) if body else ()
    return dict(zip(_ENTRIES[kind].split(), found, strict=True))


def group(data: bytes) -> dict[str, Any]:
    state, plain = parse(data), _Converter(data).plain
    return {
        "alarms": {
            plain(station): tuple(plain(watch["board"]["_latest"]).values())
            for station, watch in state["watches"].pairs()
        },
        "waiting": plain(state["waiting"]),
        **{
            name: plain(state[f"_{name}"])
            for name in ("problems", "lost", "warming_since_s", "warmed_s")
        },
    }


def pipeline(data: bytes) -> dict[str, Any]:
    state, converter = parse(data), _Converter(data)
    plain, stations, skies = converter.plain, [], {}
    for station in state["_turns"].items:
        stations.append(saved := converter.station(station))
        if (sky := saved["plan"]["sky"]) not in skies:
            skies[sky] = converter.sky(station["navigation"])
    streams = {
        plain(source): {
            "info": plain(feed["info"]),
            "time": plain(feed["_decoder"]["calendar"]["now"]),
            "unread": plain(feed["_decoder"]["_framer"]["pending"]),
        }
        for source, feed in state["_feeds"].pairs()
    }
    return {"stations": tuple(stations), "streams": streams, "skies": skies}


class _Converter:
    """A pickle can refer to one value without end, so what it expands to is limited."""

    def __init__(self, data: bytes) -> None:
        self._limit_bytes = min(values.MAX_INFLATION * len(data), values.MAX_BYTES)
        self._spent_bytes = 0
        self._shared: dict[int, Any] = {}

    def plain(self, value: Any) -> Any:
        self._spend(_VALUE_BYTES + (len(value) if isinstance(value, bytes) else 0))
        if isinstance(value, tuple):
            return tuple(map(self.plain, value))
        if not isinstance(value, Inert):
            return value
        return self._record(value) if value.name in _RECORDS else self._other(value)

    def station(self, station: Inert) -> dict[str, Any]:
        queue = station["queue"]
        corrections = self.plain(queue["_corrections"]) + self.plain(station["_undated"])
        return {
            "plan": self.plain(station["plan"]) | {"noise": self.plain(station["_noise"])},
            "rover": self._side(station["_rover_info"], queue["_rover"]),
            "base": self._side(station["_base_info"], queue["_base"]) + corrections,
        }

    def sky(self, navigation: Inert) -> tuple[Any, ...]:
        events = [self.plain(navigation["klobuchar"])]
        for _, records in navigation["_records"].pairs():
            events += reversed(self.plain(records))
        messages: dict[Inert, None] = {}
        for name in ("_orbits", "_clocks"):
            for _, entries in navigation["ssr"][name].pairs():
                self._spend(_VALUE_BYTES * len(entries.items))
                messages |= {each.state.items[0]: None for each in entries.items}
        events += map(self.plain, messages)
        for (sat, signal), spans in self.plain(navigation["biases"]["_spans"]).items():
            for start_ns, end_ns, bias_m in spans:
                row = {"sat": sat, "signal": signal, "bias_m": float(bias_m)}
                arrays = {name: values.array_parts(np.array([row[name]])) for name in row}
                events.append({"$kind": "code_biases", "start": start_ns, "end": end_ns, **arrays})
        return tuple(filter(None, events))

    def _spend(self, size_bytes: int) -> None:
        self._spent_bytes += size_bytes
        if self._spent_bytes > self._limit_bytes:
            raise InputError(f"it expands to more than its limit of {self._limit_bytes} bytes")

    def _side(self, info: Inert, side: Inert) -> tuple[Any, ...]:
        queued = [each.state.items[index] for each in side["entries"].items for index in (2, 0)]
        return tuple(filter(None, self.plain((info, side["_due"], *queued, side["_coming"]))))

    def _record(self, value: Inert) -> dict[str, Any]:
        kind, names = _RECORDS[value.name]
        document: dict[str, Any] = {"$kind": kind} if kind else {}
        for name, found in zip(names.split(), value.arguments or value.state.items, strict=True):
            if name in _SHARED_FIELDS and id(found) not in self._shared:
                self._shared[id(found)] = self.plain(found)
            document[name] = (
                self._shared[id(found)] if name in _SHARED_FIELDS else self.plain(found)
            )
        return document

    def _other(self, value: Inert) -> Any:
        match value.name:
            case "list" | "deque":
                return self.plain(tuple(value.items))
            case "dict":
                return {self.plain(key): self.plain(item) for key, item in value.pairs()}
            case "GpsTime":
                return self.plain(value.state.items[0])
            case "date":
                [packed] = value.arguments
                return str(datetime.date(int.from_bytes(packed[:2]), packed[2], packed[3]))
            case "PosixPath":
                return str(PurePosixPath(*self.plain(value.arguments)))
            case "_frombuffer" | "_reconstruct" | "scalar":
                array = self._array(value)
                return array.item() if value.name == "scalar" else values.array_parts(array)
            case "Antennas":
                lists = self.plain(value["_satellites"]).values()
                receivers = self.plain(value["_receivers"]).values()
                return {"calibrations": (*receivers, *(each for some in lists for each in some))}
            case "Products":
                return self._products(value)
        raise InputError(f"a {value.name:.40} does not belong here")

    def _array(self, value: Inert) -> Any:
        shape: Any
        axes = None
        if value.name == "scalar":
            (dtype, data), shape, turned = value.arguments, (), False
        elif value.name == "_reconstruct":
            _, shape, dtype, turned, data = value.state
        else:
            data, dtype, shape, order, axes = (*value.arguments, None)[:5]
            turned = order == "F"
        code, shape = dtype.state[1] + dtype.arguments[0], shape[::-1] if turned else shape
        array = values.array_from({"type": code, "shape": shape, "data": self.plain(data)})
        return array.T if turned else array.transpose(axes) if axes else array

    def _products(self, products: Inert) -> dict[str, Any]:
        """Each series has a last column for unknown satellites."""
        orbits, clocks = products["_orbits"], products["_clocks"]
        position_m = self._array(orbits["values"])[:, :-1]
        orbit_table = {
            "position_m": values.array_parts(position_m),
            "clock_s": values.array_parts(np.full(position_m.shape[:2], np.nan)),
        }
        clock_table = {"clock_s": values.array_parts(self._array(clocks["values"])[:, :-1, 0])}
        for table, series in ((orbit_table, orbits), (clock_table, clocks)):
            table |= {"time_ns": self.plain(series["time_ns"]), "sat": self.plain(series["sats"])}
        return {"orbits": (orbit_table,), "clocks": (clock_table,)}
