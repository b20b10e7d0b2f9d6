"""Positions and alarms as Signal K deltas. Its units are SI, so angles are in radians."""

import math
from functools import lru_cache
from hashlib import blake2b
from typing import Any, TypeAlias
from uuid import UUID

from surefix.messages import Attitude, PositionRecord, satellites_used
from surefix.status import Alarm

Values: TypeAlias = dict[str, Any]

_METHOD = {
    "none": "no GPS",
    "single": "GNSS Fix",
    "dgnss": "DGNSS fix",
    "float": "RTK float",
    "fixed": "RTK fixed integer",
    "ppp": "Precise GNSS",
}
_SEVERITY = {"caution": "alert", "warning": "warn", "alarm": "alarm"}
_NO_POSITION: Values = {
    "navigation.position": None,
    "navigation.speedOverGround": None,
    "navigation.courseOverGroundTrue": None,
    "navigation.gnss.antennaAltitude": None,
    "navigation.gnss.methodQuality": "no GPS",
    "navigation.gnss.integrity": "Unsafe",
}
_NO_HEADING: Values = {"navigation.headingTrue": None, "navigation.rateOfTurn": None}


@lru_cache(maxsize=4096)
def context_of(station: str) -> str:
    """The same for a station after every restart, and on every instance."""
    digest = blake2b(f"surefix/{station}".encode(), digest_size=16).digest()
    return f"vessels.urn:mrn:signalk:uuid:{UUID(bytes=digest, version=4)}"


def delta(station: str, time_utc: str, values: Values) -> dict[str, Any]:
    update = {
        "source": {"label": "surefix", "type": "GNSS"},
        "timestamp": time_utc,
        "values": [{"path": path, "value": value} for path, value in values.items()],
    }
    return {"context": context_of(station), "updates": [update]}


def position_values(record: PositionRecord) -> Values:
    """An unsafe position is null, since most displays never look at `gnss.integrity`."""
    position, velocity, state = record["position"], record["velocity"], record["integrity"]["state"]
    precision, corrections = record["precision"], record["corrections"]
    base = corrections["station_id"] or "" if corrections else ""
    values: Values = {
        "navigation.datetime": record["time_utc"],
        "navigation.gnss.satellites": satellites_used(record),
        "navigation.gnss.horizontalDilution": precision["dop"]["hdop"] if precision else None,
        "navigation.gnss.positionDilution": precision["dop"]["pdop"] if precision else None,
        "navigation.gnss.differentialAge": corrections["age_s"] if corrections else None,
        "navigation.gnss.differentialReference": int(base) if base.isdecimal() else None,
    }
    if attitude := record.get("attitude"):
        values |= _attitude_values(attitude)
    if position is None or state == "unsafe":
        return _NO_POSITION | values
    separation_m = position.get("geoid_separation_m")
    altitude_m = position["height_m"] - (separation_m or 0.0)
    course_deg = velocity["course_deg"] if velocity else None
    place = {
        "latitude": position["lat_deg"],
        "longitude": position["lon_deg"],
        "altitude": altitude_m,
    }
    return {
        "navigation.position": place,
        "navigation.speedOverGround": velocity["speed_m_s"] if velocity else None,
        "navigation.courseOverGroundTrue": None if course_deg is None else math.radians(course_deg),
        "navigation.gnss.antennaAltitude": altitude_m,
        "navigation.gnss.geoidalSeparation": separation_m,
        "navigation.gnss.methodQuality": _METHOD[record["fix"]],
        "navigation.gnss.integrity": state.capitalize(),
    } | values


def _attitude_values(attitude: Attitude) -> Values:
    heading_deg, rate_deg_min = attitude["heading_deg"], attitude["rate_of_turn_deg_min"]
    return {
        "navigation.headingTrue": None if heading_deg is None else math.radians(heading_deg),
        "navigation.rateOfTurn": None if rate_deg_min is None else math.radians(rate_deg_min) / 60,
    }


def alarm_values(alarm: Alarm, has_heading: bool = False) -> Values:
    """A notification. When the data have stopped, the last position is withdrawn with it."""
    audible = alarm["state"] == "raised" and alarm["priority"] != "caution"
    notification = {
        "state": _SEVERITY[alarm["priority"]] if alarm["active"] else "normal",
        "method": ["visual", "sound"] if audible else ["visual"] if alarm["active"] else [],
        "message": alarm["message"],
    }
    first, *others = alarm["code"].split("_")
    path = f"notifications.navigation.gnss.{first}{''.join(map(str.capitalize, others))}"
    lost = alarm["code"] == "no_data" and alarm["active"]
    return {path: notification} | (withdrawal(has_heading) if lost else {})


def withdrawal(has_heading: bool) -> Values:
    return _NO_POSITION | (_NO_HEADING if has_heading else {})
