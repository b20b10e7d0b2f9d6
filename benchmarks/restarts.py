"""How far a fix can be trusted: many cold starts on each RTK recording, under handicaps.

Each run starts a new engine, with no learned noise, at one of evenly spaced epochs that have a
truth. Wrong fixes, hazardous epochs and the 95% regions are those of the shared scoring tool.
Most sets of integers are partial and give no `fixed` position, so they are judged apart: a set is
wrong if the float solution, told the true position, clearly prefers other integers. Beside the
wrong sets stands the number that the stated failure rates predict, which is their sum.

It exits with 1 if any epoch is hazardous.
"""

import argparse
import datetime
import statistics
import sys
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np

from benchmarks.cases import CASES, DATA, print_table, score
from surefix.engine.offline.recording import Span, engine_for, forward
from surefix.engine.settings import Settings
from surefix.estimation.integers.search import decorrelate
from surefix.gnss import keys
from surefix.gnss.frames import enu_axes
from surefix.messages import to_json
from surefix.recordings.recording import Inputs, load

_UPPER_BAND_HZ = 1.5e9
_CONTRADICTION = 2 * np.log(1000.0)  # in squared distance


@dataclass(frozen=True)
class Handicap:
    one_system: bool = False
    one_band: bool = False
    mask_deg: float = Settings().elevation_mask_deg
    lost_share: float = 0.0
    """Of the base's epochs. The last one that arrived serves in their place."""

    def applied(self, steps, seed):
        random, base = np.random.default_rng(seed), None
        for step in steps:
            if base is None or random.random() >= self.lost_share:
                base = step.base
            rover = step.rover
            if self.one_band:
                rover = rover.take(rover.carrier_hz > _UPPER_BAND_HZ)
            yield replace(step, rover=rover, base=base, base_passed=[])


HANDICAPS = {
    "none": Handicap(),
    "one-system": Handicap(one_system=True),
    "one-band": Handicap(one_band=True),
    "high-mask": Handicap(mask_deg=30.0),
    "lossy-base": Handicap(lost_share=0.5),
    "all-four": Handicap(one_system=True, one_band=True, mask_deg=20.0, lost_share=0.5),
}


@dataclass
class Tally:
    runs: int = 0
    fixes: list = field(default_factory=list)
    first_fixes_s: list = field(default_factory=list)
    sets: list = field(default_factory=list)
    """Of each accepted set of integers: its stated failure rate, and whether it is wrong."""


class Site:
    """A case's recording, read once."""

    def __init__(self, case):
        given = case.inputs
        date = given.date and datetime.date.fromisoformat(given.date)
        inputs = Inputs(
            given.rover, given.base, tuple(given.nav), antex=tuple(given.antex), date=date
        )
        self.case, self.recording = case, load(inputs, lambda _: None)
        self.steps = list(self.recording.steps())
        self.base_ecef_m = given.base_ecef and tuple(map(float, given.base_ecef))
        blanks = [
            score.Fix(step.rover.time.ns / 1e9, at, None, None, None)
            for at, step in enumerate(self.steps)
        ]
        pairs = score.pair_with_truth(case.facts, blanks, DATA)
        self.truths_m = {blank.kind: np.array(truth_m) for blank, truth_m in pairs}
        systems = keys.system_of(self.steps[len(self.steps) // 2].base.sat)
        self.system = "G" if keys.GPS in systems else keys.SYSTEMS[systems[0]]

    def starts(self, restarts, epochs):
        known = [at for at in self.truths_m if at + epochs <= len(self.steps)] or [0]
        return sorted({known[len(known) * count // restarts] for count in range(restarts)})

    def run(self, start, epochs, handicap):
        """Each epoch's index, record and solution."""
        settings = Settings(
            base_ecef_m=self.base_ecef_m,
            systems=self.system if handicap.one_system else Settings().systems,
            elevation_mask_deg=handicap.mask_deg,
        )
        steps = [*self.steps[:start], *handicap.applied(self.steps[start : start + epochs], start)]
        recording = self.recording
        excerpt = SimpleNamespace(navigation=recording.navigation, steps=lambda _: steps)
        excerpt.rover, excerpt.base = recording.rover, recording.base
        span = Span(self.steps[start].rover.time)
        return enumerate(forward(engine_for(recording, settings, None), excerpt, span), start)

    def contradicts(self, adjustment, truth_m):
        """Whether, at the true position, other integers are a thousand times as likely."""
        estimate = adjustment.estimate
        fix, place = estimate.resolution.fix, estimate.information.index(keys.POSITION)
        horizontal_m, vertical_m = self.case.facts["truth_sigma_m"]
        doubt = enu_axes(truth_m).T * [horizontal_m, horizontal_m, vertical_m]
        root, position_root = fix.combinations @ estimate.float_root, estimate.float_root[place]
        weight = np.linalg.inv(position_root @ position_root.T + doubt @ doubt.T)
        gain = root @ position_root.T @ weight
        miss_m = truth_m - adjustment.equations.anchor_m - estimate.float_mean[place]
        off = fix.combinations @ estimate.float_mean + gain @ miss_m - fix.values
        root = np.hstack([root - gain @ position_root, gain @ doubt])
        nearest = decorrelate(off, root).search()
        distance = off @ np.linalg.solve(root @ root.T, off)
        return bool(nearest and distance - nearest.best_distance > _CONTRADICTION)


def measure(site, handicap, restarts, epochs):
    tally = Tally()
    for start in site.starts(restarts, epochs):
        tally.runs, first_s = tally.runs + 1, None
        for at, (record, solution) in site.run(start, epochs, handicap):
            if solution is None:
                continue
            tally.fixes.append(score.fix_from_json(to_json(record).decode()))
            if first_s is None and record["fix"] == "fixed":
                first_s = solution.time - site.steps[start].rover.time
                tally.first_fixes_s.append(first_s)
            resolution = solution.adjustment.estimate.resolution
            if resolution and resolution.fix and at in site.truths_m:
                wrong = site.contradicts(solution.adjustment, site.truths_m[at])
                tally.sets.append((1 - resolution.success_rate, wrong))
    return tally


def row(case, tally):
    """The table's cells, and the number of hazardous epochs."""
    judged = [fix for fix, _ in score.pair_with_truth(case.facts, tally.fixes, DATA)]
    if not judged:
        return ["0", *["none"] * 8], 0
    figures = replace(case, facts={**case.facts, "epochs": len(judged)}).figures(judged)
    waits_s = tally.first_fixes_s + [np.inf] * (tally.runs - len(tally.first_fixes_s))
    wait_s = statistics.median_low(waits_s)
    cells = [
        str(len(judged)),
        f"{figures['fixed']:.0%}",
        str(figures["wrong_fixes"]),
        f"{sum(wrong for _, wrong in tally.sets)} of {len(tally.sets)}",
        f"{sum(rate for rate, _ in tally.sets):.2g}",
        str(figures["hazardous"]),
        f"{figures['inside95_h']:.0%}, {figures['inside95_v']:.0%}",
        f"{len(tally.first_fixes_s)} of {tally.runs}",
        f"{wait_s:.0f} s" if wait_s < np.inf else "none",
    ]
    return cells, figures["hazardous"]


def main():
    recordings = [name for name, case in CASES.items() if case.inputs.mode == "rtk"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=recordings, help="by default all RTK cases")
    parser.add_argument("--restarts", type=int, default=12, help="for each case and handicap")
    parser.add_argument("--epochs", type=int, default=40, help="of each run")
    parser.add_argument("--handicap", choices=HANDICAPS, action="append", help="by default all")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(recordings):
        parser.error(f"{min(unknown)} is not one of {', '.join(recordings)}")
    if min(options.restarts, options.epochs) < 1:
        parser.error("--restarts and --epochs must be 1 or more")
    rows, hazardous = [], 0
    for name in options.cases:
        site = Site(CASES[name])
        for label in options.handicap or HANDICAPS:
            tally = measure(site, HANDICAPS[label], options.restarts, options.epochs)
            cells, count = row(site.case, tally)
            rows.append([name, label, *cells])
            hazardous += count
    heading = ["Case", "Handicap", "Epochs", "Fixed", "Wrong fixes", "Wrong sets", "Predicted"]
    heading += ["Hazardous", "Inside 95% (h, v)", "Runs that fix", "Median time to fix"]
    print_table(heading, rows)
    return 1 if hazardous else 0


if __name__ == "__main__":
    sys.exit(main())
