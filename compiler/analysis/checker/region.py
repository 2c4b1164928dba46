"""Where solutions live: they exist, stay non-negative and bounded, and fill every compartment once infected."""

from collections.abc import Sequence
from itertools import product

import sympy
from sympy import Symbol

from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.checker.certificates import Bound, Boundedness, Positivity
from epilang.compiler.analysis.checker.signs import ensure
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.ir.model import TIME

_MAX_STARTS = 400


def positivity(system: System, _: Positivity) -> dict[Symbol, Ratio]:
    return require_nonnegative(system, system.model.states, lasting=False)


def boundedness(system: System, certificate: Boundedness) -> list[Ratio]:
    require_nonnegative(system, system.model.states, lasting=False)
    return _require_bounds(system, system.model.states, certificate.bounds)


def require_compact(system: System, bounds: Sequence[Bound]) -> list[Ratio]:
    """Every solution has a compact limit set on which the flow is defined. Gives the derivative of each total."""
    ensure(system.model.autonomous, "the rates change with time")
    require_nonnegative(system, system.states, lasting=True)
    return _require_bounds(system, system.states, bounds)


def require_nonnegative(system: System, states: Sequence[Symbol], lasting: bool) -> dict[Symbol, Ratio]:
    """Gives each derivative where its compartment is empty."""
    ensure(not system.model.events, "events change the state or the parameters")
    terms = (term for state in states for term in sympy.Add.make_args(system.odes[state]))
    for term in dict.fromkeys(term.as_coeff_Mul()[1] for term in terms):
        _require_lipschitz(system, system.field(term), lasting)
    edges = {state: system.rate(state).substitute({state: system.field.zero}) for state in states}
    system.signs.require(edges.values(), "a derivative may be negative where its compartment is empty")
    return edges


def _require_lipschitz(system: System, term: Ratio, lasting: bool) -> None:
    """A denominator may vanish only with a total, and only if the term stays Lipschitz or the total stays positive."""
    for atom in term.atoms:
        smooth = (
            isinstance(atom, sympy.exp)
            and atom.exp.is_polynomial(*system.model.states)
            and not term.denominator.has(atom)
        )
        ensure(atom.is_Symbol or smooth or not atom.has(*system.model.states), "a rate is not a rational function")
    vanishing = _vanishing(system, term)
    for total, power in vanishing:
        members = system.weights(total.expression())
        if len(vanishing) == power == 1 and min(map(sum, term.numerator.monomials(members))) >= 2:
            continue
        change = system.combine(members, system.rate)
        ensure(not _vanishing(system, change), "a denominator may reach zero")
        if lasting and change:
            ensure(system.is_rational(change), "a rate is not a rational function")
            system.signs.require([_constant(system, change)], "a denominator may tend to zero", strict=True)


def _constant(system: System, value: Ratio) -> Ratio:
    return value.substitute(dict.fromkeys(system.present(value), system.field.zero))


def _vanishing(system: System, value: Ratio) -> list[tuple[Ratio, int]]:
    found = []
    for factor, power in value.denominator.factors()[1] if system.present(value.denominator) else ():
        side = system.signs.sign(factor) if system.present(factor) else 0
        ensure(side is not None, "a denominator may change sign")
        if side and not _constant(system, factor):
            found.append((factor * side, power))
    return found


def _require_bounds(system: System, states: Sequence[Symbol], bounds: Sequence[Bound]) -> list[Ratio]:
    field, done, changes = system.field, set[Symbol](), []
    for bound in bounds:
        source, decay = field(bound.source), {state: field(rate) for state, rate in bound.decay.items()}
        earlier = set(system.present(source)) <= done and not system.present(source.denominator)
        ensure(earlier and system.is_rational(source), "an inflow has no bound")
        ensure(system.is_constant(*bound.decay.values()), "an outflow is not constant")
        ensure(
            decay.keys() == set(bound.members) if decay else not source, "some members of a growing total never leave"
        )
        weight, square = map(field, bound.square or (sympy.S.Zero, sympy.S.Zero))
        ensure(not bound.square or not bound.square[0].has(TIME), "an outflow is not constant")
        changes.append(system.change(sympy.Add(*bound.members)))
        margin = source - system.combine(decay, field) - weight * square**2 - changes[-1]
        system.signs.require(decay.values(), "a total may grow without bound", strict=True)
        system.signs.require([margin, source, weight], "a total may grow without bound")
        done.update(bound.members)
    ensure(done == set(states), "some compartments have no bound")
    return changes


def require_filling(system: System) -> None:
    """Every compartment is positive at once, if any infected one and every conserved total starts so.

    A compartment that is positive stays so, and an empty one fills if a term of its derivative has only positive ones.
    """
    feeds = {}
    for state, edge in require_nonnegative(system, system.states, lasting=True).items():
        ensure(system.is_rational(edge), "a rate is not a rational function")
        present = system.present(edge.numerator)
        feeds[state] = [
            {s for s, n in zip(present, powers, strict=True) if n} for powers in edge.numerator.monomials(present)
        ]
    totals = [system.weights(total) for total in system.frame.totals]
    system.signs.require((w for total in totals for w in total.values()), "a conserved total has a negative weight")
    system.signs.require(map(system.field, system.frame.totals.values()), "a conserved total may be zero", strict=True)
    for count, start in enumerate(product(system.frame.infected, *totals)):
        ensure(count < _MAX_STARTS, "there are too many ways to start")
        filled = set(start)
        while new := {s for s in feeds.keys() - filled if any(needed <= filled for needed in feeds[s])}:
            filled |= new
        ensure(filled == feeds.keys(), "some solutions that start with infection never reach every compartment")
