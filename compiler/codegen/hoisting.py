"""Names the factors that depend on parameters alone, so that no division by N lies between a stage and the next."""

from dataclasses import replace

import sympy
from sympy import Basic, Symbol

from epilang.compiler.codegen.program import Assignment, Program
from epilang.compiler.ir.model import Model


def hoisted(model: Model, program: Program) -> tuple[Program, set[Symbol]]:
    """The program with these assignments added, and every name whose value follows from the parameters.

    Sums stay whole, since the printer must see `1 - exp(x)` to keep it accurate.
    """
    constant, assignments = {parameter.symbol for parameter in model.parameters}, list[Assignment]()
    for symbol, value in program.assignments:
        if value.free_symbols <= constant:
            constant.add(symbol)
        else:
            fixed, varying = sympy.sift(sympy.Mul.make_args(value), lambda f: f.free_symbols <= constant, binary=True)
            if not (factor := sympy.Mul(*fixed)).is_Atom and is_arithmetic(factor):
                assignments.append((name := Symbol(f"#{len(assignments)}"), factor))
                constant.add(name)
                value = sympy.Mul(name, *varying, evaluate=False)
        assignments.append((symbol, value))
    return replace(program, assignments=tuple(assignments)), constant


def is_arithmetic(node: Basic) -> bool:
    """Whether C can work it out on whole vectors. It has no functions or choices for those."""
    if node.is_Pow:
        return node.exp in (-2, -1, 2) and is_arithmetic(node.base)
    return node.is_Atom or ((node.is_Add or node.is_Mul) and all(map(is_arithmetic, node.args)))
