"""From an epoch's last byte in to its MQTT message out, for one RTK station at 20 Hz.

    python -m benchmarks.latency [--seconds 60] [--two-antennas]

No recording here has that rate, so the streams are simulated: five systems on two bands, as MSM7.
The time runs from the write to the rover's socket until a subscriber of Mosquitto has the position.
"""

import argparse
import asyncio
import sys

from benchmarks.harness import WARM_UP_EPOCHS, Streams, measure
from surefix.formats.rtcm3.encode import LockTimer, encode_ephemeris, encode_msm, encode_station
from surefix.gnss.events import Ephemeris
from surefix_sim.scenario import Scenario

INTERVAL_S = 0.05
BAR_MS, TWO_ANTENNAS_BAR_MS = 10.0, 20.0


def simulated(seconds, two_antennas):
    second_antenna_m = (5.0, 0.0, 0.0) if two_antennas else None
    scenario = Scenario(interval_s=INTERVAL_S, second_antenna_m=second_antenna_m)
    steps = list(scenario.steps(seconds + WARM_UP_EPOCHS * INTERVAL_S))
    orbits = [each for step in steps for each in step.navigation if isinstance(each, Ephemeris)]
    prelude = b"".join([*map(encode_ephemeris, orbits), encode_station(scenario.station("base"))])
    rover, base, other = LockTimer(), LockTimer(), LockTimer()
    epochs = [
        (step.time, encode_msm(step.rover, 2, 7, rover), encode_msm(step.base, 1, 7, base))
        for step in steps
    ]
    second = {
        step.time: encode_msm(step.epochs["second"], 3, 7, other) for step in steps if two_antennas
    }
    print(f"{len(set(steps[0].rover.sat))} satellites, {len(steps[0].rover.sat)} signals")
    return Streams(scenario.start.iso_utc()[:10], INTERVAL_S, prelude, epochs, second)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--two-antennas", action="store_true")
    options = parser.parse_args()
    result = asyncio.run(measure(simulated(options.seconds, options.two_antennas), stations=1))
    bar_ms = TWO_ANTENNAS_BAR_MS if options.two_antennas else BAR_MS
    print(f"{result.expected} epochs, {result.fixed} fixed, {result.dropped} dropped")
    for percent in (50, 90, 99, 100):
        print(f"percentile {percent:3d}: {result.percentile_ms(percent):7.1f} ms")
    holds = result.percentile_ms(99) < bar_ms and not result.dropped
    print(f"99th percentile under {bar_ms:g} ms: {'holds' if holds else 'FAILS'}")
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
