"""Branches, orbits and responses to matplotlib figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from epilang.compiler.report.figures.plots import COLOURS, PAGE, Array, decades, panel

_WIDTH, _HEIGHT, _LEFT, _RIGHT = PAGE * 0.9, 2.6, 0.75, PAGE * 0.9 - 1.75
_COLUMNS = 4
_LEGEND: dict[str, Any] = {"frameon": False, "handlelength": 2.0}
_MARKS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "o", "markerfacecolor": "black"},
    "unstable": {"marker": "o", "markerfacecolor": "white"},
    "marginal": {"marker": "o", "markerfacecolor": "0.7"},
    "fold": {"marker": "s", "markerfacecolor": COLOURS[1]},
    "Hopf point": {"marker": "D", "markerfacecolor": COLOURS[3]},
}
Arcs = Sequence[tuple[bool, bool, Array, Array]]  # whether endemic, whether stable, and the coordinates
Marks = Sequence[tuple[str, float, float]]  # a key of `_MARKS`, and a place


@dataclass(frozen=True)
class Scale:
    """Linear, or logarithmic from `floor` up."""

    floor: float | None = None

    def __call__(self, values: Any) -> Any:
        return values if self.floor is None else np.log10(np.maximum(values, self.floor * 1e-30))

    def mark(self, value: float) -> Any:
        """A logarithmic axis has no zero, so its edge stands in."""
        return self(value if self.floor is None else max(value, self.floor))

    def fit(self, axes: Axes, top: float) -> None:
        if self.floor is not None:
            axes.set_ylim(self(self.floor), self(top) + 0.04 * (self(top) - self(self.floor)))
            decades(axes.yaxis)


def _frame(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = Figure((_WIDTH, _HEIGHT))
    axes = panel(figure, _LEFT, _RIGHT, xlabel)
    axes.set_ylabel(ylabel, size=10)
    axes.xaxis.label.set_fontsize(10)
    axes.yaxis.set_label_coords(-0.58 / (_RIGHT - _LEFT), 0.5)
    return figure, axes


def _finish(figure: Figure, axes: Axes, marks: Marks, keys: dict[str, Line2D]) -> Figure:
    for kind, look in _MARKS.items():
        if places := [(x, y) for name, x, y in marks if name == kind]:
            plain: dict[str, Any] = {"ls": "", "markersize": 5.5, "color": "black", "markeredgewidth": 0.8, "zorder": 5}
            name = kind + " equilibrium" * (look["marker"] == "o")
            (keys[name],) = axes.plot(*zip(*places, strict=True), clip_on=False, **look, **plain)
    figure.legend(keys.values(), keys, loc="center left", bbox_to_anchor=(_RIGHT / _WIDTH, 0.55), **_LEGEND)
    return figure


def bifurcation(arcs: Arcs, marks: Marks, given: float, limits: Array, scale: Scale, labels: Sequence[str]) -> Figure:
    """`given`, `limits` and `scale` are about R0."""
    figure, axes = _frame(*labels)
    keys = {}
    top = max(
        max(y[x <= limits[1]].max(initial=0), np.interp(limits[1], np.sort(x), y[x.argsort()], 0, 0))
        for _, _, x, y in arcs
    )
    for endemic, stable, x, y in sorted(arcs, key=lambda arc: (not arc[0], not arc[1])):
        name = f"{'endemic' if endemic else 'disease-free'}, {'stable' if stable else 'unstable'}"
        (keys[name],) = axes.plot(scale(x), y, "-" if stable else "--", color=COLOURS[2 if endemic else 0])
    keys["given values"] = axes.axvline(scale(given), color="0.4", linewidth=0.7, linestyle=":")
    axes.set(xlim=scale(limits), ylim=(-0.04 * top, 1.05 * top))
    if scale.floor is None:
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    else:
        decades(axes.xaxis)
    return _finish(figure, axes, [(kind, scale(x), y) for kind, x, y in marks], keys)


def portrait(orbits: Sequence[Array], given: bool, marks: Marks, scale: Scale, labels: Sequence[str]) -> Figure:
    """Each orbit is two rows of coordinates. If `given`, the first is from the model's own start."""
    figure, axes = _frame(*labels)
    keys, marks = {}, [(kind, x, scale.mark(y)) for kind, x, y in marks]
    lines = [np.column_stack([x, scale(y)]) for x, y in orbits]
    colours = [COLOURS[2 if given and k == 0 else 0] for k in range(len(lines))]
    for k, (line, colour) in enumerate(zip(lines, colours, strict=True)):
        name = "from the given start" if given and k == 0 else "from other starts"
        (keys[name],) = axes.plot(*line.T, color=colour, linewidth=0.8, marker=".", markevery=[0], markersize=5)
    axes.update_datalim([(x, y) for _, x, y in marks] or lines[0][:1])
    axes.autoscale_view()
    scale.fit(axes, max([*(y.max() for _, y in orbits), *(10**y for _, _, y in marks if scale.floor)]))
    low, size = np.array(axes.viewLim.min), np.array(axes.viewLim.size) / (_RIGHT - _LEFT, _HEIGHT - 0.6)
    for line, colour in zip(lines, colours, strict=True):
        steps = np.diff(line, axis=0) / size
        travelled = np.cumsum(np.hypot(*steps.T) * ((line[1:, 1] > low[1]) & (line[:-1, 1] > low[1])))
        for inches in (min(0.3 * travelled[-1], 0.5), min(0.7 * travelled[-1], 2.5)) if travelled[-1] > 0.15 else ():
            k = int(travelled.searchsorted(inches))
            head = MarkerStyle([(1, 0), (-1, 0.6), (-0.6, 0), (-1, -0.6), (1, 0)])
            turn = Affine2D().rotate(np.arctan2(steps[k, 1], steps[k, 0]))
            look: dict[str, Any] = {"color": colour, "markersize": 6, "markeredgewidth": 0}
            axes.add_artist(Line2D(line[k : k + 1, 0], line[k : k + 1, 1], marker=head.transformed(turn), **look))
    return _finish(figure, axes, marks, keys)


def responses(
    times: Array,
    base: Array,
    changed: Mapping[str, Mapping[int, Array]],
    scale: Scale,
    top: float,
    labels: Sequence[str],
    clock: Callable[[Axes], None],
) -> Figure:
    """A panel for each name, which is TeX, with a curve for each change in per cent. All have the same axes."""
    rows = -(-len(changed) // _COLUMNS)
    columns = -(-len(changed) // rows)
    across, height = min(PAGE, 0.8 + 2.2 * columns), 0.7 + 1.25 * rows
    figure, wide = Figure((across, height)), (across - 0.72) / columns
    least = min(0, base.min(), *(y.min() for pair in changed.values() for y in pair.values()))
    keys = {}
    for k, (name, pair) in enumerate(changed.items()):
        row, column = divmod(k, columns)
        left, bottom = 0.7 + column * wide, 0.42 + (rows - 1 - row) * 1.25
        axes = figure.add_axes((left / across, bottom / height, (wide - 0.24) / across, 1.02 / height))
        for change, y in (*pair.items(), (0, base)):
            colour, dash = {1: (COLOURS[2], "--"), -1: (COLOURS[0], "-."), 0: ("black", "-")}[np.sign(change)]
            (keys[change],) = axes.plot(times, scale(y), dash, color=colour, linewidth=1.0 if change else 0.6)
        axes.set(xlim=(-0.02 * times[-1], times[-1]), ylim=(least, 1.05 * top))
        axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        scale.fit(axes, top)
        clock(axes)
        axes.yaxis.set_visible(column == 0)
        axes.xaxis.set_visible(k + columns >= len(changed))
        figure.text((left + wide / 2 - 0.12) / across, (bottom + 1.04) / height, f"${name}$", size=10, ha="center")
    figure.text(0.5 + 0.3 / across, 0.05 / height, labels[0], ha="center")
    figure.text(0.03 / across, 0.5, labels[1], size=10, rotation=90, va="center")
    names = {change: f"{change:+}%".replace("-", "\N{MINUS SIGN}") if change else "given" for change in sorted(keys)}
    figure.legend([keys[c] for c in names], names.values(), loc="upper center", ncols=3, borderaxespad=0, **_LEGEND)
    return figure
