"""Sympy's operations, made safe for numbers from a file.

Sympy works out `9^9^9` to the last digit and answers `1/0` with a symbol. These functions raise `ArithmeticError`
instead (`OverflowError` for size), with a text that completes "this ...". Numbers stay exact unless they would run
to hundreds of digits; those are rounded to 40.
"""

import math
from collections.abc import Callable, Mapping

import sympy
from sympy import Basic, Expr, Symbol

from epilang.compiler.ir.extent import extent

MAX_EXPONENT = 1000
MAX_NESTING = 10
MAX_CASES = 64
MAX_FACTORS = 100
_MAX_BITS = 4000
_MAX_NUMBER_SIZE = 100
_TOO_LARGE = "is too large or too small to compute with"


class TooIntricate(OverflowError):
    """It is the form that is too large, and no number."""


def apply(function: Callable[..., Expr], *arguments: Basic) -> Expr:
    """`function(*arguments)`, checked."""
    if function is sympy.Pow:
        return _checked(_power(*arguments))
    if function in (sympy.Abs, sympy.Min, sympy.Max):
        check_cases(*arguments)  # their derivatives compare them
    if function is sympy.Mod and arguments[1] == 0:
        raise ZeroDivisionError("divides by zero")
    if function in (sympy.Add, sympy.Mul) and sum(_bits(part.as_coeff_Mul()[0]) for part in arguments) > 25 * _MAX_BITS:
        raise OverflowError(_TOO_LARGE)
    if function is sympy.exp:
        # Sympy turns exp(c * log(x)) into x^c.
        for term in sympy.Add.make_args(arguments[0]):
            factor, rest = term.as_coeff_Mul()
            if isinstance(rest, sympy.log):
                return apply(sympy.Mul, apply(sympy.Pow, rest.args[0], factor), apply(sympy.exp, arguments[0] - term))
    try:
        return _checked(function(*arguments))
    except (TypeError, ValueError):
        # Sympy's way to refuse a comparison or a minimum of what is not real.
        raise ArithmeticError("has no real value") from None


def substitute(expression: Expr, values: Mapping[Symbol, Expr]) -> Expr:
    """Like `xreplace`, with every step checked. Only the branch of an `if` that is taken needs a value."""
    if not expression.args or expression in values:
        return values.get(expression, expression)
    if isinstance(expression, sympy.Piecewise):
        branches = []
        for value, condition in expression.args:
            holds = check_cases(substitute(condition, values))
            if holds is not sympy.false:
                branches.append((substitute(value, values), holds))
            if holds is sympy.true:
                break
        return _checked(sympy.Piecewise(*branches))
    arguments = tuple(substitute(argument, values) for argument in expression.args)
    return expression if arguments == expression.args else apply(expression.func, *arguments)


def check_cases(*compared: Basic) -> Basic:
    """Sympy takes a condition apart into every combination of the branches of each `if` in it. Returns the first."""
    if math.prod(extent(part).cases for part in compared) > MAX_CASES:
        raise TooIntricate(f"compares values whose `if`s make more than {MAX_CASES} cases")
    return compared[0]


def _power(base: Expr, exponent: Expr) -> Expr:
    if base == 0 and exponent.is_negative:
        raise ZeroDivisionError("divides by zero")
    if not exponent.is_number or base == 0:
        return sympy.Pow(base, exponent)
    number = base if base.is_number else base.as_independent(*base.free_symbols, as_Add=False)[0]
    if abs(float(exponent) * float(sympy.log(abs(number).evalf()))) > _MAX_BITS * math.log(2):
        raise OverflowError(_TOO_LARGE)
    if not base.is_number and abs(exponent) > MAX_EXPONENT:
        raise OverflowError(f"has a power above {MAX_EXPONENT}")
    # To take the q-th root of a number exactly, sympy raises its prime factors to powers of up to q.
    if exponent.is_Rational and abs(number) != 1 and max(abs(exponent.p), exponent.q) * _bits(number) > _MAX_BITS:
        rest = sympy.Pow(base / abs(number), exponent)
        return _rounded(sympy.Pow(abs(number).evalf(60), exponent.evalf(60))) * rest
    return sympy.Pow(base, exponent)


def _bits(number: Expr) -> int:
    parts = [number] if number.is_Rational else number.atoms(sympy.Rational)
    return sum(max(abs(part.p), part.q).bit_length() for part in parts) or 1


def _rounded(number: Expr) -> Expr:
    return sympy.Rational(str(number.evalf(40)))


def _checked(result: Expr) -> Expr:
    if not isinstance(result, Expr):
        return result
    if not result.is_number:
        if result.is_Mul and result.args[0].is_Rational:
            _checked(result.args[0])
            if _bits(result.args[0]) > _MAX_BITS:
                raise OverflowError(_TOO_LARGE)
        if result.is_Mul and len(result.args) > MAX_FACTORS:  # its derivative has their number squared
            raise TooIntricate(f"is a product of more than {MAX_FACTORS} factors")
        if extent(result).degree > MAX_EXPONENT:
            raise OverflowError(f"has a power above {MAX_EXPONENT}")
        if extent(result).nesting > MAX_NESTING:
            raise TooIntricate(f"has more than {MAX_NESTING} functions, roots or conditions inside one another")
        return result
    if result.is_Rational and _bits(result) < 1000:
        return result
    estimate = result.evalf()
    if not estimate.is_real:
        raise ArithmeticError("has no real value")
    if not math.isfinite(float(estimate)) or 0 < abs(estimate) < sympy.Float(2) ** -_MAX_BITS:
        raise OverflowError(_TOO_LARGE)
    return _rounded(result) if extent(result).size > _MAX_NUMBER_SIZE or _bits(result) > _MAX_BITS else result
