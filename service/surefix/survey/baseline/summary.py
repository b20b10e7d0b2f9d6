"""What `surefix baseline` says: a JSON object, and the blocks of its summary and its page."""

import math
from collections import defaultdict
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.gnss.frames import ecef_to_geodetic, enu_axes
from surefix.gnss.keys import sat_name
from surefix.survey.baseline.adjustment import Weighted
from surefix.survey.baseline.procedure import Baseline, Result
from surefix.survey.baseline.whiteness import LAGS, before_and_after
from surefix.survey.common.report import Block, Plot, Table, cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIGMAS = "sigma E", "sigma N", "sigma U"
_FORMULAS = {
    "equal": "A: equal",
    "baseline": "B: baseline length",
    "sine": "C: a² + b²/sin²e",
    "inverse-cosine": "D: a² + b²/cos²e",
    "cosine": "E: a² + b²cos²e",
}


def as_json(baseline: Baseline) -> dict[str, Any]:
    result, adjustment = baseline.result, baseline.adjustment
    data, first = adjustment.data, adjustment.first
    lat_rad, lon_rad, height_m = ecef_to_geodetic(result.ecef_m)
    vector_m = result.ecef_m - baseline.base_m
    before, after = before_and_after(result.parts, result.estimate)
    return {
        **_solution(result),
        "lat_deg": math.degrees(lat_rad),
        "lon_deg": math.degrees(lon_rad),
        "height_m": height_m,
        "base_ecef_m": baseline.base_m.tolist(),
        "baseline_ecef_m": vector_m.tolist(),
        "baseline_enu_m": (enu_axes(baseline.base_m) @ vector_m).tolist(),
        "length_m": float(np.linalg.norm(vector_m)),
        "first": data.start.iso_utc(),
        "last": (data.start + data.time_s[-1]).iso_utc(),
        "epochs": len(data.time_s),
        "interval_s": data.interval_s,
        "satellites": sorted({name for part in result.parts for name in _names(baseline, part)}),
        "signals": [series.name for series in first.ranges],
        "ambiguities": {"fixed": len(first.integers.values), "total": first.candidates},
        "slips": adjustment.screened.slips,
        "phase_outliers": adjustment.screened.outliers + first.wild_phases,
        "code_outliers": first.wild_codes,
        "estimator": adjustment.options.estimator,
        "window": adjustment.options.window,
        "iterations": result.iterations,
        "sigma_budget_enu_m": {k: _sigma_m(v).tolist() for k, v in result.budget_m2.items()},
        "whiteness": {
            "original": before and asdict(before),
            "transformed": after and asdict(after),
        },
        "weights": [_solution(other) for other in baseline.comparison],
        "notices": baseline.notices,
        "segments": [_segment(baseline, part) for part in result.parts],
    }


def as_blocks(baseline: Baseline, facts: dict[str, Any]) -> list[Block]:
    budget = [[name, *_mm(sigma_m)] for name, sigma_m in facts["sigma_budget_enu_m"].items()]
    budget.append(["all", *_mm(_sigma_m(baseline.result.cov_enu_m2))])
    budget.append(["formal, by the segments alone", *_mm(_sigma_m(facts["formal_cov_enu_m2"]))])
    return [
        *_paragraphs(facts),
        Table("Precision, in mm", ["source", *_SIGMAS], budget),
        *_whiteness(facts["whiteness"]),
        *([_comparison(baseline)] if baseline.comparison else []),
        *(f"Notice: {notice}" for notice in baseline.notices),
        Plot("Double-difference residuals", partial(_draw_residuals, baseline, False)),
        Plot("The same, transformed", partial(_draw_residuals, baseline, True)),
        Plot("Durbin-Watson correlation of each pair", partial(_draw_model, baseline, True)),
        Plot("Estimated sigma of each transformed pair", partial(_draw_model, baseline, False)),
    ]


def _solution(result: Result) -> dict[str, Any]:
    ratios = result.discrimination
    return {
        "model": result.model,
        "ecef_m": result.ecef_m.tolist(),
        "cov_enu_m2": result.cov_enu_m2.tolist(),
        "formal_cov_enu_m2": result.formal_cov_enu_m2.tolist(),
        "f_ratio": ratios and ratios.f_ratio,
        "w_ratio": ratios and ratios.w_ratio,
    }


def _segment(baseline: Baseline, part: Weighted) -> dict[str, Any]:
    data, (pivot, *others) = baseline.adjustment.data, _names(baseline, part)
    return {
        "signals": part.segment.series.name,
        "first": (data.start + data.time_s[part.segment.epochs[1]]).iso_utc(),
        "epochs": len(part.segment),
        "pairs": [f"{name}-{pivot}" for name in others],
        "correlation": part.correlation.round(3).tolist(),
        "sigma_m": _sigma_m(part.covariance_m2).round(5).tolist(),
    }


def _names(baseline: Baseline, part: Weighted) -> list[str]:
    sats = baseline.adjustment.data.sats[part.segment.series.sat_index[part.segment.sats]]
    return [sat_name(sat) for sat in sats.tolist()]


def _paragraphs(facts: dict[str, Any]) -> list[str]:
    east_m, north_m, up_m = facts["baseline_enu_m"]
    sigmas = "east {}, north {}, up {}".format(*_mm(_sigma_m(facts["cov_enu_m2"])))
    integers = "{fixed} of {total} ambiguities fixed".format(**facts["ambiguities"])
    if facts["f_ratio"] is not None:
        integers += f", F-ratio {facts['f_ratio']:.3f}, W-ratio {facts['w_ratio']:.1f}"
    return [
        "The rover's marker, in the frame of the base:\n"
        f"ECEF {' '.join(f'{x:.4f}' for x in facts['ecef_m'])} m\n"
        f"latitude {facts['lat_deg']:.9f}, longitude {facts['lon_deg']:.9f}, "
        f"ellipsoidal height {facts['height_m']:.4f} m\n"
        f"sigma in mm: {sigmas}",
        f"Baseline {facts['length_m']:.4f} m: east {east_m:.4f}, north {north_m:.4f}, "
        f"up {up_m:.4f} m at the base",
        f"{facts['epochs']} epochs at {facts['interval_s']:g} s, "
        f"from {facts['first']} to {facts['last']}\n"
        f"{len(facts['satellites'])} satellites, on bands {', '.join(facts['signals'])}\n"
        f"{integers}\n"
        f"unflagged slips {facts['slips']}, phase outliers {facts['phase_outliers']}, "
        f"code outliers {facts['code_outliers']}\n"
        f"{len(facts['segments'])} segments, estimator {facts['estimator']}, "
        f"{facts['iterations']} iterations",
    ]


def _whiteness(stages: dict[str, Any]) -> list[Table]:
    rows = [
        [name, *(cell(r, 2) for r in found["correlation"]), f"{found['white_share']:.0%}"]
        for name, found in stages.items()
        if found
    ]
    columns = ["residuals", *(f"lag {k + 1}" for k in range(LAGS)), "white"]
    note = "White: pairs and segments that pass the Ljung-Box test. White noise gives 95%."
    return [Table("Correlation in time", columns, rows, note)] if rows else []


def _comparison(baseline: Baseline) -> Table:
    chosen_m, rows = baseline.result.ecef_m, []
    for result in [baseline.result, *baseline.comparison]:
        shift_m, facts = enu_axes(chosen_m) @ (result.ecef_m - chosen_m), _solution(result)
        figures = [*_mm(shift_m), *_mm(_sigma_m(result.cov_enu_m2))]
        ratios = [cell(facts["f_ratio"], 3), cell(facts["w_ratio"], 1)]
        rows.append([_FORMULAS.get(result.model, result.model), *figures, *ratios])
    return Table(
        "The weighting models of Jin et al., in mm from the segmented solution",
        ["model", "east", "north", "up", *_SIGMAS, "F-ratio", "W-ratio"],
        rows,
        "On one baseline, B is A times a constant.",
    )


def _sigma_m(covariance_m2: Matrix) -> Vector:
    return np.sqrt(np.maximum(np.diagonal(covariance_m2), 0.0))


def _mm(values_m: Vector) -> list[str]:
    return [cell(1000 * value_m, 1) for value_m in values_m]


def _draw_residuals(baseline: Baseline, transformed: bool, axes: "Axes") -> None:
    estimate = baseline.result.estimate
    tables_m = [
        part.transformed_m(estimate) if transformed else part.segment.residuals_m(estimate)[1:]
        for part in baseline.result.parts
    ]
    _scatter(baseline, [1000 * table_m for table_m in tables_m], axes)
    axes.set_ylabel("mm")


def _draw_model(baseline: Baseline, correlation: bool, axes: "Axes") -> None:
    tables = [
        np.ones((len(part.segment), 1))
        * (part.correlation if correlation else 1000 * _sigma_m(part.covariance_m2))
        for part in baseline.result.parts
    ]
    _scatter(baseline, tables, axes)
    axes.set_ylabel("from one epoch to the next" if correlation else "mm")


def _scatter(baseline: Baseline, tables: list[Matrix], axes: "Axes") -> None:
    """A colour for each satellite, less whichever pivot."""
    points = defaultdict(list)
    for part, table in zip(baseline.result.parts, tables, strict=True):
        minutes = baseline.adjustment.data.time_s[part.segment.epochs[1:]] / 60
        for name, values in zip(_names(baseline, part)[1:], table.T, strict=True):
            points[name].append([minutes, values])
    for name in sorted(points):
        axes.plot(*np.hstack(points[name]), ".", ms=2, label=name if len(points) <= 10 else None)
    axes.set_xlabel("minutes")
