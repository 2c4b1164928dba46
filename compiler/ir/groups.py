"""Groups, and the expression nodes that refer to them and to data.

A name with groups is a family, and its symbol appears in expressions only inside a `Member`. An index is a plain
symbol. It stands for the number itself over a range, and for the position from 0 over labels.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, ClassVar

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr, Symbol
from sympy.core.symbol import Str

from epilang.compiler.syntax.text import canonical_label


@dataclass(frozen=True)
class Group:
    name: str
    labels: tuple[str, ...]
    first: int = 0  # the value of an index at the first label
    numbered: bool = False  # whether it was given as a range

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {canonical_label(label): position for position, label in enumerate(self.labels)}

    @property
    def values(self) -> range:
        return range(self.first, self.first + len(self.labels))

    def value_of(self, label: str) -> int | None:
        position = self._positions.get(canonical_label(label))
        return None if position is None else self.first + position


@dataclass(frozen=True)
class Index:
    symbol: Symbol
    group: Group
    values: range  # the whole group, except in a flow or a sum that binds part of it


class Member(sympy.Function):  # type: ignore[misc]
    """`Member(family, *subscripts)`. Each subscript is an integer, or an index plus an integer."""

    @property
    def family(self) -> Symbol:
        return self.args[0]

    @property
    def subscripts(self) -> tuple[Expr, ...]:
        return tuple(self.args[1:])


class Total(sympy.Expr):  # type: ignore[misc]
    """`Total(body, index, Str(group's name), low, high)`: the sum over an index, with both ends included."""

    is_commutative = True

    def __new__(cls, body: Expr, *rest: Any) -> Any:
        return body if body == 0 else super().__new__(cls, body, *rest)

    @staticmethod
    def over(body: Expr, index: Index) -> Expr:
        ends = sympy.Integer(index.values[0]), sympy.Integer(index.values[-1])
        return Total(body, index.symbol, Str(index.group.name), *ends)

    @property
    def body(self) -> Expr:
        return self.args[0]

    @property
    def index(self) -> Symbol:
        return self.args[1]

    @property
    def values(self) -> range:
        return range(int(self.args[3]), int(self.args[4]) + 1)

    @property
    def free_symbols(self) -> set[Symbol]:
        return set(self.body.free_symbols) - {self.index}


class Incidence(sympy.Function):  # type: ignore[misc]
    """`Incidence(Str(label), *subscripts)`: what went through the flows with this label in the interval of a data row.

    Without subscripts it is the total. Once written out, the label names the member itself: `infection[child]`.
    """

    @property
    def label(self) -> str:
        return str(self.args[0].name)


class Listed(sympy.Function):  # type: ignore[misc]
    """`Listed(position, *entries)`: a list typed in the model, row by row. The position counts from 0."""

    @classmethod
    def eval(cls, position: Expr, *entries: Expr) -> Expr | None:
        return entries[int(position)] if position.is_Integer else None


class Data(sympy.Function):  # type: ignore[misc]
    """An array from a file, called with its positions from 0. `data_function` makes one subclass for each."""

    array: ClassVar[NDArray[np.float64]]

    @classmethod
    def eval(cls, *positions: Expr) -> Expr | None:
        known = all(position.is_Integer for position in positions)
        return sympy.Rational(repr(float(cls.array[tuple(map(int, positions))]))) if known else None


class Series(sympy.Function):  # type: ignore[misc]
    """A function of time from a file; `series_function` makes one subclass for each.

    A step holds from its time to the next. Before the first time and after the last, the nearest value holds.
    """

    times: ClassVar[NDArray[np.float64]]
    levels: ClassVar[NDArray[np.float64]]
    linear: ClassVar[bool]

    @classmethod
    def at(cls, time: Any) -> Any:
        if cls.linear:
            return np.interp(time, cls.times, cls.levels)
        return cls.levels[np.maximum(np.searchsorted(cls.times, time, "right") - 1, 0)]

    @classmethod
    def eval(cls, time: Expr) -> Expr | None:
        return sympy.Rational(repr(float(cls.at(float(time))))) if time.is_number else None


def _subclass(name: str, base: type, fields: dict[str, Any]) -> Any:
    made: Any = type(base)(name, (base,), fields)
    # Sympy compares and caches by class name, which two models may share.
    made._hashable_content = lambda self: (*self.args, sympy.Integer(id(made)))
    return made


def data_function(name: str, array: NDArray[np.float64]) -> type[Data]:
    made: type[Data] = _subclass(name, Data, {"array": array})
    return made


def series_function(name: str, times: NDArray[np.float64], levels: NDArray[np.float64], linear: bool) -> type[Series]:
    made: type[Series] = _subclass(name, Series, {"times": times, "levels": levels, "linear": linear})
    return made


def positions(indices: Sequence[Index]) -> list[Expr]:
    """What `Data` is called with."""
    return [index.symbol - index.group.first for index in indices]


def listed(entries: Sequence[Expr], indices: Sequence[Index]) -> Expr:
    """The value of a family, from those of its members."""
    position = sympy.S.Zero
    for index, offset in zip(indices, positions(indices), strict=True):
        position = position * len(index.values) + offset
    return Listed(position, *entries)


def shape(indices: Sequence[Index]) -> tuple[int, ...]:
    return tuple(len(index.values) for index in indices)


def choices(indices: Sequence[Index]) -> Iterator[dict[Symbol, Expr]]:
    """Each combination of their values, row by row."""
    for values in product(*(index.values for index in indices)):
        yield {index.symbol: sympy.Integer(value) for index, value in zip(indices, values, strict=True)}


def whole(family: Symbol, indices: Sequence[Index]) -> Expr:
    """The member that stands for all, or the symbol itself if it has no groups."""
    return Member(family, *(index.symbol for index in indices)) if indices else family


def overlap(first: Expr, first_indices: Sequence[Index], second: Expr, second_indices: Sequence[Index]) -> bool:
    """Whether two places have a member in common, as their indices run."""

    def reach(place: Expr, indices: Sequence[Index]) -> Iterator[tuple[Expr, Expr]]:
        low, high = ({index.symbol: sympy.Integer(index.values[end]) for index in indices} for end in (0, -1))
        return ((subscript.xreplace(low), subscript.xreplace(high)) for subscript in place.args[1:])

    pairs = zip(reach(first, first_indices), reach(second, second_indices), strict=False)
    return family_of(first) == family_of(second) and all(a <= d and c <= b for (a, b), (c, d) in pairs)


def family_of(place: Expr) -> Symbol:
    """The name of a plain symbol or of a member."""
    return place.family if isinstance(place, Member) else place


def member_name(family: Symbol, labels: Sequence[str]) -> str:
    """`S[child]`, `C[child,adult]`, and `E[child,2]` for the family `E[2]` that is a stage."""
    stem, _, stage = family.name.removesuffix("]").partition("[")
    return f"{stem}[{','.join([*labels, *filter(None, [stage])])}]" if labels else str(family.name)


def member_of(place: Expr, indices: Mapping[Symbol, Sequence[Index]]) -> str:
    """The name of a plain symbol, or of a member whose subscripts are numbers."""
    pairs = zip(place.args[1:], indices.get(family_of(place), ()), strict=False)
    return member_name(family_of(place), [index.group.labels[int(s) - index.group.first] for s, index in pairs])


def member_names(family: Symbol, indices: Sequence[Index]) -> Iterator[str]:
    """Row by row, which is the order of the members in every array and every result."""
    return (member_name(family, labels) for labels in product(*(index.group.labels for index in indices)))


def quoted(label: str) -> str:
    """As it is written in a model."""
    plain = label.isidentifier() and label not in ("at", "each", "in", "per", "for", "if", "and", "or", "not")
    return label if plain or (label.isascii() and label.removeprefix("-").isdigit()) else f'"{label}"'
