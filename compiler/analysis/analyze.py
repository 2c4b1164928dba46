"""The driver: a model to everything that the analysis finds."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import OverBudget, field_for
from epilang.compiler.analysis.algebra.shorten import length, shorten
from epilang.compiler.analysis.capacity import fits_proofs, fits_symbols
from epilang.compiler.analysis.claims import judge
from epilang.compiler.analysis.equilibria.cases import find_case, is_complete
from epilang.compiler.analysis.equilibria.endemic import find_endemic
from epilang.compiler.analysis.equilibria.linearisation import linearise
from epilang.compiler.analysis.networks import grouped, numeric
from epilang.compiler.analysis.networks.wiring import find_period, wiring
from epilang.compiler.analysis.proofs.prove import prove, untried
from epilang.compiler.analysis.reproduction.infection import find_infection
from epilang.compiler.analysis.reproduction.threshold import InR0, find_threshold
from epilang.compiler.analysis.request import Request
from epilang.compiler.analysis.results import Absent, Analysis, Case, Threshold
from epilang.compiler.analysis.structure import active, conserved, fresh, laws
from epilang.compiler.ir.expand import by_member, expand, size
from epilang.compiler.ir.model import Event, Model, Move
from epilang.compiler.ir.values import Values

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
    request = Request(names, overrides, claims_only)
    request.values(model)  # so that a fault is reported under the name that was given
    if not model.groups or grouped.is_small(model):
        with suppress(OverBudget):
            return _by_member(model, request) if model.groups else _in_symbols(model, request)
    return grouped.in_numbers(model, request)


def _by_member(model: Model, request: Request) -> Analysis:
    members = replace(request, overrides=by_member(model, request.overrides or {}))
    analysis = _in_symbols(expand(model), members, many_groups=size(model) > grouped.SMALL)
    cases = tuple(grouped.with_shares(model, case, request.overrides) for case in analysis.cases)
    return replace(analysis, grouped=model, cases=cases)


def _in_symbols(model: Model, request: Request, many_groups: bool = False) -> Analysis:
    """Raises `OverBudget` for a model that is to be analysed in numbers instead."""
    if not fits_symbols(model):
        raise OverBudget
    periodic = find_period(model) is not None
    values, threshold, r0 = request.values(model), find_threshold(model), fresh("R0", model.names)

    def find(given: Values) -> Case | None:
        found = find_case(model, threshold, given) if is_complete(model, given) else None
        if found is None or not periodic:
            return found
        wired = wiring(model)
        if isinstance(wired, Absent):
            return replace(found, r0=wired, blocks=(), routes={}, with_vertical=None, sensitivity={})
        return numeric.seasonal(model, wired, found)

    cases, case_for = request.cases(model, find)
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
    analysis = replace(analysis, verdicts=tuple(judge(analysis, claim, case_for(claim)) for claim in model.claims))
    if request.claims_only:
        return analysis
    if isinstance(threshold, Threshold):
        linearisation = linearise(model, threshold, r0) if model.autonomous else None
        analysis = replace(
            analysis, sensitivity={} if periodic else _indices(model, threshold, r0), linearisation=linearisation
        )
    if many_groups or not fits_proofs(model):
        reason = (
            "the model has too many groups" if many_groups else "the equations are larger than the work budget allows"
        )
        return replace(analysis, proofs=untried(analysis, reason))
    return replace(analysis, proofs=prove(analysis))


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
