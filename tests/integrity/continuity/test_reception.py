import json
import subprocess
from dataclasses import replace

import pytest
from pyubx2 import GET, UBXMessage

from surefix.gnss.events import Interference
from surefix.gnss.keys import GPS, system_of
from surefix_sim import HarbourTrack, Jamming, Outage, Scenario
from tests.support import stromlo
from tests.support.engines import simulate
from tests.support.needs import SUREFIX

VESSEL = Scenario(systems="GE", track=HarbourTrack())


def states(run):
    return [record["integrity"]["state"] for record in run.records]


def spp(faults=(), duration_s=30, meddle=None):
    return simulate(replace(VESSEL, faults=faults), duration_s, meddle, mode="spp")


@pytest.mark.parametrize("loss_db", [8.0, 21.0])
def test_jamming_and_the_probation_after_it(loss_db):
    run = spp([Jamming(8, loss_db, 7)])
    assert run.noticed("jamming") == list(range(9, 15))
    assert run.noticed("probation") == list(range(15, 25))
    assert "safe" not in states(run)[9:25]
    assert states(run)[7] == states(run)[25] == "safe"
    assert not run.noticed("spoofing")


def test_jamming_does_not_become_the_usual_until_it_is_trusted():
    def meddle(engine, step):
        if step.elapsed_s == 7200:
            engine.trust()

    scenario = replace(VESSEL, track=None, interval_s=300.0, faults=[Jamming(1500, 10, 1e6)])
    assert simulate(scenario, 9000, meddle, mode="spp").noticed("jamming") == list(range(6, 24))


def test_one_band_alone_can_be_jammed():
    def meddle(_, step):
        weaker_db = 12.0 * (step.rover.carrier_hz < 1.5e9) * (step.elapsed_s >= 8)
        return replace(step.rover, cn0_dbhz=step.rover.cn0_dbhz - weaker_db), None

    assert spp(duration_s=11, meddle=meddle).noticed("jamming") == [9, 10]


def test_an_obstacle_or_a_lost_message_is_no_jamming():
    def meddle(_, step):
        rover = step.rover
        return rover.take(system_of(rover.sat) == GPS) if step.elapsed_s > 12 else rover, None

    run = spp([Outage(6, 5, sat=rank) for rank in (0, 3, 5, 8, 9)], 18, meddle)
    assert not run.noticed("jamming") + run.noticed("probation")


@pytest.mark.parametrize(("keeps_lock", "epochs"), [(False, 10), (True, 0)])
def test_probation_follows_a_blackout_but_not_a_broken_link(keeps_lock, epochs):
    run = spp([Outage(5, 10, keeps_lock=keeps_lock)])
    assert run.noticed("probation") == list(range(5, 5 + epochs))


def flagged(kind, state, until_s=10, trust_at_s=None):
    def meddle(engine, step):
        engine.add_interference(
            Interference(**{kind: state if 5 <= step.elapsed_s < until_s else "none"})
        )
        engine.add_interference(Interference(**{kind: "none"}))  # of another message
        if step.elapsed_s == trust_at_s:
            engine.trust()

    return spp(meddle=meddle)


@pytest.mark.parametrize(("kind", "state"), [("spoofing", "unsafe"), ("jamming", "caution")])
def test_what_the_receiver_is_certain_of_lasts_as_long_as_it_says(kind, state):
    run = flagged(kind, "certain")
    assert run.noticed(kind) == list(range(5, 10))
    assert states(run)[4:21] == ["safe", *[state] * 5, *["caution"] * 10, "safe"]


def test_an_operator_overrules_the_receiver():
    assert flagged("spoofing", "certain", 99, trust_at_s=8).noticed("spoofing") == [5, 6, 7]


def test_a_suspicion_earns_one_probation():
    run = flagged("spoofing", "suspected", 99)
    assert not run.noticed("spoofing")
    assert run.noticed("probation") == list(range(5, 15))


def test_flags_in_a_file_reach_their_epochs(tmp_path):
    def status(at):
        state = 3 if 6 <= at < 9 else 1
        return UBXMessage("NAV", "NAV-STATUS", GET, spoofDetState=state).serialize()

    seconds = [status(at) + rover for at, (rover, _) in enumerate(stromlo.seconds()[:12])]
    (path := tmp_path / "rover.log").write_bytes(stromlo.prelude() + b"".join(seconds))
    command = [SUREFIX, "solve", path, "--date", str(stromlo.DATE)]
    lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    unsafe = [
        at for at, line in enumerate(lines) if json.loads(line)["integrity"]["state"] == "unsafe"
    ]
    assert unsafe == [6, 7, 8]
