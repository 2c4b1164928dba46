"""Values with a leading axis of sets, to checked start values and parameters for each set."""

import math
from typing import Any

import numpy as np

from epilang.runtime.arguments import finite_array
from epilang.runtime.layout import Layout, abridged
from epilang.runtime.limits import check_output
from epilang.runtime.outcome import Array, Start
from epilang.runtime.values import Defaults, Entries


class Sets:
    """Set k means what `solve` would make of row k of each array, beside the values that all sets share.

    The formulas of a `grouped` model have axes of their own, so they are worked out for one set at a time.
    """

    def __init__(
        self, defaults: Defaults, grouped: bool, parameters: Any, initial: Any, scenario: str | None, rows: int
    ) -> None:
        self._defaults, self._scenario, layout = defaults, scenario, defaults.layout
        if parameters is not None and not hasattr(parameters, "items"):
            raise ValueError("parameters must map names to numbers or arrays, as in {'beta': [0.2, 0.3]}")
        listed: dict[str, Array] = {}
        if initial is not None and not hasattr(initial, "items"):
            y = finite_array("initial", initial)
            initial, listed = (None, _by_family(y[None], layout)) if y.ndim == 1 else (_by_family(y, layout), {})
        self._given = [
            {
                name: finite_array(name, value, layout.groups.get(name, ()))
                for name, value in (() if given is None else given.items())
                if value is not None or not defaults.lacks(name)
            }
            for given in (parameters, initial)
        ]
        self.count = self._settle_axes(layout)
        check_output(self.count, rows, len(layout.compartments))
        self._given[1] |= listed
        self.entries(0)  # an unknown name is no fault of any one set
        self._table = None if grouped else self._all_at_once()

    def entries(self, k: int) -> Entries:
        return self._defaults.merged(*self._row(k), self._scenario)

    def start(self, k: int) -> Start:
        if self._table is None:
            return self._alone(k)
        values, size = self._table[k], len(self._defaults.layout.compartments)
        return Start(values[:-1].tobytes(), size, float(values[-1]))

    def table(self) -> Array:
        """A row for each set: its start values, its parameters and the seed of its `Start`."""
        if self._table is None:
            self._table = np.array([_table_row(self._alone(k)) for k in range(self.count)])
        return self._table

    def _settle_axes(self, layout: Layout) -> int:
        """Counts the sets, and gives every array a leading axis: of length 1, where all sets share it."""
        counts, doubtful = dict[int, str](), dict[int, str]()
        for given in self._given:
            for name, array in given.items():
                whole = layout.shapes.get(name, ())
                if array.shape in ((), whole):
                    given[name] = array[None]
                    if array.ndim == 1 and len(array) > 1:
                        doubtful[len(array)] = name
                    continue
                if math.prod(array.shape[1:]) == 1 and array.shape[1:] != whole:
                    given[name] = array = array.reshape(-1)
                if array.shape[1:] not in ((), whole) or not len(array):
                    forms = f", an array of shape {whole} or one for each set" if whole else ""
                    raise ValueError(
                        f"`{name}` needs a number or one for each set{forms}, not an array of shape {array.shape}"
                    )
                counts.setdefault(len(array), name)
        if len(counts) > 1:
            lengths = " but ".join(f"`{name}` has {count}" for count, name in counts.items())
            raise ValueError(f"every array needs the same number of sets; {lengths}")
        for length, name in doubtful.items():
            if not counts or length in counts:
                raise ValueError(
                    f"the {length} numbers for `{name}` could be its members or one for each set; give the shape "
                    f"(sets, {length}) for members, or (sets, 1) for one number in each set"
                )
        return next(iter(counts), 1)

    def _row(self, k: int) -> tuple[dict[str, Any], dict[str, Any]]:
        parameters, initial = (
            {name: array[k % len(array)] if array.ndim > 1 else array.item(k % len(array)) for name, array in pairs}
            for pairs in map(dict.items, self._given)
        )
        return parameters, initial

    def _alone(self, k: int) -> Start:
        try:
            return self._defaults.start(*self._row(k), self._scenario)
        except ValueError as error:
            raise ValueError(f"set {k}: {error}") from None

    def _all_at_once(self) -> Array | None:
        """None if a formula cannot take arrays, as one with `if` cannot."""
        defaults, size = self._defaults, len(self._defaults.layout.compartments)
        entries, first = defaults.merged(None, None, self._scenario), _table_row(self._alone(0))
        for given in self._given:
            for name in sorted(given, key=len):  # a stage wins over the total of stages
                defaults.put(entries, name, (), given[name] if len(given[name]) > 1 else given[name].item())
        if len(first) != len(entries) + 1:  # constants follow the parameters
            return None
        try:
            columns, plain = defaults.columns(entries)
        except (ValueError, TypeError):
            return None
        table = np.empty((self.count, len(first)), order="F")
        for j, column in enumerate(columns):
            table[:, j] = column
        least = np.where(table[:, :size] > 0, table[:, :size], math.inf).min(axis=1)
        table[:, -1] = 1e-12 * np.where(least < math.inf, least, 1e-6) + 1e-270
        for k in np.flatnonzero(~np.broadcast_to(plain, self.count)).tolist():
            table[k] = _table_row(self._alone(k))
        return table


def _table_row(start: Start) -> Array:
    return np.append(np.frombuffer(start.packed), start.seed)


def _by_family(y: Array, layout: Layout) -> dict[str, Array]:
    if y.ndim != 2 or y.shape[-1] != len(layout.compartments):
        names = abridged(layout.compartments)
        raise ValueError(f"initial must map names to values, or list those of {names}, once or in a row for each set")
    return {name: y[:, span].reshape(len(y), *layout.shapes.get(name, ())) for name, span in layout.spans.items()}
