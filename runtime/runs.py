"""Many runs of one model, as arrays, a table or a plot."""

from typing import Any

import numpy as np

from epilang.runtime.dates import Clock
from epilang.runtime.layout import Layout, abridged
from epilang.runtime.outcome import Array
from epilang.runtime.solution import Result, Solution, unused_name


class Runs(Result):
    """`y` has the axes run, time and compartment. `failed` maps each run that is NaN there to the reason."""

    __slots__ = ("_index_name", "failed")

    def __init__(
        self, t: Array, y: Array, engine: str, layout: Layout, clock: Clock, failed: dict[int, str], index_name: str
    ) -> None:
        self.t, self.y, self.engine, self.failed = t, y, engine, failed
        self._layout, self._clock, self._index_name = layout, clock, index_name

    def __getitem__(self, name: str) -> Array:
        """A compartment, a member, or the total of a family or of stages, with a row for each run."""
        return self._end_to_end(self.t)[name].reshape(self.y.shape[:2])

    def __repr__(self) -> str:
        runs = f"{len(self.y)} {self._index_name}{'s' * (len(self.y) != 1)}"
        runs += f" ({len(self.failed)} failed)" if self.failed else ""
        span = f"{len(self.t)} times from {self.t[0]:g} to {self.t[-1]:g}"
        return f"<Runs: {runs} of {abridged(list(self._layout.shown))} at {span}, engine {self.engine}>"

    def to_pandas(self) -> Any:
        """A DataFrame with the columns of `to_csv`, indexed by run and time."""
        import pandas

        table = self._table()
        return pandas.DataFrame(table).set_index(list(table)[:2])

    def plot(self, ax: Any = None) -> Any:
        """Draws medians, with bands for the middle 50% and 90% of the runs that did not fail. Returns the axes."""
        good = np.setdiff1d(np.arange(len(self.y)), list(self.failed))
        if not len(good):
            raise ValueError("there is nothing to plot, since every run failed")
        # A solution draws the legend and the axes. The median of a total is not the total of medians, so its
        # curves are then replaced.
        first = Solution(self.t, self.y[good[0]], {}, self.engine, self._layout, self._clock, ())
        ax, names = first.plot(ax), self._curves()
        for name, line in zip(names, ax.lines[-len(names) :], strict=True):
            levels = np.quantile(self[name][good], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
            line.set_ydata(levels[2])
            for low, high in ((0, 4), (1, 3)):
                ax.fill_between(line.get_xdata(), levels[low], levels[high], color=line.get_color(), alpha=0.18, lw=0)
        ax.get_legend().set_title("median, 50% and 90%")
        return ax

    def _end_to_end(self, t: Array) -> Solution:
        return Solution(t, self.y.reshape(-1, self.y.shape[2]), {}, self.engine, self._layout, self._clock, ())

    def _table(self) -> dict[str, Any]:
        columns = self._end_to_end(np.tile(self.t, len(self.y)))._table()
        return {unused_name(self._index_name, columns): np.repeat(np.arange(len(self.y)), len(self.t))} | columns
