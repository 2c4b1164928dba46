"""The driver of the proofs: an analysis to its theorems, and to whether each holds at the values of each case."""

from contextlib import suppress
from dataclasses import replace
from typing import get_args

from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.numbers import number
from epilang.compiler.analysis.checker.system import is_smooth
from epilang.compiler.analysis.equilibria.cases import at_values, r0_value
from epilang.compiler.analysis.proofs import closed, witnesses
from epilang.compiler.analysis.proofs.records import Failure, Name, Proofs, Theorem
from epilang.compiler.analysis.proofs.theorems import SETBACKS, Theory
from epilang.compiler.analysis.reproduction.threshold import find_threshold
from epilang.compiler.analysis.results import Absent, Analysis, Case, Threshold
from epilang.compiler.analysis.structure import pin
from epilang.compiler.ir.model import Model


def prove(analysis: Analysis) -> Proofs:
    model, threshold = analysis.model, analysis.threshold
    try:
        theory = Theory(model, threshold, analysis.r0_symbol, analysis.cases)
    except SETBACKS:
        return untried(analysis, "the equations are larger than the work budget allows")
    ends = analysis.endemic == "none"
    found = theory.settle([name for name in get_args(Name) if not (ends and name.startswith("endemic"))])
    on_bounds: dict[frozenset[tuple[Symbol, Expr]], Theory] = {frozenset(): theory}

    def holds(name: Name, case: Case) -> bool | None:
        if name in witnesses.contradicted(model, case):
            return False
        if _is_evident(model, name, case):
            return True
        given = case.values.parameters
        pins = witnesses.on_bounds(model, given)
        with suppress(*SETBACKS):
            if (key := frozenset(pins.items())) not in on_bounds:
                pinned = pin(model, pins)
                on_bounds[key] = Theory(pinned, find_threshold(pinned), analysis.r0_symbol, None)
            if _applies(analysis, on_bounds[key], name, case):
                return True
            if name == "positivity" and witnesses.escape(theory.system, given):
                return False
        return None

    theorems: dict[Name, Theorem | None] = dict.fromkeys(get_args(Name))
    theorems |= {
        name: replace(t, here=tuple(holds(name, case) for case in analysis.cases)) for name, t in found.items()
    }
    epidemic = (
        closed.describe(theory.system, threshold, analysis.cases) if ends and isinstance(threshold, Threshold) else None
    )
    return Proofs(theorems, None if ends else theory.bifurcation, epidemic, theory.system.frame.scaled)


def untried(analysis: Analysis, reason: str) -> Proofs:
    theorem = Theorem((), (Failure.of_search(reason),), None, (None,) * len(analysis.cases))
    ends = analysis.endemic == "none"
    return Proofs({n: None if ends and n.startswith("endemic") else theorem for n in get_args(Name)}, None, None, {})


def _is_evident(model: Model, name: Name, case: Case) -> bool:
    """Whether the equilibria at these values settle the statement, or its premise is false here."""
    endemic = [found for found in case.equilibria if found.kind == "endemic"]
    complete = case.search == "exact" and all(found.stability != "marginal" for found in endemic)
    if isinstance(case.r0, Absent) or isinstance(case.search, Absent):
        return False
    if name in ("dfe_local", "endemic_unique") and not (is_smooth(model) and witnesses.has_threshold(model, case)):
        return False
    if name == "dfe_local":
        expected = "stable" if case.r0 < 1 else "unstable"
        return any(found.kind == "disease-free" and found.stability == expected for found in case.equilibria)
    if name == "dfe_global":
        return case.r0 >= 1
    if name == "endemic_global":
        return complete and not endemic
    return complete and name in ("endemic_unique", "endemic_local")


def _applies(analysis: Analysis, theory: Theory, name: Name, case: Case) -> bool:
    if name in ("dfe_local", "dfe_global", "endemic_unique") and not isinstance(case.r0, Absent):
        # The R0 of a pinned model can be another number than the one that the reader is given.
        own = r0_value(theory.model, theory.threshold, case.values)
        if isinstance(own, Absent) or (own < 1, own > 1) != (case.r0 < 1, case.r0 > 1):
            return False
    here = at_values(theory.threshold, case.values)
    constants = theory.threshold.disease_free.constants if isinstance(theory.threshold, Threshold) else {}
    if not isinstance(case.r0, Absent):
        here = here.plus({analysis.r0_symbol: number(case.r0)})
    for proof in theory[name].proofs:
        margins = [*(hypothesis.margin for hypothesis in proof.hypotheses), *proof.conditions, *constants]
        if all(here.covers(margin) and here(margin) > 0 for margin in margins):
            return True
    return False
