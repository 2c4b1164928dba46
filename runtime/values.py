"""Defaults, a scenario and the caller's overrides to checked numbers. Bad input raises ValueError."""

import math
import struct
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from epilang.runtime.arguments import finite_array, finite_number, real_array
from epilang.runtime.layout import Groups, Layout, abridged, advice
from epilang.runtime.outcome import Array, Start

Formula = Callable[[Mapping[str, Any]], Any]
Entries = dict[str, Any]  # a number, an array or a formula for each name; None where there is no value
_Members = dict[tuple[int, ...], Any]  # the same by position in a family


def total(*terms: Any) -> Any:
    """A sum that is zero where only rounding says otherwise: `1 - 0.7 - 0.3` must not seed an epidemic."""
    result = sum(terms)
    return result * (abs(result) >= 3e-16 * sum(map(abs, terms)))


class ReadOnly(dict[str, Any]):
    """Changing a table of defaults would have no effect, so it is refused. Copies are plain dicts."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("the defaults cannot be changed; pass new values, as in solve(times, {'beta': 0.2})")

    __setitem__ = __delitem__ = __ior__ = update = setdefault = pop = popitem = clear = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class _Lacking(ValueError):
    def __init__(self, *names: str) -> None:
        super().__init__(f"no value for {', '.join(f'`{name}`' for name in names)}; give one in the model or the call")


class _Amended:
    """The entry of a family, and those of members that take its place."""

    def __init__(self, entry: Any, members: _Members) -> None:
        self.entry: Any = entry.entry if isinstance(entry, _Amended) else entry
        self.members: _Members = entry.members | members if isinstance(entry, _Amended) else members


class Known(dict[str, Any]):
    """Numbers and arrays by name. A formula is worked out when it is first asked for, so order does not matter."""

    def __init__(self, entries: Entries, layout: Layout) -> None:
        self._entries, self._layout = entries, layout

    def __missing__(self, name: str) -> Any:
        entry, shape = self._entries[name], self._layout.shapes.get(name)
        entry, members = (entry.entry, entry.members) if isinstance(entry, _Amended) else (entry, {})
        if shape and len(members) == math.prod(shape):
            entry = math.nan
        if entry is None:
            raise _Lacking(name)
        value: Any = entry(self) if callable(entry) else entry
        value = np.full(shape, value, float) if shape else np.float64(value)  # which leaves an array of sets whole
        self[name] = value
        if members:
            try:
                for position, member in members.items():  # a formula may use the rest of the family
                    value[position] = member(self) if callable(member) else member
            except _Lacking:
                del self[name]
                raise
        return value

    def stand_in(self, number: float) -> float:
        """For a parameter that has no value and that only `observe:` uses, so that no result depends on it."""
        return number


class _Shown(Known):
    def stand_in(self, number: float) -> float:
        raise _Lacking


class Defaults:
    """`constants` gives the arrays that depend on the parameters alone, which follow them in a `Start`."""

    def __init__(
        self,
        layout: Layout,
        entries: Entries,  # the start values and then the parameters
        members: Entries,
        scenarios: Mapping[str, Entries],
        ranges: Mapping[str, tuple[float, float]],
        assumptions: Sequence[tuple[str, Formula]],
        constants: Callable[[Array], Array] | None,
    ) -> None:
        self.layout, self._scenarios, self._assumptions, self._constants = layout, scenarios, assumptions, constants
        self._entries = entries
        self._ranges = {name: ranges.get(name, (0, math.inf)) for name in self._entries}
        self._parameters = {name: bounds for name, bounds in self._ranges.items() if name not in layout.spans}
        self._amend(self._entries, members)
        self._pack = struct.Struct(f"{len(self._entries)}d").pack
        self._starts: dict[str | None, Start] = {}
        self._settled: list[tuple[str, Array, Entries]] | None = None

    def start(self, parameters: Any = None, initial: Any = None, scenario: str | None = None) -> Start:
        unchanged = parameters is None and initial is None
        if unchanged and (scenario is None or type(scenario) is str) and scenario in self._starts:
            return self._starts[scenario]
        entries = self.merged(parameters, initial, scenario)
        numbers, known = self._checked(entries, self._ranges)
        self._check_assumptions(known)
        families, size = len(self.layout.spans), len(self.layout.compartments)
        if lacking := [name for name, entry in entries.items() if entry is None]:
            raise _Lacking(*lacking)
        if self.layout.shapes or self._constants:
            y = np.concatenate([known[name] for name in self.layout.spans], axis=None)
            start = Start.at(y, *self._parts(known))
        else:
            start = Start(
                self._pack(*numbers), size, 1e-12 * min(filter(None, numbers[:families]), default=1e-6) + 1e-270
            )
        if unchanged:
            self._starts[scenario] = start
        return start

    def parameters(self, entries: Entries) -> Array:
        """What follows the state in a `Start`, once an event has changed the entries."""
        return np.concatenate(self._parts(self._checked(entries, self._parameters)[1]))

    @np.errstate(all="ignore")
    def columns(self, entries: Entries) -> tuple[list[Any], Any]:
        """For entries that hold a number for each of many sets: all values, and which sets pass `start` unchanged."""
        known, plain = Known(entries, self.layout), np.True_
        for name, (low, high) in self._ranges.items():
            value = known[name]
            plain = plain & ((value == 0) | (np.isfinite(value) & (low <= value) & (value <= high)))
        for _, holds in self._assumptions:
            plain = plain & holds(known)
        return [known[name] for name in self._ranges], plain

    def known(self, parameters: Any) -> Known:
        """Checked numbers by name. One that is lacking is an error only when it is asked for."""
        entries = self.merged(parameters, None, None)
        self._check_assumptions(self._checked(entries, self._ranges)[1])
        return Known(entries, self.layout)

    def table(self, names: Iterable[str], scenario: str | None = None) -> ReadOnly:
        """Unchecked numbers for display, with None for those that are lacking."""
        known, table = _Shown(self.merged(None, None, scenario), self.layout), {}
        for name in names:
            family, position = (name not in self._entries and self.layout.member(name)) or (name, None)
            table[name] = value = _attempt(known.__getitem__, family)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
                table[name] = value if position is None else float(value[position])
        return ReadOnly(table)

    def lacks(self, name: Any) -> bool:
        """Whether the tables show None for it, which a caller may then pass back."""
        return name in self._entries and self.table([name])[name] is None

    def initial(self) -> ReadOnly:
        """The same for the start of every compartment."""
        values: list[Any] = []
        for family, value in self.table(self.layout.spans).items():
            values += np.full(self.layout.shapes.get(family, ()), value).ravel().tolist()
        return ReadOnly(zip(self.layout.compartments, values, strict=True))

    def merged(self, parameters: Any, initial: Any, scenario: str | None) -> Entries:
        entries, layout = self._entries.copy(), self.layout
        if scenario is not None:
            if not isinstance(scenario, str) or scenario not in self._scenarios:
                raise ValueError(f"there is no scenario `{scenario}`; {advice(scenario, self._scenarios)}")
            self._amend(entries, self._scenarios[scenario])
        if parameters is not None:
            if not hasattr(parameters, "items"):
                raise ValueError("parameters must map names to numbers, as in {'beta': 0.2}")
            self._override(entries, parameters, entries, "parameter or compartment")
        if initial is not None:
            if not hasattr(initial, "items"):
                if (y := real_array("initial", initial)).shape != (len(layout.compartments),):
                    names = abridged(layout.compartments)
                    raise ValueError(f"initial must map names to numbers, or list those of {names}")
                initial = {
                    name: y[span].reshape(layout.shapes.get(name, ()))[()] for name, span in layout.spans.items()
                }
            self._override(entries, initial, layout.spans, "compartment")
        return entries

    def put(self, entries: Entries, family: str, position: tuple[int, ...], value: Any) -> None:
        """Without a position it sets the whole family. The total of stages goes into the first."""
        if position:
            self._put_members(entries, family, {position: value})
        else:
            for k, name in enumerate(self.layout.stages.get(family, [family])):
                entries[name] = 0.0 if k else value

    def _put_members(self, entries: Entries, family: str, members: _Members) -> None:
        for k, name in enumerate(self.layout.stages.get(family, [family])):
            entries[name] = _Amended(entries[name], dict.fromkeys(members, 0.0) if k else members)

    def _amend(self, entries: Entries, changes: Entries) -> None:
        for name, entry in changes.items():
            self.put(entries, *((name not in entries and self.layout.member(name)) or (name, ())), entry)

    def _override(self, entries: Entries, given: Any, names: Collection[str], kind: str) -> None:
        layout, pairs = self.layout, given.items()
        members: dict[str, _Members] = {}
        if layout.shapes or layout.stages:
            pairs = sorted(pairs, key=lambda pair: len(str(pair[0])))  # a part wins over its whole
        for name, value in pairs:
            if name in names and name not in layout.shapes and value is not None:
                entries[name] = value if type(value) is float and value - value == 0 else finite_number(name, value)
                continue
            # Over a range, `E[2]` is a member, unless it is given the array of a whole stage.
            member = None if name in names and not np.isscalar(value) else layout.member(name)
            family = member[0] if member else name
            if family not in names and family not in layout.stages:
                known = [*layout.like(name), *layout.stages, *names]
                raise ValueError(f"`{name}` is no {kind}; {advice(name, known)}")
            if value is None and self.lacks(family):
                continue
            if member:
                members.setdefault(family, {})[member[1]] = finite_number(name, value)
            else:
                self.put(entries, family, (), _family_value(name, value, layout.groups.get(family, ())))
        if members:
            for family in sorted(members, key=len):
                self._put_members(entries, family, members[family])

    def _checked(self, entries: Entries, ranges: Mapping[str, tuple[float, float]]) -> tuple[list[Any], Known]:
        """The values in order, with None for those that are lacking, and the means to ask for them by name."""
        known = Known(entries, self.layout)
        numbers, shapes = [], self.layout.shapes
        settled = self._unchanged(entries) if shapes else {}
        known.update(settled)
        for name, (low, high) in ranges.items():
            value = entries[name]
            if name in shapes:
                if name not in settled and (value := _attempt(known.__getitem__, name)) is not None:
                    flat = value.reshape(-1)
                    if not low <= flat.min() <= flat.max() < high:
                        inside = np.isfinite(flat) & (low <= flat) & (flat <= high)
                        for k in np.flatnonzero(~inside & (flat != 0)):
                            flat[k] = self._on_bound(name, flat[k], k)
            else:
                if callable(value):
                    value = _attempt(known.__getitem__, name)
                if value and not low < value < high:
                    known[name] = value = np.float64(self._on_bound(name, value, 0))
            numbers.append(value)
        return numbers, known

    def _unchanged(self, entries: Entries) -> dict[str, Array]:
        """The families that keep their default values, which are worked out and checked only once."""
        if self._settled is None:
            settled = []
            for name in self.layout.shapes.keys() & self._entries:
                known, (low, high) = Known(self._entries, self.layout), self._ranges[name]
                value = _attempt(known.__getitem__, name)
                if value is not None and low <= value.min() <= value.max() < high:
                    value.flags.writeable = False
                    settled.append((name, value, {used: self._entries[used] for used in known}))
            self._settled = settled
        return {name: value for name, value, basis in self._settled if all(entries[k] is basis[k] for k in basis)}

    def _check_assumptions(self, known: Known) -> None:
        for text, holds in self._assumptions:
            if _attempt(holds, known) == 0:
                raise ValueError(f"these values break the model's assumption {text}")

    @np.errstate(all="ignore")
    def _parts(self, known: Known) -> list[Array]:
        """The parameters, and the constants if there are any."""
        p = np.concatenate([[], *(known[name] for name in self._parameters)], axis=None)
        return [p] if self._constants is None else [p, self._constants(p)]

    def _on_bound(self, family: str, value: float, k: Any) -> float:
        """The bound that the value meets, give or take rounding. Raises if it lies beyond."""
        low, high = self._ranges[family]
        bound = float(min(max(value, low), high))
        if math.isfinite(value) and total(value, -bound) == 0:
            return bound
        name = self.layout.member_name(family, [*map(int, np.unravel_index(k, self.layout.shapes.get(family, ())))])
        if not math.isfinite(value):
            raise ValueError(f"`{name}` is not a finite real number at these values; look for a division by zero")
        if family in self.layout.spans:
            raise ValueError(f"`{name}` starts at {value:g}; a compartment cannot be negative")
        raise ValueError(f"`{name}` = {value:g} is outside its range {low:g}..{high:g}")


@np.errstate(all="ignore")
def _attempt(function: Callable[[Any], Any], argument: Any) -> Any:
    try:
        value = function(argument)
    except _Lacking:
        return None
    return value if isinstance(value, np.ndarray) and value.ndim else float(value)


def _family_value(name: str, value: Any, groups: Groups) -> Any:
    if not groups or np.isscalar(value):
        return finite_number(name, value)
    array, shape = finite_array(name, value, groups), tuple(map(len, groups))
    if array.shape not in (shape, ()):
        raise ValueError(f"`{name}` needs one number or an array of shape {shape}, not of shape {array.shape}")
    return array
