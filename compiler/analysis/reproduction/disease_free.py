"""The disease-free state: the rest state of the flows that remain when nobody is infected.

Where those flows do not fix it, each population keeps its starting total, and everyone who starts in a compartment
that only infection fills is moved to the susceptibles.
"""

from collections.abc import Mapping, Sequence

import sympy
from sympy import Expr, S, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.domain import Domain, sensible
from epilang.compiler.analysis.algebra.elimination import eliminate, positive_root
from epilang.compiler.analysis.algebra.exact import Field, Ratio, field_for
from epilang.compiler.analysis.algebra.shorten import shorten, tidy
from epilang.compiler.analysis.algebra.substitution import put
from epilang.compiler.analysis.reproduction.infection import siphon
from epilang.compiler.analysis.results import Absent, DiseaseFree, Infection
from epilang.compiler.analysis.structure import (
    active,
    components,
    conserved,
    fresh,
    parts,
    populations,
    vanishes,
)
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.model import Flow, Model
from epilang.compiler.ir.values import defaults, evaluate
from epilang.compiler.syntax.text import listing


def susceptibles(model: Model, infection: Infection) -> list[Symbol]:
    sources = {flow.source for flow in infection.new_infections} - set(infection.infected)
    return [state for state in model.states if state in sources]


def find_disease_free(model: Model, infection: Infection) -> DiseaseFree | Absent:
    given = model.overrides.disease_free
    if occupied := [state for state in infection.infected if given.get(state, 0) != 0]:
        return Absent(f"a `disease_free` line puts members into {listing(occupied)}, which is infected")
    empty = emptied(model, infection) - (given.keys() - set(infection.infected))
    zeros = dict.fromkeys(empty, S.Zero)
    rates = {state: S.Zero for state in model.states if state not in empty}
    for flow in parts(model):
        for end, side in ((flow.source, -1), (flow.target, 1)):
            if end in rates and not vanishes(flow.rate, empty):
                rates[end] += side * put(flow.rate, zeros)
    starts = _Starts(model, infection, empty)
    point = zeros | {state: starts.name(value) for state, value in given.items()}
    domain = sensible(model, field_for(model))
    group_of = {state: tuple(members) for members in populations(model) for state in members}
    groups = [g for g in dict.fromkeys(group_of.values()) if not rates.keys().isdisjoint(g)]
    at_rest, stable_if = True, list[Expr]()
    for joined in components(groups, lambda a, b: any(rates[s].has(*b) for s in a if s in rates)):
        members = [state for group in joined for state in group if state in rates]
        unknowns = [state for state in members if state not in point]
        local = {state: put(rates[state], point) for state in members}
        options = _settle(model, local, unknowns, starts, domain) if unknowns else [{}]
        if len(options) > 1:
            options, slopes = _stable(model, local, options)
            stable_if += slopes
        exposed = [state for state in susceptibles(model, infection) if state in members]
        if len(options) != 1:
            return Absent(
                f"no single disease-free value of {listing(unknowns)} was found; "
                "a `disease_free` line in `analysis:` can give it"
            )
        found = options[0]
        if exposed and unknowns and all((point | found)[state] == 0 for state in exposed):
            found = {state: starts.share(state) for state in unknowns}
        point |= found
        at_rest &= not any(domain.field(put(local[s], found)) for s in members if s in active(model) and _plain(found))
    point = {state: point[state] for state in model.states}
    used = set().union(*(value.free_symbols for value in point.values()))
    constants = {symbol: value for symbol, value in starts.constants.items() if symbol in used}
    if given:
        return DiseaseFree(point, constants, "given", tuple(stable_if))
    return DiseaseFree(
        point, constants, "start" if not at_rest else "totals" if constants else "unique", tuple(stable_if)
    )


def _stable(
    model: Model, rates: Mapping[Symbol, Expr], options: list[dict[Symbol, Expr]]
) -> tuple[list[dict[Symbol, Expr]], list[Expr]]:
    """Those rest states of a lone compartment that attract at the default values, and how fast each does.

    With an Allee effect that is the carrying capacity, and not the threshold below which the population dies out.
    """
    if len(rates) > 1:
        return options, []
    ((state, rate),) = rates.items()
    known = evaluate(model, defaults(model))[0]
    slopes = [(point, tidy(-derivative(rate, state).xreplace(point))) for point in options]
    kept = [(point, slope) for point, slope in slopes if put(slope, known).is_positive]
    return [point for point, _ in kept], [slope for _, slope in kept]


def _plain(point: Mapping[Symbol, Expr]) -> bool:
    """Whether exact arithmetic can confirm the point. One with a square root was found as a rest state."""
    return all(power.exp.is_Integer for value in point.values() for power in value.atoms(sympy.Pow))


def emptied(model: Model, infection: Infection) -> set[Symbol]:
    """The infected compartments, and those that are entered only by way of infection."""
    flows, exposed = parts(model), susceptibles(model, infection)
    candidates = {flow.target for flow in flows if flow.target is not None} | set(infection.infected)
    for members in populations(model):
        here = [state for state in exposed if state in members]
        if here and set(here) <= siphon(flows, candidates):
            candidates.discard(here[0])
    inside = siphon(flows, candidates)
    for members in populations(model):
        if set(members).isdisjoint([*exposed, *infection.infected]):
            candidates -= set(_mainstays(flows, members, inside - set(members))[:1])
    inside = siphon(flows, candidates)
    # Of what can stay empty, only that which infection fills is taken to be so.
    filled = set(infection.infected)
    while new := {f.target for f in flows if f.target in inside - filled and vanishes(f.rate, filled)}:
        filled |= new
        filled |= {f.target for f in flows if f.source in filled and f.target in inside}
    return siphon(flows, filled) | set(infection.infected)


def _mainstays(flows: Sequence[Flow], members: Sequence[Symbol], empty: set[Symbol]) -> list[Symbol]:
    """Where a population that passes on no infection lasts without it, as dead-end hosts and immune cells may.

    That is where it is born, or if it has no births, where it waits to be infected.
    """
    births = [flow for flow in flows if flow.source is None and flow.target in members]
    found = {flow.target for flow in births if not vanishes(flow.rate, empty)}
    if not births:
        found = {flow.source for flow in flows if flow.source in members and vanishes(flow.rate, empty)}
    return [state for state in members if state in found]


class _Starts:
    """Names for the start values, once those who start infected have been moved."""

    def __init__(self, model: Model, infection: Infection, empty: set[Symbol]) -> None:
        self._model, self._empty = model, empty
        self._exposed = [state for state in susceptibles(model, infection) if state not in empty]
        self._groups = [members for members in populations(model) if not empty.issuperset(members)]
        self.constants: dict[Symbol, Expr] = {}

    def _constant(self, name: str, value: Expr) -> Symbol:
        known = next((symbol for symbol, old in self.constants.items() if old == value), None)
        symbol = fresh(name, [*self._model.names, *self.constants]) if known is None else known
        self.constants[symbol] = value
        return symbol

    def kept(self, state: Symbol) -> list[Symbol]:
        return [member for member in self._members(state) if member not in self._empty]

    def _members(self, state: Symbol) -> list[Symbol]:
        return next(members for members in self._groups if state in members)

    def total(self, state: Symbol) -> Symbol:
        first = self.kept(state)[0]
        name = "N0" if len(self._groups) == 1 else f"N0_{first}" if len(self.kept(state)) > 1 else _zeroth(first)
        return self._constant(name, sympy.Add(*self._members(state)))

    def share(self, state: Symbol) -> Symbol:
        kept = self.kept(state)
        if len(kept) == 1:
            return self.total(state)
        moved = sympy.Add(*(member for member in self._members(state) if member not in kept))
        takers = [member for member in kept if member in self._exposed] or kept[:1]
        return self._constant(_zeroth(state), state + (moved * state / sympy.Add(*takers) if state in takers else 0))

    def value(self, total: Expr) -> Expr:
        """What a weighted sum of compartments is at the start."""
        first = min(total.free_symbols, key=self._model.states.index)
        if total == sympy.Add(*self.kept(first)):
            return self.total(first)
        return total.xreplace({state: self.share(state) for state in self._model.states if total.has(state)})

    def name(self, given: Expr) -> Expr:
        """Gives `N0` and `S0` in a `disease_free` line their meaning."""
        kept = [state for state in self._model.states if state not in self._empty]
        meanings: dict[Symbol, Expr] = {}
        for symbol in sorted(given.free_symbols - set(self._model.names), key=str):
            state = Symbol(symbol.name[:-1])
            if state in self._model.states:
                meanings[symbol] = self._constant(symbol.name, state)
            else:
                meanings[symbol] = self.total((self._exposed or kept)[0])
        return given.xreplace(meanings)


def _zeroth(state: Symbol) -> str:
    stem, bracket, labels = state.name.partition("[")
    return f"{stem}{'_0' if stem[-1].isdigit() else '0'}{bracket}{labels}"


def _settle(
    model: Model, rates: Mapping[Symbol, Expr], unknowns: Sequence[Symbol], starts: _Starts, domain: Domain
) -> list[dict[Symbol, Expr]]:
    """Where the infection-free flows may take the unknowns; zeros if the only rest state is extinction."""
    field = domain.field
    if len(unknowns) == len(rates):
        rates = _without_growth(rates, field)
    laws = [total for total in conserved(rates) if total.has(*unknowns)]
    given = {state: starts.name(value) for state, value in model.overrides.disease_free.items()}
    balance = [field(rates[state]) for state in unknowns]
    totals = [field(law.xreplace(given) - starts.value(law)) for law in laws]
    if all(linear.is_linear(equation, unknowns) for equation in balance):
        # A given value may overrule a total, and a tally of natural deaths never comes to rest.
        moving = [field(rates[state]) for state in unknowns if state in active(model)]
        for equations in (balance + totals, balance, moving):
            solution = linear.solve(equations, unknowns)
            if solution is not None:
                free = {state: starts.share(state) for state in unknowns if state not in solution}
                return [free | {state: shorten(value).xreplace(free) for state, value in solution.items()}]
        return [dict.fromkeys(unknowns, S.Zero)]
    return _nonlinear(balance + totals, unknowns, domain)


def _without_growth(rates: Mapping[Symbol, Expr], field: Field) -> Mapping[Symbol, Expr]:
    """The flows in proportions, if the total obeys N' = r N: births and deaths per head that may or may not balance."""
    growth = field(sympy.Add(*rates.values())) / field(sympy.Add(*rates))
    if any(atom.has(*rates) for atom in growth.atoms):
        return rates
    return {state: rate - growth.expression() * state for state, rate in rates.items()}


def _nonlinear(equations: Sequence[Ratio], unknowns: Sequence[Symbol], domain: Domain) -> list[dict[Symbol, Expr]]:
    if any(not atom.is_Symbol and atom.has(*unknowns) for equation in equations for atom in equation.atoms):
        return []
    reduced = eliminate(equations, unknowns, domain)
    if reduced is None:
        return []
    roots = []
    for factor, _ in reduced.polynomial.factors()[1]:
        root = positive_root(factor, reduced.unknown, domain)
        if root is None:
            return []
        point = {state: tidy(shorten(reduced.point[state]).xreplace({reduced.unknown: root})) for state in unknowns}
        if all(domain.sign(domain.field(value)) != -1 for value in point.values()):
            roots.append(point)
    return roots
