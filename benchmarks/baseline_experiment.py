"""The experiment of Satirapod, Wang and Rizos (2001): a slow error on one satellite pair.

python -m benchmarks.baseline_experiment
"""

import numpy as np

from surefix.survey.baseline.options import Options
from surefix.survey.baseline.procedure import Adjustment
from surefix.survey.common.report import Table, as_text
from tests.support.baseline import NO_ATMOSPHERE, PAPER, error_enu_m, paper_session, sigma_enu_m

DRAWS = 40
SLOW_RMS_M = 0.007


def trial(satellites, seed, slow_rms_m):
    """For procedures A and B, the error and the sigma."""
    adjustment = Adjustment(paper_session(satellites, seed, slow_rms_m), NO_ATMOSPHERE, Options())
    results = adjustment.standard("equal"), adjustment.segmented()
    return [(error_enu_m(result, PAPER.marker_m()), sigma_enu_m(result)) for result in results]


def rms_mm(errors_m):
    return " / ".join(f"{1000 * rms:.1f}" for rms in np.sqrt(np.mean(errors_m**2, axis=0)))


def main():
    rows = []
    for satellites in (8, 7, 6, 5):
        clean, spoilt = (
            np.array([trial(satellites, seed, slow_rms_m) for seed in range(DRAWS)])
            for slow_rms_m in (0.0, SLOW_RMS_M)
        )
        errors = [rms_mm(found[:, method, 0]) for found in (clean, spoilt) for method in (0, 1)]
        scale = np.sqrt(np.mean((spoilt[:, 1, 0] / spoilt[:, 1, 1]) ** 2))
        rows.append([str(satellites), *errors, f"{scale:.2f}"])
    columns = ["satellites", "A, noise", "B, noise", "A, slow", "B, slow", "B, error / sigma"]
    print(as_text([Table(f"RMS error in mm, east / north / up, of {DRAWS} draws", columns, rows)]))


if __name__ == "__main__":
    main()
