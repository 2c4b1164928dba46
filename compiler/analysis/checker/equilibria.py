"""The theorems about all endemic states at once: how many there are, and whether each is stable.

With the forces held fixed the equations are linear, so every endemic state is x(l) for some positive forces l.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.checker import matrices
from epilang.compiler.analysis.checker.certificates import Counting, Curve, Direction, Hurwitz
from epilang.compiler.analysis.checker.signs import Unproved, ensure
from epilang.compiler.analysis.checker.system import System

_MAX_FORCES = 4


@dataclass(frozen=True)
class Equation:
    """The endemic states are `point` at the positive roots of a polynomial in the first force."""

    point: Mapping[Expr, Ratio]
    forces: Mapping[Expr, Ratio]  # the later ones, in terms of the first
    coefficients: tuple[Ratio, ...]  # lowest power first; that one is a positive multiple of 1 - threshold
    above: tuple[int | None, ...]  # their signs for R0 > 1


@dataclass(frozen=True)
class Spectrum:
    point: Mapping[Expr, Ratio]
    factors: tuple[matrices.Factor, ...]


def along(system: System, curve: Curve) -> dict[Expr, Ratio]:
    """x(l), once it is shown to be positive and to hold every endemic state."""
    field, signs = system.field, system.signs
    point, determinant = system.remember(
        ("curve", *curve.forces.items(), *curve.rates.items()), lambda: _solve(system, curve)
    )
    forces = {force: field(value) for force, value in curve.forces.items()}
    signs.require(forces.values(), "a force may be negative", strict=True)
    ensure(signs.sign(determinant), "the equations at rest may be singular")
    signs.require(point.values(), "a compartment at rest may be negative", strict=True)
    for size in range(1, len(forces) + 1):
        for absent in combinations(forces, size):
            zeros = dict.fromkeys(absent, field.zero)
            ensure(signs.sign(determinant.substitute(zeros)), "the equations at rest may be singular")
            edge = {state: value.substitute(zeros) for state, value in point.items()}
            healthy = not any(edge[state] for state in system.frame.infected)
            impossible = healthy or any(signs.sign(forces[force].substitute(edge)) == 1 for force in absent)
            ensure(impossible, "there may be endemic states at which a force of infection is absent")
    return point


def _solve(system: System, curve: Curve) -> tuple[dict[Expr, Ratio], Ratio]:
    field, states = system.field, system.states
    ensure(system.model.autonomous, "the rates change with time")
    ensure(0 < len(curve.forces) <= _MAX_FORCES, "the model has too many different nonlinear rates")
    taken = {*system.model.names}.union(
        *(rate.free_symbols for rate in (*system.odes.values(), *system.totals.values()))
    )
    ensure(taken.isdisjoint(curve.forces) and curve.rates.keys() == set(states), "the forces have the wrong form")
    rates, forces = {s: field(curve.rates[s]) for s in states}, {f: field(v) for f, v in curve.forces.items()}
    ensure(not any(value.has(*forces) for value in forces.values()), "the forces have the wrong form")
    ensure(all(map(system.is_rational, [*rates.values(), *forces.values()])), "a rate is not a rational function")
    ensure(
        not any(a.has(*forces) and not a.is_Symbol for r in rates.values() for a in r.atoms), "a rate is not rational"
    )
    ensure(all(rates[s].substitute(forces) == system.rate(s) for s in states), "the forces do not give the equations")
    ensure(all(linear.is_linear(rate, states) for rate in rates.values()), "the equations at rest are not linear")
    totals = {next(iter(system.weights(total))): field(total - value) for total, value in system.totals.items()}
    equations = [totals.get(state, rates[state]) for state in states]
    determinant = linear.determinant([[equation.derivative(state) for state in states] for equation in equations])
    point = linear.solve(equations, states) if determinant else None
    if point is None or len(point) < len(states):
        raise Unproved("the equations at rest do not fix the size of the population")
    everything = [*rates.values(), *(field(total - value) for total, value in system.totals.items())]
    ensure(not any(equation.substitute(point) for equation in everything), "the equations at rest have no solution")
    return point, determinant


def equation(system: System, curve: Curve) -> Equation:
    field, signs, point = system.field, system.signs, along(system, curve)
    shortfall = field.one - system.threshold
    first, *later = curve.forces
    known: dict[Expr, Ratio] = {}
    for force in later:
        known[force] = field(curve.forces[force]).substitute(point).substitute(known)
        ensure(not known[force].has(*later), "the forces of infection depend on each other")
    signs.require(known.values(), "a force may be negative", strict=True)
    point = {state: value.substitute(known) for state, value in point.items()}
    residual = field(first) - field(curve.forces[first]).substitute(point)
    ensure(residual and signs.sign(residual.denominator), "the equation for the force is degenerate")
    polynomial = field.product(f for f, _ in residual.numerator.factors()[1] if not signs.sign(f))
    coefficients = polynomial.coefficients(first)
    side = signs.sign(coefficients[0] / shortfall) or 0
    ensure(side and len(coefficients) > 1, "the endemic states do not branch off at R0 = 1")
    system.require_threshold()
    coefficients = [coefficient * side for coefficient in coefficients]
    above = (-1, *(signs.sign(c) or signs.sign(system.regime(c, 1)) for c in coefficients[1:]))
    return Equation(point, known, tuple(coefficients), above)


def counting(system: System, certificate: Counting) -> Equation:
    """Descartes' rule of signs. One coefficient between the negative and the positive ones may have either sign."""
    found, signs = equation(system, certificate.curve), system.signs
    rising = next(i for i, sign in enumerate((*found.above, None)) if sign not in (-1, 0))
    reason = "the signs of the coefficients allow several endemic states"
    ensure(rising < len(found.above), "there may be no endemic state")
    start = min(rising + 1, len(found.above) - 1)
    doubtful = [(c, sign) for c, sign in zip(found.coefficients, found.above, strict=True)][start:]
    signs.require((system.regime(c, 1) for c, sign in doubtful if c and sign != 1), reason, strict=True)
    for side in (0, -1) if certificate.below else ():
        values = [c if signs.sign(c) == 1 else system.regime(c, side) for c in found.coefficients[1:]]
        signs.require(values, "the signs of the coefficients allow endemic states for R0 < 1")
        ensure(any(values), "the equation for the force is degenerate at R0 = 1")
    return found


def direction(system: System, certificate: Direction) -> Equation:
    """Near R0 = 1 the small root is -a0 / a1, and a0 has the sign of 1 - R0."""
    found = equation(system, certificate.counting.curve)
    slope = system.regime(found.coefficients[1], 0) * (1 if certificate.forward else -1)
    system.signs.require([slope], "the slope of the branch at R0 = 1 has terms of both signs", strict=True)
    return found


def hurwitz(system: System, certificate: Hurwitz) -> Spectrum:
    curve = certificate.curve
    point = along(system, curve)
    key = ("spectrum", certificate.loose, *curve.forces.items(), *curve.rates.items())
    found = system.remember(key, lambda: matrices.factors(_jacobian(system, certificate, point)))
    matrices.require_stable(system.signs, found)
    return Spectrum(point, tuple(found))


def _jacobian(system: System, certificate: Hurwitz, point: Mapping[Expr, Ratio]) -> matrices.Matrix:
    """The derivative of a force is written l / x times its elasticity, which is true at every endemic state."""
    field, states, curve = system.field, system.states, certificate.curve

    def slope(force: Symbol, state: Symbol) -> Ratio:
        value = field(curve.forces[force])
        elasticity = value.derivative(state) * field(state) / value
        return field(force) / point[state] * (elasticity if certificate.loose else elasticity.substitute(point))

    slopes = {force: [slope(force, state) for state in states] for force in curve.forces}
    matrix = []
    for rate in map(field, (curve.rates[state] for state in states)):
        pulls = {force: rate.derivative(force).substitute(point) for force in curve.forces}
        matrix.append([sum((pulls[f] * slopes[f][j] for f in pulls), rate.derivative(x)) for j, x in enumerate(states)])
    return system.within_totals(matrix, states)
