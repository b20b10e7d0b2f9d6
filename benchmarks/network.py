"""A network's processor time for each station, against its size.

Simulated stations stand about 20 km apart and track GPS and Galileo on two bands. They go through a
worker's pipeline, with an epoch every 5 s, so that each epoch is one of the network's. The last
eight epochs of 105 s are timed, by when the baselines have settled and are being adjusted. The
networks take turns with each epoch, since a machine's speed drifts.
"""

import math
import os
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in a worker

import numpy as np

from surefix.alarms import Moment
from surefix.engine.settings import Settings
from surefix.runtime.protocol import Arrival, Batch, Plan
from surefix.runtime.worker.pipeline import Pipeline
from surefix_sim import Scenario

EPOCHS, TIMED = 21, 8
GROWTH_BAR = 1.2


def seconds_per_station(count):
    """For one epoch after another."""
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
        yield (time.process_time() - began_s) / count


def main():
    counts = sorted(map(int, sys.argv[1:] or (10, 100)))
    spent_s = np.array(list(zip(*map(seconds_per_station, counts), strict=True)))
    means_s = spent_s[-TIMED:].mean(axis=0)
    for count, mean_s in zip(counts, means_s, strict=True):
        print(f"{count} stations: {1000 * mean_s:.1f} ms a station and epoch")
    growth = means_s[-1] / means_s[0]
    print(f"A station of the largest costs {growth:.2f} times one of the smallest")
    return bool(growth > GROWTH_BAR)


if __name__ == "__main__":
    sys.exit(main())
