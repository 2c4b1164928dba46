"""Derivatives of model expressions, taken over the reals and away from jumps and kinks.

`sympy.diff` treats a plain symbol as complex, and leaves `re`, `Heaviside` and unevaluated derivatives in the result
for `abs`, `min`, `max`, `floor` and `mod`. The result here uses only what the language itself can say.
A series counts as constant, even in time.
"""

from functools import lru_cache

import sympy
from sympy import Expr, S, Symbol

from epilang.compiler.ir.groups import Series


@lru_cache(maxsize=4096)
def symbols_of(expression: Expr) -> frozenset[Symbol]:
    return frozenset(expression.free_symbols)


@lru_cache(maxsize=4096)
def derivative(expression: Expr, variable: Symbol) -> Expr:
    if expression == variable:
        return S.One
    if variable not in symbols_of(expression) or isinstance(expression, sympy.floor | Series):
        return S.Zero
    parts = expression.args
    if isinstance(expression, sympy.Piecewise):
        return sympy.Piecewise(*((derivative(value, variable), condition) for value, condition in parts))
    slopes = [derivative(part, variable) for part in parts]
    if expression.is_Add:
        return sympy.Add(*slopes)
    if expression.is_Mul:
        return sympy.Add(*(sympy.Mul(*parts[:i], slope, *parts[i + 1 :]) for i, slope in enumerate(slopes) if slope))
    if expression.is_Pow:
        base, power = parts
        through_base = power * base ** (power - 1) * slopes[0]
        return through_base if slopes[1] == 0 else through_base + expression * sympy.log(base) * slopes[1]
    if isinstance(expression, sympy.Abs):
        return sympy.Piecewise((slopes[0], parts[0] >= 0), (-slopes[0], True))
    if isinstance(expression, sympy.Min | sympy.Max):
        rest = expression.func(*parts[1:], evaluate=False)  # to evaluate is to compare every pair
        first_wins = parts[0] <= rest if isinstance(expression, sympy.Min) else parts[0] >= rest
        return sympy.Piecewise((slopes[0], first_wins), (derivative(rest, variable), True))
    if isinstance(expression, sympy.Mod):
        return slopes[0] - sympy.floor(parts[0] / parts[1]) * slopes[1]
    return expression.fdiff() * slopes[0]
