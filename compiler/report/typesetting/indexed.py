"""The flows of a model with groups or stages to one equation for each family, and one rate for each arrow."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import sympy
from sympy import Basic, Expr, Symbol

from epilang.compiler.ir.groups import Index, Member, Total, family_of
from epilang.compiler.ir.model import Definition, Flow, Model
from epilang.compiler.report.families import family

_LETTERS = "abcijklmnuvw"
_MAX_STAGES = 4  # more are written with an index


class Only(sympy.Function):  # type: ignore[misc]
    """`Only(condition)` is 1 where the condition holds and 0 elsewhere."""


class Indexed:
    def __init__(self, model: Model) -> None:
        self._model = model
        lines: tuple[Flow | Definition, ...] = (*model.flows, *model.definitions)
        self._written = [index for line in lines for index in line.indices]

    def _fresh(self, taken: set[Symbol], letters: str = _LETTERS) -> Symbol:
        taken = taken | set(self._model.names)
        names = (Symbol(f"{letter}{k or ''}") for k in range(len(taken) + 1) for letter in letters)
        return next(name for name in names if name not in taken)

    def indices(self, name: Symbol) -> tuple[Index, ...]:
        """Those of a family, each under the letter that the model's flows first use for its group."""
        chosen: list[Index] = []
        for index in self._model.indices[name]:
            used = {own.symbol for own in chosen}
            letters = (i.symbol for i in self._written if i.group == index.group and i.symbol not in used)
            symbol = next(letters, None) or self._fresh(used | {i.symbol for i in self._written})
            chosen.append(replace(index, symbol=symbol))
        return tuple(chosen)

    def typical(self, name: Symbol) -> Expr:
        """The member with each index free."""
        return Member(name, *(i.symbol for i in self.indices(name))) if self._model.indices[name] else name

    def value(self, name: Symbol, value: Expr) -> Expr:
        """A family's own formula, in the indices of `typical`."""
        pairs = zip(self._model.indices[name], self.indices(name), strict=True)
        return self._renamed(value, {own.symbol: chosen.symbol for own, chosen in pairs})

    def _renamed(self, node: Basic, names: Mapping[Symbol, Expr]) -> Expr:
        """A sum gets another letter where it would capture one of the new indices."""
        if not node.args:
            return names.get(node, node)
        if not isinstance(node, Total):
            return node.func(*(self._renamed(part, names) for part in node.args))
        outer = set().union(*(value.free_symbols for value in names.values()))
        index = node.index if node.index not in outer else self._fresh(outer | node.atoms(Symbol))
        return Total(self._renamed(node.body, {**names, node.index: index}), index, *node.args[2:])

    def rate(self, flow: Flow, end: Expr) -> Expr:
        """All that the flow takes from, or brings to, the typical member of the family at one of its ends."""
        own = self.indices(family_of(end))
        free = {index.symbol: index for index in flow.indices}
        names: dict[Symbol, Expr] = {}
        conditions: list[Basic] = []
        for index, place in zip(own, end.subscripts if isinstance(end, Member) else (), strict=True):
            shift, symbol = place.as_coeff_Add()
            if symbol not in free:
                conditions.append(sympy.Eq(index.symbol, place.xreplace(names)))
                continue
            names[symbol] = index.symbol - shift
            values = free.pop(symbol).values
            conditions += [index.symbol >= values[0] + shift] * bool(values[0] + shift > index.values[0])
            conditions += [index.symbol <= values[-1] + shift] * bool(values[-1] + shift < index.values[-1])
        rate = flow.rate
        for index in reversed(free.values()):
            rate = Total.over(rate, index)
        # Indices that the flow does not set must not be captured either.
        kept = {sympy.Dummy(): index.symbol for index in own}
        return self._renamed(rate, kept | names) * sympy.Mul(*map(Only, conditions))

    def equation(self, state: Symbol) -> Expr:
        ends = ((flow, end, sign) for flow in self._model.flows for end, sign in ((flow.source, -1), (flow.target, 1)))
        return sympy.Add(*(s * self.rate(f, end) for f, end, s in ends if end is not None and family_of(end) == state))

    def equations(self) -> Iterator[tuple[Expr, Expr, str | None]]:
        """Each left and right side. One that stands for the middle stages comes with the index that runs over them."""
        right = {state: self.equation(state) for state in self._model.states}
        k = self._fresh(set().union(*(side.atoms(Symbol) for side in right.values())) | self.letters(), "kjlm")
        for state in self._model.states:
            stages = self._model.stages.get(family(state), ())
            if state not in right:
                continue
            if stages[_MAX_STAGES:] and state == stages[1]:
                middle = {
                    _staged(right[stages[j]], {stages[j - 1]: k - 1, stages[j]: k}) for j in range(1, len(stages) - 1)
                }
                if len(middle) == 1:
                    yield _staged(self.typical(state), {state: k}), middle.pop(), k.name
                    right = {name: side for name, side in right.items() if name not in stages[1:-1]}
                    continue
            yield self.typical(state), self.gathered(right[state]), None

    def letters(self) -> set[Symbol]:
        return {index.symbol for name in self._model.names for index in self.indices(name)}

    def gathered(self, rate: Expr) -> Expr:
        """With terms that are the same for every stage written once, for the total."""
        for total, stages in self._model.stages.items():
            first, *others = map(self.typical, stages)
            terms = set(sympy.Add.make_args(rate))
            for term in [term for term in terms if term.has(first)]:
                alike = {term.xreplace({first: stage}) for stage in others}
                if alike and alike <= terms and not (term / first).has(first):
                    rate += term.xreplace({first: self.typical(total)}) - sympy.Add(term, *alike)
        return rate

    def arrows(self, boxes: Sequence[Symbol]) -> dict[tuple[int | None, int | None], Expr]:
        """The rate between each pair of families, as the source meets it. The same box twice is a move within it."""
        rates: dict[tuple[int | None, int | None], Expr] = {}
        for flow in self._model.flows:
            ends = (flow.source, flow.target)
            source, target = (None if end is None else boxes.index(family(family_of(end))) for end in ends)
            rate = self.rate(flow, flow.target if source is None else flow.source)
            rates[source, target] = rates.get((source, target), sympy.S.Zero) + rate
        return {ends: self.gathered(rate) for ends, rate in rates.items()}


def _staged(node: Expr, places: Mapping[Symbol, Expr]) -> Expr:
    """With these stages as members of their total, at an index."""
    parts = {
        m: Member(family(m.family), *m.subscripts, places[m.family]) for m in node.atoms(Member) if m.family in places
    }
    return node.xreplace(parts | {stage: Member(family(stage), place) for stage, place in places.items()})
