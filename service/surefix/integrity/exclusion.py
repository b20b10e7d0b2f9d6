"""What is done about a fault that spans many channels, for as long as it lasts.

Its measurements lose their weight in the filter but keep their ambiguities, so the snapshot goes on
seeing the fault, and sees when it ends.
"""

from dataclasses import replace

import numpy as np

from surefix.arrays import Ints, Mask
from surefix.frozen import frozen
from surefix.gnss.keys import SYSTEM_NAMES, sat_name, system_of
from surefix.gnss.time import GpsTime
from surefix.integrity.faults import Response
from surefix.integrity.identification import Finding
from surefix.integrity.signatures import BANDS, INDEPENDENT_SATELLITES, band_of_wavelength
from surefix.measurement.differencing import Measurements

LINGER_S, LINGER_EPOCHS = 10.0, 3
"""An exclusion ends once its fault has not even been suspected for both of these."""
RETRIAL_S = 300.0
"""Slips that happen meanwhile would keep satellites out for good, so they are tried again."""
_MOST_OF_OTHER_SIDE = 0.75


@frozen
class Exclusion:
    fault: str
    channels: Ints
    """Those that are left out."""
    message: str
    resolved: bool
    """The position no longer holds the fault."""
    of_systems: bool
    """It is a matter for the `system_fault` alarm."""
    witnesses: int
    """The satellites that each side needs before the fault can be seen to have ended."""
    since: GpsTime
    seen: GpsTime
    """When the fault was last suspected."""
    hidden: GpsTime
    """When it last could not have shown."""

    @classmethod
    def of(
        cls, finding: Finding, measurements: Measurements, time: GpsTime, before: "Exclusion | None"
    ) -> "Exclusion":
        if before and before._lacks_witnesses(measurements):
            return replace(before, seen=time)  # fewer satellites are no reason for another verdict
        fault, snapshot = finding.fault, finding.snapshot
        struck, response = finding.struck, fault.response
        removable = bool(snapshot.determined[finding.hypothesis]) and not struck.all()
        disputed = bool(before and not before.resolved)
        resolved = removable and (
            response is Response.LEAVE_OUT
            or (response is Response.NAME and _can_be_blamed(finding, disputed))
        )
        message = _message(fault.name, measurements, struck, resolved)
        of_systems = response is not Response.LEAVE_OUT and not struck.all()
        channels = measurements.channel[struck & removable]
        witnesses = min(_weaker_side(measurements, struck), INDEPENDENT_SATELLITES)
        since = before.since if before else time
        return cls(
            fault.name, channels, message, resolved, of_systems, witnesses, since, time, time
        )

    def rows(self, measurements: Measurements) -> Mask:
        return np.isin(measurements.channel, self.channels)

    def _lacks_witnesses(self, measurements: Measurements) -> bool:
        if not (self.of_systems and len(self.channels)):
            return False
        return _weaker_side(measurements, self.rows(measurements)) < self.witnesses

    def carried_on(
        self, time: GpsTime, elapsed_s: float, interval_s: float, measurements: Measurements
    ) -> "Exclusion | None":
        """Into the next epoch, or None. Only epochs that could show the fault can end it."""
        if not len(self.channels):
            return None
        linger_s, unseen_s = max(LINGER_S, LINGER_EPOCHS * interval_s), abs(time - self.seen)
        if not self.of_systems:
            return None if unseen_s > linger_s or abs(time - self.since) > RETRIAL_S else self
        if self._lacks_witnesses(measurements):
            return None if unseen_s > RETRIAL_S else replace(self, hidden=time)
        if elapsed_s > linger_s:
            return replace(self, hidden=time)
        return None if min(unseen_s, abs(time - self.hidden)) > linger_s else self


def _weaker_side(measurements: Measurements, struck: Mask) -> int:
    return min(len(np.unique(measurements.sat[rows])) for rows in (struck, ~struck))


def _can_be_blamed(finding: Finding, disputed: bool) -> bool:
    """Of two sides, one may contradict itself only because it has a reflected signal too. That
    does not prove the other right, so it must be most of the matter, and from the start."""
    most = 0.0 if disputed else _MOST_OF_OTHER_SIDE
    return not finding.contested and finding.share_of_other_side() <= most


def _message(fault: str, measurements: Measurements, struck: Mask, resolved: bool) -> str:
    if struck.all():
        return "the measurements were not made at the time of their tag"
    if fault == "several_satellites":
        return "several satellites on one side of the sky disagree with the rest"
    if fault == "satellite_pair":
        return (
            " and ".join(map(sat_name, np.unique(measurements.sat[struck]).tolist()))
            + " are faulty"
        )
    labels = [SYSTEM_NAMES[system] for system in system_of(measurements.sat).tolist()]
    if fault == "band":
        labels = [BANDS[band] for band in band_of_wavelength(measurements.wavelength_m).tolist()]
    faulty, others = (
        ", ".join(dict.fromkeys(np.array(labels)[rows].tolist())) for rows in (struck, ~struck)
    )
    if not resolved:
        return f"the signals disagree, and neither side can be blamed: {faulty} against {others}"
    cause = "a wrong time" if fault == "system_time" else f"disagreeing with {others}"
    return f"left out for {cause}: {faulty}"
