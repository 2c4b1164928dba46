"""An analysis to the plain data of `epi analyze --json`."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.numbers import real
from epilang.compiler.analysis.algebra.shorten import as_inequality
from epilang.compiler.analysis.equilibria.cases import at_values
from epilang.compiler.analysis.networks.numeric import numbers
from epilang.compiler.analysis.networks.wiring import find_period
from epilang.compiler.analysis.proofs.prove import untried
from epilang.compiler.analysis.proofs.records import Theorem
from epilang.compiler.analysis.results import Absent, Analysis, Case, EndemicForm, Equilibrium, Infection, Threshold
from epilang.compiler.ir.groups import member_names
from epilang.compiler.ir.model import Model
from epilang.compiler.ir.printing import to_epi


def describe(analysis: Analysis) -> dict[str, Any]:
    model, infection = analysis.model, analysis.infection
    case, proofs = analysis.chosen, analysis.proofs
    searched = case is not None and (bool(case.equilibria) or not isinstance(case.search, Absent))
    infected = infection.infected if isinstance(infection, Infection) else None
    rows = None if model.groups else model.jacobian.tolist()
    return {
        "schema": 1,
        "compartments": _members(model, model.states),
        "infected": infected and _members(model, infected),
        "parameters": _parameters(analysis),
        "odes": None if model.groups else _formulas(analysis, model.odes),
        "jacobian": rows and [[to_epi(entry, model.names) for entry in row] for row in rows],
        "r0": _r0(analysis, case),
        "equilibria": [_equilibrium(analysis, case, e) for e in case.equilibria]
        if case and searched
        else _symbolic(analysis),
        "bifurcation": proofs.bifurcation.direction if proofs and proofs.bifurcation else None,
        "theorems": _theorems(analysis),
    }


def _members(model: Model, families: Sequence[Symbol]) -> list[str]:
    return [name for family in families for name in member_names(family, model.indices[family])]


def _parameters(analysis: Analysis) -> dict[str, float | None]:
    known, found = numbers(analysis.values), dict[str, float | None]()
    for name in (parameter.symbol for parameter in analysis.model.parameters):
        members = _members(analysis.model, [name])
        found |= zip(members, np.ravel(known[name]).tolist() if name in known else [None] * len(members), strict=True)
    return found


def _theorems(analysis: Analysis) -> dict[str, dict[str, Any] | None]:
    proofs = analysis.proofs or untried(analysis, "the model has too many groups")
    return {name: _theorem(analysis, theorem) if theorem else None for name, theorem in proofs.theorems.items()}


def conditions(analysis: Analysis, theorem: Theorem) -> list[str]:
    """Each is enough on its own."""
    show = partial(to_epi, names=analysis.model.names)
    needed = (proof.conditions for proof in theorem.proofs if proof.conditions)
    return [" and ".join(as_inequality(margin, show) for margin in margins) for margins in needed]


def _theorem(analysis: Analysis, theorem: Theorem) -> dict[str, Any]:
    example, tried = theorem.counterexample, (f"{failure.method}: {failure.reason}" for failure in theorem.failures)
    return {
        "status": theorem.status,
        "method": theorem.proofs[0].method if theorem.proofs else None,
        "conditions": conditions(analysis, theorem),
        "holds_here": None if analysis.chosen is None else theorem.here[0],
        "counterexample": example and {name.name: float(value) for name, value in example.values.items()},
        "reason": None if theorem.proofs else "; ".join(tried),
    }


def _formulas(analysis: Analysis, formulas: Mapping[Symbol, Expr]) -> dict[str, str]:
    return {name.name: to_epi(value, analysis.model.names) for name, value in formulas.items()}


def _numbers(values: Mapping[Symbol, float]) -> dict[str, float]:
    return {name.name: value for name, value in values.items()}


def _gives(analysis: Analysis, case: Case, formula: Expr, value: float) -> bool:
    """A formula for values in general position may not hold where a parameter is zero."""
    try:
        return math.isclose(real(at_values(analysis.threshold, case.values)(formula)), value, rel_tol=1e-9)
    except ZeroDivisionError:
        return False


def _r0(analysis: Analysis, case: Case | None) -> dict[str, Any] | None:
    threshold = analysis.threshold
    value = None if case is None or isinstance(case.r0, Absent) else case.r0
    if isinstance(threshold, Absent) and value is None:
        return None
    formula = threshold.formula if isinstance(threshold, Threshold) and find_period(analysis.model) is None else None
    if formula is not None and case is not None and value is not None and not _gives(analysis, case, formula, value):
        formula = None
    names = threshold.disease_free.constants if isinstance(threshold, Threshold) else {}
    return {
        "value": value,
        "time": None if analysis.model.autonomous or (case and case.period) else 0,
        "period": case and case.period,
        "shares": dict(case.shares) if case and case.shares else None,
        "formula": None if formula is None else to_epi(formula, analysis.model.names),
        "constants": dict.fromkeys(map(str, names)) | (_numbers(case.constants) if case else {}),
        "sensitivity": _numbers(case.sensitivity) if case and case.sensitivity else None,
    }


def _formula(analysis: Analysis, kind: str) -> Mapping[Symbol, Expr] | None:
    if kind == "endemic":
        return analysis.endemic.formula if isinstance(analysis.endemic, EndemicForm) else None
    return analysis.threshold.disease_free.point if isinstance(analysis.threshold, Threshold) else None


def _equilibrium(analysis: Analysis, case: Case, equilibrium: Equilibrium) -> dict[str, Any]:
    formula = _formula(analysis, equilibrium.kind) or {}
    holds = all(s in formula and _gives(analysis, case, formula[s], x) for s, x in equilibrium.point.items())
    return {
        "kind": equilibrium.kind,
        "point": _numbers(equilibrium.point),
        "formula": _formulas(analysis, {state: formula[state] for state in equilibrium.point}) if holds else None,
        "eigenvalues": [[root.real, root.imag] for root in equilibrium.eigenvalues],
        "stability": equilibrium.stability,
    }


def _symbolic(analysis: Analysis) -> list[dict[str, Any]]:
    """Without values there are only the formulas."""
    if analysis.chosen is not None or not analysis.model.autonomous:
        return []
    return [
        {"kind": kind, "point": None, "formula": _formulas(analysis, formula), "eigenvalues": None, "stability": None}
        for kind in ("disease-free", "endemic")
        if (formula := _formula(analysis, kind)) is not None
    ]
