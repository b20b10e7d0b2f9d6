"""Plausible broadcast records made to order."""

from dataclasses import replace

from surefix.gnss.events import GlonassEphemeris, KeplerEphemeris
from surefix.gnss.keys import sat_id
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import GpsTime

NOON = GpsTime.from_calendar(2020, 6, 25, 12)
_MESSAGES = {"G": "LNAV", "J": "LNAV", "E": "INAV", "C": "D1D2"}


def kepler(name="G05", after_s=0.0, **changes):
    toe = NOON + after_s
    record = KeplerEphemeris(
        sat_id(name), _MESSAGES[name[0]], toe, toe, 7, 7, 0, 2.0, 1e-4, 1e-11, 1e-18, (5e-9, 7e-9),
        5153.7, 0.012, 0.7, 4.5e-9, -1.9, 2.1, -8e-9, 0.96, 2e-10,
        1e-6, 8e-6, 220.0, 25.0, 1e-7, -9e-8,
    )  # fmt: skip
    return replace(record, **changes)


def glonass(name="R03", after_s=0.0, **changes):
    record = GlonassEphemeris(
        sat_id(name), NOON + after_s, 5, 0, 2e-5, 1e-12,
        (7003008.789, -12206626.953, 21280765.625), (783.542, 2804.253, 1352.515),
        (0.0, 1.7e-6, -5.4e-6),
    )  # fmt: skip
    return replace(record, **changes)


def navigation_of(*events):
    navigation = Navigation()
    for event in events:
        navigation.add(event)
    return navigation
