"""A model to the `Frame` that its certificates share."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import sympy
from sympy import Expr, S, Symbol

from epilang.compiler.analysis.algebra.exact import Field, OverBudget, Ratio
from epilang.compiler.analysis.algebra.shorten import shorten
from epilang.compiler.analysis.checker.certificates import Frame, Limit
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.equilibria.endemic import totals_at_rest
from epilang.compiler.analysis.reproduction.threshold import InR0
from epilang.compiler.analysis.results import Absent, Threshold
from epilang.compiler.analysis.structure import active, populations
from epilang.compiler.ir.model import Model

_MAX_SCALED = 8


def find_frame(model: Model, threshold: Threshold | Absent, field: Field) -> Frame:
    states = active(model)
    if isinstance(threshold, Absent) or not model.autonomous:
        return Frame(states, {}, (), {}, {}, None, {})
    infected, point = threshold.infection.infected, threshold.disease_free.point
    frame = Frame(states, {}, infected, point, totals_at_rest(model, threshold) or {}, None, {})
    try:
        r0 = InR0(threshold, Symbol("R0"), field)
        if not r0.formula:
            return frame
        return replace(frame, threshold=r0.expression, scaled=_scaled(model, threshold, r0.formula))
    except (OverBudget, ZeroDivisionError):
        return frame


def _scaled(model: Model, threshold: Threshold, formula: Ratio) -> dict[Symbol, int]:
    """The transmission rates if there are such, or else any one parameter to which the threshold is proportional."""
    field = formula.field
    elsewhere = set().union(*(model.inline(f.rate).free_symbols for f in model.flows if f.source is None))
    elsewhere |= threshold.V.free_symbols.union(
        *(value.free_symbols for value in threshold.disease_free.point.values())
    )
    free = [p.symbol for p in sorted(model.parameters, key=lambda p: bool(p.high.is_finite)) if formula.has(p.symbol)]
    contact = [name for name in free if name not in elsewhere][:_MAX_SCALED]
    degrees = {name: formula.derivative(name) * field(name) / formula for name in contact}
    for size in range(1, len(contact) + 1):
        for names in combinations(contact, size):
            if sum((degrees[name] for name in names), field.zero) == field.one:
                return dict.fromkeys(names, 1)
    for power in (1, -1):
        for name in free:
            if formula.derivative(name) * field(name) == formula * power:
                return {name: power}
    return {}


def shifted(system: System) -> Frame | None:
    """If S loses (b S + c) I, then S + c / b loses only in proportion to itself."""
    field, shift = system.field, {}
    for state in system.states:
        rate = system.rate(state)
        if system.present(rate.denominator) or system.signs.sign(rate.substitute({state: field.zero})) in (0, 1):
            continue
        for other in system.frame.infected:
            parts = rate.derivative(other).monomials([state]) if other != state else {}
            if parts.keys() == {(0,), (1,)}:
                amount = parts[0,] / parts[1,]
                if not system.present(amount) and system.signs.sign(amount) == 1:
                    shift[state] = shorten(amount)
    if not shift or any(total.has(*shift) for total in system.totals):
        return None
    point = {state: value + shift.get(state, S.Zero) for state, value in system.frame.disease_free.items()}
    return replace(system.frame, shift=shift, disease_free=point)


def find_limits(system: System) -> tuple[Limit, ...]:
    """The populations whose total obeys N' = rate * (value - N)."""
    limits = []
    for members in populations(system.model):
        total = sympy.Add(*(state for state in members if state in system.states))
        if total.is_Add:
            change = system.change(total)
            rate = -change.derivative(total.args[0])
            if system.signs.sign(rate) == 1 and not system.present(rate):
                value = change / rate + system.field(total)
                if not system.present(value) and system.is_rational(value):
                    limits.append(Limit(total, shorten(value), shorten(rate)))
    return tuple(limits)


def as_model(system: System, fixed: Mapping[Expr, Expr]) -> Model:
    """The system's flows, with its shift applied and these totals replaced by their values."""
    model, moved = system.model, {state: state - amount for state, amount in system.frame.shift.items()}
    if not moved and not fixed:
        return model
    rates = (model.inline(flow.rate).xreplace(moved).xreplace(fixed) for flow in model.flows)
    flows = (replace(f, rate=sympy.expand_mul(r) if moved else r) for f, r in zip(model.flows, rates, strict=True))
    return replace(model, flows=tuple(flows))
