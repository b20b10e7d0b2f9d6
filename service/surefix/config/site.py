"""The several ways in which a station's marker and its name may be given."""

import math
import re
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field

from surefix.config.values import Number
from surefix.gnss.events import Xyz
from surefix.gnss.frames import enu_axes, geodetic_to_ecef
from surefix.gnss.station import Drift

_Rate: TypeAlias = Annotated[Number, Field(ge=-0.5, le=0.5)]  # a larger one is in millimetres
Velocity: TypeAlias = tuple[_Rate, _Rate, _Rate]
_SITE_NAME = re.compile("[A-Z0-9]{4}[0-9]{2}[A-Z]{3}")


def known_marker_m(
    ecef_m: Xyz | None, geodetic: tuple[float | None, float | None, float | None]
) -> Xyz | None:
    lat_deg, lon_deg, height_m = geodetic
    if geodetic == (None, None, None):
        return ecef_m
    if ecef_m is not None or lat_deg is None or lon_deg is None or height_m is None:
        raise ValueError(
            "give either known_ecef_m, or all of known_lat_deg, known_lon_deg and known_height_m"
        )
    x_m, y_m, z_m = geodetic_to_ecef(
        math.radians(lat_deg), math.radians(lon_deg), height_m
    ).tolist()
    return x_m, y_m, z_m


def known_drift(
    marker_m: Xyz | None, epoch_yr: float | None, ecef_m_yr: Xyz | None, enu_m_yr: Xyz | None
) -> Drift | None:
    if (epoch_yr, ecef_m_yr, enu_m_yr) == (None, None, None):
        return None
    if marker_m is None or epoch_yr is None or (ecef_m_yr is None) == (enu_m_yr is None):
        raise ValueError(
            "coordinates that drift need known coordinates, known_epoch, and one of "
            "known_velocity_ecef_m_yr and known_velocity_enu_m_yr"
        )
    x_m, y_m, z_m = ecef_m_yr or (np.array(enu_m_yr) @ enu_axes(marker_m)).tolist()
    return Drift(epoch_yr, (x_m, y_m, z_m))


def checked_site_name(name: str) -> str:
    if not _SITE_NAME.fullmatch(name.upper()):
        raise ValueError('expected a site, two digits and a country, such as "DELF00NLD"')
    return name.upper()


def site_name_of(station: str) -> str:
    """An id that begins with such a name gives it. For any other, the country is unknown."""
    letters = re.sub("[^A-Z0-9]", "", station.upper())
    return found[0] if (found := _SITE_NAME.match(letters)) else f"{letters[:4]:0<4}00XXX"
