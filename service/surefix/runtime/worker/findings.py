"""What a solution record means for alarms and events."""

from collections.abc import Iterator, Set

from surefix.messages import Adaptation, SolutionRecord
from surefix.runtime.protocol import Conditions
from surefix.status import Event

_LASTING_NOTICES = (
    "no_corrections",
    "base_position",
    "outside_crs",
    "backup_base",
    "system_fault",
    "spoofing",
    "jamming",
)
_OF_THE_ROVER = ("spoofing", "jamming")


def conditions(record: SolutionRecord, needs_base: bool) -> Conditions:
    notices = {notice["code"]: notice["message"] for notice in record["notices"]}
    found: Conditions = {code: notices.get(code) for code in _LASTING_NOTICES}
    if attitude := record["attitude"]:
        found["no_heading"] = attitude["reason"] and f"No heading: {attitude['reason']}"
    integrity = record["integrity"]
    reason = integrity["reason"]
    if integrity["model_error"]:
        found["model_error"] = reason or "A fault was detected that could not be removed"
    if record["position"] is None:
        found["no_position"] = "No position" + (f": {reason}" if reason else "")
        if needs_base:  # without a position nothing shows that the corrections are sound
            return {code: cause for code, cause in found.items() if cause or code in _OF_THE_ROVER}
        return found
    found["no_position"] = None
    found.setdefault("model_error", None)
    hpl_m, limit_m = integrity["hpl_m"], integrity["alert_limit_m"]
    if hpl_m is not None:
        beyond = f"The protection level of {hpl_m:.3f} m exceeds the alert limit of {limit_m:g} m"
        found["protection_level"] = beyond if hpl_m > limit_m else None
    return found


def events(record: SolutionRecord, already_told: Set[str]) -> Iterator[Event]:
    """Each adaptation, and each notice of something that happened once."""
    station, time_utc = record["station"], record["time_utc"]
    for adaptation in record["adaptations"]:
        yield Event(
            station=station,
            time_utc=time_utc,
            code=adaptation["kind"],
            sat=adaptation["sat"],
            signal=adaptation["signal"],
            size_m=adaptation["size_m"],
            message=_describe(adaptation),
        )
    for notice in record["notices"]:
        if notice["code"] not in _LASTING_NOTICES and notice["message"] not in already_told:
            yield Event(
                station=station,
                time_utc=time_utc,
                code=notice["code"],
                sat=None,
                signal=None,
                size_m=None,
                message=notice["message"],
            )


def _describe(adaptation: Adaptation) -> str:
    text = adaptation["kind"].replace("_", " ").capitalize()
    if adaptation["size_m"] is not None:
        text += f" of {adaptation['size_m']:.3f} m"
    if channel := " ".join(filter(None, (adaptation["sat"], adaptation["signal"]))):
        text += f" on {channel}"
    if adaptation["inseparable_from"]:
        text += f", not separable from {', '.join(adaptation['inseparable_from'])}"
    return text
