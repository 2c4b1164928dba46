"""Every isolated endemic state at given values, by exact root isolation.

With one or two forces the rest states are the common roots of one or two polynomials with integer coefficients.
Each subset of the forces is taken as the positive ones in turn, which finds the states where a strain is absent.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product

import flint
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.domain import Domain
from epilang.compiler.analysis.algebra.elimination import essential
from epilang.compiler.analysis.algebra.exact import OverBudget, Polynomial, Ratio, field_for
from epilang.compiler.analysis.algebra.numbers import Number, Point, close
from epilang.compiler.analysis.equilibria.forces import find_forces
from epilang.compiler.ir.model import Model

_BITS = 256
_MAX_STATES = 40
_MAX_DEGREE = 400


def isolate(model: Model, totals: Mapping[Expr, Expr]) -> list[dict[Symbol, Number]] | None:
    """The rest states with a positive force, of a model without parameters. None if the method does not apply."""
    if len(model.states) > _MAX_STATES:
        return None
    try:
        field = field_for(model, budget=3_000_000)
        forces, domain = find_forces(model, field), Domain(field, (), (), frozenset())
        states, values = list(forces.rates), {force: field(value) for force, value in forces.values.items()}
        if not 0 < len(values) <= 2 or not all(atom.is_Symbol for atom in field.atoms):
            return None
        if not all(domain.sign(value) == 1 for value in values.values()):
            return None
        balance, found = forces.balance(totals, field), []
        for size in range(1, len(values) + 1):
            for positive in combinations(values, size):
                zeros = {force: field.zero for force in values if force not in positive}
                equations = [equation.substitute(zeros) for equation in balance]
                # Where the linear system is singular there may be states that its solution does not show.
                if not domain.sign(linear.determinant([[e.derivative(s) for s in states] for e in equations])):
                    return None
                point = linear.solve(equations, states) or {}
                residuals = [field(f).substitute(zeros) - value.substitute(point) for f, value in values.items()]
                for root in _roots([essential(r, positive, domain) for r in residuals if r], positive):
                    state = {s: _rounded(point[s].evaluate(root)) for s in states}
                    here = Point(state)
                    if min(state.values()) >= 0 and all(
                        close(here(forces.values[f]), root.get(f, 0), 30) for f in values
                    ):
                        found.append(state)
    except (OverBudget, ZeroDivisionError):
        return None
    return found


def _rounded(exact: Number) -> Number:
    return exact if exact.height_bits() <= 2 * _BITS else _middle(_ball(exact))


def _ball(value: Number) -> flint.arb:
    with flint.ctx.workprec(_BITS):
        return flint.arb(value)


def _middle(ball: flint.arb) -> Number:
    mantissa, exponent = ball.mid().man_exp()
    return flint.fmpq(mantissa) * flint.fmpq(2) ** int(exponent)


def _roots(equations: Sequence[Ratio], unknowns: Sequence[Symbol]) -> Iterator[dict[Expr, Number]]:
    """Candidates for the isolated positive common roots; the caller checks them."""
    if len(equations) < len(unknowns):
        return
    polynomials = [equation.top for equation in equations]
    places = [equations[0].field.index(unknown) for unknown in unknowns]
    if len(unknowns) == 2:
        # A common factor is a curve of states, none of them isolated.
        common = polynomials[0].gcd(polynomials[1])
        first, second = (polynomial / common for polynomial in polynomials)
        if first.total_degree() * second.total_degree() > _MAX_DEGREE:
            raise OverBudget
        polynomials = [first.resultant(second, place) for place in places[::-1]]
    for root in product(*map(_positive_roots, polynomials, places)):
        yield dict(zip(unknowns, root, strict=True))


def _positive_roots(polynomial: Polynomial, place: int) -> list[Number]:
    coefficients = [0] * (int(polynomial.degrees()[place]) + 1)
    for powers, coefficient in polynomial.terms():
        coefficients[powers[place]] = coefficient
    found = []
    for factor, _ in flint.fmpz_poly(coefficients).factor()[1]:
        if factor.degree() == 1:
            found.append(flint.fmpq(-factor[0], factor[1]))
        else:
            with flint.ctx.workprec(_BITS):
                found += [_middle(root.real) for root, _ in factor.complex_roots() if root.imag == 0]
    return [root for root in found if root > 0]
