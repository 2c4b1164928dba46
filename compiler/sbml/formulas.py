"""A model's expressions to libsbml's formulas."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import libsbml
import sympy
from sympy import Basic, Symbol

from epilang.compiler.ir.groups import Series
from epilang.compiler.ir.model import TIME
from epilang.compiler.ir.printing import Order, is_decimal

_TYPES = {
    sympy.exp: libsbml.AST_FUNCTION_EXP,
    sympy.log: libsbml.AST_FUNCTION_LN,
    sympy.sin: libsbml.AST_FUNCTION_SIN,
    sympy.cos: libsbml.AST_FUNCTION_COS,
    sympy.tanh: libsbml.AST_FUNCTION_TANH,
    sympy.tan: libsbml.AST_FUNCTION_TAN,
    sympy.Abs: libsbml.AST_FUNCTION_ABS,
    sympy.floor: libsbml.AST_FUNCTION_FLOOR,
    sympy.ceiling: libsbml.AST_FUNCTION_CEILING,
    sympy.Min: libsbml.AST_FUNCTION_MIN,
    sympy.Max: libsbml.AST_FUNCTION_MAX,
    sympy.Pow: libsbml.AST_POWER,
    sympy.And: libsbml.AST_LOGICAL_AND,
    sympy.Or: libsbml.AST_LOGICAL_OR,
    sympy.Not: libsbml.AST_LOGICAL_NOT,
    sympy.Lt: libsbml.AST_RELATIONAL_LT,
    sympy.Le: libsbml.AST_RELATIONAL_LEQ,
    sympy.Gt: libsbml.AST_RELATIONAL_GT,
    sympy.Ge: libsbml.AST_RELATIONAL_GEQ,
    sympy.Eq: libsbml.AST_RELATIONAL_EQ,
    sympy.Ne: libsbml.AST_RELATIONAL_NEQ,
}
_CONSTANTS = {
    sympy.pi: libsbml.AST_CONSTANT_PI,
    sympy.E: libsbml.AST_CONSTANT_E,
    sympy.true: libsbml.AST_CONSTANT_TRUE,
    sympy.false: libsbml.AST_CONSTANT_FALSE,
}


class Formulas:
    """`ids` gives the id of each name, and `names` the order of terms and factors."""

    def __init__(self, ids: Mapping[Symbol, str], names: Sequence[Symbol]) -> None:
        self._ids, self._order = ids, Order(names)

    def __call__(self, node: Basic) -> Any:
        if node.is_Symbol:
            leaf = libsbml.ASTNode(libsbml.AST_NAME_TIME if node == TIME else libsbml.AST_NAME)
            leaf.setName("time" if node == TIME else self._ids[node])
            return leaf
        if node in _CONSTANTS:
            return libsbml.ASTNode(_CONSTANTS[node])
        if node.is_Rational and max(abs(node.p), node.q) < 2**31 and not is_decimal(node):
            return _apply(libsbml.AST_DIVIDE, _number(node.p), _number(node.q))
        if node.is_Number:
            return _number(float(node))
        if node.is_Add:
            terms = self._order.terms(node)  # the positive ones first
            cut = max(1, sum(not term.as_coeff_Mul()[0].is_negative for term in terms))
            total, losses = self._chain(libsbml.AST_PLUS, terms[:cut]), [-term for term in terms[cut:]]
            return _apply(libsbml.AST_MINUS, total, self._chain(libsbml.AST_PLUS, losses)) if losses else total
        if node.is_Mul or (node.is_Pow and node.exp.is_Rational and node.exp < 0):
            negative, above, below = self._order.fraction(node)
            result = self._chain(libsbml.AST_TIMES, above or [sympy.S.One])
            result = _apply(libsbml.AST_DIVIDE, result, self._chain(libsbml.AST_TIMES, below)) if below else result
            return _apply(libsbml.AST_MINUS, result) if negative else result
        if isinstance(node, sympy.Piecewise):
            parts = [self(part) for branch in node.args for part in branch.args if part is not sympy.true]
            return _apply(libsbml.AST_FUNCTION_PIECEWISE, *parts)
        if isinstance(node, sympy.Mod):  # SBML's `rem` has the sign of the dividend, and `mod` that of the divisor
            above, below = node.args
            whole = _apply(libsbml.AST_FUNCTION_FLOOR, _apply(libsbml.AST_DIVIDE, self(above), self(below)))
            return _apply(libsbml.AST_MINUS, self(above), _apply(libsbml.AST_TIMES, self(below), whole))
        if isinstance(node, Series):
            return self._series(node)
        if isinstance(node, sympy.ITE):
            return self(node.to_nnf(simplify=False))
        if node.func not in _TYPES:
            raise ValueError(f"`{node}` cannot be written as SBML")
        return _apply(_TYPES[node.func], *map(self, node.args))

    def _chain(self, kind: int, parts: Sequence[Basic]) -> Any:
        return self(parts[0]) if len(parts) == 1 else _apply(kind, *map(self, parts))

    def _series(self, series: Series) -> Any:
        """One piece for each row."""
        time, rows = series.args[0], list(zip(series.times.tolist(), series.levels.tolist(), strict=True))

        def before(end: float) -> Any:
            return _apply(libsbml.AST_RELATIONAL_LT, self(time), _number(end))

        parts = [_number(rows[0][1]), before(rows[0][0])]
        for (start, level), (end, following) in pairwise(rows):
            value = _number(level)
            if series.linear and following != level:
                since = _apply(libsbml.AST_MINUS, self(time), _number(start))
                rise = _apply(libsbml.AST_TIMES, _number((following - level) / (end - start)), since)
                value = _apply(libsbml.AST_PLUS, value, rise)
            parts += [value, before(end)]
        return _apply(libsbml.AST_FUNCTION_PIECEWISE, *parts, _number(rows[-1][1]))


def _number(value: float) -> Any:
    node = libsbml.ASTNode()
    node.setValue(int(value) if abs(value) < 2**31 and value == int(value) else float(value))
    return node


def _apply(kind: int, *parts: Any) -> Any:
    node = libsbml.ASTNode(kind)
    for part in parts:
        node.addChild(part)
    return node
