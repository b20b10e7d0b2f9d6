"""An epoch's integers, and whether the time tags are sound.

An error of the tags acts like a fourth coordinate. Few receivers have one, and to estimate it would
cost all the others minutes of waiting for a fix, and half the precision of their height. So the
integers are searched with the error presumed to be zero. Where that leaves some unresolved they
are also searched with the error free, and the likelier explanation is taken.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from surefix.arrays import Ints, Matrix, Vector
from surefix.engine.settings import Settings
from surefix.estimation.integers.fixing import (
    Acceptance,
    IntegerFix,
    Resolution,
    presume_zero,
    resolve,
)
from surefix.estimation.integers.known_length import KnownLength, resolve_with_length
from surefix.estimation.thresholds import normal_critical
from surefix.filter.ambiguities import Arcs, double_differences
from surefix.filter.disturbances import TIME_TAG_MS, TIME_TAG_PRIOR
from surefix.frozen import frozen
from surefix.gnss import keys

_DOUBT = 0.01  # the odds that the noise model is too wrong for the floats to say anything
_UNRULY_GLONASS = 0.1  # the odds that two receivers' biases are not linear in the channel
_SUPPORT = 4.0  # the density of a float that has been held: it divides that doubt


def _acceptance(arcs: Arcs, settings: Settings) -> Acceptance:
    held = double_differences(arcs.group[arcs.held])
    misfit, doubt = normal_critical(settings.significance / 10), _DOUBT * _SUPPORT**-held
    return Acceptance(settings.fix_failure_rate, settings.fix_ratio, misfit, doubt)


@frozen
class Search:
    states: Ints
    """The columns of the float ambiguities that should be whole cycles."""
    arcs: Arcs
    floats: Ints
    """Their places among the arcs."""
    settings: Settings
    length: KnownLength | None

    def with_time_tag(
        self, mean: Vector, root: Matrix, state_keys: Ints
    ) -> tuple[Resolution | None, IntegerFix | None]:
        """What was found, and all that it fixes: first the tags' error, if it is presumed zero."""
        tags = (state_keys == keys.TIME_TAG).nonzero()[0].tolist()
        if not tags:
            found = self._resolve(mean, root) if len(self.states) else None
            return found, found.fix if found else None
        presumed, log_odds = presume_zero(mean, root, tags[0], TIME_TAG_PRIOR, TIME_TAG_MS)
        if len(self.states) == 0:
            return None, presumed if log_odds < 0 else None

        sound = self._resolve(*presumed.given(mean, root))
        if log_odds > 0 or not sound.fix or len(sound.fix.values) < len(self.states):
            free = self._resolve(mean, root)
            log_odds += free.evidence - sound.evidence
            if not (sound.fix and free.fix and _agree(sound.fix, free.fix, mean, root)):
                rival = float(special.expit(-abs(log_odds)))
                sound, free = (_doubted(each, rival, self.settings) for each in (sound, free))
            if log_odds > 0:
                return free, free.fix
        return sound, presumed.then(sound.fix) if sound.fix else presumed

    def _resolve(self, mean: Vector, root: Matrix) -> Resolution:
        """With GLONASS, unless the floats are likelier if its ambiguities are no integers."""
        is_glonass = keys.has_common_ambiguity(self.arcs.group[self.floats])
        found, others = self._resolve_states(mean, root, self.states), self.states[~is_glonass]
        if (found.fix and not found.misfits) or len(others) in (0, len(self.states)):
            return found
        without = self._resolve_states(mean, root, others)
        evidence = without.evidence + math.log(_UNRULY_GLONASS)
        if without.fix and (not found.fix or evidence > found.evidence):
            return replace(without, evidence=max(evidence, found.evidence))
        return found

    def _resolve_states(self, mean: Vector, root: Matrix, states: Ints) -> Resolution:
        acceptance = _acceptance(self.arcs, self.settings)
        found = resolve(mean, root, states, acceptance)
        if self.length is None:
            return found
        return resolve_with_length(mean, root, states, acceptance, self.length, found)


def _agree(sound: IntegerFix, free: IntegerFix, mean: Vector, root: Matrix) -> bool:
    """With the tags' error free, each integer is still the nearest."""
    floats = sound.combinations @ free.given(mean, root)[0]
    return bool(np.abs(floats - sound.values).max() < 0.5)


def _doubted(found: Resolution, rival: float, settings: Settings) -> Resolution:
    """With the chance that the other explanation is the true one."""
    if not found.fix:
        return found
    rates = np.maximum(found.fix.failure_rates, rival)
    fix = replace(found.fix, failure_rates=rates) if rival <= settings.fix_failure_rate else None
    return replace(found, fix=fix, success_rate=1 - float(rates[-1]))
