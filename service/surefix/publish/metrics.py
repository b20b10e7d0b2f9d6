"""Prometheus metrics. Those of the stations are read from the hub when they are scraped."""

from collections.abc import Callable, Iterator
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from surefix.health import Health
from surefix.messages import Fix, State
from surefix.publish.hub import Hub
from surefix.status import StationStatus

_LATENCY_BUCKETS_S = (0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0)
_REFERENCE_FIGURES = {
    "detectable_horizontal_m": ("detectable_meters", "Minimal detectable horizontal move."),
    "multipath_m": ("multipath_meters", "RMS of code multipath and noise."),
    "slips_per_1000": ("slips_per_1000", "Cycle slips in a thousand phases."),
    "completeness": ("completeness_ratio", "Share of the epochs that arrived."),
    "satellites": ("satellites", "Satellites used."),
    "latency_s": ("latency_seconds", "From an epoch's time to its arrival."),
}


class Metrics:
    def __init__(self, hub: Hub) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(_HubCollector(hub))
        self.latency_s = Histogram(
            "surefix_latency_seconds",
            "From the last byte of an epoch to its solution being published.",
            buckets=_LATENCY_BUCKETS_S,
            registry=self.registry,
        )
        self._faults = Counter(
            "surefix_faults", "Faults that the service survived.", ["fault"], registry=self.registry
        )

    def count(self, fault: str) -> None:
        self._faults.labels(fault).inc()

    def gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        Gauge(name, meaning, registry=self.registry).set_function(read)

    def exposition(self) -> bytes:
        return generate_latest(self.registry)


class _HubCollector(Collector):
    """This instance's own stations only, so that a sum over instances counts each once."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    def collect(self) -> Iterator[Metric]:
        stations = [each for each in self._hub.stations() if each["instance"] == self._hub.instance]
        yield from _throughput(stations)
        yield from _integrity(stations)
        yield from _sources(stations)
        yield from _references(stations)

        labels = ["station", "code", "priority"]
        active = _gauge("alarm_active", "1 while the alarm's cause is present.", labels)
        for alarm in self._hub.alarms():
            if self._hub.is_own(alarm["station"]):
                active.add_metric(
                    [alarm["station"], alarm["code"], alarm["priority"]], int(alarm["active"])
                )
        dropped = _counter("dropped_messages", "Messages that an outlet lost.", ["outlet"])
        for outlet in sorted({"mqtt", "store", "stream", "webhook", *self._hub.dropped}):
            dropped.add_metric([outlet], self._hub.dropped[outlet])
        yield from (active, dropped)


def _gauge(name: str, meaning: str, labels: list[str]) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"surefix_{name}", meaning, labels=labels)


def _counter(name: str, meaning: str, labels: list[str]) -> CounterMetricFamily:
    return CounterMetricFamily(f"surefix_{name}", meaning, labels=labels)


def _throughput(stations: list[StationStatus]) -> Iterator[Metric]:
    epochs = _counter("epochs", "Epochs solved.", ["station"])
    dropped = _counter("dropped_epochs", "Epochs dropped under overload.", ["station"])
    age = _gauge("data_age_seconds", "Age of the newest solution.", ["station"])
    for station in stations:
        epochs.add_metric([station["id"]], station["epochs"])
        dropped.add_metric([station["id"]], station["dropped_epochs"])
        if station["data_age_s"] is not None:
            age.add_metric([station["id"]], station["data_age_s"])
    yield from (epochs, dropped, age)


def _integrity(stations: list[StationStatus]) -> Iterator[Metric]:
    hpl = _gauge("hpl_meters", "Horizontal protection level.", ["station"])
    limit = _gauge("alert_limit_meters", "Horizontal alert limit.", ["station"])
    fixes = _gauge("fix", "1 for the current kind of fix.", ["station", "fix"])
    states = _gauge("integrity_state", "1 for the current state.", ["station", "state"])
    for station in stations:
        fresh = _is_fresh(station)
        limit.add_metric([station["id"]], station["alert_limit_m"])
        if fresh and station["hpl_m"] is not None:
            hpl.add_metric([station["id"]], station["hpl_m"])
        for fix in get_args(Fix):
            fixes.add_metric(
                [station["id"], fix], int(fix == (station["fix"] if fresh else "none"))
            )
        for state in get_args(State):
            current = station["state"] if fresh else "unsafe"
            states.add_metric([station["id"], state], int(state == current))
    yield from (hpl, limit, fixes, states)


def _references(stations: list[StationStatus]) -> Iterator[Metric]:
    """A silent station keeps its health, and has no figures."""
    labels = ["station", "network"]
    health = _gauge("station_health", "1 for a watched station's health.", [*labels, "health"])
    moved = _gauge("station_displacement_meters", "From its coordinates.", [*labels, "axis"])
    figures = {
        key: _gauge(f"station_{name}", meaning, labels)
        for key, (name, meaning) in _REFERENCE_FIGURES.items()
    }
    for station in stations:
        if not (reference := station.get("reference")):
            continue
        values = [station["id"], reference["network"] or ""]
        for word in get_args(Health):
            health.add_metric([*values, word], int(word == reference["health"]))
        if not _is_fresh(station):
            continue
        shifts_m = reference["displacement_enu_m"] or ()
        for axis, shift_m in zip(("east", "north", "up"), shifts_m, strict=False):
            moved.add_metric([*values, axis], shift_m)
        for key, gauge in figures.items():
            if isinstance(figure := reference.get(key), int | float):
                gauge.add_metric(values, figure)
    yield from (health, moved, *figures.values())


def _is_fresh(station: StationStatus) -> bool:
    return station["data_age_s"] is not None and station["data_age_s"] <= station["stale_after_s"]


def _sources(stations: list[StationStatus]) -> Iterator[Metric]:
    labels = ["station", "role"]
    connected = _gauge("source_connected", "1 while the source is connected.", labels)
    received = _counter("source_bytes", "Bytes received.", labels)
    skipped = _counter("skipped_frames", "Frames that could not be used.", labels)
    for station in stations:
        for source in station["sources"]:
            values = [station["id"], source["role"]]
            connected.add_metric(values, int(source["connected"]))
            received.add_metric(values, source["bytes"])
            skipped.add_metric(values, source["skipped"])
    yield from (connected, received, skipped)
