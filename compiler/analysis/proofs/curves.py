"""Candidates that describe all endemic states through the forces: their number, and their local stability."""

from collections.abc import Iterator, Sequence
from itertools import islice, permutations

import sympy
from sympy import Symbol

from epilang.compiler.analysis.checker.certificates import Counting, Curve, Hurwitz, Limit
from epilang.compiler.analysis.checker.equilibria import counting, equation
from epilang.compiler.analysis.checker.signs import Unproved
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.equilibria.forces import find_forces
from epilang.compiler.analysis.proofs.conditions import Candidate
from epilang.compiler.analysis.proofs.frames import as_model
from epilang.compiler.analysis.structure import fresh

_MAX_STATES = 30


def find_curve(system: System, limits: Sequence[Limit] | None = None) -> Curve:
    """With limits, the curve of the system in which the fixed totals are constants."""
    if len(system.states) > _MAX_STATES:
        raise Unproved("the model has more compartments than the work budget allows")
    fixed = {} if limits is None else system.limited(limits).totals
    forces = find_forces(as_model(system, fixed), system.field)
    return Curve(forces.values, forces.rates)


def chains(system: System) -> list[Curve]:
    """The ways to reduce the equations at rest to one, the shortest first. Raises if there is none."""
    curve, found, refusals = find_curve(system), [], []
    options = [Curve(dict(order), curve.rates) for order in islice(permutations(curve.forces.items()), 6)]
    drivers = {state for value in curve.forces.values() for state in system.states if value.has(state)}
    if len(drivers) == 1 and any(value.has(sympy.Add) for value in curve.forces.values()):
        driver, level = next(iter(drivers)), fresh("x", [*system.model.names, *curve.forces])
        forces = {force: value.xreplace({driver: level}) for force, value in curve.forces.items()}
        options.append(Curve({level: driver}, {state: rate.xreplace(forces) for state, rate in curve.rates.items()}))
    for option in options:
        try:
            coefficients = equation(system, option).coefficients
            found.append(((len(coefficients), sum(c.size for c in coefficients) * (len(coefficients) > 2)), option))
        except Unproved as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0]
    return [option for _, option in sorted(found, key=lambda item: item[0])]


def unique(system: System, r0: Symbol) -> Iterator[Candidate]:
    curves = chains(system)[:2]
    for curve in curves:
        yield Candidate("Descartes' rule of signs", Counting(curve, below=True))
    for curve in curves:
        yield Candidate("Descartes' rule of signs", Counting(curve, below=False), (r0 - 1,))


def best_counting(system: System) -> Counting:
    """One that the checker accepts, if there is one."""
    options = [Counting(curve, below=True) for curve in chains(system)]
    for option in options:
        try:
            counting(system, option)
        except Unproved:
            continue
        return option
    return options[0]


def local(system: System) -> Iterator[Candidate]:
    """Loose elasticities give smaller polynomials, and lose nothing where each term has a parameter of its own."""
    curve = find_curve(system)
    sums = set().union(*(value.atoms(sympy.Add) for value in curve.forces.values()))
    sums = {total for total in sums if not system.is_constant(total)}
    if sums and all(sum(term.free_symbols <= set(system.states) for term in total.args) < 2 for total in sums):
        yield Candidate("Routh-Hurwitz", Hurwitz(curve, loose=True))
    yield Candidate("Routh-Hurwitz", Hurwitz(curve, loose=False))
