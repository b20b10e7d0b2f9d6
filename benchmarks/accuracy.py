"""Accuracy and honesty on the recorded cases, beside Debian's RTKLIB.

    python -m benchmarks.accuracy [CASE ...] [--plot docs/images/protection.png]
    python -m benchmarks.accuracy [CASE ...] --ablations
    python -m benchmarks.accuracy [CASE ...] --weighting

Both run as separate programs, and ../shared/tools/score.py scores both; ../shared/data/README.md
defines the figures. benchmarks/rtklib.py holds RTKLIB's options. Its covariance is judged as it
prints it, and one that is not positive definite counts as missing the truth.
"""

import argparse
import math
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import get_args

from benchmarks import rtklib
from benchmarks.cases import CASES, print_table
from benchmarks.protection_plot import draw
from surefix.engine.settings import Settings, Weighting

FEATURES = ("adaptive", "time-correlation", "atmosphere", "heavy-tails", "slow-fault-tests")
ABLATION_CASES = ("nagoya-rtk", "pasaia-rtk", "beidou-rtk", "pasaia-dgnss", "hongkong-spp")
WEIGHTING_CASES = ("nagoya-rtk", "pasaia-rtk", "hongkong-spp")
BAND_CORRELATIONS = ("0.3", "0.6")
CELL = "Each cell: h95 in metres / truth inside the 95% ellipse / scale."

COLUMNS = {
    "solved": ("Solved", ".1%"),
    "fixed": ("Fixed", ".1%"),
    "wrong_fixes": ("Wrong fixes", "d"),
    "h95_m": ("h95 (m)", ".3g"),
    "v95_m": ("v95 (m)", ".3g"),
    "inside95_h": ("Inside 95%, horizontal", ".0%"),
    "inside95_v": ("Inside 95%, vertical", ".0%"),
    "scale": ("Scale", ".2f"),
    "invalid_cov": ("Invalid covariance", "d"),
    "misleading": ("Misleading", "d"),
    "hpl_over_sigma": ("HPL / sigma", ".1f"),
}


def surefix_fixes(case, *options):
    with tempfile.TemporaryDirectory() as folder:
        return case.solve(Path(folder), *options)


def rtklib_fixes(case):
    with tempfile.TemporaryDirectory() as folder:
        return rtklib.prepare(case, Path(folder)).solve()


PROGRAMS = {"Surefix": surefix_fixes, "RTKLIB": rtklib_fixes}


def shown(case, figures, name):
    """A dash stands for a figure that does not apply."""
    value = figures.get(name, math.nan)
    no_integers = name in ("fixed", "wrong_fixes") and case.inputs.mode != "rtk"
    no_level = name == "misleading" and not figures.get("with_hpl")
    if no_integers or no_level or not math.isfinite(value):
        return "-"
    return format(value, COLUMNS[name][1])


def cell(case, figures):
    text = " / ".join(shown(case, figures, name) for name in ("h95_m", "inside95_h", "scale"))
    if figures["solved"] < case.facts["at_least"]["solved"]:
        text += f", {figures['solved']:.0%} solved"
    if figures.get("fixed", 0) < case.facts["at_least"].get("fixed", 0):
        text += f", {figures['fixed']:.0%} fixed"
    for name in ("wrong_fixes", "misleading"):
        if figures.get(name):
            text += f", {figures[name]} {name.replace('_', ' ')}"
    return text


def compare(pool, cases, programs, plot):
    runs = [
        (case, name, pool.submit(PROGRAMS[name], case))
        for case in cases
        for name in programs
        if name == "Surefix" or case.name not in rtklib.NOT_SET_UP
    ]
    rows = []
    for case, name, fixes in runs:
        figures = case.figures(fixes.result())
        label = case.name if name == programs[0] else ""
        rows.append([label, name, *(shown(case, figures, column) for column in COLUMNS)])
    print_table(["Case", "Program", *(title for title, _ in COLUMNS.values())], rows)
    if plot:
        draw([(case, fixes.result()) for case, name, fixes in runs if name == "Surefix"], plot)


def vary(pool, cases, title, variants):
    """One row for each variant, a name for some options of `surefix solve`."""

    def measured(case, options):
        return cell(case, case.figures(surefix_fixes(case, *options)))

    cells = {
        name: [pool.submit(measured, case, options) for case in cases]
        for name, options in variants.items()
    }
    rows = [[name, *(each.result() for each in row)] for name, row in cells.items()]
    print_table([title, *(case.name for case in cases)], rows)


def ablations(pool, cases):
    variants = {"nothing": ()} | {name: ("--without", name) for name in FEATURES}
    print(CELL, end="\n\n")
    vary(pool, cases, "Switched off", variants)


def weighting(pool, cases):
    models = {name: ("--weighting", name) for name in get_args(Weighting)}
    for value in BAND_CORRELATIONS:
        models[f"{Settings().weighting}, bands correlated {value}"] = "--band-correlation", value
    alone = {name: (*options, "--without", "adaptive") for name, options in models.items()}
    print(CELL, end="\n\n")
    vary(pool, cases, "A-priori model alone", alone)
    vary(pool, cases, "With adaptive weighting", models)


def arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--jobs", type=int, default=2, help="programs run at a time")
    table = parser.add_mutually_exclusive_group()
    parser.add_argument("--plot", type=Path, help="also draw error against protection level")
    table.add_argument("--only", choices=PROGRAMS, help="leave the other program out")
    table.add_argument(
        "--ablations",
        action="store_true",
        help=f"switch each feature off; by default on {', '.join(ABLATION_CASES)}",
    )
    table.add_argument(
        "--weighting",
        action="store_true",
        help=f"compare the a-priori models; by default on {', '.join(WEIGHTING_CASES)}",
    )
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no case {min(unknown)}: choose from {', '.join(CASES)}")
    return options


def main():
    options = arguments()

    def chosen(usual):
        return [CASES[name] for name in options.cases or usual]

    pool = ThreadPoolExecutor(options.jobs)
    try:
        if options.ablations:
            ablations(pool, chosen(ABLATION_CASES))
        elif options.weighting:
            weighting(pool, chosen(WEIGHTING_CASES))
        else:
            programs = [options.only] if options.only else list(PROGRAMS)
            compare(pool, chosen(CASES), programs, options.plot)
    finally:
        pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
