"""The sentences on heading. A station with one antenna sends none of them."""

from surefix.formats.nmea.epoch import Epoch
from surefix.formats.nmea.sentence import number, sentence


def _degrees(heading_deg: float | None) -> str:
    return "" if heading_deg is None else f"{round(heading_deg, 2) % 360:.2f}"


def hdt(epoch: Epoch) -> bytes:
    """It has no status, so only its empty field says that there is no heading."""
    if (attitude := epoch.record.get("attitude")) is None:
        return b""
    return sentence(f"{epoch.talker}HDT", _degrees(attitude["heading_deg"]), "T")


def ths(epoch: Epoch) -> bytes:
    if (attitude := epoch.record.get("attitude")) is None:
        return b""
    heading = _degrees(attitude["heading_deg"])
    return sentence(f"{epoch.talker}THS", heading, "A" if heading else "V")


def rot(epoch: Epoch) -> bytes:
    if (attitude := epoch.record.get("attitude")) is None:
        return b""
    rate = number(attitude["rate_of_turn_deg_min"], 1)
    return sentence(f"{epoch.talker}ROT", rate, "A" if rate else "V")
