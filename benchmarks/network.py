"""A network's processor time for each station, against its size.

Simulated stations stand about 20 km apart and track GPS and Galileo on two bands. They go through a
worker's pipeline, with an epoch every 5 s, so that each epoch is one of the network's. The last
five epochs of 90 s are timed, by when the baselines have settled and are being adjusted.
"""

import math
import sys
import time

import numpy as np

from surefix.alarms import Moment
from surefix.engine.settings import Settings
from surefix.runtime.protocol import Arrival, Batch, Plan
from surefix.runtime.worker.pipeline import Pipeline
from surefix_sim import Scenario

EPOCHS, TIMED = 18, 5


def seconds_per_station(count: int) -> float:
    places_m = np.random.default_rng(0).uniform(0, 20e3 * math.sqrt(count), (count, 3)) * [1, 1, 0]
    stations = {f"s{number}": tuple(place_m) for number, place_m in enumerate(places_m)}
    scenario, pipeline = Scenario(systems="GE", interval_s=5.0, network_enu_m=stations), Pipeline()
    orders = [
        Plan(
            name,
            Settings(mode="spp"),
            name,
            watched=True,
            known_ecef_m=tuple(scenario.marker_m(name)),
            network="net",
        )
        for name in stations
    ]
    spent_s = []
    for step in scenario.steps(EPOCHS * scenario.interval_s):
        now = Moment(step.elapsed_s, step.time.utc().timestamp())
        for name in stations:
            orders.append(Arrival(name, [*step.navigation, step.epochs[name]], now, step.elapsed_s))
        began_s = time.process_time()
        while True:
            outcome, orders = pipeline.run(Batch(orders, now, step.elapsed_s, False)), []
            assert not outcome.failures, outcome.failures[0].traceback
            if outcome.wake_queue_s is None:
                break
        spent_s.append(time.process_time() - began_s)
    return sum(spent_s[-TIMED:]) / TIMED / count


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or (10, 30, 100)):
        print(f"{count} stations: {1000 * seconds_per_station(count):.1f} ms a station and epoch")
