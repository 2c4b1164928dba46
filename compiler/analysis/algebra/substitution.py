"""Values into expressions. Sympy would work out `x^x^x` at x = 9 to the last digit, so each power is sized first."""

from collections.abc import Mapping
from functools import lru_cache

import sympy
from sympy import Basic, Expr

from epilang.compiler.analysis.algebra.exact import OverBudget

_MAX_BITS = 100_000
_MAX_ARGUMENT = 1e300
# To find the sign of one of these, sympy works its argument out to the last whole digit.
_EXACTING = (sympy.exp, sympy.sin, sympy.cos, sympy.tanh, sympy.floor, sympy.Mod)


def put(expression: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """`xreplace`. Raises `OverBudget` for too long a number, and `ZeroDivisionError` for an undefined comparison."""
    try:
        if expression in values or not _may_explode(expression):
            return expression.xreplace(values)
        return rebuilt(expression, *(put(part, values) for part in expression.args))
    except (TypeError, ValueError) as error:  # sympy's way to refuse a condition or a minimum
        raise ZeroDivisionError from error


def rebuilt(node: Basic, *parts: Basic) -> Expr:
    """The node with other parts."""
    for part in parts[1:] if node.is_Pow else parts if isinstance(node, _EXACTING) else ():
        if part.is_number and (size := abs(part.evalf())).is_Float and size > _MAX_ARGUMENT:
            raise OverBudget
    powers = [(parts[0], parts[1].as_coeff_Add()[0])] if node.is_Pow else []
    if isinstance(node, sympy.exp):
        # Sympy turns exp(c * log(x)) into x^c.
        powers = [term.as_coeff_Mul()[::-1] for term in sympy.Add.make_args(parts[0]) if term.has(sympy.log)]
    for base, exponent in powers:
        bits = sum(max(abs(number.p), number.q).bit_length() - 1 for number in base.atoms(sympy.Rational))
        if exponent.is_Rational and bits * abs(exponent.p) > _MAX_BITS * exponent.q:
            raise OverBudget
    return node if parts == node.args else node.func(*parts)


@lru_cache(maxsize=4096)
def _may_explode(node: Basic) -> bool:
    is_open = (node.is_Pow and not node.exp.is_number) or isinstance(node, _EXACTING)
    return is_open or any(map(_may_explode, node.args))
