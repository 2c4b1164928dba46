"""A fit to a picture: for each column its data, the fitted curve, and the band in which the data should lie."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from epilang.compiler.ir.model import Model
from epilang.compiler.report.figures.plots import COLOURS, PAGE, Array, time_axis, time_label


class Panel(NamedTuple):
    heading: str
    times: Array
    data: Array
    grid: Array  # the times of the rest
    fitted: Array
    low: Array
    high: Array


def draw(figure: Figure, model: Model, panels: Sequence[Panel]) -> None:
    across = min(math.ceil(math.sqrt(len(panels))), 4)
    down = math.ceil(len(panels) / across)
    figure.set_size_inches(PAGE * max(1, across / 2), 3.2 if len(panels) == 1 else 2.3 * down + 0.3)
    figure.set_layout_engine("constrained")
    for k, panel in enumerate(panels):
        axes = figure.add_subplot(down, across, k + 1, xlabel=time_label(model))
        axes.set_ylabel(panel.heading, parse_math=False)
        size = 3.5 if len(panel.data) < 80 else 2
        axes.plot(panel.times, panel.data, "o", color="black", markersize=size, label="data", zorder=3)
        axes.plot(panel.grid, panel.fitted, color=COLOURS[0], label="fit")
        band = "where 95% of the data should lie"
        axes.fill_between(panel.grid, panel.low, panel.high, color=COLOURS[0], alpha=0.18, linewidth=0, label=band)
        if min(panel.data.min(), panel.fitted.min()) >= 0:
            axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
        if panel.grid[-1] > panel.grid[0]:
            time_axis(axes, model, panel.grid)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
