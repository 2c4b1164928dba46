"""The result of a solve, as arrays, a table or a plot."""

import csv
import io
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from epilang.runtime.arguments import in_brief
from epilang.runtime.dates import Clock
from epilang.runtime.layout import Layout, abridged
from epilang.runtime.limits import MAX_TABLE
from epilang.runtime.outcome import Array, Start


class Result(ABC):
    """What the results of one run and of many have in common."""

    __slots__ = ("_clock", "_layout", "engine", "t", "y")
    t: Array
    y: Array
    engine: str
    _layout: Layout
    _clock: Clock
    __iter__ = None  # or Python would try `[0]`, `[1]` and so on

    @property
    def compartments(self) -> tuple[str, ...]:
        return self._layout.compartments

    @property
    def dates(self) -> Any:
        """The times as `numpy.datetime64`, or None if the model has no `start`."""
        return self._clock.dates(self.t)

    def to_csv(self) -> str:
        """CSV text with every digit: any run's number, the time, any date, the compartments and any incidence."""
        if self.y.size > MAX_TABLE:
            raise ValueError(f"{self.y.size:,} numbers are too many for CSV; the limit is {MAX_TABLE:,}")
        text, table = io.StringIO(), self._table()
        writer, rows = csv.writer(text, lineterminator="\n"), 1 + 100_000 // len(table)
        writer.writerow(table)
        for first in range(0, self.y.size // self.y.shape[-1], rows):
            parts = (column[first : first + rows] for column in table.values())
            writer.writerows(zip(*((a.astype(str) if a.dtype.kind == "M" else a).tolist() for a in parts), strict=True))
        return text.getvalue()

    def _curves(self) -> list[str]:
        """What a plot shows: the totals of families, where their members would be too many."""
        names = list(self._layout.shown)
        return names if len(names) <= 16 else list(dict.fromkeys(name.partition("[")[0] for name in names))

    @abstractmethod
    def _table(self) -> dict[str, Any]:
        """The columns, by their headings."""


class Solution(Result):
    """`y` has a row for each time in `t` and a column for each compartment. `engine` says which solver ran.

    `incidence` holds, for each label that was asked for, the amount that flowed in the interval up to each time.
    """

    __slots__ = ("_epochs", "incidence")

    def __init__(
        self,
        t: Array,
        y: Array,
        incidence: dict[str, Array],
        engine: str,
        layout: Layout,
        clock: Clock,
        epochs: Sequence[tuple[int, Start]],  # the parameters in force from each of these rows on
    ) -> None:
        self.t, self.y, self.incidence, self.engine = t, y, incidence, engine
        self._layout, self._clock, self._epochs = layout, clock, epochs

    def __getitem__(self, name: str) -> Array:
        """A compartment, a member such as `S[child]`, or the total of a family or of stages."""
        if not isinstance(name, str):
            raise KeyError(f"a result takes one name, not {in_brief(name)}; its numbers are in `y`")
        columns = self._layout.columns.get(name)
        if columns is None and (member := self._layout.member(name)):  # spelt as in a model, such as S["75+"]
            columns = self._layout.columns.get(self._layout.member_name(*member))
        if columns is None:
            raise KeyError(f"`{name}` is no compartment; the model has {abridged(list(self._layout.shown))}")
        return self.y[:, columns[0]] if len(columns) == 1 else self.y[:, columns].sum(axis=1)

    def __repr__(self) -> str:
        span = f"{len(self.t)} times from {self.t[0]:g} to {self.t[-1]:g}"
        return f"<Solution for {abridged(list(self._layout.shown))} at {span}, engine {self.engine}>"

    def to_pandas(self) -> Any:
        """A DataFrame with the columns of `to_csv`, indexed by time."""
        import pandas

        (name, t), *columns = self._table().items()
        return pandas.DataFrame(dict(columns), index=pandas.Index(t, name=name), copy=True)

    def plot(self, ax: Any = None) -> Any:
        """Draws every compartment on the given matplotlib axes, or on new ones, and returns the axes.

        Where the members of families would make over 16 curves, it draws each family's total.
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        names, dates = self._curves(), self.dates
        lines = ax.plot(self.t if dates is None else dates, np.transpose([self[name] for name in names]))
        legend = ax.legend(lines, ["-"] * len(names), ncols=1 + len(names) // 16)
        for text, name in zip(legend.get_texts(), names, strict=True):  # before 3.10 it would drop a name such as `_x`
            text.set_text(name.replace("$", r"\$"))
        if dates is None:
            ax.set_xlabel(f"time ({self._clock.unit}s)" if self._clock.unit else "time")
        else:
            ax.tick_params(axis="x", labelrotation=30)
            ax.set_xlabel("date")
        return ax

    def _table(self) -> dict[str, Any]:
        columns = {name: self[name] for name in self._layout.shown}
        for label, amounts in self.incidence.items():
            columns[unused_name(label, {*columns, *self.incidence} if label in columns else ())] = amounts
        first = {"time": self.t} if self._clock.start is None else {"time": self.t, "date": self.dates}
        return {unused_name(name, columns): values for name, values in first.items()} | columns


def unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name
