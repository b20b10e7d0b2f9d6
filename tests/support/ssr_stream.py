"""Esbjerg's precise products as a service would have streamed them, and the errors of a track."""

import numpy as np

from surefix.formats.rtcm3.encode import encode_combined_ssr
from surefix.gnss.events import SsrClocks, SsrOrbits
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import GALILEO, system_of
from surefix.gnss.orbits.broadcast import CLOCK, POSITION, VELOCITY, BroadcastOrbits
from surefix.gnss.orbits.navigation import issue_of
from surefix.gnss.signals import LIGHT_M_S
from tests.support import esbjerg

INTERVAL_S = 30
TRUTH_SIGMA_M = np.array([0.006, 0.006, 0.015])


def corrections(time):
    """To the centre of mass. The clocks are those of `time`, and nothing predicts them."""
    day = esbjerg.recording()
    sats = day.products.sats[system_of(day.products.sats) <= GALILEO]
    records = [day.navigation.ephemeris(sat, time) for sat in sats.tolist()]
    records = [each for each in records if each and getattr(each, "message", "") != "FNAV"]
    first_m, last_m = (_errors_m(day.products, records, time + s) for s in (0, INTERVAL_S))
    known = np.isfinite(first_m + last_m).all(axis=1)
    first_m, last_m = first_m[known], last_m[known]
    sat, issue = np.array([(each.sat, issue_of(each)) for each in records])[known].T
    middle_m, rate_m_s = (first_m + last_m)[:, :3] / 2, (last_m - first_m)[:, :3] / INTERVAL_S
    return (
        SsrOrbits(time, INTERVAL_S, 0, sat, issue, middle_m, rate_m_s),
        SsrClocks(time, INTERVAL_S, 0, sat, -first_m[:, 3:] * [1, 0, 0]),
    )


def frames(time, wrong_m=None):
    """`wrong_m` is by satellite, and is added to its clock."""
    orbits, clocks = corrections(time)
    for sat, error_m in (wrong_m or {}).items():
        clocks.polynomial_m[clocks.sat == sat, 0] += error_m
    return encode_combined_ssr(orbits, clocks)


def _errors_m(products, records, time):
    """Broadcast less precise: radial, along track, across track, and the clock."""
    broadcast = BroadcastOrbits(records).states(time)
    errors = broadcast - products.states(time, np.array([each.sat for each in records]))
    along, across = broadcast[:, VELOCITY], np.cross(broadcast[:, POSITION], broadcast[:, VELOCITY])
    axes = np.array([np.cross(along, across), along, across])
    parts_m = np.vecdot(axes, errors[:, POSITION]) / np.linalg.norm(axes, axis=2)
    return np.column_stack([*parts_m, LIGHT_M_S * errors[:, CLOCK]])


def score(records):
    """The errors' 95th percentiles, and the shares inside the 95% regions and protection levels."""
    truth_m = esbjerg.TRUTH_M
    errors_m = (np.array([r["position"]["ecef_m"] for r in records]) - truth_m) @ enu_axes(
        truth_m
    ).T
    cov_m2 = np.array([r["precision"]["cov_enu_m2"] for r in records]) + np.diag(TRUTH_SIGMA_M**2)
    flat_m, across_m = errors_m[:, :2], np.hypot(*errors_m[:, :2].T)
    squares = np.vecdot(flat_m, np.linalg.solve(cov_m2[:, :2, :2], flat_m[..., None])[..., 0])
    return {
        "h95_m": np.percentile(across_m, 95),
        "v95_m": np.percentile(np.abs(errors_m[:, 2]), 95),
        "inside95_h": np.mean(squares <= 5.991),
        "inside95_v": np.mean(errors_m[:, 2] ** 2 <= 3.841 * cov_m2[:, 2, 2]),
        "scale": np.sqrt(np.median(squares) / 1.386),
        "bounded": np.mean(across_m <= [r["integrity"]["hpl_m"] or np.inf for r in records]),
    }
