"""`surefix baseline` on the recordings: its errors and sigmas, whole and in parts, and its cost.

python -m benchmarks.baseline_recordings
"""

import json
import os
import subprocess
import tomllib
from datetime import datetime, timedelta

import numpy as np

from surefix.gnss.frames import enu_axes
from surefix.survey.common.report import Table, as_text
from tests.support.needs import ROOT, SUREFIX

DATA = ROOT.parent / "shared" / "data"
PART_MINUTES = {
    "nagoya": 1,
    "stromlo": 3,
    "beidou": 60,
    "fujisawa": None,
    "pasaia": 20,
    "catalonia": 120,
}


def run(case, *options):
    """The JSON object and the resources used, or None for a span without data."""
    command = [SUREFIX, "baseline", *case["args"].replace("--mode rtk", "").split(), *options]
    child = subprocess.Popen(
        [*command, "--json"], cwd=DATA, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    output, (_, status, usage) = child.stdout.read(), os.wait4(child.pid, 0)
    return None if status else (json.loads(output), usage)


def shift_m(found, reference_m):
    return enu_axes(reference_m) @ np.subtract(found["ecef_m"], reference_m)


def sigma_m(found):
    return np.sqrt(np.diagonal(found["cov_enu_m2"]))


def mm(values_m):
    return " / ".join(f"{1000 * value_m:z.1f}" for value_m in values_m)


def whole(name, case):
    found, usage = run(case, "--compare-weights")
    truth_m = case["truth_ecef_m"]
    others = [run(case, "--estimator", other)[0] for other in ("simplified-minque", "minque")]
    apart_m = np.abs([shift_m(other, found["ecef_m"]) for other in others]).max(axis=0)
    weighted_m = [shift_m(other, truth_m) for other in found["weights"]]
    stages = found["whiteness"].values()
    return found, [
        name,
        "{fixed} of {total}".format(**found["ambiguities"]),
        *map(mm, (shift_m(found, truth_m), sigma_m(found), weighted_m[2], apart_m)),
        mm(np.ptp(weighted_m, axis=0)[2:]),
        " to ".join(f"{stage['correlation'][0]:z.2f}" for stage in stages),
        " to ".join(f"{stage['white_share']:.0%}" for stage in stages),
        f"{usage.ru_utime + usage.ru_stime:.0f}",
        f"{usage.ru_maxrss / 1024:.0f}",
    ]


def parts(name, case, session):
    first, last = (datetime.fromisoformat(session[end]) for end in ("first", "last"))
    length, rows = timedelta(minutes=PART_MINUTES[name]), []
    for count in range(round((last - first) / length)):
        start, end = first + count * length, first + (count + 1) * length - timedelta(seconds=0.5)
        if done := run(case, f"--start={start}", f"--end={end}", "--compare-weights"):
            both = done[0], done[0]["weights"][2]
            rows.append([*(shift_m(one, session["ecef_m"]) for one in both), sigma_m(done[0])])
    segmented_m, sine_m, sigmas_m = np.transpose(rows, (1, 0, 2))
    scale = np.sqrt(np.mean((segmented_m / sigmas_m) ** 2))
    scatter = [mm(np.sqrt(np.mean(each_m**2, axis=0))) for each_m in (segmented_m, sine_m)]
    return [name, f"{len(rows)} of {PART_MINUTES[name]} min", *scatter, f"{scale:.1f}"]


def main():
    cases, wholes, pieces = tomllib.loads((DATA / "cases.toml").read_text()), [], []
    for name, minutes in PART_MINUTES.items():
        session, row = whole(name, cases[f"{name}-rtk"])
        wholes.append(row)
        if minutes:
            pieces.append(parts(name, cases[f"{name}-rtk"], session))
    columns = ["case", "fixed", "error", "sigma", "error of C", "estimators apart"]
    columns += ["heights of A-E apart", "lag 1", "white", "CPU s", "MB"]
    print(as_text([Table("Whole sessions, in mm, east / north / up", columns, wholes)]))
    columns = ["case", "parts", "RMS", "RMS of C", "error / sigma"]
    print(as_text([Table("Parts against the whole", columns, pieces)]))


if __name__ == "__main__":
    main()
