"""The names that are free, each with a coordinate on the whole real line in which it is searched for."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sympy import Expr, Symbol

from epilang.compiler.ir.groups import Member, choices, family_of, member_name
from epilang.compiler.ir.keys import place_of
from epilang.compiler.ir.model import Model
from epilang.compiler.ir.values import Values

REACH = 32.0  # of a coordinate, from that of the first guess


@dataclass(frozen=True)
class Unknown:
    name: str
    place: Expr  # a symbol or a `Member`
    low: float
    high: float
    guess: float | None

    def value(self, x: float) -> float:
        if self.high == math.inf:
            return self.low + math.exp(x) if self.low > -math.inf else abs(self.guess or 1) * math.sinh(x)
        if self.low == -math.inf:
            return self.high - math.exp(-x)
        return min(self.low + (self.high - self.low) / (1 + math.exp(-x)), self.high)

    @property
    def centre(self) -> float:
        """The coordinate of the guess, or of a value just inside the range if the guess is on a bound."""
        if self.guess is None:
            return 0.0
        if math.isinf(self.low) and math.isinf(self.high):
            return math.asinh(self.guess / abs(self.guess or 1))
        if not self.low < self.guess < self.high:
            return 0.0 if math.isinf(self.high - self.low) else -2.0 if self.guess <= self.low else 2.0
        above, below = (gap if gap < math.inf else 1 for gap in (self.guess - self.low, self.high - self.guess))
        return min(max(math.log(above / below), -300), 300)


def split(free: str | Iterable[str]) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    if not isinstance(free, Iterable):
        raise ValueError(f"`free` must be names, such as ['beta', 'gamma'], not {type(free).__name__}")
    names = []
    for text in [free] if isinstance(free, str) else free:
        name, depth, quoted = "", 0, False
        for character in f"{text}":
            quoted ^= character == '"'
            depth += not quoted and (character == "[") - (character == "]")
            if character == "," and depth <= 0 and not quoted:
                names.append(name)
                name = ""
            else:
                name += character
        names.append(name)
    return [name.strip() for name in names if name.strip()]


def read_unknowns(model: Model, values: Values, free: str | Iterable[str]) -> list[Unknown]:
    ranges = {p.symbol: (float(p.low), float(p.high)) for p in model.parameters}
    unknowns: dict[Expr, Unknown] = {}
    for name in split(free):
        if Symbol(name) in {d.symbol for d in model.definitions} - model.stages.keys():
            raise ValueError(f"`{name}` is a definition under `where:`; only parameters and start values can be free")
        for place in each_member(model, place_of(model, name)):
            bounds = ranges.get(family_of(place), (0.0, math.inf))
            unknowns[place] = Unknown(member_name(*named(model, place)), place, *bounds, value_at(model, values, place))
    if not unknowns:
        raise ValueError("nothing is free; name the parameters or start values to estimate, such as beta,gamma")
    return list(unknowns.values())


def each_member(model: Model, place: Expr) -> Iterator[Expr]:
    for at in choices(model.indices.get(place, ())):
        yield Member(place, *at.values()) if at else place


def named(model: Model, place: Expr) -> tuple[Symbol, list[str]]:
    """The name and the labels under which a scenario sets the place. A first stage goes by the name of the total."""
    family = family_of(place)
    labels = [index.group.labels[k] for index, k in zip(model.indices[family], _position(model, place), strict=True)]
    for total, stages in model.stages.items():
        if family in stages[1:]:
            raise ValueError(f"a start value enters the first stage, so name `{total}` and not `{family}`")
        if family == stages[0]:
            return total, labels
    return family, labels


def value_at(model: Model, values: Values, place: Expr) -> float | None:
    if isinstance(place, Member):
        array = values.arrays.get(place.family)
        return None if array is None else float(array[_position(model, place)])
    value = values.parameters.get(place, values.initial.get(place))
    return None if value is None else float(value)


def _position(model: Model, place: Expr) -> tuple[int, ...]:
    pairs = zip(place.args[1:], model.indices[family_of(place)], strict=True)
    return tuple(int(subscript) - index.group.first for subscript, index in pairs)
