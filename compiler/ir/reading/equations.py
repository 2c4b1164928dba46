"""`equations:` to flows. Members and sums are masked as plain symbols, so that their terms pair like any others."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from sympy import Add, Expr, Symbol

from epilang.compiler.ir.binding import inline, rebind
from epilang.compiler.ir.groups import Index, Member, Total, family_of, overlap
from epilang.compiler.ir.model import Flow, Model
from epilang.compiler.ir.printing import to_epi
from epilang.compiler.ir.reading.families import Bound
from epilang.compiler.ir.reading.pairing import Piece, Term, recover_flows
from epilang.compiler.ir.reading.scope import RATE, Scope
from epilang.compiler.syntax.diagnostics import Fault
from epilang.compiler.syntax.tree import Node


@dataclass(frozen=True)
class Equation:
    subject: Expr
    bound: Bound
    entry: Node

    @property
    def indices(self) -> tuple[Index, ...]:
        return tuple(self.bound.values())


def read_equations(scope: Scope) -> list[Equation]:
    equations: list[Equation] = []
    of: dict[Symbol, list[Equation]] = {}
    for entry in scope.file.entries("equations"):
        with scope.entry():
            left = entry.children[0]
            place, name = left.children[0], left.children[0].head
            if not left.find("PRIME"):
                if not name.text.startswith("d") or name.text == "d" or left.children[-1].text != "dt":
                    raise Fault("E002", left.span, "this is not a derivative in time", "write `dS/dt` or `S'`")
                name = Node("NAME", name.text[1:], name.span)
                place = replace(place, children=(name, *place.subscripts)) if place.subscripts else name
            symbol = scope.symbol(name, "compartment")
            new = Equation(*scope.families.pattern(place, entry, implicit=True), entry)
            for old in of.setdefault(symbol, []):
                if overlap(old.subject, old.indices, new.subject, new.indices):
                    hint = f"the first is on line {old.entry.span.line}; keep one"
                    raise Fault("E008", left.span, f"`{symbol}` has two equations", hint)
            equations.append(new)
            of[symbol].append(new)
    return equations


def equation_flows(
    scope: Scope, model: Model, equations: Sequence[Equation], fractions: Collection[Symbol]
) -> tuple[list[Flow], list[Piece]]:
    """The flows, and the pieces that found no partner. Only equations over the same indices can share a flow."""
    alike: dict[tuple[tuple[str, range], ...], list[Equation]] = {}
    for equation in equations:
        alike.setdefault(tuple((index.group.name, index.values) for index in equation.indices), []).append(equation)
    flows: list[Flow] = []
    unpaired: list[Piece] = []
    for family in alike.values():
        indices, masks = family[0].indices, _Masks(scope, model)
        terms = [term for equation in family for term in _terms(scope, equation, indices, masks)]
        shares = {*fractions, *(mask for mask, meaning in masks.meanings.items() if family_of(meaning) in fractions)}
        found, left = recover_flows(terms, (*model.states, *masks.varying), masks.definitions, shares)
        unpaired += left
        for flow in found:
            source, target = (masks.meanings.get(end, end) for end in (flow.source, flow.target))
            flows.append(Flow(None, source, target, flow.rate.xreplace(masks.meanings), flow.span, indices))
    # An equation whose left side has a fault may have more on its right.
    sound = {equation.entry.span for equation in equations}
    for entry in scope.file.entries("equations"):
        if entry.span not in sound:
            with scope.entry():
                names = (part.text for node in entry.children[0].children[0].subscripts for part in node.walk())
                scope.translator(entry.children[1], RATE, names)
    return flows, unpaired


def _terms(scope: Scope, equation: Equation, indices: Sequence[Index], masks: "_Masks") -> Iterator[Term]:
    renamed = {old.symbol: new.symbol for old, new in zip(equation.indices, indices, strict=True)}
    with scope.entry():
        written, state = equation.entry.children[1], masks.on(equation.subject.xreplace(renamed))
        for value, node in scope.translator(written, RATE, bound=equation.bound).terms(written):
            scope.check_definitions(value, node)
            if value != 0:
                yield Term(
                    state, masks.on(rebind(value, renamed, scope.families.indices) if renamed else value), node.span
                )


class _Masks:
    """A mask is named as its meaning is written, so that warnings can show it."""

    def __init__(self, scope: Scope, model: Model) -> None:
        self._scope, self._model = scope, model
        self._masks: dict[Expr, Symbol] = {}
        self.meanings: dict[Symbol, Expr] = {}
        self.varying: list[Symbol] = []  # the masks that pairing is to treat as compartments
        self.definitions: dict[Symbol, Expr] = {}
        self.definitions |= {
            name: self.on(value) for name, value in scope.written_out.items() if not model.indices[name]
        }

    def on(self, value: Expr) -> Expr:
        if not self._model.groups:
            return value
        # A sum of indices, such as `k - 1`, is one coefficient.
        counts = (total for total in value.atoms(Add) if total.free_symbols.isdisjoint(self._model.names))
        parts = sorted({*value.atoms(Member, Total), *counts}, key=lambda part: to_epi(part, model=self._model))
        return value.xreplace({part: self._mask(part) for part in parts})

    def _mask(self, part: Expr) -> Symbol:
        key = part.xreplace({part.index: Symbol("")}) if isinstance(part, Total) else part
        if key not in self._masks:
            mask = Symbol(to_epi(part, self._model.names, self._model))
            while mask in self.meanings:
                mask = Symbol(f"{mask} ")
            self._masks[key], self.meanings[mask] = mask, part
            meaning = inline(part, self._scope.written_out, self._model.indices)
            if family_of(part) in self._scope.written_out:
                self.definitions[mask] = self.on(meaning)
            elif not meaning.free_symbols.isdisjoint(self._model.states):
                self.varying.append(mask)
        return self._masks[key]
