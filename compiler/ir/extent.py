"""How large an expression is, in each of the ways that make sympy slow. A shared part is measured once."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import sympy
from sympy import Basic

_FUNCTIONS = (
    sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.tanh, sympy.Abs, sympy.Min, sympy.Max, sympy.floor, sympy.Mod,
)  # fmt: skip


class Extent(NamedTuple):
    size: int  # nodes, a shared one counted each time
    depth: int
    nesting: int  # of functions, comparisons and powers that are not whole
    degree: float  # the highest power of a name that multiplying out could give
    cases: int  # the branches that it has once every `if` is moved to the outside


@lru_cache(maxsize=1 << 16)
def extent(node: Basic) -> Extent:
    if not node.args:
        return Extent(1, 1, 0, node.is_Symbol, 1)
    sizes, depths, nestings, degrees, cases = zip(*map(extent, node.args), strict=True)
    degree = sum(degrees) if node.is_Mul else max(degrees)
    if node.is_Pow and node.exp.is_Rational and degree:
        degree *= float(abs(node.exp))
    nests = isinstance(node, _FUNCTIONS) or node.is_Relational or (node.is_Pow and not node.exp.is_Integer)
    # To learn whether a `tanh` is real, sympy multiplies out all that is inside it.
    nesting = max(nestings) + (3 if isinstance(node, sympy.tanh) else bool(nests))
    branches = sum(cases) if isinstance(node, sympy.Piecewise) else prod(cases)
    return Extent(1 + sum(sizes), 1 + max(depths), nesting, degree, min(branches, 10**9))
