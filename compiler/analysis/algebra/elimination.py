"""Polynomial equations in positive unknowns to one equation in one unknown, by substitution.

Each step divides by a coefficient, so the result describes the solutions for values in general position. It gives
formulas to print, and no proof rests on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr

from epilang.compiler.analysis.algebra.domain import Domain
from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.algebra.shorten import shorten


@dataclass(frozen=True)
class Reduced:
    unknown: Expr
    polynomial: Ratio
    point: dict[Expr, Ratio]  # every unknown in terms of the last


def essential(equation: Ratio, unknowns: Sequence[Expr], domain: Domain) -> Ratio:
    """The product of the factors that can vanish for positive unknowns."""
    factors = equation.numerator.factors()[1]
    return equation.field.product(f for f, _ in factors if f.has(*unknowns) and domain.sign(f) is None)


def eliminate(equations: Sequence[Ratio], unknowns: Sequence[Expr], domain: Domain) -> Reduced | None:
    """Keeps the first unknown to the last where it can."""
    left = list(unknowns)
    solved: list[tuple[Expr, Ratio]] = []
    pending = [essential(equation, left, domain) for equation in equations if equation]
    while len(left) > 1:
        choices = [(e, u) for e in pending for u in left if e.degree(u) == 1]
        if not choices:
            return None
        equation, unknown = min(
            choices, key=lambda c: (c[1] == unknowns[0], c[0].derivative(c[1]).has(*left), c[0].size)
        )
        rest, slope = equation.coefficients(unknown)
        solved.append((unknown, -rest / slope))
        left.remove(unknown)
        changed = (e.substitute(dict(solved[-1:])) for e in pending if e is not equation)
        pending = [essential(e, left, domain) for e in changed if e]
    if not pending:
        return None
    polynomial = pending[0].top
    for equation in pending[1:]:
        polynomial = polynomial.gcd(equation.top)
    point = {left[0]: domain.field(left[0])}
    for unknown, value in reversed(solved):
        point[unknown] = value.substitute(point)
    return Reduced(left[0], domain.field.whole(polynomial), point)


def positive_root(polynomial: Ratio, unknown: Expr, domain: Domain) -> Expr | None:
    """The root of a linear polynomial, or of a quadratic whose roots have opposite signs."""
    coefficients = polynomial.coefficients(unknown)
    if len(coefficients) == 2:
        return shorten(-coefficients[0] / coefficients[1])
    if len(coefficients) != 3 or domain.sign(coefficients[0] * coefficients[2]) != -1:
        return None
    c, b, a = (coefficient * (domain.sign(coefficients[2]) or 1) for coefficient in coefficients)
    return (shorten(-b) + sympy.sqrt(shorten(b) ** 2 + 4 * shorten(-a * c))) / (2 * shorten(a))
