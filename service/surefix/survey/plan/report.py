"""A plan as text, tables and plots."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from surefix.estimation.thresholds import BMethod
from surefix.survey.common.report import Block, Plot, Table, cell
from surefix.survey.plan.quality import ChannelQuality, Design, Quality

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MATRIX_CHANNELS = 14
_AXES = ("East", "North", "Up")


def plan_blocks(steps: Sequence[Quality], design: Design, epochs: int) -> list[Block]:
    """A row for each step, and the channels of the step with the weakest horizontal precision."""
    blocks: list[Block] = [_assumptions(design, epochs)]
    solved = [step for step in steps if step.solved]
    if len(steps) > 1:
        blocks += [_timeline(steps), *_span_plots(steps)]
    if not solved:
        return [*blocks, "No position: the satellites are too few, or they lie on one cone."]
    weakest = max(solved, key=lambda step: math.hypot(*(step.sigma_enu_m or ())[:2]))
    if len(steps) > 1:
        blocks.append(f"Precision is weakest at {weakest.time_utc}, which is shown below.")
    blocks += [_precision(weakest, design), _reliability(weakest)]
    if weakest.separability and len(weakest.channels) <= _MATRIX_CHANNELS:
        blocks.append(_separability(weakest.channels, weakest.separability))
    return [
        *blocks,
        Plot("Sky", lambda axes: _draw_sky(axes, weakest), polar=True),
        Plot("The largest effects of an unnoticed MDB", lambda axes: _draw_shifts(axes, weakest)),
    ]


def _assumptions(design: Design, epochs: int) -> str:
    equipment, settings = design.equipment, design.settings
    noise = "the noise profile" if design.noise else f"the engine's {settings.weighting} prior"
    if design.code_sigma_m or design.phase_sigma_m:
        stated = zip(("code", "phase"), (design.code_sigma_m, design.phase_sigma_m), strict=True)
        sigmas = " and ".join(f"{sigma_m:g} m in {kind}" for kind, sigma_m in stated if sigma_m)
        noise = f"white, {sigmas} at each receiver, {settings.weighting} weighting, no atmosphere"
    elif equipment.relative:
        noise += f", with the atmosphere over {equipment.baseline_m / 1000:g} km"
    length = "one epoch" if epochs == 1 else f"{epochs} epochs {design.interval_s:g} s apart"
    method = BMethod(settings.significance, settings.power)
    return (
        f"Mode {equipment.mode}, {settings.motion}, {equipment.bands} band(s), after {length}.\n"
        f"Noise: {noise}.\n"
        f"Tests: significance {method.significance:g}, power {method.power:g}, "
        f"critical value {method.slippage_critical:.2f}, noncentrality {method.noncentrality:.3f}."
    )


def _metres(value_m: float | None) -> str:
    """Tenths from 10 m up, hundredths from 0.1 m up, and else tenths of a millimetre."""
    size_m = abs(value_m or 0.0)
    return cell(value_m, 1 if size_m >= 10 else 2 if size_m >= 0.1 else 4)


def _rate(rate: float | None) -> str:
    """Rounded down, and never to certainty."""
    return cell(rate and min(math.floor(rate * 1e6), 999_999) / 1e6, 6)


def _largest(step: Quality, name: str, kind: str | None = None) -> float | None:
    """Among the channels that can be checked."""
    values = (getattr(each, name) for each in step.channels if kind in (None, each.kind))
    return max(filter(math.isfinite, values), default=None)


def _timeline(steps: Sequence[Quality]) -> Table:
    rows = [
        [
            (step.time_utc or "")[:19],
            str(step.satellites),
            cell(step.dop and step.dop["pdop"], 1),
            *(map(_metres, step.sigma_enu_m) if step.sigma_enu_m else "---"),
            _metres(_largest(step, "mdb_m", "code")),
            _metres(_largest(step, "mdb_m", "phase")),
            cell(_largest(step, "bnr"), 1),
            cell(step.adop_cycles, 3),
            _rate(step.success_rate),
        ]
        for step in steps
    ]
    columns = ["UTC", "Sats", "PDOP", *(f"{axis} m" for axis in _AXES)]
    columns += ["Code MDB m", "Phase MDB m", "BNR", "ADOP", "Success"]
    note = (
        "Sigmas, and the largest MDB and bias-to-noise ratio of the channels that can be checked."
    )
    return Table("Over the span", columns, rows, note)


def _precision(step: Quality, design: Design) -> Table:
    fixed = step.sigma_float_enu_m is not None
    rows = [
        ("Ambiguities float", step.sigma_float_enu_m, None),
        ("Ambiguities fixed" if fixed else "Position", step.sigma_enu_m, step.sigma_clock_m),
        ("Clock known", None if design.equipment.relative else step.sigma_known_clock_enu_m, None),
    ]
    note = f"{step.satellites} satellites, PDOP {cell(step.dop and step.dop['pdop'], 1)}"
    note += f", redundancy {step.redundancy}."
    if fixed:
        note += f" ADOP {cell(step.adop_cycles, 2)} cycles"
        note += f", success rate at least {_rate(step.success_rate)}."
    return Table(
        "Precision (one sigma)",
        ["", *(f"{axis} m" for axis in _AXES), "Clock m"],
        [[name, *map(_metres, enu_m), _metres(clock_m)] for name, enu_m, clock_m in rows if enu_m],
        note,
    )


def _name(channel: ChannelQuality) -> str:
    return f"{channel.sat} {channel.signal} {channel.kind}"


def _reliability(step: Quality) -> Table:
    rows = [
        [
            _name(each),
            cell(each.azimuth_deg, 0),
            cell(each.elevation_deg, 0),
            _metres(each.mdb_m),
            *(cell(ratio, 1) for ratio in (each.bnr, each.bnr_horizontal, each.bnr_vertical)),
            _metres(math.hypot(*each.shift_enu_m[:2])),
            each.rival or "-",
            cell(each.squared_correlation, 3),
        ]
        for each in step.channels
    ]
    columns = [
        "Channel",
        "Az",
        "El",
        "MDB m",
        "BNR",
        "BNR H",
        "BNR V",
        "Shift H m",
        "Rival",
        "cos2",
    ]
    note = (
        "BNR is the effect of an unnoticed MDB on the position, in its sigmas; Shift H is the same "
        "in metres.\nA fault cannot be told from its rival's where cos2 is 1. A dash: not checked."
    )
    return Table("Reliability", columns, rows, note)


def _separability(channels: Sequence[ChannelQuality], matrix: list[list[float]]) -> Table:
    one_signal = len({each.sat for each in channels}) == len(channels)
    names = [each.sat if one_signal else _name(each) for each in channels]
    heads = names if one_signal else [str(number + 1) for number in range(len(names))]
    rows = [
        [names[row] if one_signal else f"{row + 1} {names[row]}"]
        + ["" if column < row else cell(value, 3) for column, value in enumerate(values)]
        for row, values in enumerate(matrix)
    ]
    return Table("Separability (squared correlation between the tests)", ["", *heads], rows)


def _span_plots(steps: Sequence[Quality]) -> list[Plot]:
    times = np.array([(step.time_utc or "").rstrip("Z") for step in steps], dtype="datetime64[ms]")

    def plot(title: str, unit: str, lines: dict[str, list[float | None]]) -> Plot:
        def draw(axes: "Axes") -> None:
            for label, values in lines.items():
                if any(value is not None for value in values):
                    axes.plot(times, np.array(values, dtype=float), ".-", label=label)
            axes.set(xlabel="UTC", ylabel=unit, ylim=(0, None))

        return Plot(title, draw)

    sigmas_m = {
        axis: [step.sigma_enu_m[index] if step.sigma_enu_m else None for step in steps]
        for index, axis in enumerate(_AXES)
    }
    ratios = {kind: [_largest(step, "bnr", kind) for step in steps] for kind in ("code", "phase")}
    plots = [
        plot("Satellites", "count", {"in use": [step.satellites for step in steps]}),
        plot("Precision", "sigma (m)", sigmas_m),
        plot("External reliability", "largest bias-to-noise ratio", ratios),
    ]
    if any(step.adop_cycles for step in steps):
        plots.append(plot("Ambiguities", "cycles", {"ADOP": [s.adop_cycles for s in steps]}))
    return plots


def _draw_sky(axes: "Axes", step: Quality) -> None:
    places = {c.sat: (math.radians(c.azimuth_deg), 90 - c.elevation_deg) for c in step.channels}
    for system in dict.fromkeys(sat[0] for sat in places):
        axes.plot(*np.transpose([at for sat, at in places.items() if sat[0] == system]), "o")
    for sat, place in places.items():
        axes.annotate(sat, place, xytext=(4, 4), textcoords="offset points", fontsize="small")
    axes.set(theta_zero_location="N", theta_direction=-1, ylim=(0, 90))
    axes.set_yticks([30, 60], ["60°", "30°"])


def _draw_shifts(axes: "Axes", step: Quality) -> None:
    checked = [each for each in step.channels if math.isfinite(each.mdb_m)]
    checked.sort(key=lambda each: -math.hypot(*each.shift_enu_m[:2]))
    for each in checked[:10]:
        east_m, north_m, _ = each.shift_enu_m
        axes.plot([0, east_m], [0, north_m], "o-", markevery=[1], label=_name(each))
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.set_aspect("equal", adjustable="datalim")
