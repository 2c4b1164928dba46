"""A model, with or without groups, to the positions that `runtime/network.py` works on.

Which families are infected is read from the model with its subscripts and sums dropped, whose size is that of the text.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
import sympy
from sympy import Basic, Expr, Symbol

from epilang.compiler.analysis.reproduction.disease_free import emptied
from epilang.compiler.analysis.reproduction.infection import find_infection
from epilang.compiler.analysis.results import Absent, Infection
from epilang.compiler.ir.arrays import Arrays
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.expand import count
from epilang.compiler.ir.groups import Data, Listed, Member, Total, family_of
from epilang.compiler.ir.model import TIME, Flow, Model


@dataclass(frozen=True)
class Wiring:
    """Flows are counted member by member, in the order of `Model.flows`; so are compartments."""

    sources: list[int]  # -1 for none
    targets: list[int]
    new: list[int]
    infected: list[int]
    emptied: list[int]
    period: Expr | None
    infection: Infection  # in terms of families


def _plain(node: Any) -> Any:
    if isinstance(node, Member):
        return node.family
    if isinstance(node, Total):
        return _plain(node.body)
    if isinstance(node, Data | Listed):
        return sympy.Dummy()
    if isinstance(node, sympy.Piecewise):
        # A condition on indices holds for some members and not for others.
        return sympy.Piecewise(*((_plain(v), c if c == sympy.true else sympy.Dummy() > 1) for v, c in node.args))
    return node.func(*map(_plain, node.args)) if isinstance(node, Basic) and node.args else node


def _collapsed(flow: Flow) -> Flow:
    return replace(flow, source=_plain(flow.source), target=_plain(flow.target), rate=_plain(flow.rate), indices=())


@lru_cache(maxsize=4)
def _families(model: Model) -> tuple[Model, tuple[Flow, ...]]:
    if not model.groups:
        return model, model.flows
    flows, infected = tuple(map(_collapsed, model.flows)), model.overrides.infected
    families = replace(
        model,
        groups=(),
        definitions=tuple(replace(d, value=_plain(d.value), indices=()) for d in model.definitions),
        flows=tuple(flow for flow in flows if flow.source != flow.target),
        overrides=replace(model.overrides, infected=infected and tuple(map(family_of, infected)), assumptions=()),
    )
    return families, flows


def collapse(model: Model) -> Model:
    """One compartment for each family. It has the model's structure, but not its numbers."""
    return _families(model)[0]


def places(model: Model, families: Collection[Symbol]) -> list[int]:
    """The positions of all their members."""
    sizes = [count(compartment.indices) for compartment in model.compartments]
    spans = (range(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True))
    return [place for state, span in zip(model.states, spans, strict=True) if state in families for place in span]


@lru_cache(maxsize=4)
def wiring(model: Model) -> Wiring | Absent:
    families, flows = _families(model)
    infection = find_infection(families)
    if isinstance(infection, Absent):
        return infection
    new = set(infection.new_infections)
    if not new <= set(flows):
        return Absent("only part of a flow is new infections; write that part as a flow of its own")
    if model.overrides.disease_free:
        return Absent("`disease_free` lines cannot be used where R0 is computed in numbers")
    layout, first = {}, 0
    for compartment in model.compartments:
        shape = [len(index.values) for index in compartment.indices]
        layout[compartment.symbol] = first + np.arange(math.prod(shape)).reshape(shape)
        first += math.prod(shape)
    at = Arrays(model, layout)

    def ends(side: str) -> list[int]:
        found = (at(getattr(flow, side) or sympy.S.NegativeOne, flow.indices) for flow in model.flows)
        return list(np.concatenate([array.ravel() for array in found]).astype(int).tolist())

    marks = np.repeat([plain in new for plain in flows], [count(flow.indices) for flow in model.flows])
    return Wiring(
        ends("source"),
        ends("target"),
        np.flatnonzero(marks).tolist(),
        places(model, infection.infected),
        places(model, emptied(families, infection)),
        find_period(model),
        infection,
    )


@lru_cache(maxsize=4)
def find_period(model: Model) -> Expr | None:
    """A common period of all rates, if time enters them only through `sin`, `cos` and `mod`."""
    periods: list[Expr] = []
    scalars = {parameter.symbol for parameter in model.parameters if not parameter.indices}
    inlined = {d.symbol: model.inline(d.value) for d in model.definitions if not d.indices} if not model.groups else {}

    def strip(node: Any) -> Any:
        if not isinstance(node, Basic) or not node.has(TIME):
            return node
        if isinstance(node, sympy.sin | sympy.cos | sympy.Mod):
            inner, length = node.args[0], node.args[1] if isinstance(node, sympy.Mod) else 2 * sympy.pi
            inner = inner.args[0] if isinstance(inner, sympy.floor) and length.is_Integer else inner
            speed = derivative(inner, TIME) if inner.is_polynomial(TIME) else sympy.S.Zero
            if speed != 0 and not speed.has(TIME) and (length / speed).free_symbols <= scalars:
                periods.append(length / speed)
                return sympy.Dummy(real=True)
        return node.func(*map(strip, node.args)) if node.args else node

    rates = [flow.rate.xreplace(inlined) for flow in model.flows] + [d.value for d in model.definitions if model.groups]
    if model.events or any(strip(rate).has(TIME) for rate in rates) or not periods:
        return None
    ratios = [abs(period / periods[0]) for period in periods]
    if not all(ratio.is_Rational for ratio in ratios):
        return None
    multiple = sympy.Rational(math.lcm(*(r.p for r in ratios)), math.gcd(*(r.q for r in ratios)))
    return periods[0] * multiple if multiple / min(ratios) <= 400 else None
