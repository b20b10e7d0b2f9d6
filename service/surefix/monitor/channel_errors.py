"""Each channel's error, with the station held at its known coordinates (Tiberius 1998, 5.A)."""

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.messages import ChannelError, SolutionRecord


def channel_errors(record: SolutionRecord, displacement_enu_m: Vector) -> list[ChannelError]:
    """Phase counts only when it is fixed: a float ambiguity takes up its channel's error."""
    places = {satellite["sat"]: place for place, satellite in enumerate(record["satellites"])}
    with_phase = record["fix"] == "fixed"
    channels = [
        row
        for row in record["channels"]
        if row["sat"] in places and (with_phase or row["kind"] == "code")
    ]
    if not channels:
        return []
    clocks: dict[tuple[str, str, str], int] = {}
    group = np.array(
        [clocks.setdefault((c["sat"][0], c["signal"], c["kind"]), len(clocks)) for c in channels]
    )
    # The solution explained this much of each range by moving the station.
    explained_m = -_directions_enu(record) @ displacement_enu_m
    misclosure_m = explained_m[[places[row["sat"]] for row in channels]]
    misclosure_m += [row["residual_m"] for row in channels]
    weight = np.array([row["sigma_m"] for row in channels]) ** -2.0
    error_m, sigma_m = _against_the_others(misclosure_m, weight, group)
    checked = (np.bincount(group)[group] > 1).tolist()
    return [
        {
            "sat": row["sat"],
            "signal": row["signal"],
            "kind": row["kind"],
            "error_m": error,
            "sigma_m": sigma,
        }
        for row, error, sigma, has_others in zip(
            channels, error_m.round(5).tolist(), sigma_m.round(5).tolist(), checked, strict=True
        )
        if has_others
    ]


def _directions_enu(record: SolutionRecord) -> Matrix:
    angles_deg = [(each["azimuth_deg"], each["elevation_deg"]) for each in record["satellites"]]
    azimuth_rad, elevation_rad = np.radians(angles_deg).T
    level = np.cos(elevation_rad)
    return np.column_stack(
        [level * np.sin(azimuth_rad), level * np.cos(azimuth_rad), np.sin(elevation_rad)]
    )


def _against_the_others(misclosure_m: Vector, weight: Vector, group: Ints) -> tuple[Vector, Vector]:
    """Equations A.7 and A.8, with weights: the rest of a channel's group gives the clock."""
    weighted = weight * misclosure_m
    others_weight = np.bincount(group, weight)[group] - weight
    with np.errstate(divide="ignore", invalid="ignore"):
        clock_m = (np.bincount(group, weighted)[group] - weighted) / others_weight
        return misclosure_m - clock_m, np.sqrt(1 / weight + 1 / others_weight)
