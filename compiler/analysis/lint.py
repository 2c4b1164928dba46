"""The diagnostics that need the analysis: false claims, and a transmission rate that lacks its `/ N`."""

from collections.abc import Iterable

from sympy import Expr

from epilang.compiler.analysis.algebra.numbers import close, number, real
from epilang.compiler.analysis.equilibria.cases import at_values, is_complete, r0_value
from epilang.compiler.analysis.reproduction.disease_free import susceptibles
from epilang.compiler.analysis.results import Absent, Analysis, Threshold, Verdict
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.model import TIME, Model
from epilang.compiler.ir.printing import to_epi
from epilang.compiler.ir.values import Values
from epilang.compiler.syntax.diagnostics import Diagnostic

# No known infection has a larger R0, and with a smaller population the two forms of incidence are hard to tell apart.
_PLAUSIBLE_R0 = 25
_LARGE_POPULATION = 10


def diagnose(analysis: Analysis) -> list[Diagnostic]:
    found = [_claim(analysis.model, verdict) for verdict in analysis.verdicts if not verdict.holds]
    return [*missing_total(analysis.model, analysis.threshold, [case.values for case in analysis.cases]), *found]


def _claim(model: Model, verdict: Verdict) -> Diagnostic:
    claim, computed = verdict.claim, verdict.computed
    subject = "R0" if claim.subject == "r0" else f"{claim.subject} {claim.compartment}"
    where = f" in scenario `{claim.scenario}`" if claim.scenario else ""
    if verdict.holds is None:
        assert isinstance(computed, Absent)
        return model.source.diagnostic(
            "W102", claim.span, f"this claim about {subject} was not checked", computed.reason
        )
    if isinstance(computed, Absent):
        return model.source.diagnostic("E101", claim.span, f"there is no {subject}{where}", computed.reason)
    right = to_epi(computed, model.names) if isinstance(computed, Expr) else f"{computed:.10g}"
    message = f"this claim is false; the model gives {subject} = {right}{where}"
    return model.source.diagnostic("E101", claim.span, message, "correct the claim, or the model if the claim is right")


def missing_total(model: Model, threshold: Threshold | Absent, settings: Iterable[Values]) -> list[Diagnostic]:
    for values in settings if isinstance(threshold, Threshold) else ():
        r0 = r0_value(model, threshold, values) if is_complete(model, values) else None
        if isinstance(threshold, Absent) or not isinstance(r0, float):
            continue
        here = at_values(threshold, values).plus({TIME: number(0.0)})
        state = {name: here(value) for name, value in threshold.disease_free.point.items()}
        size = max((real(state[name]) for name in susceptibles(model, threshold.infection)), default=0.0)
        if r0 <= _PLAUSIBLE_R0 or size < _LARGE_POPULATION or r0 / size < 0.1:
            continue
        points = [here.plus({name: factor * value for name, value in state.items()}) for factor in (1, 2)]
        for flow in threshold.infection.new_infections:
            slopes = [derivative(model.inline(flow.rate), name) for name in threshold.infection.infected]
            try:
                once, twice = (sum(map(point, slopes)) for point in points)
            except ZeroDivisionError:
                continue
            if once and close(twice, 2 * once, 10):
                message = f"R0 = {r0:.4g} grows with the size of the population; `/ N` may be missing"
                hint = f"divide the rate by the total population, which gives an R0 of about {r0 / size:.3g}"
                return [model.source.diagnostic("W101", flow.span, message, hint)]
    return []
