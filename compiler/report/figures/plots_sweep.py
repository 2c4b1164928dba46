"""A sweep to a picture: curves for a grid over one name, heat maps for two, and otherwise a tornado plot."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epilang.compiler.report.figures.plots import COLOURS, Array, save, style
from epilang.compiler.report.formats.escape import single_line

_TITLES = {"r0": "$R_0$", "peak": "peak", "peak_time": "time of the peak"}


def picture(
    names: Sequence[str],
    shape: Sequence[int],
    sets: Array,
    outcomes: Mapping[str, Array],
    indices: Mapping[tuple[str, str], Array],
    format: str,
) -> bytes:
    """`shape` is that of the grid, or empty for a sample."""
    shown = {name: values for name, values in outcomes.items() if np.isfinite(values).any()}
    labels = [single_line(name).replace("$", r"\$") for name in names]
    with style():
        figure = Figure((3.1 * max(1, len(shown)), max(2.6, 0.25 * len(names) + 1)), layout="constrained")
        for k, (name, values) in enumerate(shown.items()):
            axes = figure.add_subplot(1, len(shown), k + 1, title=_TITLES[name])
            if len(names) == 1:
                order = sets[:, 0].argsort()
                axes.plot(sets[order, 0], values[order], color=COLOURS[0])
                axes.set_xlabel(labels[0])
            elif len(shape) == 2:
                x, y, z = (column.reshape(shape) for column in (*sets.T, values))
                figure.colorbar(axes.pcolormesh(x, y, z, shading="nearest", rasterized=True))
                if name == "r0" and np.nanmin(z) < 1 < np.nanmax(z):
                    axes.clabel(axes.contour(x, y, z, [1], colors="white"))
                axes.set(xlabel=labels[0], ylabel=labels[1])
            else:
                total = indices.get((name, "sobol_total"))
                _tornado(axes, labels, indices.get((name, "prcc")) if total is None else total)
                axes.set_xlabel("partial rank correlation" if total is None else "total Sobol index")
        return save(figure, format)


def _tornado(axes: Axes, labels: Sequence[str], rows: Array | None) -> None:
    if rows is None:
        axes.text(0.5, 0.5, "no indices", ha="center", transform=axes.transAxes)
        return
    order = abs(rows[:, 0]).argsort()
    estimate, low, high = rows[order].T
    colours = [COLOURS[2 if value > 0 else 0] for value in estimate]
    errors = abs(np.array([estimate - low, high - estimate]))
    axes.barh(range(len(order)), estimate, xerr=errors, color=colours, tick_label=[labels[k] for k in order])
    axes.axvline(0, color="black", linewidth=0.6)
