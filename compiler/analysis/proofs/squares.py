"""Volterra terms for the infected and squares for the rest, where the derivative is a quadratic form.

The total of each population takes the place of its first compartment. The weights cancel the cross terms, which
leaves a sum of squares (O'Regan et al., 2010; Vargas-De-Leon, 2011). This covers a return to the susceptibles.
"""

from collections.abc import Sequence
from itertools import combinations

import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.algebra.shorten import shorten
from epilang.compiler.analysis.checker.certificates import Curve, star, unit
from epilang.compiler.analysis.checker.signs import ensure
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.structure import populations


def find_squares(
    system: System, curve: Curve
) -> tuple[dict[Symbol, Expr], dict[Expr, Expr], Sequence[tuple[Expr, Expr]]]:
    """The weights of the Volterra terms and of the squares, and the terms of -V'."""
    field, states = system.field, system.states
    ensure(curve.rates.keys() >= set(states), "a compartment drops out of the equations once the totals are fixed")
    forces = {force: field(unit(force) * value) for force, value in curve.forces.items()}
    rates = {state: field(curve.rates[state]).substitute(forces) for state in states}
    groups = [kept for members in populations(system.model) if (kept := [s for s in members if s in states])]
    firsts = {next((s for s in g if system.frame.disease_free[s] != 0), g[0]): sympy.Add(*g) for g in groups}
    coordinates = {s: firsts.get(s, s) for s in states if firsts.get(s) not in system.totals}

    def slope(value: Ratio, state: Symbol) -> Ratio:
        """Along one coordinate, with the others fixed."""
        first = next(first for first, total in firsts.items() if total.has(state))
        return value.derivative(state) - (value.derivative(first) if first != state else 0)

    volterra, matrix = [], {}
    for state, form in coordinates.items():
        change = system.combine(system.weights(form), rates.__getitem__)
        if not linear.is_linear(change, states):
            change = change / field(form)
            ensure(form == state and linear.is_linear(change, states), "its derivative is no quadratic form")
            volterra.append(state)
        matrix[state] = {other: slope(change, other) for other in coordinates}
    ensure(volterra, "its derivative is no quadratic form")
    names = {state: Symbol(f"weight {i}") for i, state in enumerate(coordinates)}
    crossed = [field(names[a]) * matrix[a][b] + field(names[b]) * matrix[b][a] for a, b in combinations(coordinates, 2)]
    solved = linear.solve([field(names[volterra[0]] - 1), *crossed], list(names.values()))
    ensure(solved and len(solved) == len(names), "no weights cancel the cross terms")
    weights = {state: value for state, name in names.items() if (value := (solved or {})[name])}
    stars = {state: star(state) for state in states}
    return (
        {state: shorten(weight) for state, weight in weights.items() if state in volterra},
        {coordinates[state]: shorten(weight) for state, weight in weights.items() if state not in volterra},
        [
            (shorten(-weight * matrix[state][state]), coordinates[state] - coordinates[state].xreplace(stars))
            for state, weight in weights.items()
            if matrix[state][state]
        ],
    )
