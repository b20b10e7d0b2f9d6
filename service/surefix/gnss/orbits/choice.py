"""The choice of an orbit and a clock for each satellite: broadcast, precise or corrected."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Mask
from surefix.gnss.events import Ephemeris, GlonassEphemeris, KeplerEphemeris
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS, sat_name, system_of
from surefix.gnss.orbits import services
from surefix.gnss.orbits.biases import Biases
from surefix.gnss.orbits.broadcast import CLOCK, is_beidou_geo
from surefix.gnss.orbits.group_delays import group_delays_m
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.orbits.products import Products
from surefix.gnss.orbits.selection import (
    Constellation,
    Member,
    Notice,
    ProductSelection,
    Selection,
    SsrSelection,
)
from surefix.gnss.time import GpsTime


class _Quality(NamedTuple):
    broadcast_m: float
    """The typical range error of a broadcast orbit and clock."""
    claimed_m: float
    """The accuracy that such a record claims: a bound, several times the typical error."""
    fit_s: tuple[float, float]
    """The span about the reference time in which that holds."""
    product_m: float


_QUALITY = {
    GPS: _Quality(0.6, 2.4, (-7200, 7200), 0.01),
    GLONASS: _Quality(2.0, 1.0, (-900, 900), 0.03),
    GALILEO: _Quality(0.3, 3.12, (-600, 10_800), 0.01),
    BEIDOU: _Quality(1.0, 2.4, (-3600, 3600), 0.03),
    QZSS: _Quality(0.8, 2.8, (-3600, 3600), 0.05),
}
# Ground stations see a geostationary satellite stand still, and so fix its orbit poorly.
_BEIDOU_GEO = _Quality(2.0, 2.4, (-3600, 3600), 0.3)
_AGEING_M_S = 1 / 1800  # the growth of the error outside the span of the fit
_REVIEW_S = 300.0
REGIONAL_DATUM = (
    "regional_datum",
    "The SSR corrections lead to a regional datum, so they are not used: choose a stream in ITRF.",
)


class Orbits:
    """Products serve every system that they cover. With `precise`, only they or SSR will do.

    No SSR message says whether its orbits are of the antenna or of the centre of mass.
    """

    def __init__(
        self,
        navigation: Navigation,
        products: Products | None,
        precise: bool,
        ssr_centre_of_mass: bool = False,
    ) -> None:
        self._navigation, self._products, self._precise = navigation, products, precise
        self._ssr_centre_of_mass = ssr_centre_of_mass
        self._revision = -1
        self._members: dict[tuple[int, int | None, bool], Member] = {}
        self._last: tuple[object, GpsTime, GpsTime, Constellation] | None = None

    def select(self, time: GpsTime, sats: Ints, issues: Mapping[int, int] | None) -> Selection:
        """`sats` may repeat. `issues` names the broadcast records that corrections belong to."""
        if self._products is not None and not issues:
            selection = self._from_products(self._products, time, np.unique(sats))
            if len(selection.sat) or not (self._precise and self._navigation.corrected):
                return selection
        if self._precise:
            return self._from_ssr(time, np.unique(sats))
        constellation = self._constellation(time, sats, issues or {}, frozenset())
        return Selection(constellation, constellation.accuracy_m, ())

    def _from_products(self, products: Products, time: GpsTime, sats: Ints) -> Selection:
        now = products.states(time, sats)
        covered = ~np.isnan(now[:, CLOCK])
        # Broadcast and precise clocks keep different time, so no system mixes the two.
        others = ~np.isin(system_of(sats), system_of(sats[covered])) & (not self._precise)
        chosen = self._constellation(
            time, sats[covered | others], {}, frozenset(sats[covered].tolist())
        )
        precise = chosen.from_products
        now = now[sats.searchsorted(chosen.sat[precise])]
        wander = products.clock_wander(time, chosen.sat)
        return ProductSelection(
            chosen,
            np.maximum(chosen.accuracy_m, products.stated_sigma_m(time, chosen.sat) * precise),
            self._missing("precise orbit and clock", sats, covered),
            *(products, time, now),
            centre_of_mass=precise,
            wander=wander._replace(sigma_m=wander.sigma_m * precise),
            biases=Biases("file", self._navigation.biases, self._navigation.phase_biases),
        )

    def _from_ssr(self, time: GpsTime, sats: Ints) -> Selection:
        store, fresh, refused_datum = services.best_service(self._navigation, time, sats)
        issues = {sat: correction.issue for sat, correction in fresh.items()}
        chosen = self._constellation(time, np.array(list(fresh), np.int64), issues, frozenset())
        corrections = [fresh[sat] for sat in chosen.sat.tolist()]
        is_stream = store.source == "rtcm"
        from_file = is_stream and not store.phase_biases
        phase_biases = self._navigation.phase_biases if from_file else store.phase_biases
        service_m = [
            services.accuracy_m(sat, fresh[sat], phase_biases.serves(sat, time))
            for sat in chosen.sat.tolist()
        ]
        age_s = np.array([correction.clock_age_s for correction in corrections])
        what = f"{'SSR' if is_stream else 'HAS'} correction"
        notices = self._missing(f"fresh {what}", sats, np.isin(sats, list(fresh))) + tuple(
            ("no_products", f"No ephemeris for the {what} of {sat_name(sat)}: left out meanwhile.")
            for sat in sorted(fresh.keys() - chosen.sat.tolist())
        )
        return SsrSelection(
            chosen,
            np.maximum(chosen.accuracy_m, service_m),
            (REGIONAL_DATUM, *notices) if refused_datum else notices,
            corrections,
            centre_of_mass=np.full(len(age_s), is_stream and self._ssr_centre_of_mass),
            wander=services.clock_wander(chosen.sat, age_s),
            biases=Biases(store.source, store.code_biases, phase_biases),
        )

    def _missing(self, what: str, sats: Ints, served: Mask) -> tuple[Notice, ...]:
        """Worded alike from epoch to epoch, so that a caller can pass each notice on once."""
        if not served.any():
            outcome = "no satellite is usable" if self._precise else "broadcast orbits are used"
            return (("no_products", f"There is no {what} for this time: {outcome}."),)
        systems = set((system_of(sats[served])).tolist())
        names = dict.fromkeys(
            sat_name(sat) if system_of(sat) in systems else f"system {sat_name(sat)[0]}"
            for sat in sats[~served].tolist()
            if system_of(sat) in (_QUALITY if self._precise else systems)
        )
        return tuple(
            ("no_products", f"No {what} for {name}: left out meanwhile.") for name in names
        )

    def _constellation(
        self, time: GpsTime, sats: Ints, issues: Mapping[int, int], covered: frozenset[int]
    ) -> Constellation:
        if self._revision != self._navigation.revision:
            self._revision, self._members, self._last = self._navigation.revision, {}, None
        key = (_distinct(sats.tobytes()), tuple(issues.items()), covered)
        if self._last and self._last[0] == key and self._last[1].ns <= time.ns < self._last[2].ns:
            return self._last[3]
        asked = [
            self._member(sat, time, issues.get(sat), sat in covered)
            for sat in key[0]
            if system_of(sat) in _QUALITY
        ]
        members = [member for member in asked if member.usable]
        if self._last and self._last[3].members == members:  # only unusable ones have changed
            constellation = self._last[3]
        else:
            constellation = Constellation(members, [member.sat in covered for member in members])
        until = GpsTime(min((member.until.ns for member in asked), default=time.ns))
        self._last = key, time, until, constellation
        return constellation

    def _member(self, sat: int, time: GpsTime, issue: int | None, product: bool) -> Member:
        member = self._members.get((sat, issue, product))
        if member and member.since.ns <= time.ns < member.until.ns:
            return member
        choice = self._navigation.choose(sat, time, issue)
        record, precise = choice.ephemeris, product or self._precise
        if product:  # products need no ephemeris, but a warning in one still counts
            usable = record is not None or not choice.health
        else:  # Galileo's SSR clocks correct I/NAV
            fnav = isinstance(record, KeplerEphemeris) and record.message == "FNAV"
            usable = record is not None and not (precise and fnav)
        if record and not precise:
            accuracy_m = _broadcast_accuracy_m(record, time)
        else:
            accuracy_m = _quality(sat).product_m
        delays_m = group_delays_m(record, precise_clock=precise)
        until = min(choice.until, time + _REVIEW_S)
        member = Member(sat, record, choice.health, usable, accuracy_m, delays_m, time, until)
        self._members[sat, issue, product] = member
        return member


@lru_cache(maxsize=256)
def _distinct(sats: bytes) -> list[int]:
    return sorted(set(np.frombuffer(sats, np.int64).tolist()))


def _quality(sat: int) -> _Quality:
    return _BEIDOU_GEO if is_beidou_geo(sat) else _QUALITY[system_of(sat)]


def _broadcast_accuracy_m(record: Ephemeris, time: GpsTime) -> float:
    """The system's typical error, more if the record claims worse or is used outside its fit."""
    quality, age_s = _quality(record.sat), time - record.toe
    claim = 1.0 if isinstance(record, GlonassEphemeris) else record.accuracy_m / quality.claimed_m
    outside_s = max(quality.fit_s[0] - age_s, age_s - quality.fit_s[1], 0.0)
    return quality.broadcast_m * max(claim, 1.0) + _AGEING_M_S * outside_s
