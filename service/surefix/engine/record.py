"""An epoch's adjustment as the record that users receive."""

import math
from typing import cast

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.engine.settings import Settings
from surefix.engine.solution import Solution
from surefix.engine.tables import channels, satellites
from surefix.estimation.algebra.lookup import distinct, starts
from surefix.estimation.thresholds import BMethod, chi2_critical
from surefix.filter.adjustment import Adjustment
from surefix.filter.ambiguities import double_differences
from surefix.filter.disturbances import antenna_sigma_m
from surefix.frozen import frozen
from surefix.gnss import keys
from surefix.gnss.frames import ecef_to_geodetic
from surefix.gnss.keys import system_of
from surefix.gnss.time import GpsTime
from surefix.integrity import verdict
from surefix.integrity.protection import dilution, major_sigma_m
from surefix.integrity.verdict import Objection
from surefix.kept import kept
from surefix.measurement.differencing import Measurements
from surefix.messages import (
    Ambiguities,
    Channel,
    Coordinates,
    Corrections,
    Dop,
    Integrity,
    Notice,
    Position,
    Precision,
    Satellite,
    SolutionRecord,
    Test,
    Velocity,
)

_MOST_FALSE_REJECTIONS = 0.01


@frozen
class Origin:
    """Of the corrections."""

    station_id: str | None
    coordinates: Coordinates | None


def without_position(
    station: str,
    time: GpsTime,
    reason: str,
    objections: list[Objection],
    notices: list[Notice],
    settings: Settings,
) -> SolutionRecord:
    missing = Objection("no_position", reason)
    integrity = verdict.integrity(None, None, [missing], settings.alert_limit_m)
    return _blank(station, time, integrity, objections, notices)


def of(
    solution: Solution,
    station: str,
    origin: Origin,
    objections: list[Objection],
    notices: list[Notice],
    settings: Settings,
) -> SolutionRecord:
    adjustment, error_bar = solution.adjustment, solution.error_bar
    measurements = adjustment.measurements
    method = BMethod(settings.significance, settings.power)
    error = solution.model_error
    integrity = verdict.integrity(error_bar.protection, error, objections, settings.alert_limit_m)
    integrity["unmonitored"] = error_bar.unmonitored
    record = _blank(station, solution.time, integrity, objections, notices)
    fix = verdict.fix_name(solution.mode, adjustment, error_bar.cov_enu_m2)
    distrusted = error or any(objection.state == "unsafe" for objection in objections)
    record["fix"] = "float" if fix == "fixed" and distrusted else fix
    record["position"] = position(adjustment.position_m)
    record["precision"] = precision(error_bar.cov_enu_m2, _dop(adjustment))
    if moving := solution.velocity:
        record["velocity"] = velocity(moving.ecef_m_s, moving.root, measurements.axes)
    record["test"] = _overall(adjustment, method)
    if solution.mode in ("rtk", "ppp"):
        record["ambiguities"] = _ambiguities(adjustment, solution.mode == "ppp")
    record["corrections"] = _corrections(measurements, origin)
    record["adaptations"] = adjustment.adaptations
    # These read as lists. Only the public `solve` has to make true ones of them.
    record["satellites"] = cast("list[Satellite]", satellites(adjustment, solution.quarantined))
    record["channels"] = cast("list[Channel]", channels(adjustment, method))
    return record


def _blank(
    station: str,
    time: GpsTime,
    integrity: Integrity,
    objections: list[Objection],
    notices: list[Notice],
) -> SolutionRecord:
    return {
        "station": station,
        "time_utc": time.iso_utc(),
        "gps_week": time.week,
        "gps_tow_s": time.tow_s,
        "fix": "none",
        "position": None,
        "precision": None,
        "velocity": None,
        "attitude": None,
        "integrity": integrity,
        "test": None,
        "ambiguities": None,
        "corrections": None,
        "adaptations": [],
        "notices": [*notices, *(Notice(code=o.code, message=o.message) for o in objections)],
        "satellites": [],
        "channels": [],
    }


def position(ecef_m: Vector) -> Position:
    lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
    return {
        "ecef_m": ecef_m.round(5).tolist(),
        "lat_deg": round(math.degrees(lat_rad), 10),
        "lon_deg": round(math.degrees(lon_rad), 10),
        "height_m": round(height_m, 5),
    }


def precision(cov_enu_m2: Matrix, dop: Dop) -> Precision:
    cov = ((cov_enu_m2 + cov_enu_m2.T) / 2).tolist()
    major_m, factor = major_sigma_m(cov_enu_m2), math.sqrt(chi2_critical(0.05, 2))
    minor_m = math.sqrt(max(cov[0][0] + cov[1][1] - major_m**2, 0.0))
    azimuth_deg = math.degrees(math.atan2(2 * cov[0][1], cov[1][1] - cov[0][0]) / 2)
    return {
        "cov_enu_m2": cov,
        "ellipse95": {
            "semi_major_m": factor * major_m,
            "semi_minor_m": factor * minor_m,
            "azimuth_deg": round(azimuth_deg, 1) % 180,
        },
        "dop": dop,
    }


def _dop(adjustment: Adjustment) -> Dop:
    measurements = adjustment.measurements
    seen, clock = _in_use(
        measurements.channel, measurements.sat_index, adjustment.equations.left_out
    )
    return dilution(measurements.lines_enu.take(seen, 0), clock)


@kept
def _in_use(channel: Ints, sat_index: Ints, left_out: Mask) -> tuple[Ints, Ints]:
    """The satellites, and the place of each one's system among theirs."""
    systems = system_of(distinct(keys.satellite_of(channel[~left_out])))
    return distinct(sat_index[~left_out]), starts(systems).cumsum() - 1


def velocity(ecef_m_s: Vector, root: Matrix, axes: Matrix) -> Velocity:
    east, north, up = (axes @ ecef_m_s).tolist()
    local = axes @ root
    sigmas = np.sqrt(np.vecdot(local, local)).tolist()
    speed = math.hypot(east, north)
    moving = speed > 3 * max(sigmas[:2])
    return {
        "enu_m_s": [round(east, 4), round(north, 4), round(up, 4)],
        "sigma_enu_m_s": sigmas,
        "speed_m_s": round(speed, 4),
        "course_deg": round(math.degrees(math.atan2(east, north)), 2) % 360 if moving else None,
    }


def _corrections(measurements: Measurements, origin: Origin) -> Corrections | None:
    if measurements.age_s is None:
        return None
    used: Corrections = {
        "age_s": round(max(measurements.age_s[measurements.satellites[0]].tolist()), 3),
        "station_id": origin.station_id,
        "coordinates": origin.coordinates,
        "baseline_m": None
        if measurements.baseline_m is None
        else round(math.hypot(*measurements.baseline_m.tolist()), 1),
    }
    if sigma_m := antenna_sigma_m(measurements):
        used["antenna_sigma_m"] = sigma_m
    return used


def _overall(adjustment: Adjustment, method: BMethod) -> Test:
    fit = adjustment.adapted.fit
    test = method.overall(fit.statistic, fit.redundancy, _MOST_FALSE_REJECTIONS)
    linked = method.overall(fit.statistic, fit.redundancy)
    return {
        "statistic": round(test.statistic, 3),
        "critical": round(test.critical, 3) if test.redundancy else None,
        "redundancy": test.redundancy,
        "passed": test.passed,
        "b_method_critical": round(linked.critical, 3) if test.redundancy else None,
    }


def _ambiguities(adjustment: Adjustment, combinations: bool) -> Ambiguities:
    """Counted as double differences. Held ones are no longer searched, so have no ratio.

    With `combinations`, a wide lane counts as one even if neither of its ambiguities is known.
    """
    estimate, measurements = adjustment.estimate, adjustment.measurements
    resolution, known = estimate.resolution, estimate.resolved
    groups = measurements.group[measurements.phases]
    ratio, fixed = resolution.ratio if resolution else None, double_differences(groups[known])
    if combinations and resolution and resolution.fix:
        held = known & estimate.arcs.held[: len(known)]
        fixed = double_differences(groups[held]) + len(resolution.fix.values)
    return {
        "total": double_differences(groups),
        "fixed": fixed,
        "ratio": None if ratio is None else round(min(ratio, 9999.0), 2),
        "adop_cycles": round(resolution.adop, 4) if resolution else None,
        "success_rate": resolution.success_rate if resolution else None,
    }
