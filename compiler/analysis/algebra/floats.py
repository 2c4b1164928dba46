"""Expressions to a function over floating-point numbers and arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

_MAX_TERMS = 100  # a longer sum becomes a call, since Python's compiler recurses once for each `+`
_ADD = sympy.Function("add_all")


def float_function(arguments: Sequence[Symbol], expressions: Sequence[Expr]) -> Callable[..., Any]:
    """It gives a list, with one entry for each expression."""
    # Numbered names keep the model's own out of the code that sympy writes.
    names = {symbol: Symbol(f"a{k:05}") for k, symbol in enumerate(arguments)}
    # Sympy's infinity without a sign stands in a branch of `1 / if(c, 0, 1)`, and numpy has no name for it.
    whole = sympy.Tuple(*expressions).xreplace(names).xreplace({sympy.zoo: sympy.nan})
    whole = whole.xreplace({n: sympy.Float(n, 17) for n in whole.atoms(sympy.Rational) if max(abs(n.p), n.q) > 2**53})
    # Sympy would print a condition that held an `if` as numbers, which numpy does not take for conditions.
    whole = whole.replace(sympy.ITE, lambda holds, yes, no: (holds & yes) | (~holds & no))
    whole = whole.replace(lambda node: node.is_Add and len(node.args) > _MAX_TERMS, lambda node: _ADD(*node.args))
    known = [{_ADD.name: lambda *terms: sum(terms)}, np]
    function: Callable[..., Any] = sympy.lambdify(list(names.values()), list(whole), known, cse=True, docstring_limit=0)
    return function
