"""Candidates for the invariant region: one differential inequality for the total of each population."""

from collections.abc import Sequence

import sympy
from sympy import S, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.algebra.shorten import shorten
from epilang.compiler.analysis.checker.certificates import Bound
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.proofs.frames import as_model
from epilang.compiler.analysis.structure import components, parts, populations


def find_bounds(system: System, states: Sequence[Symbol]) -> tuple[Bound, ...]:
    groups = [kept for members in populations(system.model) if (kept := tuple(s for s in members if s in states))]
    # In a chain such as I -> H -> W, where H has no exit of its own, each member is bounded by the one before.
    groups = [part for group in groups for part in ([group] if _drains(system, group) else [(s,) for s in group])]
    changes = {group: _upper(system, group) for group in groups}
    ordered = components(groups, lambda a, b: not set(system.present(changes[a])).isdisjoint(b))
    joined = (tuple(state for group in part for state in group) for part in ordered)
    return tuple(_bound(system, members, _upper(system, members)) for members in joined)


def _drains(system: System, members: tuple[Symbol, ...]) -> bool:
    """False only for a linear population that has an inflow, and a member that cannot leave it directly."""
    if not all(linear.is_linear(system.rate(state), system.model.states) for state in members):
        return True
    bound = _bound(system, members, _upper(system, members))
    return all(rate != 0 for rate in bound.decay.values())


def _upper(system: System, members: tuple[Symbol, ...]) -> Ratio:
    """The derivative of the total, without the losses that are not polynomial or that need another population."""
    change = system.change(sympy.Add(*members))
    if linear.is_linear(change, system.model.states):
        return change
    for flow in parts(as_model(system, {})):
        rate = system.field(flow.rate)
        awkward = (
            system.present(rate.denominator) or not system.is_rational(rate) or set(system.present(rate)) - set(members)
        )
        if flow.source in members and flow.target not in members and awkward and system.signs.sign(rate) == 1:
            change += rate
    return change


def _bound(system: System, members: tuple[Symbol, ...], change: Ratio) -> Bound:
    field, signs = system.field, system.signs
    nothing = Bound(members, S.Zero, {}, None)
    if not change or system.present(change.denominator):
        return nothing
    terms = change.monomials(members)

    def coefficient(state: Symbol, power: int) -> Ratio:
        return terms.get(tuple(power * (x == state) for x in members), field.zero)

    source, decay = coefficient(members[0], 0), {state: -coefficient(state, 1) for state in members}
    crowded, square = [state for state in members if signs.sign(coefficient(state, 2)) == -1], None
    if crowded and signs.sign(decay[crowded[0]]) != 1:
        # Logistic growth: r N - k N^2 = r^2 / k - r N - k (N - r / k)^2.
        k, own = -coefficient(crowded[0], 2), coefficient(crowded[0], 1)
        gains = (term for term in sympy.Add.make_args(own.numerator.expression()) if signs.sign(field(term)) == 1)
        r = field(sympy.Add(*gains)) / own.denominator
        source, square = source + r**2 / k, (shorten(k), sympy.Add(*crowded) - shorten(r / k))
        decay |= {state: decay[state] + r * 2 for state in crowded}
    if not source and any(signs.sign(rate) != 1 for rate in decay.values()):
        return nothing
    if not all(system.is_rational(value) for value in (source, *decay.values())):
        return nothing
    return Bound(members, shorten(source), {state: shorten(rate) for state, rate in decay.items()}, square)
