"""A calibration as text, tables and plots."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from surefix.gnss.keys import sat_name
from surefix.survey.calibrate.calibration import Calibration
from surefix.survey.calibrate.channel_errors import Errors
from surefix.survey.calibrate.noise_statistics import SignalStatistics
from surefix.survey.common.report import Block, Plot, Table, cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_UNITS = {"code": ("m", 1.0), "range": ("m", 1.0), "phase": ("mm", 1000.0)}
_TRACES = 4


def calibration_blocks(result: Calibration, profile_path: Path | None) -> list[Block]:
    setting = "at one station"
    if result.baseline_m is not None:
        setting = (
            f"over {result.baseline_m:.3f} m. Sigmas are of the difference between the receivers"
        )
    ranking = ", ".join(f"{name} {ratio:.2f}" for name, ratio in result.weighting_misfits.items())
    blocks: list[Block] = [
        f"{result.epochs} epochs, {result.interval_s:g} s apart, from {result.first_utc} to "
        f"{result.last_utc}, {setting}.",
        *(f"Note: {note}" for note in result.notes),
    ]
    for kind in dict.fromkeys(each.kind for each in result.signals):
        signals = [each for each in result.signals if each.kind == kind]
        blocks += [_summary(signals), *_plots(signals, result), *_channel_tables(signals)]
    rows = [[c.first, c.second, cell(c.correlation, 2)] for c in result.cross_correlations]
    if rows:
        blocks.append(Table("Correlation between signals", ["Signal", "and", "Correlation"], rows))
    blocks.append(f"Weighting models, by the sigma that each needs over the best one's: {ranking}.")
    if profile_path is None:
        return [*blocks, "Add --output FILE.json to keep this as a noise profile."]
    return [*blocks, f"For the station's configuration:\nnoise_profile = {str(profile_path)!r}"]


def _summary(signals: Sequence[SignalStatistics]) -> Table:
    unit, scale = _UNITS[signals[0].kind]
    rows = []
    for each in signals:
        fit, correlation = each.elevation_fit, each.time_correlation
        sizes_m = each.sigma_m, each.receiver_sigma_m, fit.a0_m, fit.a1_m
        between = np.array(each.channel_correlations)[np.triu_indices(len(each.channels), 1)]
        between = between[np.isfinite(between)]
        rows.append(
            [
                each.name,
                str(each.samples),
                str(each.outliers),
                *(cell(size_m * scale, 3) for size_m in sizes_m),
                cell(fit.e0_deg if fit.a1_m else None, 0),
                cell(correlation.white_share, 2),
                cell(correlation.time_s, 1),
                cell(float(np.sqrt(np.mean(between**2))) if len(between) else None, 2),
            ]
        )
    columns = ["Signal", "Samples", "Outliers", f"Zenith {unit}", f"One receiver {unit}"]
    columns += [f"a0 {unit}", f"a1 {unit}", "e0 deg", "White", "Time s", "Channels"]
    note = (
        "sigma = a0 + a1 exp(-elevation / e0). White: its share of the variance. Time: the "
        "correlation time of the rest.\nChannels: the RMS correlation between satellites."
    )
    return Table(f"Noise of the {signals[0].kind}", columns, rows, note)


def _channel_tables(signals: Sequence[SignalStatistics]) -> Iterator[Table]:
    """One for each system, with a row for each satellite."""
    kind, (unit, scale) = signals[0].kind, _UNITS[signals[0].kind]
    for system in dict.fromkeys(each.system for each in signals):
        ours = [each for each in signals if each.system == system]
        rows: dict[str, list[str]] = {}
        for index, signal in enumerate(ours):
            for each in signal.channels:
                blank = [each.sat, cell(each.elevation_deg, 0), *"--" * len(ours)]
                mean = None if each.mean_m is None else each.mean_m * scale
                figures = [cell(mean, 3), cell(each.sigma_m * scale, 3)]
                rows.setdefault(each.sat, blank)[2 + 2 * index : 4 + 2 * index] = figures
        heads = [f"{each.signal} {figure}" for each in ours for figure in ("mean", "sigma")]
        title = f"Channels of {system}: {kind}, in {unit}"
        yield Table(title, ["Satellite", "Elevation", *heads], sorted(rows.values()))


def _plots(signals: Sequence[SignalStatistics], result: Calibration) -> list[Plot]:
    def each(
        draw: "Callable[[Axes, SignalStatistics, ColorType], None]",
    ) -> "Callable[[Axes], None]":
        def draw_all(axes: "Axes") -> None:
            from matplotlib import colormaps

            for index, signal in enumerate(signals):
                draw(axes, signal, colormaps["tab20"](index * 2 % 20 + index // 10 % 2))

        return draw_all

    fullest = max(signals, key=lambda signal: signal.samples)
    errors = next(each for each in result.errors if each.series.name == fullest.name)
    kind, fitted = fullest.kind.capitalize(), "Points are measured, and lines are fitted."
    return [
        Plot(f"{kind}: sigma against elevation", each(_draw_elevation), fitted),
        Plot(f"{kind}: correlograms", each(_draw_correlogram), fitted),
        Plot(f"{kind}: spectra, at the zenith", each(_draw_spectrum)),
        Plot(f"{fullest.name}: error estimates", partial(_draw_errors, errors, result.interval_s)),
        Plot(f"{fullest.name}: distribution", partial(_draw_histogram, errors)),
        Plot(f"{fullest.name}: correlation between channels", partial(_draw_channels, fullest)),
    ]


def _draw_elevation(axes: "Axes", signal: SignalStatistics, colour: "ColorType") -> None:
    (unit, scale), fit = _UNITS[signal.kind], signal.elevation_fit
    degrees = np.linspace(fit.lowest_deg, fit.highest_deg)
    points = [(each.elevation_deg, each.sigma_m * scale) for each in signal.by_elevation]
    axes.plot(*np.transpose(points), ".", color=colour)
    axes.plot(degrees, fit.sigma_m(degrees) * scale, color=colour, label=signal.name)
    axes.set(xlabel="elevation (degrees)", ylabel=f"sigma ({unit})", xlim=(0, 90))


def _draw_correlogram(axes: "Axes", signal: SignalStatistics, colour: "ColorType") -> None:
    found = signal.time_correlation
    curve = (1 - found.white_share) * np.exp(-np.array(found.lags_s) / (found.time_s or 1.0))
    axes.plot(found.lags_s, found.correlogram, ".", color=colour)
    axes.plot(found.lags_s, curve, color=colour, label=signal.name)
    axes.set(xlabel="lag (s)", ylabel="correlation", xscale="log")


def _draw_spectrum(axes: "Axes", signal: SignalStatistics, colour: "ColorType") -> None:
    density = np.array(signal.spectrum.density_per_hz) * signal.sigma_m**2
    if density.any():
        axes.loglog(signal.spectrum.frequencies_hz, density, color=colour, label=signal.name)
    axes.set(xlabel="frequency (Hz)", ylabel="density (m²/Hz)")


def _draw_errors(errors: Errors, interval_s: float, axes: "Axes") -> None:
    """Of the satellites with the most data."""
    (unit, scale), estimate_m = _UNITS[errors.series.kind], errors.estimate_m
    minutes = np.arange(len(estimate_m)) * interval_s / 60
    for column in np.argsort(np.isnan(estimate_m).sum(axis=0))[:_TRACES]:
        label = sat_name(errors.series.sats[column])
        axes.plot(minutes, estimate_m[:, column] * scale, linewidth=0.6, label=label)
    axes.set(xlabel="minutes", ylabel=f"error ({unit})")


def _draw_histogram(errors: Errors, axes: "Axes") -> None:
    values, edges = errors.standardised, np.linspace(-6, 6, 61)
    axes.hist(values[np.isfinite(values)], edges.tolist(), density=True, label="measured")
    axes.plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), label="normal")
    axes.set(xlabel="error in sigmas", ylabel="density", yscale="log", ylim=(1e-5, 1))


def _draw_channels(signal: SignalStatistics, axes: "Axes") -> None:
    names = [each.sat for each in signal.channels]
    image = axes.imshow(signal.channel_correlations, vmin=-1, vmax=1, cmap="RdBu_r")
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize="x-small")
    axes.set_yticks(range(len(names)), names, fontsize="x-small")
    axes.grid(False)
    axes.figure.colorbar(image, label="less the part that the clock causes")
