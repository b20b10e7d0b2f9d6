"""From a station's configuration to a worker's plan: the files that it names are read here."""

import datetime
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TypeVar

from surefix.config import StationConfig
from surefix.errors import InputError
from surefix.gnss.events import NavigationEvent, Skipped
from surefix.gnss.models.antennas import Antennas
from surefix.gnss.orbits.products import Products
from surefix.messages import NoiseModel
from surefix.runtime.protocol import LIVE_DELAY_S, Plan
from surefix.runtime.stored_noise import read_profile

RECORDED_DELAY_S = 30.0
"""Old data is in no hurry, and comes in bursts."""

_Content = TypeVar("_Content")

log = logging.getLogger(__name__)


def file_stamps(station: StationConfig) -> list[tuple[int, int]]:
    """They change when a file that the station loads is replaced."""
    paths = (*station.nav, *station.sp3, *station.clk, *station.bias, *station.antex)
    try:
        stats = [path.stat() for path in (*paths, station.noise_profile) if path is not None]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    return [(stat.st_mtime_ns, stat.st_size) for stat in stats]


def draft_plans(stations: Sequence[StationConfig]) -> list[Plan]:
    """Each file is read once. The sources are filled in by `with_sources`, once they are open."""
    navigation, antennas, products = cache(_navigation), cache(_antennas), cache(_products)
    plans = []
    for station in stations:

        def read(key: str, reader: Callable[..., _Content], *arguments: object) -> _Content:
            try:
                return reader(*arguments)
            except InputError as error:
                raise InputError(f'station "{station.id}": {key}: {error}') from None  # noqa: B023

        read("geoid", _check_geodesy, station)
        plans.append(
            replace(
                _plan_without_files(station),
                navigation=read("nav", navigation, station.nav, station.date)
                + read("bias", navigation, station.bias, station.date),
                antennas=read("antex", antennas, station.antex),
                products=read("sp3", products, station.sp3, station.clk),
                noise=read("noise_profile", _profile, station.noise_profile),
            )
        )
    return plans


def with_sources(plan: Plan, sources: list[tuple[str, str]]) -> Plan:
    """`sources` are roles and keys. Corrections of two providers must never meet in one sky, and a
    file keeps its own time, or its network's."""
    keys = dict(sources)
    private = plan.replay_speed is not None
    precise = plan.settings.mode == "ppp" or "ssr" in keys
    providers = (keys.get("ssr") or plan.station, keys.get("base"))
    return replace(
        plan,
        rover=keys["rover"],
        base=keys.get("base"),
        second_antenna=keys.get("second_antenna"),
        backup_bases=tuple(key for role, key in sources if role == "backup_base"),
        has_ssr="ssr" in keys,
        others=tuple(key for role, key in sources if role in ("ssr", "ephemerides")),
        sky=repr(
            (
                plan.sky,
                private and (plan.network or keys["rover"]),
                precise and providers,
            )
        ),
    )


def _plan_without_files(station: StationConfig) -> Plan:
    is_file = station.rover.scheme == "file"
    speed = next((address.speed for _, address in station.sources() if address.speed), 1.0)
    return Plan(
        station=station.id,
        settings=station.settings(),
        rover="",
        sky=repr((station.date, station.nav, station.bias)),
        date=station.date,
        replay_speed=speed if is_file else None,
        interval_s=station.epoch_interval_s,
        base_wait_s=station.base_wait_s,
        max_delay_s=station.max_delay_s or (RECORDED_DELAY_S if station.date else LIVE_DELAY_S),
        max_latency_s=None if is_file or station.date else station.max_latency_s,
        geoid=station.geoid,
        crs=station.crs,
        watched=station.watched,
        known_ecef_m=station.marker_m,
        known_drift=station.drift,
        network=station.network,
        known_sigma_m=station.known_sigma_m,
        rtcm2_station_id=station.rtcm2_station_id if station.rtcm2 else None,
    )


def _warn(message: str) -> None:
    log.warning("%s", message)


def _navigation(paths: tuple[Path, ...], date: datetime.date | None) -> tuple[NavigationEvent, ...]:
    if not paths:
        return ()
    from surefix.recordings.files import read_events

    found: list[NavigationEvent] = []
    for path in paths:
        before, skipped = len(found), 0
        for event in read_events(path, date):
            skipped += isinstance(event, Skipped)
            if isinstance(event, NavigationEvent):
                found.append(event)
        if len(found) == before:
            raise InputError(f"{path}: holds no ephemerides or biases")
        if skipped:
            _warn(f"{path}: {skipped} parts were left out; `surefix inspect` says why")
    return tuple(found)


def _antennas(paths: tuple[Path, ...]) -> Antennas | None:
    if not paths:
        return None
    from surefix.recordings.recording import read_antex

    return read_antex(paths, _warn)


def _products(sp3: tuple[Path, ...], clk: tuple[Path, ...]) -> Products | None:
    if not sp3 and not clk:
        return None
    from surefix.recordings.recording import load_products

    return load_products(sp3, clk, _warn)


def _profile(path: Path | None) -> NoiseModel | None:
    return read_profile(path) if path else None


def _check_geodesy(station: StationConfig) -> None:
    if not station.geoid and not station.crs:
        return
    from surefix.gnss.frames import ecef_to_geodetic
    from surefix.publish.geodesy import Geodesy

    geodesy = Geodesy(station.geoid, station.crs)
    if place_m := station.known_ecef_m or station.base_ecef_m:
        lat_rad, lon_rad, _ = ecef_to_geodetic(place_m)
        if misfit := geodesy.misfit(math.degrees(lat_rad), math.degrees(lon_rad)):
            _warn(f'station "{station.id}": {misfit}')
