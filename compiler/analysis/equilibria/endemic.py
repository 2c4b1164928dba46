"""The endemic states in closed form: one polynomial, and every compartment as a function of its root."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.domain import Domain, sensible
from epilang.compiler.analysis.algebra.elimination import Reduced, eliminate, essential
from epilang.compiler.analysis.algebra.exact import OverBudget, Ratio, field_for
from epilang.compiler.analysis.algebra.shorten import length, product, shorten, tidy
from epilang.compiler.analysis.equilibria.extinction import never_endemic
from epilang.compiler.analysis.equilibria.forces import find_forces
from epilang.compiler.analysis.reproduction.threshold import InR0
from epilang.compiler.analysis.results import Absent, EndemicForm, Threshold
from epilang.compiler.analysis.structure import active, laws
from epilang.compiler.ir.model import Model

_MAX_STATES = 16
_MAX_LENGTH = 4_000


def find_endemic(model: Model, threshold: Threshold, r0: Symbol) -> EndemicForm | Literal["none"] | Absent:
    if never_endemic(model, threshold.infection.infected):
        return "none"
    if len(threshold.blocks) > 1:
        return Absent("each strain has states of its own, and no single equation describes them all")
    totals = totals_at_rest(model, threshold)
    if totals is None:
        return Absent("the disease-free state does not have the conserved totals of the start values")
    try:
        if len(active(model)) > _MAX_STATES:
            raise OverBudget
        domain = sensible(model, field_for(model, budget=4_000_000))
        reduced, meaning = _reduce(model, threshold, totals, domain)
        if reduced is None or reduced.polynomial.degree(reduced.unknown) < 1:
            return Absent("the equations for them do not reduce to one polynomial")
        return _form(reduced, meaning, InR0(threshold, r0, domain.field), domain)
    except (OverBudget, ZeroDivisionError):
        return Absent("their formulas are too large")


def totals_at_rest(model: Model, threshold: Threshold) -> dict[Expr, Expr] | None:
    """Each conserved total with its value in terms of the constants, such as N0."""
    state = threshold.disease_free
    totals = {law: tidy(law.xreplace(state.point)) for law in laws(model)}
    return None if any(tidy(value.xreplace(state.constants) - law) != 0 for law, value in totals.items()) else totals


def _reduce(
    model: Model, threshold: Threshold, totals: Mapping[Expr, Expr], domain: Domain
) -> tuple[Reduced | None, Expr]:
    field, states = domain.field, active(model)
    forces = find_forces(model, field)
    infected = [state for state in states if state in threshold.infection.infected]
    drivers = sorted(infected, key=lambda state: not any(value.has(state) for value in forces.values.values()))
    if any(not a.is_Symbol and a.has(*states) for value in forces.values.values() for a in field(value).atoms):
        return None, sympy.S.Zero
    point = linear.solve(forces.balance(totals, field), states)
    if point is not None and len(point) == len(states) and any(point[state] for state in infected):
        equations = [field(force) - field(value).substitute(point) for force, value in forces.values.items()]
        found = eliminate(equations, list(forces.values), domain)
        if found is not None:
            found = replace(found, point={state: value.substitute(found.point) for state, value in point.items()})
            best = min([found, *_in_compartment(found, drivers, domain)], key=_cost)
            written = {model.inline(d.symbol): d.symbol for d in model.definitions if d.value.is_Add}
            return best, forces.values.get(best.unknown, best.unknown).xreplace(written)
    equations = [field(model.odes[state]) for state in states] + [field(law - value) for law, value in totals.items()]
    found = eliminate(equations, list(dict.fromkeys([*drivers, *states])), domain)
    return found, sympy.S.Zero if found is None else found.unknown


def _cost(reduced: Reduced) -> tuple[int, int]:
    degree = reduced.polynomial.degree(reduced.unknown)
    return degree, reduced.polynomial.size * (degree > 1)


def _in_compartment(reduced: Reduced, candidates: Sequence[Symbol], domain: Domain) -> list[Reduced]:
    """The same equation in a compartment that determines the force, which is often shorter."""
    field, force, found = domain.field, reduced.unknown, []
    for state in candidates[:2]:
        relation = (reduced.point[state] - field(state)).numerator
        if relation.degree(force) == 1 and reduced.polynomial.degree(force) > 1:
            rest, slope = relation.coefficients(force)
            change = {force: -rest / slope}
            point = {name: value.substitute(change) for name, value in reduced.point.items()}
            polynomial = essential(reduced.polynomial.substitute(change), [state], domain)
            # The change of variable must keep the positive roots, and add none that makes the force negative.
            if polynomial.degree(state) == 2 and domain.sign(polynomial.coefficients(state)[2]):
                found.append(Reduced(state, polynomial, point))
    return found


def _form(reduced: Reduced, meaning: Expr, r0: InR0, domain: Domain) -> EndemicForm:
    unknown = reduced.unknown
    exact = reduced.polynomial.coefficients(unknown)[::-1]
    above = r0.above(domain)
    if (domain.sign(exact[0]) or (above is not None and -(above.sign(exact[-1]) or 0))) == -1:
        exact = [-coefficient for coefficient in exact]
    order = [state for state in r0.threshold.disease_free.point if state in reduced.point]
    point = {state: shorten(reduced.point[state], r0.sums) for state in order}
    coefficients = tuple(map(r0.show, exact))
    form = EndemicForm(unknown, meaning, point, coefficients, None, None, None)
    if len(exact) == 2:
        solved = {s: reduced.point[s].substitute({unknown: -exact[1] / exact[0]}) for s in order}
        if any(domain.sign(value) == -1 for value in solved.values()):
            return form
        formula = {state: shorten(value, r0.sums) for state, value in solved.items()}
        in_r0 = {state: r0.show(value) for state, value in solved.items()} if r0.formula is not None else None
        return replace(form, root=r0.show(-exact[1] / exact[0]), formula=formula, in_r0=in_r0)
    if len(exact) == 3 and above is not None and above.sign(exact[0]) == 1 and above.sign(exact[2]) == -1:
        root = _root([r0.show(value) for value in _sides(exact)])
        plain = _root([shorten(value, r0.sums) for value in _sides(exact)])
        formula = {state: value.xreplace({unknown: plain}) for state, value in point.items()}
        short = sum(map(length, formula.values())) <= _MAX_LENGTH
        return replace(form, root=root, formula=formula if short else None)
    return form


def _sides(coefficients: Sequence[Ratio]) -> list[Ratio]:
    return [coefficients[0], coefficients[1], -coefficients[2]]


def _root(coefficients: Sequence[Expr]) -> Expr:
    """The positive root of a x^2 + b x = c, in the form that survives a = 0."""
    a, b, c = coefficients
    return product(sympy.S(2), c) / (b + sympy.sqrt(b**2 + product(sympy.S(4), a, c)))
