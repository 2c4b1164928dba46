"""The claims of `expect:` to verdicts.

A plain number must agree to the digits written. Rational formulas are compared exactly. Formulas with roots or other
functions are compared to 40 digits at many admissible parameter values, since no exact test decides their equality.
"""

import random
from collections.abc import Callable, Iterator, Mapping, Sequence

import flint
import numpy as np
import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.domain import sensible
from epilang.compiler.analysis.algebra.exact import OverBudget, field_for
from epilang.compiler.analysis.algebra.numbers import Point, close, number
from epilang.compiler.analysis.algebra.substitution import put
from epilang.compiler.analysis.equilibria.cases import at_values
from epilang.compiler.analysis.networks.numeric import numbers
from epilang.compiler.analysis.networks.wiring import find_period
from epilang.compiler.analysis.results import Absent, Analysis, Case, EndemicForm, Threshold, Verdict
from epilang.compiler.analysis.structure import pin, populations
from epilang.compiler.ir.arrays import Arrays
from epilang.compiler.ir.expand import written_out
from epilang.compiler.ir.model import Claim, Model

_R0 = Symbol("R0")
_SAMPLES = 60


def judge(analysis: Analysis, claim: Claim, case: Callable[[], Case | None]) -> Verdict:
    """`case` gives the numbers for the claim's scenario, or None if values are missing."""
    formula = _formula(analysis, claim)
    if formula is not None and isinstance(analysis.threshold, Threshold):
        here = None if claim.value.is_number else case()
        if claim.value.free_symbols or (formula.is_number and claim.last_digit is None):
            same = _same_formula(analysis.model, analysis.threshold, claim, formula, here)
            if same is not None:
                return Verdict(claim, same, formula)
    here = case()
    if here is None:
        if formula is not None and formula.is_number and claim.value.is_number:
            return Verdict(claim, _agrees(claim, float(claim.value), float(formula)), formula)
        return Verdict(claim, None, Absent("some parameters have no value"))
    return _at_values(analysis, claim, here)


def _formula(analysis: Analysis, claim: Claim) -> Expr | None:
    if isinstance(analysis.threshold, Absent):
        return None
    if claim.subject == "r0":
        return None if find_period(analysis.model) is not None else analysis.threshold.formula
    if claim.subject == "disease_free":
        return analysis.threshold.disease_free.point[claim.compartment]
    return (
        (analysis.endemic.formula or {}).get(claim.compartment) if isinstance(analysis.endemic, EndemicForm) else None
    )


def _spelled_out(model: Model, threshold: Threshold, value: Expr, r0: Expr | None) -> Expr | None:
    """The claim with `R0`, and with `S0` or `N0` where they are no constants, replaced by what they mean."""
    state = threshold.disease_free
    entry = (threshold.entries or threshold.infection.infected)[0]
    first = next(members for members in populations(model) if entry in members)
    meanings = {Symbol("N0"): sympy.Add(*(state.point[member] for member in first))}
    meanings |= {Symbol(f"{name}0"): formula for name, formula in state.point.items()}
    meanings = {name: formula for name, formula in meanings.items() if name not in (*model.names, *state.constants)}
    return None if r0 is None and value.has(_R0) else value.xreplace(meanings | {_R0: r0 or sympy.S.Zero})


def _same_formula(model: Model, threshold: Threshold, claim: Claim, formula: Expr, case: Case | None) -> bool | None:
    claimed = _spelled_out(model, threshold, claim.value, threshold.formula)
    if claimed is None:
        return None
    fixed = next((s.values for s in model.scenarios if s.name == claim.scenario), {})
    pins = {p.symbol: fixed[p.symbol] for p in model.parameters if p.symbol in fixed and fixed[p.symbol].is_number}
    outcomes = []
    for reading in _readings(model, threshold, case):
        pair = [put(side, reading) for side in (claimed, formula)]
        outcomes.append(_equal(model, *pair))
        if pins and not outcomes[-1]:
            outcomes[-1] = _equal(pin(model, pins), *(put(side, pins) for side in pair))
        if outcomes[-1]:
            return True
    return None if None in outcomes else False


def _readings(model: Model, threshold: Threshold, case: Case | None) -> Iterator[Mapping[Symbol, Expr]]:
    """A paper may write the starting total as `N0`, as its value, or as a parameter that has this value."""
    yield {}
    constants = threshold.disease_free.constants
    if constants:
        starts = {compartment.symbol: compartment.initial for compartment in model.compartments}
        written = dict(constants)
        for _ in starts:
            written = {name: put(value, starts) for name, value in written.items()}
        yield written
    if constants and case is not None:
        for parameter, value in case.values.parameters.items():
            if equal := {name: parameter for name in constants if case.constants.get(name) == float(value)}:
                yield written | equal


def _equal(model: Model, left: Expr, right: Expr) -> bool | None:
    try:
        domain = sensible(model, field_for(model, budget=3_000_000))
        difference = domain.field(left) - domain.field(right)
        if not difference or all(atom.is_Symbol for atom in difference.atoms):
            return not difference
        names = sorted(left.free_symbols | right.free_symbols, key=str)
        images = {name: domain.pull(domain.field(name)) for name in names}
    except (OverBudget, ZeroDivisionError):
        return None
    generator, agreed = random.Random(0), 0
    for _ in range(_SAMPLES):
        draw = Point(
            {atom: flint.fmpq(generator.randint(1, 999), generator.randint(1, 999)) ** 2 for atom in domain.field.atoms}
        )
        here = Point({name: draw(image.expression()) for name, image in images.items()})
        try:
            if not close(here(left), here(right), 40):
                return False
            agreed += 1
        except ZeroDivisionError:
            continue
    return True if agreed >= _SAMPLES // 6 else None


def _at_values(analysis: Analysis, claim: Claim, case: Case) -> Verdict:
    if claim.subject == "r0":
        if isinstance(case.r0, Absent):
            return Verdict(claim, False, case.r0)
        found = [case.r0]
    else:
        kind = "endemic" if claim.subject == "endemic" else "disease-free"
        found = _at_rest(claim, claim.compartment, case)
        formula = _formula(analysis, claim)
        if not found and kind == "disease-free" and formula is not None:
            found = _value(analysis, formula, case)
        if not found:
            certain = case.search == "exact" and (claim.value.is_number or analysis.endemic == "none")
            reason = (
                case.search if isinstance(case.search, Absent) else Absent(f"no {kind} state was found at these values")
            )
            return Verdict(claim, False if certain else None, reason)
    claimed = [float(claim.value)] if claim.value.is_number else _value(analysis, claim.value, case)
    if not claimed:
        return Verdict(claim, None, Absent("the formula has no value here"))
    return _compared(claim, claimed[0], found, 10 if case.period is None else 6)


def judge_in_numbers(model: Model, claim: Claim, lazy: Callable[[], Case | None]) -> Verdict:
    """For a model that is not written out, and has no formulas."""
    if (case := lazy()) is None:
        return Verdict(claim, None, Absent("some parameters have no value"))
    r0 = [] if isinstance(case.r0, Absent) else [case.r0]
    found = r0 if claim.subject == "r0" else _at_rest(claim, written_out(model, claim.compartment, {}), case)
    known = numbers(case.values) | dict.fromkeys([_R0] * len(r0), case.r0)
    if not found or not claim.value.free_symbols <= known.keys():
        return Verdict(claim, None, case.r0 if isinstance(case.r0, Absent) else Absent("there is no number to compare"))
    with np.errstate(all="ignore"):
        claimed = float(Arrays(model, known)(claim.value))
    if not np.isfinite(claimed):
        return Verdict(claim, None, Absent("the formula has no value here"))
    return _compared(claim, claimed, found, 7)


def _at_rest(claim: Claim, name: Symbol, case: Case) -> list[float]:
    return [e.point[name] for e in case.equilibria if e.kind == claim.subject.replace("_", "-") and name in e.point]


def _compared(claim: Claim, claimed: float, found: Sequence[float], digits: int) -> Verdict:
    """A formula can be refuted at the given values, but not confirmed."""
    nearest = min(found, key=lambda value: abs(value - claimed))
    holds = _agrees(claim, claimed, nearest, digits)
    if not holds and digits < 10 and close(number(claimed), number(nearest), digits):
        return Verdict(claim, None, Absent(f"it agrees to {digits} digits, and the computed value is good for no more"))
    if not holds or claim.value.is_number:
        return Verdict(claim, holds, nearest)
    return Verdict(claim, None, Absent("it holds at these values, but there is no formula to compare it with"))


def _value(analysis: Analysis, formula: Expr, case: Case) -> list[float]:
    if isinstance(analysis.threshold, Absent):
        return []
    r0 = None if isinstance(case.r0, Absent) else sympy.Rational(case.r0)
    spelled = _spelled_out(analysis.model, analysis.threshold, formula, r0)
    try:
        return [] if spelled is None else [float(at_values(analysis.threshold, case.values)(spelled))]
    except ZeroDivisionError:
        return []


def _agrees(claim: Claim, claimed: float, computed: float, digits: int = 10) -> bool:
    if claim.last_digit is None:
        return close(number(claimed), number(computed), digits)
    return abs(claimed - computed) <= float(claim.last_digit) / 2 + 1e-14 * abs(computed)
