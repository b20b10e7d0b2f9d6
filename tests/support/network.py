"""A simulated network on the bench, and the four real Dutch stations."""

import json
from dataclasses import replace

from surefix.engine.settings import Settings
from surefix.runtime.protocol import Plan
from surefix_sim import Scenario
from tests.support.bench import Bench

PLACES_M = {
    "east": (6000.0, 500.0, 10.0),
    "north": (1000.0, 7000.0, 20.0),
    "west": (-5000.0, 2000.0, 5.0),
    "south": (500.0, -9000.0, 0.0),
}
DUTCH_M = {
    "delf": (3924687.7020, 301132.7660, 5001910.7750),
    "rovn": (3859571.8076, 413007.6749, 5044091.5729),
    "wsra": (3828736.1370, 443304.7380, 5064884.5080),
    "zegv": (3908910.3663, 330932.7742, 5012262.5786),
}


def network_scenario(*faults, others=("east", "north", "west"), **changes):
    """The base is a station of the network too."""
    places_m = {name: PLACES_M[name] for name in others}
    settings = {"systems": "GE", "interval_s": 5.0} | changes
    return Scenario(network_enu_m=places_m, faults=faults, **settings)


class NetworkBench(Bench):
    def __init__(self, scenario, **changes):
        """`changes` are to the plans, by station."""
        self.scenario, self.names = scenario, ["base", *scenario.network_enu_m]
        self.news, self._steps = [], scenario.steps()
        super().__init__(
            *(replace(self.plan(name), **changes.get(name, {})) for name in self.names)
        )
        self.receive(**{name: [scenario.station(name)] for name in self.names})

    def plan(self, name):
        known_m = tuple(self.scenario.marker_m(name).tolist())
        return Plan(
            name, Settings(mode="spp"), name, watched=True, known_ecef_m=known_m, network="net"
        )

    def play(self, duration_s):
        for _ in range(round(duration_s / self.scenario.interval_s)):
            step = next(self._steps)
            chunks = {name: [step.epochs[name]] for name in self.names if name in step.epochs}
            first = next(iter(chunks))
            self.receive(**chunks | {first: [*step.navigation, *chunks[first]]})
            self.wait(self.scenario.interval_s)
        assert not self.failures, self.failures[0].traceback
        return self

    def run_batch(self):
        outcome = super().run_batch()
        self.news += outcome.networks
        return outcome

    def raised(self):
        return {(each["station"], each["code"]) for each in self.alarms}

    def active(self, station, code):
        board = self.group.watches[station].board
        return board.message(code) if board.is_active(code) else None

    def report(self, station):
        return json.loads(next(s.monitor for s in reversed(self.solved) if s.station == station))

    def neighbours(self, station):
        return {each["to"] for each in self.report(station)["network"]["baselines"] if each["used"]}
