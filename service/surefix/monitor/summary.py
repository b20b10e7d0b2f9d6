"""A monitor report in the few figures that a map, a table or a gauge shows."""

import math
from collections.abc import Sequence

from surefix.gnss.frames import ecef_to_geodetic
from surefix.health import ReferenceStatus
from surefix.messages import MonitorReport, SolutionRecord, satellites_used


def before_any_report(network: str | None, marker_m: Sequence[float] | None) -> ReferenceStatus:
    angles_rad = ecef_to_geodetic(marker_m)[:2] if marker_m else ()
    lat_deg, lon_deg = [round(math.degrees(each), 6) for each in angles_rad] or (None, None)
    return ReferenceStatus(
        health="unchecked",
        network=network,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        displacement_enu_m=None,
        detectable_horizontal_m=None,
        baselines=[],
        satellites=0,
        multipath_m=None,
        slips_per_1000=None,
        completeness=None,
        latency_s=None,
    )


def of(report: MonitorReport, record: SolutionRecord) -> ReferenceStatus:
    """Its health is the best that it can be; the station's alarms may lower it. A network's
    station counts as checked only when the network checks it."""
    place, network = report["reference"] or record["position"], report.get("network")
    status = before_any_report(
        network["name"] if network else None, place["ecef_m"] if place else None
    )
    moved = report["displacement"]
    if moved and (network is None or report["against"] == "network"):
        status["health"] = "sound" if moved["passed"] else "unchecked"
        status["displacement_enu_m"] = moved["enu_m"]
        status["detectable_horizontal_m"] = moved["detectable_horizontal_m"]
    if multipath_m := [each["multipath_m"] for each in report["signals"] if each["multipath_m"]]:
        status["multipath_m"] = round(math.hypot(*multipath_m) / math.sqrt(len(multipath_m)), 3)
    return status | {
        "baselines": network["baselines"] if network else [],
        "satellites": satellites_used(record),
        "slips_per_1000": report["slips_per_1000"],
        "completeness": report["completeness"],
        "latency_s": report["latency_s"],
    }
