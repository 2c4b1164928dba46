"""A model and one set of values to numbers: R0, its sensitivity indices, and the equilibria."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import flint
import numpy as np
import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import OverBudget
from epilang.compiler.analysis.algebra.numbers import Number, Point, close, number, rational, real
from epilang.compiler.analysis.algebra.substitution import put, rebuilt
from epilang.compiler.analysis.equilibria.extinction import never_endemic
from epilang.compiler.analysis.equilibria.roots import isolate
from epilang.compiler.analysis.equilibria.search import search
from epilang.compiler.analysis.equilibria.spectrum import examine
from epilang.compiler.analysis.reproduction.infection import find_infected
from epilang.compiler.analysis.reproduction.threshold import find_threshold
from epilang.compiler.analysis.results import Absent, Block, Case, Equilibrium, Threshold
from epilang.compiler.analysis.structure import active, laws, parts, pin, populations, vanishes
from epilang.compiler.ir.model import Model
from epilang.compiler.ir.printing import to_epi
from epilang.compiler.ir.values import Values


def is_complete(model: Model, values: Values) -> bool:
    """Whether every start value and every parameter that a rate uses has a number."""
    used = set().union(*(rate.free_symbols for rate in model.odes.values()))
    used = used.union(*(value.free_symbols for value in model.overrides.disease_free.values()))
    return len(values.initial) == len(model.states) and all(
        p.symbol in values.parameters for p in model.parameters if p.symbol in used
    )


def at_values(threshold: Threshold | Absent, values: Values) -> Point:
    """The parameters, and the constants of the disease-free state."""
    parameters = Point.of(values.parameters)
    if isinstance(threshold, Absent):
        return parameters
    start = Point.of({**values.parameters, **values.initial})
    constants = {}
    for name, formula in threshold.disease_free.constants.items():
        try:
            constants[name] = start(formula)
        except ZeroDivisionError:
            # No susceptibles remain, so the first-declared ones take all; a tiny seed there says the same.
            seeds = {
                c: start(c) + flint.fmpq(1, 10 ** (80 + 80 * i)) for i, c in enumerate(values.initial) if not start(c)
            }
            constants[name] = number(real(start.plus(seeds)(formula)))
    return parameters.plus(constants)


def find_case(model: Model, general: Threshold | Absent, values: Values) -> Case:
    threshold, r0 = general, r0_value(model, general, values)
    exponents = {power.exp for rate in model.odes.values() for power in rate.atoms(sympy.Pow)}
    special = {p: value for p, value in values.parameters.items() if value == 0 or any(e.has(p) for e in exponents)}
    if isinstance(r0, Absent) and special:
        # A zero or an exponent can change the structure: without births and deaths the population is closed.
        with suppress(ZeroDivisionError, OverBudget):
            threshold = find_threshold(pin(model, special))
        r0 = r0_value(model, threshold, values)
    here = at_values(threshold, values)
    constants = {name: real(value) for name, value in here.values.items() if name not in values.parameters}
    case = Case(values, constants, r0, (), {}, None, {}, (), Absent("the rates change with time"))
    if isinstance(threshold, Threshold) and not isinstance(r0, Absent):
        case = replace(case, sensitivity=_sensitivity(threshold, here, values))
        if threshold is general:
            case = replace(
                case,
                blocks=tuple(real(_radius(threshold, here, block)) for block in threshold.blocks),
                routes={r.compartment: real(here(r.value)) for block in threshold.blocks for r in block.routes},
                with_vertical=_or_none(here, threshold.with_vertical),
            )
    if not model.autonomous:
        return case
    try:
        fixed = with_numbers(model, here)
        found = _disease_free(fixed, threshold, here)
        endemic, method = _endemic(fixed, model, threshold, values, found)
    except ZeroDivisionError:
        return replace(case, search=Absent("a rate has no derivative at an equilibrium"))
    except (OverBudget, OverflowError):
        return replace(case, search=Absent("the numbers at an equilibrium are too large"))
    return replace(case, equilibria=(*found, *endemic), search=method)


def with_numbers(model: Model, here: Point) -> Model:
    """The model with a rational number for each parameter and for each function of parameters alone."""

    def fixed(node: Expr) -> Expr:
        if isinstance(node, Expr) and here.covers(node):
            return rational(here(node))
        if isinstance(node, sympy.Piecewise):
            numbers = {name: rational(value) for name, value in here.values.items()}
            chosen = sympy.Piecewise(*((value, put(condition, numbers)) for value, condition in node.args))
            if not isinstance(chosen, sympy.Piecewise):
                return fixed(chosen)
        return rebuilt(node, *map(fixed, node.args))

    flows = (replace(flow, rate=fixed(model.inline(flow.rate))) for flow in model.flows)
    return replace(model, parameters=(), definitions=(), flows=tuple(flow for flow in flows if flow.rate != 0))


def _or_none(here: Point, formula: Expr | None) -> float | None:
    try:
        return None if formula is None else real(here(formula))
    except ZeroDivisionError:
        return None


def r0_value(model: Model, threshold: Threshold | Absent, values: Values) -> float | Absent:
    if isinstance(threshold, Absent):
        return threshold
    try:
        here = at_values(threshold, values)
        for needed in threshold.requires:
            if here(needed) <= 0:
                return Absent(f"`{to_epi(needed, model.names)}` is not positive at these values")
        F, V = here.matrix(threshold.F), here.matrix(threshold.V)
        backwards = any(entry > 0 for i, row in enumerate(V) for j, entry in enumerate(row) if i != j)
        if backwards or min(map(min, F)) < 0 or min(map(here, threshold.disease_free.point.values())) < 0:
            return Absent("a flow into an infected compartment is negative at these values")
        if min(flint.fmpq_mat(V).solve(flint.fmpq_mat([[1]] * len(V))).entries()) <= 0:
            return Absent("the infected multiply without any new infection at these values")
        r0 = real(_radius(threshold, here))
        return r0 if math.isfinite(r0) else Absent("its value is too large for a floating-point number")
    except ZeroDivisionError:
        return Absent("the disease-free state or the time spent infected is infinite at these values")


def _radius(threshold: Threshold, here: Point, block: Block | None = None) -> Number:
    formula = threshold.formula if block is None else block.formula
    if formula is not None:
        return here(formula)
    F, V = (np.array([list(map(real, row)) for row in here.matrix(m)]) for m in (threshold.F, threshold.V))
    rows = [threshold.infection.infected.index(s) for s in (threshold.entries if block is None else block.entries)]
    return number(float(np.abs(np.linalg.eigvals((F @ np.linalg.inv(V))[np.ix_(rows, rows)])).max()))


def _sensitivity(threshold: Threshold, here: Point, values: Values) -> dict[Symbol, float]:
    """Central differences, with a step far below the printed digits wherever the arithmetic is exact."""
    r0, used = _radius(threshold, here), threshold.F.free_symbols | threshold.V.free_symbols
    step = flint.fmpq(1, 10**5 if threshold.formula is None else 10**20)
    indices = dict.fromkeys(values.parameters, 0.0)
    try:
        for name in used & indices.keys():
            up, down = (_radius(threshold, here.plus({name: here(name) * (1 + h)})) for h in (step, -step))
            indices[name] = 0.0 if close(up, down, 50) else real((up - down) / (2 * step * r0))
    except ZeroDivisionError:
        return {}
    return indices if r0 else {}


def _disease_free(fixed: Model, threshold: Threshold | Absent, here: Point) -> list[Equilibrium]:
    if isinstance(threshold, Absent):
        return []
    try:
        state = {name: here(value) for name, value in threshold.disease_free.point.items()}
    except ZeroDivisionError:
        return []
    at, infected = Point(state), threshold.infection.infected
    flows = [flow for flow in parts(fixed) if not vanishes(flow.rate, infected)]
    gains = {name: sum(at(flow.rate) for flow in flows if flow.target == name) for name in state}
    moving = {s for s in state if not close(gains[s], sum(at(flow.rate) for flow in flows if flow.source == s), 40)}
    if min(state.values()) < 0 or not moving.isdisjoint(active(fixed)):
        return []
    return [examine(fixed, "disease-free", {name: value for name, value in state.items() if name not in moving})]


def _endemic(
    fixed: Model, model: Model, threshold: Threshold | Absent, values: Values, known: list[Equilibrium]
) -> tuple[list[Equilibrium], Literal["exact", "numeric"] | Absent]:
    infected = find_infected(model) if isinstance(threshold, Absent) else set(threshold.infection.infected)
    if not infected:
        return [], Absent("the model has no infection")
    if never_endemic(fixed, infected):
        return [], "exact"
    start = Point.of(values.initial)
    totals = {law: rational(start(law)) for law in laws(fixed)}
    states = isolate(fixed, totals)
    method: Literal["exact", "numeric"] = "numeric" if states is None else "exact"
    if states is None:
        states = search(fixed, totals, infected, population_sizes(fixed, values.initial, known))
    loads = [(sum(state.get(name, 0) for name in infected), state) for state in states]
    return [examine(fixed, "endemic", state) for load, state in sorted(loads, key=lambda x: x[0]) if load > 0], method


def population_sizes(model: Model, initial: Mapping[Symbol, Expr], known: list[Equilibrium]) -> dict[Symbol, float]:
    """The size of each compartment's population, at the start or without infection."""
    points = [{name: float(value) for name, value in initial.items()}, *(e.point for e in known)]
    totals = [(members, max(sum(p.get(s, 0.0) for s in members) for p in points)) for members in populations(model)]
    largest = max(total for _, total in totals) or 1.0
    return {state: total or largest for members, total in totals for state in members}
