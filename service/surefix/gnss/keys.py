"""Satellites, signals, channels and filter states as integers, so that an epoch is a few arrays.

This module alone knows how the numbers are put together. Each function takes one key or an array.

| Key | Made of | Example |
|---|---|---|
| Satellite | System and number, as RINEX 3 writes it | G05 is 5, E11 is 211, S23 is 523 |
| Signal | Band and tracking attribute, with A as 0 | 1C is 102 |
| Channel | Code or phase, satellite and band | The phase of E11 on band 5 is 7115 |
| Noise group | Code or phase, system and band | Galileo's phase on band 5 is 75 |
| State | A family, plus a satellite, a channel or an index | `IONOSPHERE + sat` |
"""

from typing import TypeVar, cast

import numpy as np

from surefix.arrays import Ints, Mask

Key = TypeVar("Key", int, Ints)

SYSTEMS = "GRECJSI"
GPS, GLONASS, GALILEO, BEIDOU, QZSS, SBAS, NAVIC = range(len(SYSTEMS))
SYSTEM_NAMES = "GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC"
BANDS = 10
_NUMBERS = _ATTRIBUTES = 100
_LETTERS = 26
_WHOLE_PHASES = 2  # a kind of clock group
SAT_LIMIT = _NUMBERS * len(SYSTEMS)
SIGNAL_LIMIT = _ATTRIBUTES * BANDS
CHANNEL_LIMIT = 10_000
_FIRST_PHASE_CHANNEL = CHANNEL_LIMIT // 2

POSITIONING_SYSTEMS = SYSTEMS[:SBAS]
_FIRST_PHASE_GROUP = BANDS * len(POSITIONING_SYSTEMS)
NOISE_GROUPS = 2 * _FIRST_PHASE_GROUP

# The states of the motion, and the first key of each other family of states.
POSITION = np.arange(3)
VELOCITY = np.arange(3, 6)
(
    CLOCK,
    AMBIGUITY,
    NOISE,
    SHARED_WHITE,
    SHARED_NOISE,
    IONOSPHERE,
    RANGE,
    AGED_RANGE,
    AGED_IONOSPHERE,
    LAYER,
    WET_DELAY,
    ANTENNA,
    SATELLITE,
    CODE_BIAS,
    TURBULENCE,
    COMMON_AMBIGUITY,
    CHANNEL_BIAS,
    TIME_TAG,
) = range(CHANNEL_LIMIT, 19 * CHANNEL_LIMIT, CHANNEL_LIMIT)


def sat_key(system: int, number: Key) -> Key:
    return _NUMBERS * system + number


def system_of(sat: Key) -> Key:
    return sat // _NUMBERS


def number_of(sat: Key) -> Key:
    return sat % _NUMBERS


def sats_of(system: int) -> slice:
    """A system's part of an array that is indexed by satellite."""
    return slice(sat_key(system, 0), sat_key(system + 1, 0))


def sat_id(name: str) -> int:
    """`"G05"` as a key."""
    if len(name) != 3 or name[0] not in SYSTEMS or not name[1:].strip().isdecimal():
        raise ValueError(f"{name!r} is not a satellite such as G05")
    return sat_key(SYSTEMS.index(name[0]), int(name[1:]))


def sat_name(sat: int) -> str:
    return f"{SYSTEMS[system_of(sat)]}{number_of(sat):02d}"


def signal_key(band: Key, attribute: int = 0) -> Key:
    return _ATTRIBUTES * band + attribute


def band_of(signal: Key) -> Key:
    return signal // _ATTRIBUTES


def attribute_of(signal: Key) -> Key:
    return signal % _ATTRIBUTES


def signal_id(name: str) -> int:
    """`"1C"` as a key."""
    if len(name) != 2 or not "1" <= name[0] <= "9" or not "A" <= name[1] <= "Z":
        raise ValueError(f"{name!r} is not a signal such as 1C")
    return signal_key(int(name[0]), ord(name[1]) - ord("A"))


def signal_name(signal: int) -> str:
    return f"{band_of(signal)}{chr(ord('A') + attribute_of(signal))}"


def sat_signal_key(sat: Key, signal: Key) -> Key:
    """One key for each row of an epoch, in the rows' order."""
    return sat * SIGNAL_LIMIT + signal


def system_signal_key(sat: Key, signal: Key) -> Key:
    """One key for a signal on all the satellites of a system."""
    return system_of(sat) * SIGNAL_LIMIT + signal


def channel_key(sat: Key, band: Key, is_phase: bool | Mask = False) -> Key:
    """Codes sort before phases, and each by satellite and band."""
    return cast("Key", _FIRST_PHASE_CHANNEL * is_phase + BANDS * sat + band)


def is_phase(channel: Ints) -> Mask:
    return channel >= _FIRST_PHASE_CHANNEL


def code_of(channel: Key) -> Key:
    """The code channel of the same satellite and band."""
    return channel % _FIRST_PHASE_CHANNEL


def satellite_of(channel: Key) -> Key:
    return code_of(channel) // BANDS


def across_bands(channel: Key) -> Key:
    """One key for all the codes of a satellite, and another for all its phases."""
    return channel // BANDS


def clock_group_key(
    sat: Ints, signal: Ints, base_signal: Ints, is_phase: Mask, half_cycle: Mask
) -> Ints:
    """Channels share a receiver clock when all of these agree, the satellite by its system."""
    kind: Ints = _WHOLE_PHASES * is_phase + half_cycle
    modes = system_signal_key(sat, signal) * _ATTRIBUTES + attribute_of(base_signal)
    return kind * SAT_LIMIT * SIGNAL_LIMIT + modes


def has_common_ambiguity(group: Ints) -> Mask:
    """The clock group is one of GLONASS phases, with no half cycles in them."""
    kind_and_system = group // (SIGNAL_LIMIT * _ATTRIBUTES)
    found: Mask = kind_and_system == _WHOLE_PHASES * (SAT_LIMIT // _ATTRIBUTES) + GLONASS
    return found


def common_ambiguity_key(group: Key) -> Key:
    """The state of such a group, from its band and its two tracking modes."""
    signal, base_attribute = group // _ATTRIBUTES % SIGNAL_LIMIT, group % _ATTRIBUTES
    modes = (band_of(signal) * _LETTERS + attribute_of(signal)) * _LETTERS + base_attribute
    return COMMON_AMBIGUITY + modes


def noise_group_key(system: Key, band: Key, is_phase: bool | Mask) -> Key:
    """Channels whose noise is learned together. Noise profiles store these keys as positions."""
    return cast("Key", _FIRST_PHASE_GROUP * is_phase + BANDS * system + band)


def noise_group_parts(group: Key) -> tuple[Key, Key, Key]:
    """The system, the band, and 1 for phase or 0 for code."""
    return group % _FIRST_PHASE_GROUP // BANDS, group % BANDS, group // _FIRST_PHASE_GROUP


def is_own_noise(state: Ints) -> Mask:
    """The time-correlated noise of a channel, or of a satellite's channels."""
    return (state >= NOISE) & (state < IONOSPHERE)


def is_constant(state: Ints) -> Mask:
    """The ambiguities, and the biases that are resolved along with them."""
    family = family_of(state)
    constant: Mask = (family == AMBIGUITY) | (family == COMMON_AMBIGUITY) | (family == TIME_TAG)
    return constant


def family_of(state: Key) -> Key:
    return state // CHANNEL_LIMIT * CHANNEL_LIMIT
