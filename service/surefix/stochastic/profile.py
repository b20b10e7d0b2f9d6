"""The noise model as users see and store it."""

import numpy as np

from surefix.arrays import Vector
from surefix.errors import InputError
from surefix.gnss.keys import (
    NOISE_GROUPS,
    POSITIONING_SYSTEMS,
    SYSTEMS,
    noise_group_key,
    noise_group_parts,
)
from surefix.messages import NoiseModel, SignalNoise
from surefix.stochastic.components import Components
from surefix.stochastic.noise import ELEVATIONS_DEG, NoiseLearner

VERSION = 1
_RELATIVE = ("rtk", "dgnss")  # their noise is that of two receivers


def describe(learner: NoiseLearner, mode: str, others: dict[str, Components]) -> NoiseModel:
    """`factors` holds the learner's own state, from which `restore` goes on where it was."""
    used = np.flatnonzero(
        learner.whole.samples[2 : 2 + NOISE_GROUPS] + learner.step.samples[2 : 2 + NOISE_GROUPS]
    )
    factors = {"correlation_time_s": learner.time_s.tolist(), "interval_s": [learner.interval_s]}
    for name, components in _all(learner, others).items():
        factors[name] = components.factors.tolist()
        factors[f"{name}_samples"] = components.samples.tolist()
    model: NoiseModel = {
        "version": VERSION,
        "mode": mode,
        "weighting": learner.weighting,
        "elevations_deg": ELEVATIONS_DEG.tolist(),
        "signals": _signals(learner, sorted({*used.tolist(), *learner.curves_m})),
    }
    if not learner.curves_m:  # factors mean nothing without the calibration that they scale
        model["factors"] = factors
    return model


def restore(
    learner: NoiseLearner, mode: str, model: NoiseModel, others: dict[str, Components]
) -> None:
    """Go on from a learned model, or take a calibration's curves as the prior."""
    if model["version"] > VERSION:
        raise InputError(f"the noise profile has version {model['version']}; upgrade Surefix")
    if (model["mode"] in _RELATIVE) != (mode in _RELATIVE):
        raise InputError(f"a noise profile made in mode {model['mode']} cannot serve mode {mode}")
    factors = model.get("factors", {})
    if "whole" in factors and model["weighting"] == learner.weighting:
        learner.time_s = _stored(factors, "correlation_time_s", NOISE_GROUPS)
        learner.interval_s = float(_stored(factors, "interval_s", 1)[0])
        for name, components in _all(learner, others).items():
            size = len(components.factors)
            stored = _stored(factors, name, size), _stored(factors, f"{name}_samples", size)
            components.restore(np.arange(size), *stored)
        learner.resume()
        return
    for signal in model["signals"]:
        if signal["system"] not in POSITIONING_SYSTEMS:
            continue
        system = SYSTEMS.index(signal["system"])
        group = noise_group_key(system, signal["band"], signal["kind"] == "phase")
        learner.curves_m[group] = np.array(
            [model["elevations_deg"], signal["sigma_by_elevation_m"]]
        )
        learner.white_share[group] = np.clip(signal["white_share"], 0.01, 0.98)
        learner.prior_time_s[group] = learner.time_s[group] = max(signal["correlation_time_s"], 0.5)


def _all(learner: NoiseLearner, others: dict[str, Components]) -> dict[str, Components]:
    return {"whole": learner.whole, "step": learner.step, **others}


def _stored(factors: dict[str, list[float]], name: str, size: int) -> Vector:
    values = np.array(factors.get(name, []), dtype=float)
    if values.shape != (size,) or not np.all(np.isfinite(values) & (values >= 0)):
        raise InputError(f"the noise profile's factors.{name} must be {size} positive numbers")
    return values


def _signals(learner: NoiseLearner, groups: list[int]) -> list[SignalNoise]:
    """All groups at once, since an epoch may be waiting."""
    if not groups:
        return []
    shape = len(groups), len(ELEVATIONS_DEG)
    cn0_dbhz = np.concatenate([_usual_cn0_dbhz(learner, group) for group in groups])
    elevation_rad = np.tile(np.radians(ELEVATIONS_DEG), len(groups))
    noise = learner.noise(learner.signals(np.repeat(groups, shape[1]), elevation_rad, cn0_dbhz))
    sigmas_m = np.sqrt(noise.variance_m2).reshape(shape).tolist()
    white_shares = (noise.white_m2 / noise.variance_m2).reshape(shape).mean(axis=1).tolist()
    times_s = np.median(noise.time_s.reshape(shape), axis=1).tolist()
    return [
        {
            "system": SYSTEMS[system],
            "band": band,
            "kind": "phase" if is_phase else "code",
            "sigma_m": sigmas_m[at][-1],
            "white_share": white_shares[at],
            "correlation_time_s": times_s[at],
            "samples": float(learner.whole.samples[2 + groups[at]]),
            "sigma_by_elevation_m": sigmas_m[at],
        }
        for at, (system, band, is_phase) in enumerate(map(noise_group_parts, groups))
    ]


def _usual_cn0_dbhz(learner: NoiseLearner, group: int) -> Vector:
    """At each of the elevations."""
    usual_dbhz = learner.usual_cn0_dbhz[group]
    cn0_dbhz: Vector = np.concatenate([usual_dbhz, usual_dbhz[-1:]])
    if (seen := np.isfinite(cn0_dbhz)).any():
        cn0_dbhz = np.interp(ELEVATIONS_DEG, ELEVATIONS_DEG[seen], cn0_dbhz[seen])
    return cn0_dbhz
