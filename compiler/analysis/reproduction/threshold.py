"""A model to its basic reproduction number (van den Driessche and Watmough, 2002).

With F the derivatives of the new infections and V those of all other transfers out of the infected compartments, both
at the disease-free state, R0 is the spectral radius of F V^-1. This needs F >= 0 and V a non-singular M-matrix.
Rates that change with time are taken at t = 0.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import sympy
from sympy import Expr, ImmutableMatrix, S, Symbol

from epilang.compiler.analysis.algebra.domain import Domain
from epilang.compiler.analysis.algebra.exact import Field, OverBudget, Ratio, field_for
from epilang.compiler.analysis.algebra.shorten import compact, shorten, signed, tidy, with_r0
from epilang.compiler.analysis.algebra.substitution import put
from epilang.compiler.analysis.capacity import fits_symbols
from epilang.compiler.analysis.reproduction.disease_free import find_disease_free, susceptibles
from epilang.compiler.analysis.reproduction.generations import Generations
from epilang.compiler.analysis.reproduction.infection import find_infection
from epilang.compiler.analysis.results import Absent, DiseaseFree, Infection, Threshold
from epilang.compiler.analysis.structure import pin
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.model import TIME, Flow, Model

_MAX_SUMS = 16
UNDEFINED = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)


class InR0:
    """R0, or the power of it that is free of roots, in exact arithmetic; and other values in terms of it."""

    def __init__(self, threshold: Threshold, symbol: Symbol, field: Field) -> None:
        self.threshold, self.symbol = threshold, symbol
        self.sums = [field(entry) for entry in threshold.V.diagonal() if entry.is_Add]
        self.power, self.expression, self.formula = 1, None, None
        formula = threshold.formula
        if formula is not None and len(threshold.blocks) == 1 and threshold.blocks[0].form != "quadratic":
            # Each sum of its own names at least doubles the terms, so a long chain of stages is refused at once.
            if len({frozenset(total.free_symbols) for total in formula.atoms(sympy.Add)}) > _MAX_SUMS:
                raise OverBudget
            block = threshold.blocks[0]
            if block.form != "sum":
                self.power, formula = len(block.entries), (block.formula or formula).base
            self.expression, self.formula = formula, field(formula)

    def above(self, domain: Domain) -> Domain | None:
        """The part of the domain where R0 > 1."""
        return None if self.formula is None else domain.given(self.formula - 1)

    def show(self, value: Ratio) -> Expr:
        if self.formula is None or not value:
            return shorten(value, self.sums)
        return with_r0(value, self.symbol, self.power, self.formula, self.sums)


def at_start(model: Model) -> Model:
    return model if model.autonomous else replace(pin(model, {TIME: S.Zero}), events=())


def find_threshold(model: Model) -> Threshold | Absent:
    if model.groups:
        return Absent("it has groups, which must be written out before R0 can have a formula")
    if not fits_symbols(model):
        return Absent("the model is too large for formulas")
    try:
        model = at_start(model)
    except (ZeroDivisionError, OverBudget):
        return Absent("a rate is undefined or too large at t = 0")
    infection = find_infection(model)
    if isinstance(infection, Absent):
        return infection
    try:
        disease_free = find_disease_free(model, infection)
        if isinstance(disease_free, Absent):
            return disease_free
        threshold = _threshold(model, infection, disease_free)
        if isinstance(threshold, Absent) or not infection.vertical:
            return threshold
        counted = replace(infection, new_infections=infection.new_infections + infection.vertical)
        other = _threshold(model, counted, disease_free)
        return threshold if isinstance(other, Absent) else replace(threshold, with_vertical=other.formula)
    except OverBudget:
        return Absent("the formulas for the disease-free state are too large")
    except ZeroDivisionError:
        return Absent("a rate has no derivative at the disease-free state")


def _threshold(model: Model, infection: Infection, disease_free: DiseaseFree) -> Threshold | Absent:
    infected = infection.infected
    gains = [replace(flow, source=None) for flow in infection.new_infections]
    F = _linearise(model, gains, infected, disease_free.point)
    V = _linearise(model, [*gains, *(replace(f, rate=-f.rate) for f in model.flows)], infected, disease_free.point)
    for i, state in enumerate(infected):
        if V[i, i] == 0:
            return Absent(f"nobody ever leaves `{state}`, so the time spent infected is infinite")
    generations = Generations(infected, F, V)
    minors = generations.minors()
    if 0 in minors:
        return Absent("the infected never recover or die, so the time spent infected is infinite")
    if any(minor.is_negative for minor in minors):
        return Absent("some of the infected multiply without any new infection")
    try:
        K = generations.matrix()
    except OverBudget:
        K = None
    blocks = generations.blocks(K)
    formulas = [block.formula for block in blocks if block.formula is not None]
    if len(formulas) < len(blocks):
        formula = None
    else:
        formula = sympy.Max(*formulas, evaluate=False) if len(formulas) > 1 else compact(sympy.Add(*formulas))
    requires = _doubtful(model, [*minors, *disease_free.point.values(), *disease_free.stable_if])
    at_risk = [disease_free.point[state] for state in susceptibles(model, infection)]
    if disease_free.rule == "totals" and all(value == 0 or value.has(*disease_free.constants) for value in at_risk):
        requires.append(tidy(sympy.Add(*at_risk)))
    blocks = [
        replace(
            block,
            formula=block.formula and compact(block.formula),
            routes=tuple(replace(r, reach=compact(r.reach), value=compact(r.value)) for r in block.routes),
        )
        for block in blocks
    ]
    K = None if K is None else ImmutableMatrix(K.rows, K.cols, [compact(entry) for entry in K])
    entries = tuple(infected[i] for i in generations.entries)
    needed = tuple(dict.fromkeys(value for value in requires if value != 0))
    return Threshold(infection, disease_free, F, V, entries, K, tuple(blocks), formula, needed, None)


def _linearise(
    model: Model, flows: Iterable[Flow], states: Sequence[Symbol], point: Mapping[Symbol, Expr]
) -> ImmutableMatrix:
    """The derivatives at the point of what the flows add to each of the states, with respect to those states."""
    place = {state: i for i, state in enumerate(states)}
    terms: dict[tuple[int, int], list[Expr]] = {}
    for flow in flows:
        rate = model.inline(flow.rate)
        ends = [(place[end], side) for end, side in ((flow.source, -1), (flow.target, 1)) if end in place]
        for state in rate.free_symbols & place.keys() if ends else ():
            slope = slope_at(rate, state, point)
            for i, side in ends:
                terms.setdefault((i, place[state]), []).append(side * slope)
    return ImmutableMatrix(len(states), len(states), lambda i, j: signed(sympy.Add(*terms.get((i, j), ()))))


def slope_at(rate: Expr, state: Symbol, point: Mapping[Symbol, Expr]) -> Expr:
    slope = put(derivative(rate, state), point)
    if slope.has(*UNDEFINED) or any(power.base == 0 for power in slope.atoms(sympy.Pow)):
        raise ZeroDivisionError
    return slope


def _doubtful(model: Model, values: Iterable[Expr]) -> list[Expr]:
    """Those that are not evidently positive."""
    domain = Domain(field_for(model), (), (), frozenset())
    signed = {p.symbol for p in model.parameters if p.low < 0}
    return [v for v in values if v != 0 and (v.has(*signed) or domain.sign(domain.field(v)) != 1) and not _is_share(v)]


def _is_share(value: Expr) -> bool:
    """Whether a factor such as `1 - p` is the only doubt. It may be zero: everybody is vaccinated."""
    doubts = [f for f in sympy.Mul.make_args(value) if f.is_Add and any(t.could_extract_minus_sign() for t in f.args)]
    return len(doubts) == 1 and len(doubts[0].args) == 2 and S.One in doubts[0].args
