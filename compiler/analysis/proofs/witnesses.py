"""Counter-examples: values are proposed from the polynomials that a proof stumbled on, and then tested exactly."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations

import flint
import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.algebra.numbers import Number, Point, close, number, rational, real
from epilang.compiler.analysis.algebra.substitution import put
from epilang.compiler.analysis.checker.certificates import Curve
from epilang.compiler.analysis.checker.equilibria import along
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.equilibria.cases import find_case
from epilang.compiler.analysis.proofs.negative import find_negative
from epilang.compiler.analysis.proofs.records import Counterexample, Name
from epilang.compiler.analysis.results import Absent, Case, Threshold
from epilang.compiler.analysis.structure import laws, pin
from epilang.compiler.ir.model import TIME, Model
from epilang.compiler.ir.values import Values, resolve
from epilang.compiler.syntax.diagnostics import ModelError

Proposal = dict[Symbol, Number]


def on_bounds(model: Model, values: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    """The parameters that are not in the interior of their ranges. Zero is accepted for any."""
    return {p.symbol: values[p.symbol] for p in model.parameters if values.get(p.symbol) in (0, p.low, p.high)}


def has_threshold(model: Model, case: Case) -> bool:
    """Whether R0 is taken at an equilibrium with the totals of the start. A `disease_free` line can break either."""
    resting = [found.point for found in case.equilibria if found.kind == "disease-free"]
    if isinstance(case.r0, Absent) or not resting:
        return False
    start, rest = Point.of(case.values.initial), Point({x: number(value) for x, value in resting[0].items()})
    totals = _laws_at(model, tuple(case.values.parameters.items()))
    return all(rest.covers(total) and close(start(total), rest(total), 12) for total in totals)


@lru_cache(maxsize=8)
def _laws_at(model: Model, values: tuple[tuple[Symbol, Expr], ...]) -> list[Expr]:
    return laws(pin(model, dict(values)))


def contradicted(model: Model, case: Case) -> set[Name]:
    """The theorems that the equilibria at these values show to be false."""
    endemic = [found for found in case.equilibria if found.kind == "endemic"]
    r0 = 1.0 if isinstance(case.r0, Absent) or not has_threshold(model, case) else case.r0
    unstable, below = any(found.stability == "unstable" for found in endemic), r0 < 1 and bool(endemic)
    miscounted = r0 > 1 and (len(endemic) > 1 or (not endemic and case.search == "exact"))
    faults: dict[Name, bool] = {
        "dfe_global": below,
        "endemic_unique": below or miscounted,
        "endemic_local": unstable,
        "endemic_global": unstable or len(endemic) > 1,
    }
    return {name for name, fault in faults.items() if fault}


def negative_point(system: System, value: Ratio) -> Point | None:
    """Admissible values of the parameters, and values of all other variables, at which the value is negative."""
    pulled = system.signs.pull(value)
    found = find_negative(
        pulled * (system.signs.sign(value.denominator) or 0) * (1 if min(pulled.bottom.coeffs()) > 0 else 0)
    )
    return None if found is None else admissible(system, {atom: number(x) for atom, x in found.items()})


def admissible(system: System, free: Mapping[Expr, Number]) -> Point:
    """Maps positive numbers into the ranges and hypotheses. Whatever is not given is one."""
    field = system.field
    names = [atom for atom in field.atoms if atom.is_Symbol]
    start = Point({name: free.get(name, flint.fmpq(1)) for name in names})
    return start.plus(
        {p.symbol: start(system.signs.pull(field(p.symbol)).expression()) for p in system.model.parameters}
    )


def on_curve(system: System, curve: Curve, here: Point) -> Proposal | None:
    """Scales the parameters inside each force until x(l) is an equilibrium."""
    state = here.plus({x: here(value.expression()) for x, value in along(system, curve).items()})
    values, field = dict(here.values), system.field
    for force, formula in curve.forces.items():
        others = [*curve.rates.values(), *(value for name, value in curve.forces.items() if name != force)]
        own = [
            p.symbol
            for p in system.model.parameters
            if formula.has(p.symbol) and not any(e.has(p.symbol) for e in others)
        ]
        exact = field(formula)
        subsets = (names for size in range(1, min(len(own), 4) + 1) for names in combinations(own, size))
        scaled = next(
            (s for s in subsets if sum((exact.derivative(p) * field(p) for p in s), field.zero) == exact), None
        )
        if scaled is None:
            return None
        values |= {name: here(name) * here(force) / state(formula) for name in scaled}
    return values


def at_threshold(system: System, here: Point, level: Number) -> Proposal:
    """The same values, with transmission scaled until the threshold has this level."""
    scale = level / here(system.frame.threshold)
    return here.values | {name: here(name) * scale**power for name, power in system.frame.scaled.items()}


def is_critical(system: System, here: Point, slope: Ratio) -> bool:
    """Whether, once transmission is scaled to R0 = 1, the values are admissible and the slope is negative."""
    moved = Point(at_threshold(system, here, flint.fmpq(1)))
    values = {p.symbol: rational(moved(p.symbol)) for p in system.model.parameters}
    margins = [*(hypothesis.margin for hypothesis in system.hypotheses), -slope.expression()]
    inside = all(p.low < values[p.symbol] < p.high for p in system.model.parameters)
    return inside and close(moved(system.frame.threshold), 1, 30) and all(moved(margin) > 0 for margin in margins)


def tested(system: System, threshold: Threshold, proposal: Proposal, digits: Sequence[int]) -> Iterator[Counterexample]:
    """The proposal, rounded to each number of digits, with the equilibria there."""
    model, constants = system.model, threshold.disease_free.constants
    for count in digits:
        values = {p.symbol: _rounded(proposal[p.symbol], count) for p in model.parameters}
        if constants:
            here = Point.of(values | {name: _rounded(proposal[name], count) for name in constants if name in proposal})
            values |= {x: _rounded(here(formula), 15) for x, formula in threshold.disease_free.point.items()}
        resolved = _resolved(model, values)
        if resolved is not None:
            yield Counterexample(values, find_case(model, threshold, resolved))


def _rounded(value: Number, digits: int) -> Expr:
    return sympy.Rational(f"{real(value):.{digits}g}")


def _resolved(model: Model, values: Mapping[Symbol, Expr]) -> Values | None:
    """None unless the values are within the model's ranges and assumptions."""
    try:
        return resolve(model, None, {name.name: value for name, value in values.items()})
    except ModelError:
        return None


def escape(system: System, given: Mapping[Symbol, Expr]) -> Counterexample | None:
    """A non-negative start from which a compartment turns negative at once. `given` fixes parameters."""
    model = system.model
    for state in model.states:
        rate = put(model.odes[state], {**given, TIME: sympy.S.Zero})
        edge = system.field(put(rate, {state: sympy.S.Zero}))
        here = None if system.signs.sign(edge) in (0, 1) else negative_point(system, edge)
        for digits in (1, 2, 4) if here else ():
            assert here is not None
            values = {x: _rounded(here(x), digits) for x in (*(p.symbol for p in model.parameters), *model.states)}
            values |= {**given, state: sympy.S.Zero}
            if _resolved(model, values) is not None and Point.of(values)(rate) < 0:
                return Counterexample(values, None)
    return None
