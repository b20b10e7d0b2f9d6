"""No position older than its limit is valid, whatever the host's clock says."""

import asyncio
import json
from dataclasses import replace

import pytest

from surefix.alarms import Moment
from surefix.engine.settings import Settings
from surefix.gnss.time import GpsTime
from surefix.runtime.blackbox import entries
from surefix.runtime.loop.lateness import Delivery
from surefix.runtime.protocol import Plan
from surefix_sim.live import now, this_second
from surefix_sim.outlets import Feed, tcp_server
from surefix_sim.rtcm import ReceiverStream
from surefix_sim.scenario import Scenario
from tests.runtime.loop.test_live import of_kind, replay
from tests.support.bench import Bench
from tests.support.mosquitto import Mosquitto, subscriber
from tests.support.needs import free_port
from tests.support.service import eventually, service, write_config

SKY = Scenario(systems="GE")
PLAN = Plan("a", Settings(mode="spp", alert_limit_m=1000), "rover", max_latency_s=3.0)


class Host(Bench):
    fast_s = 0.0

    @property
    def now(self):
        unix_s = SKY.start.utc().timestamp() + self.elapsed_s + self.fast_s
        return Moment(1000 + self.elapsed_s, unix_s)

    def play(self, delays_s):
        """Whether each epoch was valid."""
        for step, delay_s in zip(SKY.steps(), delays_s, strict=False):
            self.wait(step.elapsed_s + delay_s - self.elapsed_s)
            self.receive(rover=[*step.navigation, step.rover])
        return [record["integrity"]["state"] != "unsafe" for record in self.records()]


def host(fast_s=0.0, plan=PLAN):
    bench = Host(plan)
    bench.fast_s = fast_s
    return bench


@pytest.mark.parametrize("fast_s", [0, -20, 30, 3600, 4e7])
def test_a_delay_that_grows_is_found_by_any_clock_and_a_wrong_clock_alone_is_not_late(fast_s):
    bench = host(fast_s)
    valid = bench.play([0.1] * 12 + [0.1 + 0.4 * count for count in range(1, 12)])
    assert valid[8:] == [True] * 11 + [False] * 4
    assert valid[:8] == [fast_s not in (30, 3600)] * 8
    doubt = [("clock_offset", "raised")] * (fast_s in (30, 3600))
    assert bench.states() == [*doubt, ("late_data", "raised")]
    late = bench.solved[-1]
    assert json.loads(late.position)["integrity"]["hpl_m"] is None
    assert "unsafe" in late.history and late.gist.state == "unsafe"


def test_a_link_that_catches_up_is_valid_again_and_a_snapshot_keeps_the_account():
    bench = host()
    valid = bench.play([0, 0, 1, 2, 3.5, 4, 3.2, 2.3, 1.4, 0.5, 0, 0, 0, 0])
    assert valid == [True] * 4 + [False] * 3 + [True] * 7
    assert bench.states() == [("late_data", "raised"), ("late_data", "rectified")]
    bench.go_on_from_a_snapshot()
    assert bench.group.punctuality.vouches(bench.now)


def test_a_backlog_at_the_start_is_not_taken_for_a_fast_clock():
    assert host().play(range(20, -1, -1)) == [False] * 17 + [True] * 4


def test_a_link_that_is_behind_and_losing_from_the_start_is_not_either():
    assert not any(host().play([20 + 0.1 * count for count in range(20)]))


def test_a_steady_delay_stays_late_when_the_clock_is_known_to_be_right():
    bench = host()
    bench.tell(entries.Vouched(True))
    assert not any(bench.play([5] * 14))
    assert ("late_data", "raised") in bench.states()


def test_a_wait_for_the_worker_counts():
    bench = host()
    bench.worker_answers = False
    bench.play([0] * 5)
    bench.worker_answers = True
    bench.wait(0.1)
    states = [record["integrity"]["state"] for record in bench.records()]
    assert states == ["unsafe"] * 2 + ["safe"] * 3


def test_recorded_data_is_never_late():
    assert all(host(plan=replace(PLAN, max_latency_s=None)).play(range(0, 12, 2)))


def test_a_watched_station_s_late_data_is_still_monitored():
    known_m = tuple(SKY.marker_m().tolist())
    bench = host(plan=replace(PLAN, watched=True, known_ecef_m=known_m))
    assert bench.play([0, 1, 2, 4, 5])[-1] is False
    assert json.loads(bench.solved[-1].monitor)["latency_s"] == pytest.approx(5, abs=0.01)


def ages_s(tags_s, arrivals_s):
    """By the monotonic clock alone, on a host that is an hour slow."""
    ages, delivery = [], Delivery(SKY.start + tags_s[0], arrivals_s[0])
    for tag_s, arrived_s in zip(tags_s, arrivals_s, strict=True):
        moment = Moment(arrived_s, SKY.start.utc().timestamp() + arrived_s - 3600)
        delivery.note(SKY.start + tag_s, arrived_s, moment)
        ages.append(delivery.age_s(SKY.start + tag_s, moment, by_host=True))
    return ages


def test_a_crystal_s_drift_never_adds_up_but_a_delay_is_never_forgiven():
    tags_s = range(0, 7 * 86_400, 600)
    assert max(ages_s(tags_s, [1.00005 * tag_s for tag_s in tags_s])) < 0.1
    assert ages_s(tags_s, [tag_s + 5 * (tag_s > 0) for tag_s in tags_s])[-1] > 4.9


def test_one_time_tag_from_the_future_does_not_make_the_rest_late():
    assert max(ages_s([0, 1, 502, 3, 4], range(5))) < 0.1


async def test_late_positions_are_invalid_on_every_output_and_in_the_replay(tmp_path):
    """One receiver's link is 60 s behind. The other's, in another worker, shows that it is."""
    feeds, nmea_port = {"prompt": Feed(), "late": Feed()}, free_port()

    async def play(feed, start: GpsTime, behind_s):
        scenario = replace(SKY, start=start + -behind_s)
        stream = ReceiverStream(scenario, "rover")
        for step in scenario.steps():
            await asyncio.sleep(step.time + behind_s - now())
            feed.send(stream.encode(step))

    async with (
        tcp_server(feeds["prompt"].relay, "127.0.0.1", 0) as prompt,
        tcp_server(feeds["late"].relay, "127.0.0.1", 0) as late,
    ):
        common = {"alert_limit_m": 1000, "max_latency_s": 30, "epoch_interval_s": 30}
        nmea = {"nmea": f"tcp-server://127.0.0.1:{nmea_port}", "nmea_sentences": "GGA"}
        stations = [
            {"id": "prompt", "rover": f"tcp://127.0.0.1:{prompt}", **common},
            {"id": "late", "rover": f"tcp://127.0.0.1:{late}", **common, **nmea},
        ]
        with Mosquitto(tmp_path).start() as broker:
            tables = {"mqtt": {"url": broker.url}, "blackbox": {}, "service": {"workers": 2}}
            config = write_config(tmp_path / "surefix.toml", stations, **tables)
            async with subscriber(broker.port) as heard, service(config) as running:
                for feed in feeds.values():
                    await feed.joined.wait()
                next(SKY.steps())  # so that loading the simulator delays no epoch
                start = this_second()
                playing = asyncio.gather(
                    play(feeds["prompt"], start, 0), play(feeds["late"], start, 60)
                )
                await running.alarm("late_data", station="late")
                reader, writer = await asyncio.open_connection("127.0.0.1", nmea_port)
                while b"GGA" not in (sentence := await reader.readline()):
                    pass
                writer.close()
                statuses = await running.stations()
                history = await running.get("/stations/late/history")
                playing.cancel()
                await running.stop()
                await eventually(lambda: not heard.bodies("surefix/status/+")[-1]["online"])

    def states(station):
        return {each["integrity"]["state"] for each in heard.bodies(f"surefix/{station}/position")}

    assert (states("prompt"), states("late")) == ({"safe"}, {"unsafe"})
    assert sentence.split(b",")[6] == b"0"
    assert {row["state"] for row in history["items"]} == {"unsafe"}
    assert statuses["prompt"]["latency_s"] < 30 < statuses["late"]["latency_s"]
    replayed = await asyncio.to_thread(replay, tmp_path / "blackbox", "--station", "late")
    assert of_kind(replayed, "solution") == heard.bodies("surefix/late/solution")
    assert of_kind(replayed, "alarm") == heard.bodies("surefix/late/alarms/+")


async def test_a_link_that_falls_slowly_behind_gives_no_valid_old_position(tmp_path):
    """With the default limit. The link starts to slip once a position has been valid."""
    feed, delays_s = Feed(), {}

    def valid():
        records = heard.bodies("surefix/a/position")
        return [each["time_utc"] for each in records if each["integrity"]["state"] != "unsafe"]

    async def play():
        scenario, delay_s = replace(SKY, start=this_second()), 0.0
        stream = ReceiverStream(scenario, "rover")
        for step in scenario.steps():
            delay_s = delays_s[step.time.iso_utc()] = delay_s + 0.6 * bool(valid())
            await asyncio.sleep(step.time + delay_s - now())
            feed.send(stream.encode(step))

    with Mosquitto(tmp_path).start() as broker:
        async with tcp_server(feed.relay, "127.0.0.1", 0) as port, subscriber(broker.port) as heard:
            station = {"id": "a", "rover": f"tcp://127.0.0.1:{port}", "alert_limit_m": 1000}
            config = write_config(tmp_path / "s.toml", [station], mqtt={"url": broker.url})
            async with service(config) as running:
                await feed.joined.wait()
                playing = asyncio.create_task(play())
                await eventually(lambda: max(delays_s.values(), default=0) > 5)
                await eventually(lambda: heard.bodies("surefix/a/alarms/late_data"))
                newest = await running.get("/stations/a/position")
                playing.cancel()
    assert max(delays_s[time_utc] for time_utc in valid()) < 3.01
    assert newest["integrity"]["state"] == "unsafe"
