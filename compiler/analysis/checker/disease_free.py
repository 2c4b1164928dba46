"""The theorems about the disease-free state.

Local: van den Driessche and Watmough (2002), theorem 2. Global: a linear Lyapunov function or comparison system
(Shuai and van den Driessche, 2013), applied on the limit set of a solution, where the ceilings hold exactly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy
from sympy import ImmutableMatrix, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.checker import matrices
from epilang.compiler.analysis.checker.certificates import Ceiling, Extinction, FinalSize, NextGeneration
from epilang.compiler.analysis.checker.matrices import Matrix
from epilang.compiler.analysis.checker.region import require_compact
from epilang.compiler.analysis.checker.signs import Unproved, ensure
from epilang.compiler.analysis.checker.system import System, zero

_SHARE = Symbol("share of a ceiling")


@dataclass(frozen=True)
class Emptying:
    slack: tuple[Ratio, ...]  # by how much each inequality holds
    order: tuple[Symbol, ...]  # the compartments, as they are found to be empty
    single: bool  # whether one disease-free state remains, and not a set of them


def local(system: System, certificate: NextGeneration) -> bool:
    """Gives whether the state is strictly stable against changes that bring no infection."""
    _infected_block(system, certificate.F)
    try:
        require_settling(system)
    except Unproved:
        matrix = _linear_rest(system, system.frame.infected)
        ensure(matrices.is_compartmental(system.signs, matrix), "the state may be unstable even without infection")
        return False
    return True


def require_settling(system: System) -> None:
    """The uninfected block of the Jacobian is stable within the conserved totals."""
    others = [state for state in system.states if state not in system.frame.infected]
    matrices.require_stable(
        system.signs, matrices.factors(system.within_totals(system.at_rest(others, others), others))
    )


def _infected_block(system: System, new: ImmutableMatrix) -> Matrix:
    """F - V, once F >= 0 and V is a non-singular M-matrix."""
    infected = system.frame.infected
    ensure(new.shape == (len(infected),) * 2 and system.is_constant(*new), "F has the wrong form")
    block, F = system.at_rest(infected, infected), [list(map(system.field, row)) for row in new.tolist()]
    system.signs.require((entry for row in F for entry in row if entry), "F may have a negative entry")
    matrices.require_decay(
        system.signs, [[j - f for j, f in zip(*rows, strict=True)] for rows in zip(block, F, strict=True)]
    )
    return block


def _linear_rest(system: System, empty: Sequence[Symbol]) -> Matrix:
    others = [state for state in system.states if state not in empty]
    rates = [system.rate(state, zero(empty)) for state in others]
    ensure(all(linear.is_linear(rate, others) for rate in rates), "the flows without infection are not linear")
    return [[rate.derivative(state) for state in others] for rate in rates]


def require_single_rest(system: System) -> None:
    """Without infection every solution tends to the disease-free state."""
    _linear_rest(system, system.frame.infected)
    require_settling(system)


def extinction(system: System, certificate: Extinction) -> Emptying:
    require_compact(system, certificate.bounds)
    inside, field, infected = under(system, certificate.ceilings), system.field, system.frame.infected
    limited = system.limited(certificate.limits)
    if certificate.weights is None:
        rows = [dict(zip(infected, row, strict=True)) for row in _infected_block(system, certificate.F)]
        slack = [system.combine(row, field) - limited.rate(state) for state, row in zip(infected, rows, strict=True)]
        empty = list(infected)
    else:
        weights, decay = (
            system.weights(sympy.Add(*(w * x for x, w in certificate.weights.items()))),
            system.weights(certificate.decay),
        )
        system.signs.require([*weights.values(), *decay.values()], "a weight may be negative", strict=True)
        ensure(weights.keys() == certificate.weights.keys() <= set(system.states), "the weights have the wrong form")
        if not certificate.always:
            system.require_threshold()
        factor = -field.one if certificate.always else system.threshold - 1
        slack, empty = [factor * field(certificate.decay) - system.combine(weights, limited.rate)], list(decay)
    system.signs.require(map(inside, slack), "infection may spread faster away from the disease-free state than at it")
    empty = _spread(limited, empty)
    ensure(set(infected) <= set(empty), "some infected compartments may not empty")
    if certificate.limits or certificate.ceilings:
        ensure(set(certificate.weights or ()) <= set(empty), "the Lyapunov function does not vanish without infection")
    try:
        require_single_rest(system)
    except Unproved:
        ensure(matrices.is_compartmental(system.signs, _linear_rest(limited, empty)), "the uninfected may not settle")
        return Emptying(tuple(slack), tuple(empty), single=False)
    return Emptying(tuple(slack), tuple(empty), single=True)


def under(system: System, ceilings: Sequence[Ceiling]) -> Callable[[Ratio], Ratio]:
    """A substitution that maps the positive orthant onto the points under the ceilings."""
    field, steps, used = system.field, [], set[Symbol]()
    for ceiling in ceilings:
        pairs = list(zip(ceiling.totals, ceiling.values, strict=True))
        ensure(system.is_constant(*ceiling.values, *(ceiling.matrix or ())), "a ceiling is not constant")
        system.signs.require(map(field, ceiling.values), "a ceiling may be zero", strict=True)
        if ceiling.matrix is None:
            ensure(all(system.totals.get(total) == value for total, value in pairs), "a ceiling is not conserved")
        else:
            matrices.require_decay(system.signs, [list(map(field, row)) for row in ceiling.matrix.tolist()])
            bounds = ceiling.matrix * ImmutableMatrix([total - value for total, value in pairs])
            margins = (field(bound) - system.change(total) for bound, total in zip(bounds, ceiling.totals, strict=True))
            system.signs.require(margins, "a compartment may rise above its disease-free value")
        for total, value in pairs:
            members = sympy.Add.make_args(total)
            ensure(set(members) <= set(system.states) - used, "the ceilings overlap")
            used.update(members)
            steps.append({x: field(x * _SHARE) for x in members} | {_SHARE: field(value / (1 + total))})

    def substitute(value: Ratio) -> Ratio:
        for step in steps:
            value = value.substitute(step)
        return value

    return substitute


def _spread(system: System, known: Sequence[Symbol]) -> list[Symbol]:
    """What else is empty along a solution that is bounded for all time, past and future, and has these empty.

    The derivative of an empty compartment is zero, and so is each of its terms if they share a sign. A compartment
    whose derivative is a negative constant times itself is bounded in the past only if it is empty.
    """
    empty, before = list(known), -1
    while before < len(empty):
        before = len(empty)
        for state in system.states:
            rate = system.rate(state, zero(empty))
            present = system.present(rate)
            if not present or not system.is_rational(rate) or system.present(rate.denominator):
                continue
            if state in empty and system.signs.sign(rate):
                empty += {present[p.index(max(p))]: None for p in rate.monomials(present) if sum(map(bool, p)) == 1}
            elif present == [state] and set(rate.monomials(present)) == {(1,)} and system.signs.sign(rate) == -1:
                empty.append(state)
    return empty


def final_size(system: System, certificate: FinalSize) -> None:
    limited, total = system.limited(()), sympy.Add(*(w * x for x, w in certificate.weights.items()))
    growth = limited.rate(certificate.susceptible) / system.field(certificate.susceptible)
    ensure(growth == limited.change(total), "the final-size relation does not hold")
    ensure(certificate.weights.keys() <= {certificate.susceptible, *system.frame.infected}, "it has other unknowns")
