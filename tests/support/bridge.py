"""Records and alarms with known values, for the outputs that a bridge reads."""

import io
import math

import numpy as np
from pynmeagps import ERR_RAISE, NMEAReader

from surefix.gnss.frames import geodetic_to_ecef
from surefix.gnss.time import GpsTime

START = GpsTime.from_week(2424, 100_000)
SATS = ["G02", "G05", "G13", "G20", "G29", "R03", "R17", "E11", "E25", "C06", "C33", "J02"]


def covariance(major_m, minor_m, azimuth_deg, up_m):
    sin, cos = math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))
    axes = np.array([[sin, cos, 0], [cos, -sin, 0], [0, 0, 1]])
    return (axes.T @ np.diag([major_m**2, minor_m**2, up_m**2]) @ axes).tolist()


def vessel_record(
    second=0, *, fix="fixed", state="safe", place=(-33.85678912, 151.21534567, 25.432)
):
    time = START + second
    lat_deg, lon_deg, height_m = place
    record = {
        "station": "pilot-1",
        "time_utc": time.iso_utc(),
        "gps_week": time.week,
        "gps_tow_s": time.tow_s,
        "fix": fix,
        "position": {
            "ecef_m": geodetic_to_ecef(
                math.radians(lat_deg), math.radians(lon_deg), height_m
            ).tolist(),
            "lat_deg": lat_deg,
            "lon_deg": lon_deg,
            "height_m": height_m,
        },
        "precision": {
            "cov_enu_m2": covariance(0.030, 0.012, 125.0, 0.045),
            "ellipse95": {"semi_major_m": 0.0734, "semi_minor_m": 0.0294, "azimuth_deg": 125.0},
            "dop": {"gdop": 1.9, "pdop": 1.6, "hdop": 0.8, "vdop": 1.4},
        },
        "velocity": {
            "enu_m_s": [-3.0, 4.0, 0.0],
            "sigma_enu_m_s": [0.02, 0.02, 0.04],
            "speed_m_s": 5.0,
            "course_deg": 323.13,
        },
        "attitude": None,
        "integrity": {
            "state": state,
            "hpl_m": 0.21,
            "vpl_m": 0.34,
            "alert_limit_m": 2.5,
            "model_error": False,
            "reason": None,
        },
        "test": {"statistic": 20.0, "critical": 40.0, "redundancy": 18, "passed": True},
        "ambiguities": {
            "total": 8,
            "fixed": 8,
            "ratio": 7.5,
            "adop_cycles": 0.1,
            "success_rate": 1.0,
        },
        "corrections": {"age_s": 1.0, "station_id": "17", "baseline_m": 900.0},
        "adaptations": [],
        "notices": [],
        "satellites": [
            {
                "sat": sat,
                "azimuth_deg": 31.0 * index,
                "elevation_deg": 12.0 + 6 * index,
                "cn0_dbhz": 35.0 + index,
                "used": sat != "G29",
                "quarantined": False,
            }
            for index, sat in enumerate(SATS)
        ],
        "channels": [
            {
                "sat": sat,
                "signal": "2I" if sat[0] == "C" else "1C",
                "kind": "code",
                "elevation_deg": 12.0 + 6 * index,
                "residual_m": 0.1 * index - 0.5,
                "sigma_m": 0.4,
                "w": 0.3,
                "mdb_m": 2.0,
                "bnr": 1.0,
            }
            for index, sat in enumerate(SATS)
            if sat != "G29"
        ],
    }
    if fix == "none":
        record |= dict.fromkeys(["position", "precision", "velocity", "test", "corrections"])
        record |= {"satellites": [], "channels": [], "ambiguities": None}
        record["integrity"] |= {"hpl_m": None, "vpl_m": None}
    return record


def vessel_attitude(**changes):
    return {
        "heading_deg": 318.254,
        "heading_sigma_deg": 0.05,
        "heading_protection_deg": 0.4,
        "pitch_deg": 1.2,
        "pitch_sigma_deg": 0.1,
        "rate_of_turn_deg_min": -24.0,
        "rate_of_turn_sigma_deg_min": 3.0,
        "separation_m": 4.0,
        "vector_enu_m": [-2.663, 2.984, 0.084],
        "fix": "fixed",
        "reason": None,
    } | changes


def vessel_alarm(code="protection_level", state="raised", **changes):
    return {
        "id": f"id-{code}",
        "station": "pilot-1",
        "code": code,
        "priority": "alarm",
        "state": state,
        "active": state not in ("rectified", "normal"),
        "acknowledged": state == "acknowledged",
        "raised_utc": "2026-06-22T03:46:22.000Z",
        "changed_utc": "2026-06-22T03:46:25.500Z",
        "cleared_utc": None,
        "acknowledged_utc": None,
        "acknowledged_by": None,
        "message": "Protection level 3.1 m is beyond 2.5 m",
        "revision": 1,
    } | changes


def parsed(sentences):
    """pynmeagps's reading of `sentences`, as lists by type."""
    found = {}
    for _, message in NMEAReader(io.BytesIO(sentences), quitonerror=ERR_RAISE):
        found.setdefault(message.msgID, []).append(message)
    assert sum(map(len, found.values())) == sentences.count(b"\r\n")
    return found
