"""Whether a model can have an endemic state at all.

At rest, what enters a set of compartments equals what leaves it. Where all those flows go one way, each is zero, and
so is every compartment that alone keeps one of them going. In a closed epidemic this empties the infected ones.
"""

from collections.abc import Collection

import sympy
from sympy import Symbol

from epilang.compiler.analysis.algebra.domain import sensible
from epilang.compiler.analysis.algebra.exact import OverBudget, field_for
from epilang.compiler.analysis.structure import active, parts, populations, reachable, vanishes
from epilang.compiler.ir.model import Model


def never_endemic(model: Model, infected: Collection[Symbol]) -> bool:
    """True only if it is shown; it holds wherever no rate has a negative constant factor."""
    states, flows = active(model), parts(model)
    sources = {s: [f.source for f in flows if f.target == s and f.source in states] for s in states}
    sets = [frozenset(members).intersection(states) for members in populations(model)]
    sets += [frozenset(reachable([s], sources.__getitem__)) for s in states] + [frozenset([s]) for s in states[::-1]]
    empty: set[Symbol] = set()
    try:
        domain = sensible(model, field_for(model))
        while not empty.issuperset(set(infected).intersection(states)):
            before = len(empty)
            for inside in dict.fromkeys(sets):
                crossing = (f for f in flows if (f.source in inside) != (f.target in inside))
                terms = (f.rate if f.target in inside else -f.rate for f in crossing if not vanishes(f.rate, empty))
                total = domain.field(sympy.Add(*terms))
                total = total.substitute({state: domain.field.zero for state in empty if total.has(state)})
                if domain.sign(total):
                    present = [state for state in states if total.numerator.has(state)]
                    for powers in total.numerator.monomials(present):
                        if powers.count(0) == len(powers) - 1:
                            empty.add(present[powers.index(max(powers))])
            if len(empty) == before:
                return False
    except (OverBudget, ZeroDivisionError):
        return False
    return True
