"""A receiver calibration: from a recording at known coordinates to a noise profile."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from surefix.errors import InputError
from surefix.gnss.keys import band_of, signal_id
from surefix.messages import NoiseModel, SignalNoise
from surefix.recordings.recording import Recording
from surefix.stochastic.profile import VERSION
from surefix.stochastic.weighting import sigma_shape
from surefix.survey.calibrate.channel_ambiguities import code_less_carrier, without_ambiguities
from surefix.survey.calibrate.channel_errors import Errors, estimate_errors
from surefix.survey.calibrate.channel_series import Series, Session, has_whole_cycles, tabulate
from surefix.survey.calibrate.noise_statistics import (
    CrossCorrelation,
    SignalStatistics,
    cross_correlations,
    signal_statistics,
    weighting_misfits,
)
from surefix.survey.calibrate.sites import Observer, Setup

_PROFILE_DEG = np.array([5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 60.0, 75.0, 90.0])
_SHORT_BASELINE_M = 1000.0
_NO_NOISE_M, _ABSURD_M = 1e-4, 20.0
_TIMES_IN_SPAN = 10  # a correlation time is measured only if the session holds it this often


@dataclass(frozen=True, slots=True)
class Calibration:
    first_utc: str
    last_utc: str
    epochs: int
    interval_s: float
    rover_ecef_m: list[float]
    baseline_m: float | None
    notes: list[str]
    signals: list[SignalStatistics]
    cross_correlations: list[CrossCorrelation]
    weighting_misfits: dict[str, float]
    profile: NoiseModel
    errors: list[Errors]

    def as_json(self) -> dict[str, object]:
        """All but the errors of every epoch."""
        return {each.name: getattr(self, each.name) for each in fields(self)[:-1]}


def calibrate_recording(recording: Recording, setup: Setup) -> Calibration:
    observer = Observer(recording, setup)
    session = tabulate(observer.epochs())
    series = _between_receivers(session) if setup.relative else _at_one_receiver(session)
    errors = [found for each in series if (found := estimate_errors(each))]
    if not errors:
        raise InputError("no signal has enough observations above the elevation mask to calibrate")
    receivers = 2 if setup.relative else 1
    signals = [signal_statistics(each, session.interval_s, receivers) for each in errors]
    _check_sizes(errors, signals)
    misfits = weighting_misfits(errors)
    return Calibration(
        first_utc=session.first.iso_utc(),
        last_utc=session.last.iso_utc(),
        epochs=session.epochs,
        interval_s=session.interval_s,
        rover_ecef_m=observer.rover_m.tolist(),
        baseline_m=observer.baseline_m,
        notes=[*observer.notes, *_notes(session, observer.baseline_m, errors, signals)],
        signals=signals,
        cross_correlations=cross_correlations(errors),
        weighting_misfits=misfits,
        profile=_profile(signals, "rtk" if setup.relative else "spp", next(iter(misfits))),
        errors=errors,
    )


def _check_sizes(errors: list[Errors], signals: list[SignalStatistics]) -> None:
    pairs = zip((each.series for each in errors), signals, strict=True)
    code_m = [found.sigma_m for series, found in pairs if series.kind != "phase" and series.clocked]
    if code_m and min(code_m) > _ABSURD_M:
        raise InputError(
            f"the code is {min(code_m):.0f} m off at the zenith: a receiver is not at rest at its "
            "coordinates"
        )
    if code_m and max(code_m) < _NO_NOISE_M:
        raise InputError("the code has no noise at all: are rover and base the same data?")


def _between_receivers(session: Session) -> list[Series]:
    return [without_ambiguities(each) if each.kind == "phase" else each for each in session.series]


def _at_one_receiver(session: Session) -> list[Series]:
    """The receiver's own part of the code's error, then the whole (Roberts 1993, equation 5.1)."""
    codes = [each for each in session.series if each.kind == "code"]
    phases = [each for each in session.series if each.kind == "phase"]
    own = (code_less_carrier(code, phases, session.interval_s) for code in codes)
    return [*filter(None, own), *(replace(code, kind="range") for code in codes)]


def _notes(
    session: Session,
    baseline_m: float | None,
    errors: list[Errors],
    signals: list[SignalStatistics],
) -> Iterator[str]:
    if session.cut_short:
        yield f"Only the first {session.epochs} epochs are used. Choose others with --start."
    if baseline_m is not None and baseline_m > _SHORT_BASELINE_M:
        yield (
            f"Over {baseline_m / 1000:.1f} km the atmosphere does not cancel, and is counted as "
            "noise. A profile is best made on a baseline of metres."
        )
    phases = (each.series for each in errors if each.series.kind == "phase")
    if loose := [each.name for each in phases if each.levelled and has_whole_cycles(each)]:
        yield (
            f"{', '.join(loose)}: not on whole cycles, so each arc's mean is removed. The "
            "coordinates may be centimetres off."
        )
    longest_s = (session.last - session.first) / _TIMES_IN_SPAN
    if slow := [each.name for each in signals if each.time_correlation.time_s > longest_s]:
        yield (
            f"Correlation times above {longest_s:.0f} s, a tenth of the session, are uncertain: "
            f"{len(slow)} of the {len(signals)} here. A longer recording would settle them."
        )


def _profile(signals: list[SignalStatistics], mode: str, weighting: str) -> NoiseModel:
    """For each band the signal with the most samples; a range only where there is no code."""
    chosen: dict[tuple[bool, str, str], SignalStatistics] = {}
    for each in sorted(signals, key=lambda each: (each.kind == "range", -each.samples)):
        chosen.setdefault((each.kind == "phase", each.system, each.signal[0]), each)
    return {
        "version": VERSION,
        "mode": mode,
        "weighting": weighting,
        "elevations_deg": _PROFILE_DEG.tolist(),
        "signals": [_signal_noise(chosen[key]) for key in sorted(chosen)],
    }


def _signal_noise(signal: SignalStatistics) -> SignalNoise:
    """Below the lowest satellite that was seen, the curve goes on as the sine model does."""
    fit, unknown = signal.elevation_fit, np.full(len(_PROFILE_DEG), np.nan)
    wanted, seen = (
        sigma_shape("sine", np.radians(degrees), unknown)
        for degrees in (_PROFILE_DEG, np.maximum(_PROFILE_DEG, fit.lowest_deg))
    )
    return {
        "system": signal.system,
        "band": band_of(signal_id(signal.signal)),
        "kind": "phase" if signal.kind == "phase" else "code",
        "sigma_m": signal.sigma_m,
        "white_share": signal.time_correlation.white_share,
        "correlation_time_s": signal.time_correlation.time_s,
        "samples": signal.time_correlation.independent_samples,
        "sigma_by_elevation_m": (fit.sigma_m(_PROFILE_DEG) * wanted / seen).tolist(),
    }
