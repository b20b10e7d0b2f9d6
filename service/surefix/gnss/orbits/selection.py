"""The orbits and clocks that were chosen for an epoch, ready to be evaluated."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.frozen import frozen
from surefix.gnss.events import Ephemeris
from surefix.gnss.orbits.biases import Biases
from surefix.gnss.orbits.broadcast import CLOCK, BroadcastOrbits
from surefix.gnss.orbits.navigation import issue_of
from surefix.gnss.orbits.products import Products, Wander
from surefix.gnss.orbits.ssr import SsrCorrection, corrected_states
from surefix.gnss.time import GpsTime

Notice: TypeAlias = tuple[str, str]


@dataclass(frozen=True, slots=True, eq=False)
class Member:
    """One satellite's record, and how long the choice of it stands."""

    sat: int
    ephemeris: Ephemeris | None
    health: int
    usable: bool
    accuracy_m: float
    group_delay_m: Vector
    since: GpsTime
    until: GpsTime


class Constellation:
    """What stays the same from one epoch to the next about a set of usable satellites."""

    def __init__(self, members: list[Member], from_products: list[bool]) -> None:
        self.members = members
        self.sat: Ints = np.array([m.sat for m in members], dtype=np.int64)
        self.from_products: Mask = np.array(from_products, dtype=np.bool_)
        self.issue: Ints = np.array(
            [issue_of(m.ephemeris) if m.ephemeris else -1 for m in members], dtype=np.int64
        )
        self.accuracy_m: Vector = np.array([m.accuracy_m for m in members])
        self.group_delay_m: Matrix = np.array([m.group_delay_m for m in members]).reshape(-1, 10)
        self.unhealthy = {m.sat: m.health for m in members if m.health}
        """The health words of satellites with some signal that is not to be used."""
        pairs = zip(members, from_products, strict=True)
        self.broadcast = BroadcastOrbits([m.ephemeris for m, p in pairs if m.ephemeris and not p])


@frozen
class Selection:
    """One choice of orbits and clocks, for every receiver of an epoch."""

    constellation: Constellation
    accuracy_m: Vector
    notices: tuple[Notice, ...]
    centre_of_mass: Mask | None = field(default=None, kw_only=True)
    """The orbits that do not refer to the antenna."""
    wander: Wander | None = field(default=None, kw_only=True)
    """Beside `accuracy_m`, which holds what varies slowly."""
    biases: Biases | None = field(default=None, kw_only=True)

    @property
    def sat(self) -> Ints:
        return self.constellation.sat

    def states(self, time: GpsTime) -> Matrix:
        """A row for each satellite, with the columns of `broadcast`."""
        return self.constellation.broadcast.states(time)


@frozen
class ProductSelection(Selection):
    products: Products
    time: GpsTime
    precise_states: Matrix

    def states(self, time: GpsTime) -> Matrix:
        """At a time that the products do not cover, the clock is NaN, and so are the ranges."""
        precise = self.constellation.from_products
        states = np.empty((len(precise), 8))
        if not precise.all():
            states[~precise] = self.constellation.broadcast.states(time)
        states[precise] = self.precise_states
        if time != self.time:
            then = self.products.states(time, self.sat[precise])
            states[precise] = np.where(np.isnan(then), self.precise_states, then)
            states[precise, CLOCK] = then[:, CLOCK]
        return states


@frozen
class SsrSelection(Selection):
    corrections: list[SsrCorrection]

    def states(self, time: GpsTime) -> Matrix:
        return corrected_states(self.constellation.broadcast.states(time), self.corrections)
