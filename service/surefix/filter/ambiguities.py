"""The phase ambiguities: which are states, which are known, and what becomes of one that slips.

Each group has a free receiver clock, so one of its ambiguities can be given any value. The other
ambiguities are then double differences, and whole cycles, with no pivot satellite to track.
That datum and every ambiguity since resolved are *held*: an offset, and not a state.
"""

from dataclasses import field, fields, replace
from functools import lru_cache

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.estimation.algebra.lookup import lookup
from surefix.estimation.dia import bias_key
from surefix.estimation.srif import NO_KEYS, Information
from surefix.filter.disturbances import TIME_TAG_MS
from surefix.filter.glonass import COMMON_CYCLES, code_clock_m
from surefix.frozen import frozen
from surefix.gnss.keys import AMBIGUITY, TIME_TAG, common_ambiguity_key, has_common_ambiguity
from surefix.kept import kept
from surefix.measurement.differencing import Measurements

_HOLD_EPOCHS = 3
_REST_EPOCHS = 4
_LEAST_HELD, _LEAST_HELD_ON_ONE_BAND = 18, 10  # either takes about ten satellites
_BAND_WIDTH_M = 0.02
_ABSENCE_S = 45.0  # an arc outlives this much absence if the receiver says that it kept lock


@frozen
class Arcs:
    """The epoch's phase rows in their order, then the arcs that are absent from it."""

    channel: Ints = field(default_factory=NO_KEYS.copy)
    group: Ints = field(default_factory=NO_KEYS.copy)
    arc: Ints = field(default_factory=NO_KEYS.copy)
    wavelength_m: Vector = field(default_factory=lambda: np.empty(0))
    offset_m: Vector = field(default_factory=lambda: np.empty(0))
    """The part of the ambiguity that is not in a state."""
    held: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))
    absent_s: Vector = field(default_factory=lambda: np.empty(0))
    candidate: Vector = field(default_factory=lambda: np.empty(0))
    """The integer of the last epoch, or NaN."""
    streak: Ints = field(default_factory=NO_KEYS.copy)
    """For how many epochs on end it has been that. Below zero it rests: it lay off its integer,
    and is left out of the search for so many more epochs."""

    @property
    def keys(self) -> Ints:
        return AMBIGUITY + self.channel

    def columns(self) -> list[np.ndarray]:
        return [getattr(self, name) for name in _FIELDS]

    def take(self, rows: Ints | Mask) -> "Arcs":
        return Arcs(*(column[rows] for column in self.columns()))


_FIELDS = tuple(column.name for column in fields(Arcs))


def double_differences(groups: Ints) -> int:
    """How many are formed by phases with these clock groups."""
    return _double_differences(groups.tobytes())


@lru_cache(maxsize=1024)
def _double_differences(groups: bytes) -> int:
    listed = np.frombuffer(groups, np.int64).tolist()
    return len(listed) - len(set(listed))


def follow(
    information: Information, arcs: Arcs, measurements: Measurements, elapsed_s: float
) -> tuple[Information, Arcs, Ints]:
    """End the arcs that are over, begin the new ones, and keep a datum in every group.

    Also returns the states that the new arcs need, which the caller adds after the time update.
    """
    phase = measurements.phases
    channel, group, arc = (
        measurements.channel[phase],
        measurements.group[phase],
        measurements.arc[phase],
    )
    count = len(channel)
    pairs = (channel, arcs.channel), (group, arcs.group), (arc, arcs.arc)
    same = [new.tobytes() == old[:count].tobytes() for new, old in pairs]
    if (
        all(same)
        and (count or not len(arcs.held))
        and _have_datums(measurements.group, arcs.held[:count])
    ):
        if count == len(arcs.held) and not np.count_nonzero(arcs.absent_s):
            return information, arcs, NO_KEYS
        absent_s = arcs.absent_s + elapsed_s
        absent_s[:count] = 0.0
        if not np.count_nonzero(absent_s > _ABSENCE_S):
            return information, replace(arcs, absent_s=absent_s), NO_KEYS
    found = lookup(arcs.channel, channel)
    going_on = found >= 0
    earlier = found[going_on]
    going_on[going_on] = (arcs.group[earlier] == group[going_on]) & (
        arcs.arc[earlier] == arc[going_on]
    )
    waiting = (lookup(channel, arcs.channel) < 0) & (arcs.absent_s + elapsed_s <= _ABSENCE_S)
    staying = waiting.copy()
    staying[found[going_on]] = True
    information = information.remove(arcs.keys[~staying & ~arcs.held])
    if not going_on.any():  # a receiver may have started again, with other time tags
        information = _renew(information, TIME_TAG, TIME_TAG_MS)

    blank = np.zeros(count), np.zeros(count, bool), np.zeros(count), np.full(count, np.nan)
    now = Arcs(
        channel, group, arc, measurements.wavelength_m[phase], *blank, np.zeros(count, np.int64)
    )
    for name in ("offset_m", "held", "candidate", "streak"):
        getattr(now, name)[going_on] = getattr(arcs, name)[found[going_on]]
    absent = replace(arcs, absent_s=arcs.absent_s + elapsed_s).take(waiting)
    arcs = Arcs(*map(np.concatenate, zip(now.columns(), absent.columns(), strict=True)))
    return _anchor(information, arcs, ~going_on, measurements)


@kept
def _have_datums(group: Ints, held: Mask) -> bool:
    """`group` is of all rows, and `held` of the phases, which are the last."""
    of_phases = group[len(group) - len(held) :]
    return set(of_phases.tolist()) == set(of_phases[held].tolist())


def _anchor(
    information: Information, arcs: Arcs, new: Mask, measurements: Measurements
) -> tuple[Information, Arcs, Ints]:
    """Give each group a datum, and each new arc an offset. `arcs` is changed in place."""
    count, phase = len(new), measurements.is_phase
    value_m, elevation_rad = measurements.value_m[phase], measurements.elevation_rad[phase]
    present, staying = np.arange(len(arcs.held)) < count, np.ones(len(arcs.held), bool)
    groups = arcs.group[:count]
    for group in sorted({*groups.tolist()} - {*groups[arcs.held[:count]].tolist()}):
        members = arcs.group == group
        old = np.flatnonzero(members[:count] & ~new)
        choices = old if len(old) else np.flatnonzero(members[:count])
        datum = choices[np.argmax(elevation_rad[choices])]
        floats = members & ~arcs.held
        floats[:count] &= ~new
        if len(old):
            information = _refer_to(information, arcs, datum, floats.nonzero()[0])
            staying &= present | ~(members & arcs.held)
        else:
            information = information.remove(arcs.keys[floats])
            staying &= present | ~members
            if measurements.baseline_m is not None and has_common_ambiguity(groups[[datum]])[0]:
                information = _renew(information, common_ambiguity_key(group), COMMON_CYCLES)
                cycles = (value_m[datum] - code_clock_m(measurements)) / arcs.wavelength_m[datum]
                arcs.offset_m[datum] = np.rint(cycles) * arcs.wavelength_m[datum]
        arcs.held[datum], new[datum] = True, False
    held = np.flatnonzero(arcs.held[:count])
    reference = held[lookup(groups[held], groups[new])]
    gap_m = value_m[new] - (value_m[reference] - arcs.offset_m[reference])
    wavelength_m = arcs.wavelength_m[:count][new]
    arcs.offset_m[:count][new] = np.rint(gap_m / wavelength_m) * wavelength_m
    return information, arcs.take(staying), arcs.keys[:count][new]


def _refer_to(information: Information, arcs: Arcs, datum: np.intp, floats: Ints) -> Information:
    """Count a group's float ambiguities from one of their number, and forget that one."""
    common = _common_state(information, int(arcs.group[datum]))
    keys = np.concatenate([arcs.keys[floats], common])
    shift = arcs.wavelength_m[datum] / arcs.wavelength_m[floats]
    if len(common):
        shift = np.append(np.ones(len(floats)), -1.0)
    matrix = np.eye(len(keys))
    matrix[:, keys == arcs.keys[datum]] = shift[:, None]
    return information.substitute(keys, keys, matrix).remove(arcs.keys[[datum]])


def _renew(information: Information, key: int, sigma: float) -> Information:
    state = information.keys[information.keys == key]
    return information.remove(state).add(state, sigma)


def _common_state(information: Information, group: int) -> Ints:
    """The state of the ambiguity that the group's phases share, if it has one."""
    groups = np.array([group])
    state = common_ambiguity_key(groups[has_common_ambiguity(groups)])
    return state[lookup(information.keys, state) >= 0]


def absorb_slip(
    information: Information, arcs: Arcs, entry: int, row: int, sigma_m: float
) -> tuple[Information, Arcs]:
    """The fault found in `row`, in units of `sigma_m`, goes into the arc's ambiguity.

    Tiberius (1998), 4.2.3. The state is still whole cycles, so it can be fixed again at once.
    """
    key, bias, scale = arcs.keys[entry], bias_key(row), arcs.wavelength_m[entry] / sigma_m
    if arcs.held[entry]:
        information = information.substitute(np.array([bias]), np.array([key]), np.array([[scale]]))
    else:
        matrix = np.array([[1.0, 0.0], [-scale, scale]])
        information = information.substitute(np.array([key, bias]), np.array([bias, key]), matrix)
        information = information.remove(np.array([bias]))
    others = np.arange(len(arcs.held)) != entry
    return information, replace(arcs, held=arcs.held & others, streak=arcs.streak * others)


def pass_datum(information: Information, arcs: Arcs, misfits: Mask) -> tuple[Information, Arcs]:
    """Where most of a group lies off its integers, the fault is the datum's: choose another."""
    for group in sorted(set(arcs.group[misfits].tolist())):
        members = arcs.group == group
        held, floats = np.flatnonzero(members & arcs.held), np.flatnonzero(members & ~arcs.held)
        off = np.flatnonzero(members & misfits)
        if len(held) == 1 and len(off) > 1:
            keys = np.concatenate([arcs.keys[floats], _common_state(information, group)])
            old, new, matrix = keys == arcs.keys[off[0]], keys.copy(), np.eye(len(keys))
            matrix[:, old], new[old] = 1.0, arcs.keys[held]
            matrix[: len(floats), old] = -1.0
            information = information.substitute(keys, new, matrix)
            now_held = arcs.held.copy()
            now_held[[held[0], off[0]]] = False, True
            arcs = replace(arcs, held=now_held, streak=arcs.streak * ~members)
    return information, arcs


def hold(
    information: Information, arcs: Arcs, integers: Vector, misfits: Mask
) -> tuple[Information, Arcs]:
    """Take ambiguities out of the filter once they have had the same integers for some epochs.

    Only a large set is held. A small one that is wrong can fit the geometry for a long time, so
    it keeps its states, and is resolved anew each epoch.
    `integers` is NaN for the arcs that are not resolved.
    """
    streak = np.where(integers == arcs.candidate, arcs.streak + 1, np.isfinite(integers))
    streak = np.where(arcs.streak < 0, arcs.streak + 1, np.where(misfits, -_REST_EPOCHS, streak))
    ripe = streak >= _HOLD_EPOCHS
    one_band = ripe.any() and np.ptp(arcs.wavelength_m) < _BAND_WIDTH_M
    least = _LEAST_HELD_ON_ONE_BAND if one_band else _LEAST_HELD
    if np.count_nonzero(ripe | arcs.held) - len(set(arcs.group[arcs.held].tolist())) < least:
        ripe[:] = False
    information = information.fix(arcs.keys[ripe], integers[ripe])
    offset_m = arcs.offset_m + np.where(ripe, integers * arcs.wavelength_m, 0.0)
    held = arcs.held | ripe
    return information, replace(
        arcs, offset_m=offset_m, held=held, candidate=integers, streak=streak
    )


def end(information: Information, arcs: Arcs, ended: Mask) -> tuple[Information, Arcs]:
    """Take ambiguities back. Their channels begin new arcs."""
    return information.remove(arcs.keys[ended & ~arcs.held]), arcs.take(~ended)
