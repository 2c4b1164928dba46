"""Figures of data and of many groups: heat maps and series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epilang.compiler.ir.groups import Group
from epilang.compiler.ir.model import Model
from epilang.compiler.report.figures.plots import COLOURS, PAGE, Array, panel, time_axis, time_label
from epilang.compiler.report.formats.escape import single_line
from epilang.compiler.report.wording import clipped

_MAX_TICKS = 16
_MAX_LETTERS = 14


def _ticks(axis: Axis, group: Group, **options: Any) -> float:
    """Labels every group, or some at even steps, and returns the inches that they need."""
    places = range(0, len(group.labels), -(-len(group.labels) // _MAX_TICKS))
    labels = [clipped(single_line(group.labels[k]), _MAX_LETTERS) for k in places]
    axis.set_ticks(places, labels, parse_math=False, size=7, **options)
    axis.set_tick_params(length=0)
    return 0.3 + 0.068 * max(map(len, labels))


def _image(axes: Axes, values: Array, **options: Any) -> None:
    """With its key on the right."""
    image = axes.imshow(values, "YlOrRd", aspect="auto", interpolation="nearest", vmin=min(0, values.min()), **options)
    box, across = axes.get_position(), axes.figure.bbox.width / axes.figure.dpi
    key = axes.figure.add_axes((box.x1 + 0.12 / across, box.y0, 0.1 / across, box.height))
    axes.figure.colorbar(image, key, ticks=MaxNLocator(4))


def heat_map(values: Array, down: Group, across: Group) -> Figure:
    figure, side = Figure(), 2.4 if max(values.shape) > 6 else 1.5
    axes = figure.add_axes((0, 0, 1, 1))
    left, bottom = _ticks(axes.yaxis, down), _ticks(axes.xaxis, across, rotation=90)
    wide, tall = left + side + 0.95, bottom + side + 0.1
    figure.set_size_inches(wide, tall)
    axes.set_position((left / wide, bottom / tall, side / wide, side / tall))
    axes.set_ylabel(down.name)
    axes.set_xlabel(across.name)
    _image(axes, values)
    return figure


def heat_course(model: Model, times: Array, y: Array, group: Group, marks: Sequence[float]) -> Figure:
    """A row for each group; `y` has a column for each, and the times are evenly spaced."""
    figure = Figure((PAGE, 2.7))
    axes = panel(figure, 1.2, PAGE - 0.95, time_label(model), top=0.1)
    _image(axes, y.T, extent=(times[0], times[-1], y.shape[1] - 0.5, -0.5), zorder=-1)
    _ticks(axes.yaxis, group)
    time_axis(axes, model, times, marks)
    return figure


def series(model: Model, times: Array, levels: Array, linear: bool, name: str) -> Figure:
    figure = Figure((PAGE * 0.75, 1.45))
    axes = panel(figure, 0.7, PAGE * 0.75 - 0.4, time_label(model))
    # The last step is as much a part of the series as the others, so it needs some length.
    ends = np.append(times, times[-1] + (0.05 * np.ptp(times) or 1))
    axes.plot(ends, np.append(levels, levels[-1]), color=COLOURS[0], drawstyle="default" if linear else "steps-post")
    axes.yaxis.set_major_locator(MaxNLocator(3))
    axes.set_ylabel(name, size=10)
    time_axis(axes, model, ends)
    return figure
