"""Each epoch's horizontal error against its protection level, one panel for each case."""

import io
import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from PIL import Image

from benchmarks.cases import DATA, score

COLUMNS = 4
FIXED, OTHER, BEYOND = "#0072b2", "#e69f00", "#f6dcdc"
LEGEND = [
    Line2D([], [], marker="o", ls="", color=FIXED, label="integers fixed"),
    Line2D([], [], marker="o", ls="", color=OTHER, label="other epochs"),
    Line2D([], [], color="black", lw=1, label="error = protection level"),
    Line2D([], [], color=BEYOND, lw=8, label="beyond it by over 3 sigma of the truth"),
]


def draw(solutions, path):
    rows = math.ceil((len(solutions) + 1) / COLUMNS)
    figure = Figure(figsize=(3 * COLUMNS, 2.9 * rows), layout="constrained")
    panels = figure.subplots(rows, COLUMNS).ravel()
    for axes, (case, fixes) in zip(panels, solutions, strict=False):
        _panel(axes, case, fixes)
    for axes in panels[len(solutions) :]:
        axes.set_axis_off()
    panels[len(solutions)].legend(handles=LEGEND, loc="center", frameon=False, fontsize=9)
    figure.supxlabel("Horizontal error (m)")
    figure.supylabel("Horizontal protection level (m)")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path)


def _panel(axes, case, fixes):
    pairs = score.pair_with_truth(case.facts, fixes, DATA)
    bounded = [(fix, truth) for fix, truth in pairs if fix.hpl_m is not None]
    axes.set_title(f"{case.name}\n{len(bounded)} of {len(pairs)} epochs with a level", fontsize=10)
    if not bounded:
        return
    error_m = np.array([_horizontal_error_m(fix, truth) for fix, truth in bounded])
    level_m = np.array([fix.hpl_m for fix, _ in bounded])
    colours = [FIXED if fix.kind == "fixed" else OTHER for fix, _ in bounded]
    limits_m = min(np.percentile(error_m, 2), level_m.min()) / 2, 2 * max(*error_m, *level_m)
    diagonal_m = np.geomspace(*limits_m, 100)
    allowance_m = 3 * case.facts["truth_sigma_m"][0]
    axes.fill_betweenx(diagonal_m, diagonal_m + allowance_m, 2 * limits_m[1], color=BEYOND, lw=0)
    axes.plot(diagonal_m, diagonal_m, color="black", lw=1)
    axes.scatter(np.maximum(error_m, limits_m[0]), level_m, s=5, c=colours, lw=0)
    axes.set(xscale="log", yscale="log", xlim=limits_m, ylim=limits_m)
    axes.tick_params(labelsize=8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(numticks=12))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(NullLocator())


def _horizontal_error_m(fix, truth_m):
    east_m, north_m, _ = np.array(score.enu_axes(truth_m)) @ np.subtract(fix.ecef_m, truth_m)
    return math.hypot(east_m, north_m)
