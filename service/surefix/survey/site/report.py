"""What `surefix site` says: a JSON object, and the blocks of its summary and its page."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from surefix.arrays import Vector
from surefix.gnss.frames import ecef_to_geodetic, enu_axes
from surefix.gnss.keys import SYSTEMS, sat_name, system_of
from surefix.survey.common.report import Block, Plot, Table, cell
from surefix.survey.site.coordinates import Estimate, Session, SiteOptions
from surefix.survey.site.phase_precision import measured_noise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXES = ("east", "north", "up")


def as_json(session: Session, estimates: list[Estimate], options: SiteOptions) -> dict[str, Any]:
    whole = estimates[-1]
    lat_rad, lon_rad, height_m = ecef_to_geodetic(whole.ecef_m)
    phases = whole.phases
    return {
        "ecef_m": whole.ecef_m.tolist(),
        "cov_enu_m2": whole.cov_enu_m2.tolist(),
        "lat_deg": math.degrees(lat_rad),
        "lon_deg": math.degrees(lon_rad),
        "height_m": height_m,
        "formulation": options.formulation,
        "weights": options.weights,
        "first": (session.start + phases.time_s[0]).iso_utc(),
        "last": (session.start + phases.time_s[-1]).iso_utc(),
        "epochs": int(phases.epoch[-1]) + 1,
        "satellites": [sat_name(sat) for sat in np.unique(phases.sat).tolist()],
        "observations": len(phases),
        "arcs": int(phases.arc.max()) + 1,
        "slips": session.slips,
        "phase_outliers": session.outliers,
        "code_outliers": session.wild_codes,
        "residual_rms_m": _residual_rms_m(whole),
        "correlation_time_s": measured_noise(phases, whole.fit)[1],
        "convergence": [
            {"span_s": e.span_s, "ecef_m": e.ecef_m.tolist(), "cov_enu_m2": e.cov_enu_m2.tolist()}
            for e in estimates
        ],
        "notices": session.notices,
    }


def as_blocks(session: Session, estimates: list[Estimate], options: SiteOptions) -> list[Block]:
    whole, facts = estimates[-1], as_json(session, estimates, options)
    sigmas = ", ".join(f"{n} {1000 * s:.1f}" for n, s in zip(_AXES, _sigma_m(whole), strict=True))
    scatter = ", ".join(f"{n} {1000 * rms:.1f}" for n, rms in facts["residual_rms_m"].items())
    return [
        f"The marker, in the frame of the orbits and at the time of the survey:\n"
        f"latitude {facts['lat_deg']:.9f}, longitude {facts['lon_deg']:.9f}, "
        f"ellipsoidal height {facts['height_m']:.4f} m\n"
        f"standard deviations in mm: {sigmas}",
        "For the station's configuration:\n"
        f"known_ecef_m = [{', '.join(f'{value:.4f}' for value in whole.ecef_m)}]",
        f"{options.formulation.upper()} with {options.weights} weights, "
        f"{facts['first']} to {facts['last']}\n"
        f"{facts['observations']} phases of {len(facts['satellites'])} satellites, "
        f"in {facts['epochs']} epochs and {facts['arcs']} arcs\n"
        f"{session.slips} unflagged slips; left out: {session.outliers} phase outliers "
        f"and {session.wild_codes} phases with a wild code\n"
        f"RMS residual by system in mm: {scatter}",
        Table(
            "Precision against observing time",
            ["hours", *(f"sigma {n}" for n in _AXES), *(f"off {n}" for n in _AXES)],
            [
                [cell(e.span_s / 3600, 2)]
                + [cell(1000 * value, 1) for value in (*_sigma_m(e), *_offset_m(e, whole))]
                for e in estimates
            ],
            "In millimetres. Off is the distance from the final position.",
        ),
        *(["\n".join(session.notices)] if session.notices else []),
        Plot("Standard deviation against observing time", partial(_draw_precision, estimates)),
        Plot("Residuals of the ionosphere-free phase", partial(_draw_residuals, whole)),
        Plot("Residuals on the sky", partial(_draw_sky, whole), "North is up.", polar=True),
        Plot("Zenith wet delay beyond the a-priori model", partial(_draw_wet_delay, whole)),
    ]


def _sigma_m(estimate: Estimate) -> Vector:
    return np.sqrt(np.diag(estimate.cov_enu_m2))


def _offset_m(estimate: Estimate, whole: Estimate) -> Vector:
    return enu_axes(whole.ecef_m) @ (estimate.ecef_m - whole.ecef_m)


def _residual_rms_m(estimate: Estimate) -> dict[str, float]:
    system = system_of(estimate.phases.sat)
    return {
        SYSTEMS[s]: math.sqrt(np.mean(estimate.fit.residual_m[system == s] ** 2))
        for s in np.unique(system).tolist()
    }


def _draw_precision(estimates: list[Estimate], axes: "Axes") -> None:
    hours = [estimate.span_s / 3600 for estimate in estimates]
    for name, sigma_m in zip(_AXES, np.array([_sigma_m(e) for e in estimates]).T, strict=True):
        axes.plot(hours, 1000 * sigma_m, "o-", label=name)
    axes.set(xlabel="hours", ylabel="mm", ylim=(0, None))


def _draw_residuals(estimate: Estimate, axes: "Axes") -> None:
    phases = estimate.phases
    for letter, _ in sorted(_residual_rms_m(estimate).items(), key=lambda item: -item[1]):
        own = system_of(phases.sat) == SYSTEMS.index(letter)
        residual_mm = 1000 * estimate.fit.residual_m[own]
        axes.plot(phases.time_s[own] / 3600, residual_mm, ".", markersize=2, label=letter)
    axes.set(xlabel="hours", ylabel="mm")


def _draw_sky(estimate: Estimate, axes: "Axes") -> None:
    east, north, up = estimate.phases.direction.T
    residual_mm = 1000 * estimate.fit.residual_m
    limit_mm = max(float(np.percentile(np.abs(residual_mm), 80)), 1.0)
    dots = axes.scatter(
        np.arctan2(north, east), np.degrees(np.arccos(up)), 5, residual_mm, cmap="coolwarm"
    )
    dots.set_clim(-limit_mm, limit_mm)
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["E", "N", "W", "S"])
    axes.set_yticks([30, 60, 90], ["60°", "30°", "0°"])
    axes.figure.colorbar(dots, ax=axes, label="mm", extend="both")


def _draw_wet_delay(estimate: Estimate, axes: "Axes") -> None:
    axes.plot(estimate.fit.knot_s / 3600, 1000 * estimate.fit.wet_delay_m)
    axes.set(xlabel="hours", ylabel="mm")
