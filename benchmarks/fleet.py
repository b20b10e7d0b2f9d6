"""Many RTK stations at 1 Hz, each with 30 satellites on two bands, from recorded bytes.

    python -m benchmarks.fleet [--stations 10 100 300] [--seconds 60] [--per-base 1]

Every station gets the Stromlo recording, cut down to that size and written again as MSM7. By
default each has a base connection of its own, so that no decoding is shared. The sender, Mosquitto
and the subscriber run on the same cores as the service, but their time and memory are not counted.
"""

import argparse
import asyncio
import datetime
import sys

import numpy as np

from benchmarks.harness import WARM_UP_EPOCHS, Streams, measure
from surefix.formats.rtcm3.encode import LockTimer, encode_msm
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import band_of, channel_key
from surefix.measurement.range_model import RangeModel, Site
from surefix.recordings.recording import Inputs, load
from tests.support import stromlo

SATELLITES = 30
BAR_MS, BAR_MB = 1000.0, 1500.0


def chosen_signals(step, navigation):
    """The highest satellites that both receivers track on two bands, with one signal of each."""
    model, place_m = RangeModel(navigation), np.array(stromlo.TRUTH_ECEF_M)
    selection = model.select(step.rover.time, np.unique(step.rover.sat))
    seen = model.reduce(step.rover, selection, Site(place_m), ionosphere=False, tides=False)
    by_height = seen.sats[np.argsort(-seen.direction @ enu_axes(place_m)[2])]
    chosen = []
    for sat in by_height.tolist():
        bands = [set(band_of(each.signal[each.sat == sat])) for each in (step.rover, step.base)]
        if len(common := sorted(bands[0] & bands[1])[:2]) == 2 and len(chosen) < 2 * SATELLITES:
            chosen += [channel_key(sat, band) for band in common]
    print(f"{len(chosen) // 2} satellites on two bands")
    return chosen


def cut_down(epoch, chosen):
    keys, first_rows = np.unique(channel_key(epoch.sat, band_of(epoch.signal)), return_index=True)
    return epoch.take(first_rows[np.isin(keys, chosen)])


def recorded(seconds):
    day = datetime.date.fromisoformat(stromlo.DATE)
    recording = load(Inputs(stromlo.path("str1"), stromlo.path("str2"), date=day), lambda _: None)
    steps = list(recording.steps())[1 : 1 + WARM_UP_EPOCHS + seconds]
    chosen = chosen_signals(steps[0], recording.navigation)
    rover, base = LockTimer(), LockTimer()
    epochs = [
        (
            step.rover.time,
            encode_msm(cut_down(step.rover, chosen), 1, 7, rover),
            encode_msm(cut_down(step.base, chosen), int(recording.base.station_id), 7, base),
        )
        for step in steps
    ]
    return Streams(stromlo.DATE, 1.0, stromlo.prelude(), epochs)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stations", type=int, nargs="+", default=[10, 100, 300])
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--per-base", type=int, default=1)
    arguments = parser.parse_args()
    streams, holds = recorded(arguments.seconds), True
    print("| Stations | Dropped | Fixed | Median (ms) | 99th (ms) | CPU per epoch (ms) | MB |")
    print("|---|---|---|---|---|---|---|")
    for stations in arguments.stations:
        result = asyncio.run(measure(streams, stations, arguments.per_base))
        print(
            f"| {stations} | {result.dropped} | {result.fixed / result.expected:.1%} "
            f"| {result.percentile_ms(50):.0f} | {result.percentile_ms(99):.0f} "
            f"| {1e3 * result.cpu_s / result.expected:.2f} | {result.peak_mb:.0f} |",
            flush=True,
        )
        holds &= (
            not result.dropped and result.percentile_ms(99) < BAR_MS and result.peak_mb < BAR_MB
        )
    verdict = "holds" if holds else "FAILS"
    print(f"None dropped, 99th percentile under {BAR_MS:g} ms, under {BAR_MB:g} MB: {verdict}")
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
