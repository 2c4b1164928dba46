"""The driver: a model to everything that the analysis finds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import OverBudget, field_for
from epilang.compiler.analysis.algebra.shorten import length, shorten
from epilang.compiler.analysis.claims import judge
from epilang.compiler.analysis.equilibria.cases import find_case, is_complete
from epilang.compiler.analysis.equilibria.endemic import find_endemic
from epilang.compiler.analysis.equilibria.linearisation import linearise
from epilang.compiler.analysis.networks import grouped, numeric
from epilang.compiler.analysis.networks.wiring import find_period, wiring
from epilang.compiler.analysis.proofs.prove import prove, untried
from epilang.compiler.analysis.reproduction.infection import find_infection
from epilang.compiler.analysis.reproduction.threshold import InR0, find_threshold
from epilang.compiler.analysis.results import Absent, Analysis, Case, Threshold
from epilang.compiler.analysis.structure import active, conserved, fresh, laws
from epilang.compiler.ir.expand import by_member, expand, size
from epilang.compiler.ir.model import Event, Model, Move
from epilang.compiler.ir.values import resolve

_MAX_INDEX_LENGTH = 24


def analyze(
    model: Model,
    scenario: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    all_scenarios: bool = False,
    claims_only: bool = False,
) -> Analysis:
    """Claims are about the values in the file. With `claims_only` they take the chosen values, and what they do not
    need is left out."""
    names = [scenario, *(s.name for s in model.scenarios if all_scenarios and s.name != scenario)]
    if not model.groups:
        return _in_symbols(model, names, overrides, claims_only)
    if not grouped.is_small(model):
        return grouped.in_numbers(model, names, overrides, claims_only)
    resolve(model, scenario, overrides)  # so that a fault is reported under the name that was given
    analysis = _in_symbols(
        expand(model), names, by_member(model, overrides or {}), claims_only, size(model) <= grouped.SMALL
    )
    return replace(
        analysis, grouped=model, cases=tuple(grouped.with_shares(model, c, overrides) for c in analysis.cases)
    )


def _in_symbols(
    model: Model,
    names: Sequence[str | None],
    overrides: Mapping[str, Any] | None,
    claims_only: bool,
    theorems: bool = True,
) -> Analysis:
    scenario, periodic = names[0], find_period(model) is not None
    values, threshold, r0 = resolve(model, scenario, overrides), find_threshold(model), fresh("R0", model.names)

    @cache
    def case(name: str | None, changed: bool) -> Case | None:
        given = resolve(model, name, overrides if changed else None)
        found = find_case(model, threshold, given) if is_complete(model, given) else None
        if found is None or not periodic:
            return found
        wired = wiring(model)
        if isinstance(wired, Absent):
            return replace(found, r0=wired, blocks=(), routes={}, with_vertical=None, sensitivity={})
        return numeric.seasonal(model, wired, found)

    cases = tuple(filter(None, (case(name, bool(overrides)) for name in names)))
    infection = threshold.infection if isinstance(threshold, Threshold) else find_infection(model)
    absent = threshold if isinstance(threshold, Absent) else Absent("the rates change with time")
    totals = tuple(laws(model) if active(model) == model.states else conserved(model.odes))
    totals = tuple(total for total in totals if _survives(total, model.events))
    analysis = Analysis(model, totals, infection, threshold, r0, {}, absent, None, cases, (), values)
    if isinstance(threshold, Threshold) and model.autonomous:
        endemic = find_endemic(model, threshold, r0)
        if endemic == "none" and any(found.kind == "endemic" for case in cases for found in case.equilibria):
            endemic = Absent("there are none unless a parameter is zero or at the end of its range")
        analysis = replace(analysis, endemic=endemic)
    chosen, changed = (scenario, bool(overrides)) if claims_only else (None, False)
    verdicts = (judge(analysis, claim, partial(case, claim.scenario or chosen, changed)) for claim in model.claims)
    analysis = replace(analysis, verdicts=tuple(verdicts))
    if claims_only:
        return analysis
    if isinstance(threshold, Threshold):
        linearisation = linearise(model, threshold, r0) if model.autonomous else None
        analysis = replace(
            analysis, sensitivity={} if periodic else _indices(model, threshold, r0), linearisation=linearisation
        )
    return replace(analysis, proofs=prove(analysis) if theorems else untried(analysis, "the model has too many groups"))


def _survives(total: Expr, events: Sequence[Event]) -> bool:
    return all(
        total.coeff(action.source) == total.coeff(action.target)
        if isinstance(action, Move)
        else not total.has(action.place)
        for event in events
        for action in event.actions
    )


def _indices(model: Model, threshold: Threshold, r0: Symbol) -> dict[Symbol, Expr]:
    """The normalised sensitivity indices (p / R0) dR0/dp that have a short formula."""
    found = {}
    try:
        exact = InR0(threshold, r0, field_for(model, budget=1_000_000))
        if exact.formula is not None and all(atom.is_Symbol for atom in exact.formula.atoms):
            for name in (p.symbol for p in model.parameters if exact.formula.has(p.symbol)):
                index = exact.formula.derivative(name) * exact.formula.field(name) / exact.formula / exact.power
                if index.size <= 4 * _MAX_INDEX_LENGTH:
                    found[name] = shorten(index, exact.sums)
    except OverBudget:
        pass
    return {name: index for name, index in found.items() if length(index) <= _MAX_INDEX_LENGTH}
