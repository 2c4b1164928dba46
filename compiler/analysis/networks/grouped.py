"""The analysis of a model with groups: member by member in symbols where it is small, and else in numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import sympy
from sympy import Symbol

from epilang.compiler.analysis.claims import agrees
from epilang.compiler.analysis.networks import large, numeric
from epilang.compiler.analysis.networks.wiring import wiring
from epilang.compiler.analysis.results import Absent, Analysis, Case, Verdict
from epilang.compiler.analysis.structure import fresh
from epilang.compiler.ir.arrays import Arrays
from epilang.compiler.ir.expand import count, size, written_out
from epilang.compiler.ir.groups import Total
from epilang.compiler.ir.model import Claim, Model
from epilang.compiler.ir.values import resolve

SMALL = 16  # compartments
_MAX_SYMBOLS = 60
_SMALL_IF_PROPORTIONATE = 64


def is_small(model: Model) -> bool:
    """Where mixing is proportionate and nobody changes group, R0 has a formula at a larger size."""
    symbols = sum(count(parameter.indices) for parameter in model.parameters)
    rates = [*(flow.rate for flow in model.flows), *(definition.value for definition in model.definitions)]
    bodies = [total.body for rate in rates for total in rate.atoms(Total)]
    divided = any(power.exp.is_negative for body in bodies for power in body.atoms(sympy.Pow))
    ends = [[getattr(end, "subscripts", ()) for end in (f.source, f.target) if end is not None] for f in model.flows]
    simple = not divided and all(len(set(pair)) == 1 for pair in ends) and not any(body.has(Total) for body in bodies)
    simple = simple and all(len(parameter.indices) < 2 for parameter in model.parameters)
    return size(model) <= (_SMALL_IF_PROPORTIONATE if simple else SMALL) and symbols <= _MAX_SYMBOLS


def with_shares(model: Model, case: Case, overrides: Mapping[str, Any] | None) -> Case:
    """For a case of the written-out model."""
    wired = wiring(model)
    if isinstance(wired, Absent) or isinstance(case.r0, Absent) or case.period is not None:
        return case
    values = resolve(model, case.values.scenario, overrides)
    return replace(case, shares=numeric.with_r0(model, wired, replace(case, values=values), indices=False).shares)


def in_numbers(
    model: Model, names: Sequence[str | None], overrides: Mapping[str, Any] | None, claims_only: bool
) -> Analysis:
    """`names` are the scenarios, the chosen one first."""
    wired = wiring(model)
    used = set().union(*(f.rate.free_symbols for f in model.flows), *(d.value.free_symbols for d in model.definitions))

    @cache
    def case(name: str | None, changed: bool) -> Case | None:
        values = resolve(model, name, overrides if changed else None)
        needed = {*model.states, *(p.symbol for p in model.parameters if p.symbol in used)}
        if not needed <= numeric.numbers(values).keys():
            return None
        if isinstance(wired, Absent):
            return Case(values, {}, wired, (), {}, None, {}, (), wired)
        found = Case(values, {}, 0.0, (), {}, None, {}, (), Absent("the rates change with time"))
        if wired.period is not None:
            return numeric.seasonal(model, wired, found)
        found = numeric.with_r0(model, wired, found, indices=not claims_only)
        wanted = not claims_only or any(claim.subject != "r0" for claim in model.claims)
        return large.with_equilibria(model, wired, found) if model.autonomous and wanted else found

    cases = tuple(filter(None, (case(name, bool(overrides)) for name in names)))
    chosen, changed = (names[0], bool(overrides)) if claims_only else (None, False)
    verdicts = tuple(_judge(model, claim, lambda name: case(name or chosen, changed)) for claim in model.claims)
    formula = Absent("with this many groups it is the spectral radius of a large matrix, which has no formula")
    ends = not isinstance(wired, Absent) and model.autonomous and large.is_outbreak(model, wired)
    return Analysis(
        model,
        (),
        wired if isinstance(wired, Absent) else wired.infection,
        wired if isinstance(wired, Absent) else formula,
        fresh("R0", model.names),
        {},
        "none" if ends else Absent("the model has too many groups"),
        None,
        cases,
        verdicts,
        resolve(model, names[0], overrides),
    )


def _judge(model: Model, claim: Claim, cases: Callable[[str | None], Case | None]) -> Verdict:
    """A formula can be refuted at the given values, but not confirmed."""
    case = cases(claim.scenario)
    if case is None:
        return Verdict(claim, None, Absent("some parameters have no value"))
    r0 = [] if isinstance(case.r0, Absent) else [case.r0]
    name, kind = written_out(model, claim.compartment, {}), claim.subject.replace("_", "-")
    found = (
        r0 if claim.subject == "r0" else [e.point[name] for e in case.equilibria if e.kind == kind and name in e.point]
    )
    known = numeric.numbers(case.values) | dict.fromkeys([Symbol("R0")] * len(r0), case.r0)
    if not found or not claim.value.free_symbols <= known.keys():
        return Verdict(claim, None, case.r0 if isinstance(case.r0, Absent) else Absent("there is no number to compare"))
    claimed = float(Arrays(model, known)(sympy.S(claim.value)))
    nearest = min(found, key=lambda value: abs(value - claimed))
    holds = agrees(claim, claimed, nearest, digits=7)
    if not holds or claim.value.is_number:
        return Verdict(claim, holds, nearest)
    return Verdict(claim, None, Absent("it holds at these values, but there is no formula to compare it with"))
