"""Esbjerg's day surveyed in sessions: `python -m benchmarks.site_precision`."""

from dataclasses import replace

import numpy as np

from surefix.gnss.frames import enu_axes
from surefix.survey.site.coordinates import SiteOptions, estimate, observe
from tests.support import esbjerg

EPOCHS_PER_HOUR = 120
CHI2_95 = 7.815  # with three degrees of freedom


def surveyed(steps):
    """The error against the known coordinates, and its stated covariance."""
    day = esbjerg.recording()
    steps = [replace(steps[0], rover_news=[day.rover]), *steps[1:]]
    session = observe(steps, day.navigation, day.antennas, day.products, SiteOptions())
    result = estimate(session, "toa", "rigorous")
    return enu_axes(esbjerg.TRUTH_M) @ (result.ecef_m - esbjerg.TRUTH_M), result.cov_enu_m2


def main():
    steps = esbjerg.steps()
    print("| Hours | Sessions | RMS error | Worst | Stated sigma | Inside the 95% ellipsoid |")
    for hours in (0.5, 1, 2, 6, 24):
        length = int(hours * EPOCHS_PER_HOUR)
        results = [surveyed(steps[at : at + length]) for at in range(0, len(steps), length)]
        errors_mm = np.array([1000 * np.linalg.norm(error) for error, _ in results])
        sigma_mm = 1000 * np.sqrt(np.mean([np.trace(cov) for _, cov in results]))
        inside = sum(error @ np.linalg.solve(cov, error) < CHI2_95 for error, cov in results)
        print(
            f"| {hours} | {len(results)} | {np.sqrt(np.mean(errors_mm**2)):.0f} mm "
            f"| {errors_mm.max():.0f} mm | {sigma_mm:.0f} mm | {inside} |"
        )


if __name__ == "__main__":
    main()
