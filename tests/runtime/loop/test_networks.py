"""Networks through `surefix run`: the real Dutch one, and a simulated one with a rover."""

import datetime
import math
from contextlib import AsyncExitStack

import numpy as np
import pytest

from surefix.formats.rinex.write import observations
from surefix.gnss.events import NavigationEvent, ObservationEpoch, StationInfo
from surefix.gnss.frames import enu_axes
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import GpsTime
from surefix.measurement.range_model import RangeModel
from surefix.recordings.files import read_events
from surefix.runtime.loop.shards import Shard
from surefix_sim import MovedAntenna, Outlier
from surefix_sim.outlets import Feed, tcp_server
from surefix_sim.rtcm import ReceiverStream
from tests.support.needs import free_port, shared_path
from tests.support.network import DUTCH_M, network_scenario
from tests.support.service import eventually, service, write_config
from tests.support.watching import moved

MIDNIGHT = GpsTime.from_calendar(2021, 1, 1)
NOON = MIDNIGHT + 43_200
NAV = "data/netherlands/CBW100NLD_R_20210010000_01D_MN.rnx.gz"
MOVE_ENU_M = (0.12, -0.16, 0.0)
PLACE_CODES = ("station_moved", "station_suspect", "station_coordinates")


def rewritten(folder, name, span, moved_from):
    """A part of a station's day, with its antenna moved from some time on."""
    navigation, info, signals, channels, body = Navigation(), StationInfo(), {}, {}, []
    for event in read_events(shared_path(NAV), None) if moved_from else ():
        if isinstance(event, NavigationEvent):
            navigation.add(event)
    model, arcs = RangeModel(navigation), {}
    for event in read_events(shared_path(f"data/netherlands/{name}0010.21d.gz"), None):
        if isinstance(event, StationInfo):
            info = info.followed_by(event)
        elif isinstance(event, ObservationEpoch) and event.time >= span[0]:
            if event.time > span[1]:
                break
            if moved_from and event.time >= moved_from:
                event = moved(event, model, np.array(DUTCH_M[name]), MOVE_ENU_M)
            before, arcs = (
                arcs,
                dict(zip(zip(event.sat, event.signal, strict=True), event.arc, strict=True)),
            )
            slipped = np.array([before.get(key) != arc for key, arc in arcs.items()])
            signals = observations.signals_with(signals, event)
            body.append(observations.epoch_record(event, slipped, signals))
    head = observations.header(name, info, signals, channels, span, 30.0, datetime.datetime.now())
    (path := folder / f"{name}.rnx").write_text(head + "".join(body))
    return path


async def dutch_alarms(folder, span, culprit, moved_from, names=tuple(DUTCH_M)):
    """Who has had which alarms, and the last reports. Without a time, the coordinates are off."""
    stations, whole_day = [], span[1] - span[0] > 86_000
    for name in names:
        known_m = DUTCH_M[name]
        path = shared_path(f"data/netherlands/{name}0010.21d.gz")
        if not whole_day or (name == culprit and moved_from):
            path = rewritten(folder, name, span, moved_from if name == culprit else None)
        if name == culprit and not moved_from:
            known_m = (known_m - np.dot(MOVE_ENU_M, enu_axes(known_m))).tolist()
        keys = {"id": name, "rover": f"file://{path}?speed=100000", "nav": shared_path(NAV)}
        stations.append(
            keys | {"network": "nl", "known_ecef_m": known_m, "known_sigma_m": [0.01, 0.07]}
        )

    async def has_ended():
        return {each["time_utc"] for each in (await running.stations()).values()} == {
            span[1].iso_utc()
        }

    async with service(write_config(folder / "surefix.toml", stations)) as running:
        await eventually(has_ended, 3000)
        log = (await running.get("/alarms/history", limit=10_000))["items"]
        reports = {name: await running.get(f"/stations/{name}/monitor") for name in names}
    return {(each["station"], each["code"]) for each in log if each["code"] != "no_data"}, reports


@pytest.mark.slow
async def test_a_dutch_station_that_moves_at_noon_is_blamed_alone(tmp_path):
    """The long baselines need an hour before they can tell ZEGV from DELF."""
    alarms, reports = await dutch_alarms(
        tmp_path, (NOON + -4200, NOON + 180), "zegv", NOON, ("delf", "rovn", "zegv")
    )
    assert {each for each in alarms if each[1] in PLACE_CODES} == {("zegv", "station_moved")}
    assert reports["zegv"]["step"]["enu_m"][:2] == pytest.approx(MOVE_ENU_M[:2], abs=0.03)
    assert all(len(each["network"]["baselines"]) == 2 for each in reports.values())


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize(
    ("culprit", "moved_from"),
    [(None, None), *((name, time) for name in DUTCH_M for time in (None, NOON))],
    ids=lambda value: "noon" if value == NOON else str(value),
)
async def test_the_whole_dutch_day(tmp_path, culprit, moved_from):
    alarms, reports = await dutch_alarms(
        tmp_path, (MIDNIGHT, MIDNIGHT + 86_370), culprit, moved_from
    )
    blamed = {station for station, code in alarms if code == "station_moved"}
    assert blamed == {
        name for name, each in reports.items() if "station_moved" in each["conditions"]
    }
    assert blamed == {culprit} - {None}
    if culprit is None or moved_from:
        assert {station for station, code in alarms if code in PLACE_CODES} == blamed
    assert "nl" not in {station for station, _ in alarms}


async def test_a_rover_is_handed_to_a_neighbour_when_its_base_moves(tmp_path):
    """The rover lies 500 m from "base". A satellite fails too, late in the run."""
    names, port = ["base", "east", "west"], free_port()
    failures = [
        Outlier(150, 2, 80.0, None, "both", 1000, receiver=name) for name in (*names, "rover")
    ]
    move = MovedAntenna(80, (0.08, 0.06, 0.0), receiver="base")
    scenario = network_scenario(move, *failures, others=names[1:])
    feeds, stations = {role: Feed() for role in (*names, "rover")}, []
    streams = {role: ReceiverStream(scenario, role) for role in feeds}
    async with AsyncExitStack() as stack:
        for role, feed in feeds.items():
            source = await stack.enter_async_context(tcp_server(feed.relay, "127.0.0.1", 0))
            keys = {"network": "net", "known_ecef_m": scenario.marker_m(role).tolist()}
            if role == "rover":
                keys = {"base": f"ntrip://pilot:secret@127.0.0.1:{port}/NEAREST", "base_wait_s": 5}
            stations.append(
                {
                    "id": role,
                    "rover": f"tcp://127.0.0.1:{source}?timeout_s=300",
                    "date": "2025-06-03",
                }
                | keys
            )
        config = write_config(
            tmp_path / "surefix.toml", stations, caster={"listen": f"127.0.0.1:{port}"}
        )
        config.write_text(f'{config.read_text()}\n[caster.users]\npilot = "secret"\n')
        running = await stack.enter_async_context(service(config))
        frames = await stack.enter_async_context(running.stream("?kind=position,alarm"))
        await eventually(lambda: all(feed.joined.is_set() for feed in feeds.values()))
        await eventually(lambda: running.metric("surefix_caster_clients"))
        truths_m = {}
        for step in scenario.steps(190):
            truths_m[time_utc := step.time.iso_utc()] = step.truth.ecef_m
            for role, feed in feeds.items():
                feed.send(streams[role].encode(step))
            await eventually(lambda at=time_utc: sum(f.get("time_utc") == at for f in frames) == 4)
        fault = await running.alarm("satellite_fault", station="net")
        assert (await running.acknowledge(fault))["acknowledged"]

        async def is_known():  # a status is made once a second
            known = await running.stations()
            return [known[name]["reference"]["health"] for name in names] == health

        health = ["moved", "sound", "sound"]
        await eventually(is_known)

    raised = [each for each in frames if each.get("code") in (*PLACE_CODES, "spoofing")]
    assert [(each["station"], each["code"]) for each in raised] == [("base", "station_moved")]
    at = frames.index(raised[0])
    before, after = (
        [f for f in part if f["station"] == "rover" and "fix" in f]
        for part in (frames[:at], frames[at:])
    )
    assert any(f["fix"] == "fixed" and f["corrections"]["station_id"] == "1" for f in before)
    assert after[-1]["corrections"]["station_id"] == str(scenario.station_id("east"))
    assert (after[-1]["fix"], after[-1]["integrity"]["state"]) == ("fixed", "safe")
    for record in (each for each in after if each["integrity"]["state"] == "safe"):
        truth_m = truths_m[record["time_utc"]]
        east_m, north_m, up_m = enu_axes(truth_m) @ (record["position"]["ecef_m"] - truth_m)
        assert math.hypot(east_m, north_m) <= record["integrity"]["hpl_m"]
        assert abs(up_m) <= record["integrity"]["vpl_m"]


async def test_a_network_stays_on_one_shard_and_other_stations_stay_where_they_were(tmp_path):
    shard = next(each for each in (Shard(0, 2), Shard(1, 2)) if each.owns("net"))
    members, others = ([f"{kind}{n}" for n in range(8)] for kind in "mo")
    stations = [{"id": name, "rover": "udp://127.0.0.1:0"} for name in members + others]
    stations = [each | {"network": "net"} if each["id"] in members else each for each in stations]
    config = write_config(tmp_path / "surefix.toml", stations, service={"workers": 1})
    async with service(config, "--shard", f"{shard.index}/2") as running:
        assert not all(map(shard.owns, members))
        assert set(await running.stations()) == {*members, *filter(shard.owns, others)}
