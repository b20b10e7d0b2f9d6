"""Which of a rover's signals become rows, and which of the base's each is differenced with."""

from typing import Any, NamedTuple

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.compiled import compiled
from surefix.gnss.keys import (
    GLONASS,
    attribute_of,
    band_of,
    channel_key,
    clock_group_key,
    system_of,
)
from surefix.kept import kept
from surefix.measurement.range_model import Reduced

# Of several tracking modes on one band, the earliest here is used: first those that every
# satellite of a system sends, so that they share a receiver clock, then pilots before data.
_PREFERENCE = "CWPYQXILSDZBAMNEFGHJKORTUV"
_RANK = np.array([_PREFERENCE.index(chr(ord("A") + letter)) for letter in range(26)])
_UNLIKE_MODES = 2 * len(_PREFERENCE)  # costs more than any pair of like ones


class Rows(NamedTuple):
    """The fields of `Measurements` that last for as long as the same signals are used."""

    sat_index: Ints
    signal: Ints
    channel: Ints
    group: Ints
    wavelength_m: Vector
    iono_factor: Vector
    is_integer: Mask
    bias_sigma_m: Vector


class Pairing(NamedTuple):
    mine: Ints
    """Each row's place among the rover's signals."""
    theirs: Ints
    codes: int
    """So many rows come first, and the others are phases."""
    rows: Rows


class _End(NamedTuple):
    """All that the choice depends on, of one receiver."""

    sat: Ints
    signal: Ints
    sat_index: Ints
    has_code: Mask
    has_phase: Mask
    half_cycle: Mask
    whole_cycles: Mask | None
    wavelength_m: Vector
    iono_factor: Vector
    bias_sigma_m: Vector


def _end(sky: Reduced) -> tuple[Any, ...]:
    """The fields of `_End`. A plain tuple is quicker to make and to compare."""
    return (
        *(sky.sat, sky.signal, sky.sat_index, np.isfinite(sky.code_m), np.isfinite(sky.phase_m)),
        *(sky.half_cycle, sky.whole_cycles, sky.wavelength_m, sky.iono_factor),
        sky.code_bias_sigma_m,
    )


def pair_rows(
    rover: Reduced, base: Reduced | None, usable: Mask, with_phase: bool, glonass_integers: bool
) -> Pairing:
    """`usable` is by satellite."""
    other = _end(base) if base else None
    return _pairing(rover.sats, _end(rover), other, usable, with_phase, glonass_integers)


@kept
def _pairing(
    sats: Ints,
    near_end: tuple[Any, ...],
    far_end: tuple[Any, ...] | None,
    usable: Mask,
    with_phase: bool,
    glonass_integers: bool,
) -> Pairing:
    rover, base = _End(*near_end), _End(*far_end) if far_end else None
    other, wanted = base or rover, usable[rover.sat_index]
    kinds = [(rover.has_code, other.has_code), (rover.has_phase, other.has_phase)][: 1 + with_phase]
    near, far = _channels_and_ranks(rover), _channels_and_ranks(other)
    pairs = [_pair(*near, here & wanted, *far, there) for here, there in kinds]
    if base is None:
        pairs = [pair.compress(_best_bands(rover, pair[0]), 1) for pair in pairs]
    (mine, theirs), codes = np.concatenate(pairs, axis=1), pairs[0].shape[1]
    phase, sat, signal = np.arange(len(mine)) >= codes, rover.sat[mine], rover.signal[mine]
    half = phase & (rover.half_cycle[mine] | other.half_cycle[theirs])
    may_be_whole = base is not None or rover.whole_cycles is not None
    if base is None and rover.whole_cycles is not None:  # like half cycles, they are kept apart
        half |= phase & ~rover.whole_cycles[mine]
    rows = Rows(
        sat_index=rover.sat_index[mine],
        signal=signal,
        channel=channel_key(sat, band_of(signal), phase),
        group=clock_group_key(sat, signal, other.signal[theirs], phase, half),
        wavelength_m=rover.wavelength_m[mine],
        iono_factor=rover.iono_factor[mine] * (1 - 2 * phase),
        is_integer=phase & ~half & ((system_of(sat) != GLONASS) | glonass_integers) & may_be_whole,
        bias_sigma_m=rover.bias_sigma_m[mine],
    )
    return Pairing(mine, theirs, codes, _lasting(sats, *rows))


@kept
def _lasting(_sats: Ints, *fields: Any) -> Rows:
    """The same arrays as before, if only unused signals have changed. They own what is kept."""
    return Rows(*fields)


def _best_bands(end: _End, rows: Ints) -> Mask:
    """Two for each satellite, and every further band that has a phase bias.

    With no base to cancel it, an unknown bias outweighs what a third band can tell.
    """
    sat = end.sat[rows]
    known = np.zeros(len(rows), dtype=bool) if end.whole_cycles is None else end.whole_cycles[rows]
    order = np.lexsort((end.bias_sigma_m[rows], ~known, sat))
    best = np.empty(len(rows), dtype=bool)
    best[order] = np.arange(len(rows)) - sat.searchsorted(sat) < 2
    return best | known


def _channels_and_ranks(end: _End) -> tuple[Ints, Ints]:
    """Each signal's code channel, and its tracking mode's place in the order of preference."""
    return channel_key(end.sat, band_of(end.signal)), _RANK[attribute_of(end.signal)]


def _pair(
    channel: Ints, rank: Ints, present: Mask, other_channel: Ints, other_rank: Ints, there: Mask
) -> Ints:
    """(2, pairs): for each satellite and band, the best rows of each end, like modes first."""
    pairs = np.empty((2, len(channel)), np.int64)
    return pairs[:, : _best_pairs(channel, rank, present, other_channel, other_rank, there, pairs)]


@compiled
def _best_pairs(
    channel: Ints,
    rank: Ints,
    present: Mask,
    other_channel: Ints,
    other_rank: Ints,
    there: Mask,
    pairs: Ints,
) -> int:
    count, start, last, best = 0, 0, -1, 0
    for i in range(len(channel)):
        while start < len(other_channel) and other_channel[start] < channel[i]:
            start += 1
        for j in range(start, len(other_channel)):
            if other_channel[j] != channel[i]:
                break
            cost = rank[i] + other_rank[j] + _UNLIKE_MODES * (rank[i] != other_rank[j])
            if present[i] and there[j] and (channel[i] != last or cost < best):
                count += channel[i] != last
                pairs[0, count - 1], pairs[1, count - 1], last, best = i, j, channel[i], cost
    return count
