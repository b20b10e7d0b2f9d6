"""What the headers of both kinds of file share, and the files' names."""

from datetime import datetime

from surefix import __version__
from surefix.gnss.time import GpsTime

_UNITS_S = (("D", 86_400), ("H", 3600), ("M", 60), ("S", 1))


def labelled(content: str, label: str) -> str:
    """Whatever is not printable ASCII becomes a question mark, so that no column shifts."""
    printable = "".join(each if " " <= each <= "~" else "?" for each in content)
    return f"{printable:60.60}{label}\n"


def opening(kind: str, made: datetime) -> str:
    program = f"{f'Surefix {__version__}':20.20}{'':20}{made:%Y%m%d %H%M%S} UTC"
    return labelled(f"{3.04:9.2f}{'':11}{kind:20}M", "RINEX VERSION / TYPE") + labelled(
        program, "PGM / RUN BY / DATE"
    )


def long_name(site: str, start: GpsTime, period_s: int, interval_s: float | None) -> str:
    """Of an observation file that was made from a stream, as in
    DELF00NLD_S_20210011200_01H_30S_MO.rnx."""
    return f"{site}_S_{start.calendar():%Y%j%H%M}_{_span(period_s)}_{_span(interval_s)}_MO.rnx"


def navigation_name(observation_name: str) -> str:
    return f"{observation_name.rsplit('_', 2)[0]}_MN.rnx"


def _span(seconds: float | None) -> str:
    """Under a second it is a frequency: Z for hertz. U is unspecified."""
    if seconds and seconds < 1 and round(1 / seconds) < 100:
        return f"{round(1 / seconds):02d}Z"
    for unit, length_s in _UNITS_S:
        if seconds and seconds % length_s == 0 and seconds < 100 * length_s:
            return f"{int(seconds // length_s):02d}{unit}"
    return "00U"
