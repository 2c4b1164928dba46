"""Expressions to numbers: exact where they are rational, and to 60 digits where they are not."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import flint
import sympy
from sympy import Expr, Symbol

Number: TypeAlias = Any  # flint.fmpq

_DIGITS = 60


def rational(value: Number) -> Expr:
    return sympy.Rational(int(value.p), int(value.q))


def real(value: Number) -> float:
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def number(value: Expr | float) -> Number:
    """Raises `ZeroDivisionError` for whatever is not a finite real number."""
    if isinstance(value, float):
        return flint.fmpq(*value.as_integer_ratio())
    if not value.is_Rational:
        value = value.evalf(_DIGITS)
        if not (value.is_Float or value.is_Rational) or abs(value) > 10**2000:
            raise ZeroDivisionError
        value = sympy.Rational(value) if abs(value) * 10**2000 > 1 else sympy.S.Zero
    return flint.fmpq(int(value.p), int(value.q))


def close(left: Number, right: Number, digits: int) -> bool:
    return bool(abs(left - right) * 10**digits <= max(abs(left), abs(right)))


class Point:
    """Evaluates expressions at fixed values. Raises `ZeroDivisionError` where one is undefined."""

    def __init__(self, values: Mapping[Symbol, Number]) -> None:
        self.values = dict(values)
        self._known: dict[Expr, Number] = dict(values)

    @staticmethod
    def of(values: Mapping[Symbol, Expr]) -> "Point":
        return Point({symbol: number(value) for symbol, value in values.items()})

    def plus(self, values: Mapping[Symbol, Number]) -> "Point":
        return Point({**self.values, **values})

    def covers(self, expression: Expr) -> bool:
        return bool(expression.free_symbols <= self.values.keys())

    def __call__(self, expression: Expr) -> Number:
        if expression not in self._known:
            self._known[expression] = self._evaluate(expression)
        return self._known[expression]

    def matrix(self, matrix: sympy.MatrixBase) -> list[list[Number]]:
        return [[self(entry) for entry in row] for row in matrix.tolist()]

    def _evaluate(self, expression: Expr) -> Number:
        if not expression.args:
            return number(expression)
        if isinstance(expression, sympy.Piecewise):
            return next(self(value) for value, condition in expression.args if self._holds(condition))
        parts = [self(part) for part in expression.args]
        if expression.is_Add:
            return sum(parts)
        if expression.is_Mul:
            return math.prod(parts)
        if expression.is_Pow and parts[1].q == 1 and abs(parts[1]) <= 200:
            return parts[0] ** int(parts[1].p)
        if isinstance(expression, sympy.Min | sympy.Max | sympy.Abs | sympy.floor | sympy.Mod):
            return number(expression.func(*map(rational, parts)))
        return number(expression.func(*(sympy.Float(rational(part), _DIGITS) for part in parts)))

    def _holds(self, condition: sympy.Basic) -> bool:
        if condition.is_Relational:
            return bool(condition.func(*(rational(self(side)) for side in condition.args)))
        return bool(condition.func(*map(self._holds, condition.args)) if condition.args else condition)
