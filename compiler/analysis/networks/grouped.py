"""The analysis of a model with groups: member by member in symbols where it is small, and else in numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy

from epilang.compiler.analysis.capacity import terms
from epilang.compiler.analysis.claims import judge_in_numbers
from epilang.compiler.analysis.networks import large, numeric
from epilang.compiler.analysis.networks.wiring import wiring
from epilang.compiler.analysis.request import Request
from epilang.compiler.analysis.results import Absent, Analysis, Case
from epilang.compiler.analysis.structure import fresh
from epilang.compiler.ir.expand import count, size
from epilang.compiler.ir.groups import Total
from epilang.compiler.ir.model import Model
from epilang.compiler.ir.values import Values, resolve

SMALL = 16  # compartments
_MAX_SYMBOLS = 60
_MAX_TERMS = 20_000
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
    few = size(model) <= (_SMALL_IF_PROPORTIONATE if simple else SMALL) and symbols <= _MAX_SYMBOLS
    return few and terms(model) <= _MAX_TERMS


def with_shares(model: Model, case: Case, overrides: Mapping[str, Any] | None) -> Case:
    """For a case of the written-out model."""
    wired = wiring(model)
    if isinstance(wired, Absent) or isinstance(case.r0, Absent) or case.period is not None:
        return case
    values = resolve(model, case.values.scenario, overrides)
    return replace(case, shares=numeric.with_r0(model, wired, replace(case, values=values), indices=False).shares)


def in_numbers(model: Model, request: Request) -> Analysis:
    wired = wiring(model)
    used = set().union(*(f.rate.free_symbols for f in model.flows), *(d.value.free_symbols for d in model.definitions))

    def find(values: Values) -> Case | None:
        needed = {*model.states, *(p.symbol for p in model.parameters if p.symbol in used)}
        if not needed <= numeric.numbers(values).keys():
            return None
        if isinstance(wired, Absent):
            return Case(values, {}, wired, (), {}, None, {}, (), wired)
        found = Case(values, {}, 0.0, (), {}, None, {}, (), Absent("the rates change with time"))
        if wired.period is not None:
            return numeric.seasonal(model, wired, found)
        found = numeric.with_r0(model, wired, found, indices=not request.claims_only)
        wanted = not request.claims_only or any(claim.subject != "r0" for claim in model.claims)
        return large.with_equilibria(model, wired, found) if model.autonomous and wanted else found

    cases, case_for = request.cases(model, find)
    verdicts = tuple(judge_in_numbers(model, claim, case_for(claim)) for claim in model.claims)
    matrix = "with this many groups it is the spectral radius of a large matrix, which has no formula"
    formula = Absent(matrix if model.groups else "the model is too large for formulas")
    ends = not isinstance(wired, Absent) and model.autonomous and large.is_outbreak(model, wired)
    return Analysis(
        model,
        (),
        wired if isinstance(wired, Absent) else wired.infection,
        wired if isinstance(wired, Absent) else formula,
        fresh("R0", model.names),
        {},
        "none" if ends else Absent("the model has too many groups") if model.groups else formula,
        None,
        cases,
        verdicts,
        request.values(model),
    )
