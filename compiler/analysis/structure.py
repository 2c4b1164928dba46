"""What the flow graph says: populations, tallies and conserved totals."""

import random
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import flint
import sympy
from sympy import Expr, Symbol
from sympy.utilities.iterables import connected_components, strongly_connected_components

from epilang.compiler.analysis.algebra.exact import Field, OverBudget
from epilang.compiler.analysis.algebra.numbers import Point, rational
from epilang.compiler.analysis.algebra.substitution import put
from epilang.compiler.ir.calculus import symbols_of
from epilang.compiler.ir.model import Flow, Model

Node = TypeVar("Node", bound=Hashable)


def reachable(starts: Iterable[Node], neighbours: Callable[[Node], Iterable[Node]]) -> set[Node]:
    """The starts and all that follows from them."""
    found = set(starts)
    pending = list(found)
    while pending:
        new = set(neighbours(pending.pop())) - found
        found |= new
        pending.extend(new)
    return found


def components(nodes: Sequence[Node], depends: Callable[[Node, Node], bool]) -> list[list[Node]]:
    """The strongly connected components, each after those that it depends on."""
    edges = [(a, b) for a in nodes for b in nodes if a != b and depends(a, b)]
    return [[node for node in nodes if node in part] for part in strongly_connected_components((nodes, edges))]


def populations(model: Model) -> list[list[Symbol]]:
    """The sets of compartments that flows join."""
    edges = [(f.source, f.target) for f in model.flows if f.source is not None and f.target is not None]
    return [[s for s in model.states if s in part] for part in map(set, connected_components((model.states, edges)))]


@lru_cache(maxsize=8)
def active(model: Model) -> tuple[Symbol, ...]:
    """All compartments but the tallies, on which no rate depends: the dead, or the cases so far."""
    used = set().union(*(rate.free_symbols for rate in model.odes.values()))
    return tuple(state for state in model.states if state in used)


@lru_cache(maxsize=8)
def parts(model: Model) -> tuple[Flow, ...]:
    """One flow for each term of each rate, with definitions written out."""
    terms = ((flow, term) for flow in model.flows for term in sympy.Add.make_args(model.inline(flow.rate)))
    return tuple(replace(flow, rate=term) for flow, term in terms if term)


def pin(model: Model, values: Mapping[Symbol, Expr]) -> Model:
    """The model with values in place of some parameters, or of time, and without the flows that this removes."""
    definitions = tuple(replace(d, value=put(d.value, values)) for d in model.definitions)
    flows = (replace(f, rate=put(f.rate, values)) for f in model.flows if put(model.inline(f.rate), values) != 0)
    assumptions = (
        replace(a, greater=put(a.greater, values), lesser=put(a.lesser, values)) for a in model.overrides.assumptions
    )
    return replace(
        model,
        parameters=tuple(p for p in model.parameters if p.symbol not in values),
        definitions=definitions,
        flows=tuple(flows),
        overrides=replace(
            model.overrides,
            assumptions=tuple(a for a in assumptions if not (a.greater - a.lesser).is_number),
            disease_free={state: put(value, values) for state, value in model.overrides.disease_free.items()},
        ),
    )


def conserved(rates: Mapping[Symbol, Expr]) -> list[Expr]:
    """A basis of the sums of compartments, with numbers as weights, whose derivative is identically zero."""
    states = list(rates)
    if not states:
        return []
    whole = sympy.Tuple(*rates.values())
    powers = (power for power in whole.atoms(sympy.Pow) if not (power.exp.is_Integer and abs(power.exp) < 20))
    opaque = {*whole.atoms(sympy.Function, sympy.Min, sympy.Max, sympy.NumberSymbol), *powers}
    plain = whole.xreplace({atom: sympy.Dummy() for atom in opaque})
    # Sample points propose the weights, and exact addition confirms them. The columns are reversed so that
    # each total starts with a compartment of its own.
    generator, names = random.Random(0), sorted(plain.free_symbols, key=sympy.default_sort_key)
    points = (
        Point({name: flint.fmpq(generator.getrandbits(30) + 2) for name in names}) for _ in range(len(states) + 1)
    )
    reduced, rank = flint.fmpq_mat([[point(rate) for rate in plain[::-1]] for point in points]).rref()
    pivots = [next(j for j in range(len(states)) if reduced[i, j] != 0) for i in range(rank)]
    field, totals = Field(names, spare=1), []
    for free in reversed([j for j in range(len(states)) if j not in pivots]):
        weights = {free: sympy.S.One} | {pivot: -rational(reduced[i, free]) for i, pivot in enumerate(pivots)}
        if not field(sympy.Add(*(w * plain[-1 - j] for j, w in weights.items()))):
            totals.append(sympy.Add(*(w * states[-1 - j] for j, w in weights.items())))
    return totals


@lru_cache(maxsize=8)
def laws(model: Model) -> list[Expr]:
    """The conserved totals that hold no tally."""
    return conserved({state: model.odes[state] for state in active(model)})


def leaders(totals: Iterable[Expr], states: Sequence[Symbol]) -> dict[Symbol, Expr]:
    """Each total of `conserved` by its first compartment, which has weight one there and is in no other total."""
    return {min(total.free_symbols, key=states.index): total for total in totals}


def fresh(name: str, taken: Iterable[Symbol]) -> Symbol:
    """A symbol of this name, with underscores added until it is new."""
    names = {symbol.name for symbol in taken}
    while name in names:
        name += "_"
    return Symbol(name)


def vanishes(rate: Expr, zeros: Collection[Symbol]) -> bool:
    """Whether the rate is zero when these compartments are empty, whatever the others hold."""
    present = {symbol for symbol in symbols_of(rate) if symbol in zeros}
    if not present:
        return bool(rate == 0)
    if rate.is_Symbol:
        return True
    if rate.is_Mul:
        # One factor is enough, so that S * I / (S + I) counts; the limit is zero for any sensible rate.
        return any(vanishes(factor, present) for factor in rate.args)
    if rate.is_Pow:
        return not rate.exp.could_extract_minus_sign() and vanishes(rate.base, present)
    if rate.is_Add and all(vanishes(term, present) for term in rate.args):
        return True
    if isinstance(rate, sympy.Piecewise):
        return all(vanishes(value, present) for value, _ in rate.args)
    try:
        value = put(rate, dict.fromkeys(present, sympy.S.Zero))
        value = value.xreplace({s: sympy.Dummy(positive=True) for s in value.free_symbols})
    except (TypeError, ValueError, ZeroDivisionError, OverBudget):
        return False
    return bool(value == 0)
