"""A station's daily report: one page that needs no other file."""

import asyncio
import datetime
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from surefix.api.fleet import Fleet
from surefix.arrays import Matrix
from surefix.gnss.time import DAY_S
from surefix.store.day import BIN_S, MAX_ALARMS, Day
from surefix.survey.common.report import Block, Plot, Table, as_html, cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
_BINS = DAY_S // BIN_S
_HOURS = (np.arange(_BINS) + 0.5) * BIN_S / 3600
_AXES = ("East", "North", "Up")


def report_router(fleet: Fleet) -> APIRouter:
    router, drawing = APIRouter(tags=["history"]), asyncio.Lock()

    @router.get("/stations/{station}/report", response_class=HTMLResponse)
    async def report(
        station: str,
        date: Annotated[
            datetime.date | None,
            Query(lt=datetime.date.max, description="In UTC. By default the newest epoch's."),
        ] = None,
    ) -> Response:
        """A day's availability, displacement, satellites and alarms, as one HTML page."""
        day = await fleet.day(station, date)
        async with drawing:  # one at a time, since it competes with the event loop
            page = await asyncio.to_thread(as_html, f"{station}, {day['date']}", blocks(day))
        return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})

    return router


def blocks(day: Day) -> list[Block]:
    if not day["solutions"]:
        return ["The store has no epochs of this day.", _alarms(day)]
    epochs, positions, safe, satellites, hpl_m = _by_bin(day["solutions"])
    found: list[Block] = []
    if interval_s := day["interval_s"]:
        counts = {"Received": epochs, "With a position": positions, "Safe": safe}
        rows = [
            [name, cell(np.nansum(each), 0), cell(100 * np.nansum(each) * interval_s / DAY_S, 2)]
            for name, each in counts.items()
        ]
        note = f"Of the {DAY_S / interval_s:.0f} epochs of a whole day, at {interval_s:g} s."
        shares = {name: 100 * np.nan_to_num(n) * interval_s / BIN_S for name, n in counts.items()}
        found.append(Table("Availability", ["Epochs", "Count", "%"], rows, note))
        found.append(Plot("Availability through the day", partial(_lines, shares, "%")))
    if day["displacements"]:
        found += _displacement(1000 * _by_bin(day["displacements"]))
    return [
        *found,
        Plot("Satellites used", partial(_lines, {"": satellites}, "Satellites")),
        Plot("Largest horizontal protection level", partial(_lines, {"": hpl_m}, "m")),
        _alarms(day),
    ]


def _displacement(bins_mm: Matrix) -> list[Block]:
    statistics = np.nanmean, np.nanstd, np.nanmin, np.nanmax
    rows = [
        [name, *(cell(of(values_mm), 1) for of in statistics), cell(np.nanmedian(sigmas_mm), 1)]
        for name, values_mm, sigmas_mm in zip(_AXES, bins_mm[:3], bins_mm[3:], strict=True)
    ]
    columns = ["mm", "Mean", "Scatter", "Least", "Most", "Stated sigma"]
    note = f"From the station's coordinates, in means of {BIN_S // 60} minutes."
    lines = dict(zip(_AXES, bins_mm[:3], strict=True))
    return [
        Table("Displacement", columns, rows, note),
        Plot("Displacement through the day", partial(_lines, lines, "mm")),
    ]


def _alarms(day: Day) -> Block:
    if not day["alarms"]:
        return "No alarm was raised, cleared or acknowledged on this day."
    rows = [
        [each["message"], each["code"], each["raised_utc"][:19], (each["cleared_utc"] or "-")[:19]]
        for each in day["alarms"]
    ]
    note = f"Only the first {MAX_ALARMS} are shown." if len(rows) == MAX_ALARMS else ""
    return Table("Alarms", ["Cause", "Code", "Raised (UTC)", "Cleared (UTC)"], rows, note)


def _by_bin(rows: list[list[float | None]] | list[list[float]]) -> Matrix:
    """A row for each quantity, with NaN where the store has nothing, so that a gap shows."""
    table = np.array(rows, dtype=np.float64)
    whole = np.full((table.shape[1] - 1, _BINS), np.nan)
    whole[:, table[:, 0].astype(int).clip(0, _BINS - 1)] = table[:, 1:].T
    return whole


def _lines(series: dict[str, Matrix], unit: str, axes: "Axes") -> None:
    for name, values in series.items():
        axes.plot(_HOURS, values, ".-", markersize=3, linewidth=1, label=name)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3), xlabel="Hour (UTC)", ylabel=unit)
