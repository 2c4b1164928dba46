"""Candidates for the global stability of the disease-free state."""

from collections.abc import Iterator
from dataclasses import replace

import sympy
from sympy import Expr, ImmutableMatrix, S, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.shorten import shorten, tidy
from epilang.compiler.analysis.checker.certificates import Ceiling, Extinction
from epilang.compiler.analysis.checker.disease_free import under
from epilang.compiler.analysis.checker.signs import Unproved
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.proofs.bounds import find_bounds
from epilang.compiler.analysis.proofs.conditions import Candidate
from epilang.compiler.analysis.proofs.frames import find_limits
from epilang.compiler.analysis.results import Threshold
from epilang.compiler.analysis.structure import populations, reachable
from epilang.compiler.ir.calculus import derivative

_MAX_WEIGHTED = 12


def candidates(system: System, threshold: Threshold) -> Iterator[Candidate]:
    bounds, infected = find_bounds(system, system.states), system.frame.infected
    base = Extinction(bounds, (), (), threshold.F, None, S.Zero, always=False)
    sources = {
        s: [f.source for f in system.model.flows if f.target == s and f.source is not None] for s in system.model.states
    }
    upstream = sympy.Add(*reachable(infected, sources.__getitem__))
    loss = -system.change(upstream)
    if system.signs.sign(loss) == 1 and not system.present(loss.denominator):
        present = system.present(loss)
        rates = {present[n.index(1)]: rate for n, rate in loss.monomials(present).items() if sum(n) == 1}
        weights = dict.fromkeys((state for state in system.states if upstream.has(state)), S.One)
        decay = _form({state: shorten(rate) for state, rate in rates.items()})
        yield Candidate("a total that never grows", replace(base, weights=weights, decay=decay, always=True))
    functions = [Candidate("comparison with the linearised system", base)]
    if (
        threshold.blocks
        and threshold.blocks[0].form == "sum"
        and len(threshold.blocks) == 1
        and len(infected) <= _MAX_WEIGHTED
    ):
        weights, decay = linear_function(system, threshold)
        functions.insert(0, Candidate("a linear Lyapunov function", replace(base, weights=weights, decay=decay)))
    used = set().union(*(rate.atoms(sympy.Add) for rate in system.odes.values()))
    limits = tuple(limit for limit in find_limits(system) if limit.total in used)
    for function in functions:
        assert isinstance(function.certificate, Extinction)
        for ceilings in _regions(system):
            for fixed in dict.fromkeys([(), limits]):
                yield replace(function, certificate=replace(function.certificate, limits=fixed, ceilings=ceilings))


def _form(weights: dict[Symbol, Expr]) -> Expr:
    return sympy.Add(*(weight * state for state, weight in weights.items()))


def linear_function(system: System, threshold: Threshold) -> tuple[dict[Symbol, Expr], Expr]:
    """For F of rank one with rows along b, the weights b V^-1 and the form b x. With one driver, b is scaled to one."""
    field, infected = system.field, system.frame.infected
    b = [tidy(sympy.Add(*threshold.F.col(j))) for j in range(len(infected))]
    if len(list(filter(None, b))) == 1:
        b = [S.One if entry else S.Zero for entry in b]
    names = [Symbol(f"weight {i}") for i in range(len(infected))]
    equations = [field(sympy.Add(*(w * threshold.V[i, j] for i, w in enumerate(names))) - b[j]) for j in range(len(b))]
    solved = linear.solve(equations, names) or {}
    sums = [field(entry) for entry in threshold.V.diagonal() if entry.is_Add]
    weights = {x: shorten(solved[w], sums) for x, w in zip(infected, names, strict=True) if solved.get(w)}
    return weights, _form(dict(zip(infected, b, strict=True)))


def _regions(system: System) -> list[tuple[Ceiling, ...]]:
    """No ceiling; for each population a box if it has one, or else a simplex; and the other way round."""
    options = []
    for members in populations(system.model):
        kept = [state for state in members if state in system.states]
        found = [c for c in (_box(system, kept), _simplex(system, kept)) if c is not None]
        options.append([ceiling for ceiling in found if _holds(system, ceiling)] or found[-1:])
    chosen = (tuple(found[end] for found in options if found) for end in (0, -1))
    return list(dict.fromkeys([(), *chosen]))


def _holds(system: System, ceiling: Ceiling) -> bool:
    try:
        under(system, [ceiling])
    except Unproved:
        return False
    return True


def _box(system: System, members: list[Symbol]) -> Ceiling | None:
    point = system.frame.disease_free
    filled = [state for state in members if point[state] != 0]
    slopes = [[tidy(derivative(system.odes[row], x).xreplace(point)) for x in filled] for row in filled]
    return Ceiling(tuple(filled), tuple(point[x] for x in filled), ImmutableMatrix(slopes)) if filled else None


def _simplex(system: System, members: list[Symbol]) -> Ceiling | None:
    point, total = system.frame.disease_free, sympy.Add(*members)
    if total in system.totals:
        return Ceiling((total,), (system.totals[total],), None)
    first = next((state for state in members if point[state] != 0), None)
    if first is None:
        return None
    slope = tidy(sympy.Add(*(derivative(system.odes[row], first).xreplace(point) for row in members)))
    return Ceiling((total,), (tidy(total.xreplace(point)),), ImmutableMatrix([[slope]]))
