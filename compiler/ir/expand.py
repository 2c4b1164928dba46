"""A model with groups to one without: a symbol for each member, a flow for each combination, and sums written out."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy import Basic, Expr, Symbol
from sympy.core.symbol import Str

from epilang.compiler.ir.groups import (
    Incidence,
    Index,
    Listed,
    Member,
    Total,
    choices,
    member_name,
    member_names,
    member_of,
)
from epilang.compiler.ir.keys import place_of
from epilang.compiler.ir.model import Event, Model, Move, Set


def count(indices: Sequence[Index]) -> int:
    return math.prod(len(index.values) for index in indices)


def size(model: Model) -> int:
    """The number of compartments, members counted."""
    return sum(count(compartment.indices) for compartment in model.compartments)


def members(model: Model, family: Symbol) -> list[Symbol]:
    return list(map(Symbol, member_names(family, model.indices[family])))


def written_out(model: Model, node: Any, bound: Mapping[Symbol, Expr]) -> Any:
    """The expression for these values of its indices. None stays None."""
    if not isinstance(node, Basic) or not node.args:
        return bound.get(node, node)
    if isinstance(node, Total):
        return sympy.Add(*(written_out(model, node.body, {**bound, node.index: sympy.Integer(k)}) for k in node.values))
    if isinstance(node, Member):
        return Symbol(member_of(node.xreplace(bound), model.indices))
    if isinstance(node, Incidence) and (subscripts := node.xreplace(bound).args[1:]):
        own = next(f.indices for f in model.flows if f.label == node.label and len(f.indices) == len(subscripts))
        labels = [index.group.labels[int(k) - index.group.first] for k, index in zip(subscripts, own, strict=True)]
        return Incidence(Str(member_name(Symbol(node.label), labels)))
    if isinstance(node, sympy.Piecewise):
        # A branch that the indices rule out may name a member that does not exist.
        branches = []
        for value, condition in node.args:
            if (holds := written_out(model, condition, bound)) != sympy.false:
                branches.append((written_out(model, value, bound), holds))
            if holds == sympy.true:
                break
        return sympy.Piecewise(*branches)
    if isinstance(node, Listed):
        return written_out(model, node.args[1 + int(node.args[0].xreplace(bound))], bound)
    return node.func(*(written_out(model, part, bound) for part in node.args))


def _assigned(model: Model, place: Expr, value: Expr | None) -> Iterator[tuple[Symbol, Any]]:
    if isinstance(place, Member):
        yield written_out(model, place, {}), written_out(model, value, {})
    else:
        values = (written_out(model, value, bound) for bound in choices(model.indices[place]))
        yield from zip(members(model, place), values, strict=True)


def _event(model: Model, event: Event) -> Event:
    actions: list[Set | Move] = []
    for action in event.actions:
        if isinstance(action, Set):
            actions += [Set(*pair) for pair in _assigned(model, action.place, action.value)]
        else:
            actions.append(
                Move(*(written_out(model, part, {}) for part in (action.amount, action.source, action.target)))
            )
    time, period, condition = (written_out(model, part, {}) for part in (event.time, event.period, event.condition))
    return replace(event, time=time, period=period, condition=condition, actions=tuple(actions))


def expand(model: Model) -> Model:
    """Its size is that of all the sums written out, so it suits small groups."""
    if not model.groups:
        return model

    def spread(entries: Sequence[Any], attribute: str) -> Any:
        pairs = ((e, pair) for e in entries for pair in _assigned(model, e.symbol, getattr(e, attribute)))
        return tuple(replace(entry, symbol=name, indices=(), **{attribute: value}) for entry, (name, value) in pairs)

    def plain(record: Any, *attributes: str, at: Mapping[Symbol, Expr] | None = None) -> Any:
        return replace(record, **{name: written_out(model, getattr(record, name), at or {}) for name in attributes})

    def table(values: Mapping[Expr, Expr]) -> dict[Symbol, Expr]:
        places = sorted(values, key=_is_member)
        return dict(pair for place in places for pair in _assigned(model, place, values[place]))

    flows = (plain(flow, "source", "target", "rate", at=at) for flow in model.flows for at in choices(flow.indices))
    overrides, infected = model.overrides, model.overrides.infected
    return replace(
        model,
        groups=(),
        compartments=spread(model.compartments, "initial"),
        parameters=spread(model.parameters, "default"),
        definitions=spread(model.definitions, "value"),
        flows=tuple(replace(flow, indices=()) for flow in flows if flow.rate != 0 and flow.source != flow.target),
        events=tuple(_event(model, event) for event in model.events),
        observations=tuple(
            replace(o, arguments=tuple(written_out(model, part, {}) for part in o.arguments))
            for o in model.observations
        ),
        scenarios=tuple(replace(scenario, values=table(scenario.values)) for scenario in model.scenarios),
        claims=tuple(plain(claim, "compartment", "value") for claim in model.claims),
        overrides=replace(
            overrides,
            infected=infected and tuple(name for place in infected for name, _ in _assigned(model, place, None)),
            assumptions=tuple(plain(assumption, "greater", "lesser") for assumption in overrides.assumptions),
            disease_free=table(overrides.disease_free),
        ),
        stages={
            total: tuple(parts)
            for family, stages in model.stages.items()
            for total, *parts in zip(*(members(model, name) for name in (family, *stages)), strict=True)
        },
    )


def by_member(model: Model, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Overrides that `resolve` accepts for the model, as overrides for its expansion."""
    found: dict[str, Any] = {}
    places = {place_of(model, key): value for key, value in overrides.items()}
    for place in sorted(places, key=_is_member):
        if indices := model.indices.get(place):
            values = np.broadcast_to(np.array(places[place], dtype=object), [len(index.values) for index in indices])
            found |= dict(zip(member_names(place, indices), values.flat, strict=True))
        else:
            found[member_of(place, model.indices)] = places[place]
    return {name: written_out(model, value, {}) if isinstance(value, Expr) else value for name, value in found.items()}


def _is_member(place: Expr) -> bool:
    """A member is set after its family, and so wins."""
    return isinstance(place, Member)
