"""What there is to say about an epidemic with no endemic state: how fast it grows, and how many it reaches."""

import math
from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr, S

from epilang.compiler.analysis.algebra.exact import OverBudget
from epilang.compiler.analysis.algebra.numbers import Point, real
from epilang.compiler.analysis.algebra.shorten import product, tidy
from epilang.compiler.analysis.checker import check
from epilang.compiler.analysis.checker.certificates import FinalSize
from epilang.compiler.analysis.checker.signs import Unproved
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.equilibria.cases import at_values
from epilang.compiler.analysis.proofs.clearance import linear_function
from epilang.compiler.analysis.proofs.records import Closed, Outbreak
from epilang.compiler.analysis.reproduction.disease_free import susceptibles
from epilang.compiler.analysis.results import Absent, Case, Threshold


def describe(system: System, threshold: Threshold, cases: Sequence[Case]) -> Closed:
    relation = _final_size(system, threshold)
    return Closed(relation, _growth(threshold), tuple(_outbreak(threshold, relation, case) for case in cases))


def _final_size(system: System, threshold: Threshold) -> FinalSize | None:
    """The first integral of Arino et al. (2007), for one class of susceptibles that nothing refills."""
    exposed = susceptibles(system.model, threshold.infection)
    if len(exposed) != 1 or [block.form for block in threshold.blocks] != ["sum"] or threshold.formula is None:
        return None
    size = threshold.disease_free.point[exposed[0]]
    try:
        weights, form = linear_function(system, threshold)
        driver = next(state for state in system.frame.infected if form.has(state))
        scale = sympy.Add(*threshold.F.col(system.frame.infected.index(driver))) / (form.coeff(driver) * size)
        scaled = {state: tidy(scale * weight) for state, weight in weights.items()}
        relation = FinalSize(exposed[0], {exposed[0]: threshold.formula / size, **scaled})
        check(system, relation)
    except (Unproved, OverBudget, ZeroDivisionError):
        return None
    return relation


def _growth(threshold: Threshold) -> Expr | None:
    J = (threshold.F - threshold.V).applyfunc(tidy)
    if J.rows == 2:
        root = sympy.sqrt(tidy(J[0, 0] - J[1, 1]) ** 2 + product(S(4), J[0, 1], J[1, 0]))
        return product(S.Half, root + tidy(J.trace()))
    return J[0, 0] if J.rows == 1 else None


def _outbreak(threshold: Threshold, relation: FinalSize | None, case: Case) -> Outbreak:
    if isinstance(case.r0, Absent) or not case.blocks:
        return Outbreak(None, None, None)
    here = at_values(threshold, case.values)
    F, V = (np.array([list(map(real, row)) for row in here.matrix(m)]) for m in (threshold.F, threshold.V))
    if not np.isfinite([F, V]).all():
        return Outbreak(None, None, None)
    growth = float(np.linalg.eigvals(F - V).real.max())
    # Immunising a share v of every population scales F, and so R0, by 1 - v.
    herd = 1 - 1 / case.r0 if case.r0 > 1 else None
    if relation is None:
        return Outbreak(growth, herd, None)
    start = here.plus(Point.of(case.values.initial).values)
    slope, first = real(start(relation.weights[relation.susceptible])), real(start(relation.susceptible))
    seed = sum(real(start(w * x)) for x, w in relation.weights.items() if x != relation.susceptible)
    return Outbreak(growth, herd, _survivors(first, slope, seed))


def _survivors(first: float, slope: float, seed: float) -> float:
    """The root of z = slope * first * (1 - exp(-z)) + seed, for z = ln(first / last), by bisection."""
    low, high = 0.0, slope * first + seed
    for _ in range(200 * (seed > 0)):
        middle = (low + high) / 2
        low, high = (middle, high) if middle < seed - slope * first * math.expm1(-middle) else (low, middle)
    return first * math.exp(-low)
