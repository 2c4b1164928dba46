"""A model's groups, stages, labels and routes of infection, as lines of Python for its module."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from sympy import Expr, S

from epilang.compiler.analysis.capacity import fits_symbols
from epilang.compiler.analysis.networks.wiring import places, wiring
from epilang.compiler.analysis.results import Absent, Threshold
from epilang.compiler.codegen.printers import quoted
from epilang.compiler.ir.arrays import Arrays
from epilang.compiler.ir.groups import Index
from epilang.compiler.ir.model import Model


def structure(
    model: Model, threshold: Threshold | Absent, formula: Callable[[Expr], str], data: list[Any]
) -> dict[str, Any]:
    def positions(values: Sequence[int]) -> str:
        if len(values) <= 20:
            return str(list(values))
        data.append(np.array(values))
        return f"_DATA[{len(data) - 1}]"

    data.append(flow_ends(model))
    ends = f"_DATA[{len(data) - 1}]"
    wired, named = wiring(model), [*model.states, *(parameter.symbol for parameter in model.parameters), *model.stages]
    keys, period = ("new", "infected", "emptied"), None if isinstance(wired, Absent) else wired.period
    return {
        "groups": [(quoted(group.name), _list(map(quoted, group.labels))) for group in model.groups],
        "axes": [(quoted(name.name), _axes(model.indices[name])) for name in named if model.indices[name]],
        "stages": [(quoted(total.name), _list(quoted(s.name) for s in parts)) for total, parts in model.stages.items()],
        "labels": [f"({quoted(flow.label) if flow.label else None}, {_axes(flow.indices)})" for flow in model.flows],
        "ends": ends,
        "infected": positions(_infected(model, threshold)),
        "wiring": quoted(wired.reason)
        if isinstance(wired, Absent)
        else _list(positions(getattr(wired, k)) for k in keys),
        "r0_in_numbers": bool(model.groups) or not fits_symbols(model) or period is not None,
        "period": None if period is None else f"lambda v: {formula(period)}",
    }


def flow_ends(model: Model) -> Any:
    """The positions of the flows' sources and of their targets, with -1 for none. No flows give one that is idle."""
    spans, first = {}, 0
    for state in model.states:
        shape = [len(index.values) for index in model.indices[state]]
        spans[state] = first + np.arange(math.prod(shape)).reshape(shape)
        first += math.prod(shape)
    at = Arrays(model, spans)
    rows = [
        [at(getattr(flow, side) or S.NegativeOne, flow.indices).ravel() for flow in model.flows]
        for side in ("source", "target")
    ]
    return np.array([np.concatenate(row or [-np.ones(1)]) for row in rows], int)


def _infected(model: Model, threshold: Threshold | Absent) -> list[int]:
    """The compartments whose error stays relative whatever `atol` is; in doubt, all of them."""
    # The threshold describes t = 0, when a later strain may not be spreading yet.
    if isinstance(threshold, Threshold) and model.autonomous and not model.groups:
        return places(model, threshold.infection.infected)
    wired = wiring(model)
    return places(model, model.states) if isinstance(wired, Absent) else wired.infected


def _axes(indices: Sequence[Index]) -> str:
    def labels(index: Index) -> str:
        first, end = index.values.start - index.group.first, index.values.stop - index.group.first
        return f"_GROUPS[{quoted(index.group.name)}]" + f"[{first}:{end}]" * (index.values != index.group.values)

    return _list(map(labels, indices))


def _list(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"
