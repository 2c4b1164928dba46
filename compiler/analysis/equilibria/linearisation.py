"""The Jacobian at the disease-free state, and the factors of its characteristic polynomial."""

from sympy import ImmutableMatrix, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import OverBudget, field_for
from epilang.compiler.analysis.algebra.shorten import length, signed
from epilang.compiler.analysis.reproduction.threshold import InR0, slope_at
from epilang.compiler.analysis.results import Linearisation, Threshold
from epilang.compiler.analysis.structure import components, fresh
from epilang.compiler.ir.model import Model

_MAX_STATES = 24
_MAX_BLOCK = 4
_MAX_LENGTH = 150


def linearise(model: Model, threshold: Threshold, r0: Symbol) -> Linearisation | None:
    states, point = model.states, threshold.disease_free.point
    if len(states) > _MAX_STATES or threshold.disease_free.rule == "start":
        return None
    try:
        rows = [[signed(slope_at(model.odes[row], state, point)) for state in states] for row in states]
    except (ZeroDivisionError, OverBudget):
        return None
    jacobian, variable = ImmutableMatrix(rows), fresh("z", [*model.names, *threshold.disease_free.constants])
    factors = []
    try:
        field = field_for(model, budget=1_000_000)
        in_r0 = InR0(threshold, r0, field)
        for block in components(range(len(states)), lambda i, j: rows[i][j] != 0):
            if len(block) > _MAX_BLOCK:
                raise OverBudget
            polynomial = linear.characteristic([[field(rows[i][j]) for j in block] for i in block], variable)
            for factor, power in polynomial.numerator.factors()[1]:
                if factor.has(variable):
                    factors += [tuple(map(in_r0.show, linear.monic(factor, variable)))] * power
    except OverBudget:
        return Linearisation(jacobian, variable, None)
    short = all(sum(map(length, factor)) <= _MAX_LENGTH for factor in factors)
    return Linearisation(jacobian, variable, tuple(sorted(factors, key=len)) if short else None)
