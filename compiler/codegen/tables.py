"""A model's values, scenarios and R0 to the tables at the head of its module, as lines of Python."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sympy import Expr, Float, ImmutableMatrix, Max, Min, S

from epilang.compiler.analysis.results import Absent, Threshold
from epilang.compiler.codegen.loops import axes_of
from epilang.compiler.codegen.numpy_code import ValuePrinter
from epilang.compiler.codegen.printers import quoted
from epilang.compiler.ir.arrays import Arrays
from epilang.compiler.ir.groups import Member, Total, data_function, family_of, member_of, positions
from epilang.compiler.ir.model import Model
from epilang.compiler.ir.printing import Order, to_epi
from epilang.compiler.ir.values import Values

Formulas = Mapping[Expr, Expr | None]  # by name or member
_MAX_MEMBERS = 100  # that are listed one by one


def tables(model: Model, threshold: Threshold | Absent, chosen: Values | None, text: ValuePrinter) -> dict[str, Any]:
    def entry(place: Expr, value: Expr | None) -> tuple[str, str]:
        name = place.name if place.is_Symbol else member_of(place, model.indices)
        if value is None and place in stand_ins:
            return quoted(name), f"lambda v: v.stand_in({text(stand_ins[place])})"
        if value is None:
            return quoted(name), "None"
        formula = text.over(value, axes_of(model.indices.get(place, ())))
        return quoted(name), f"lambda v: {formula}" if value.free_symbols or value.has(Total) else formula

    stand_ins = {p.symbol: Min(Max(p.low, S.Half), p.high) for p in model.parameters if p.symbol in model.observed_only}
    defaults, scenarios = _formulas(model, chosen)
    horizons = {"None": model.until if chosen is None else chosen.until}
    horizons |= {quoted(s.name): model.until if s.until is None else s.until for s in model.scenarios}
    return {
        "initial": [(*entry(c.symbol, defaults[c.symbol]), c.description) for c in model.compartments],
        "parameters": [(*entry(p.symbol, defaults[p.symbol]), p.description) for p in model.parameters],
        "members": [entry(place, value) for place, value in defaults.items() if not place.is_Symbol],
        "ranges": [
            (quoted(p.symbol.name), f"({text(p.low)}, {text(p.high)})")
            for p in model.parameters
            if p.low or p.high.is_finite
        ],
        "scenarios": {name: [entry(*pair) for pair in values.items()] for name, values in scenarios.items()},
        "horizons": [(key, text(end)) for key, end in horizons.items() if end is not None],
        "assumptions": [
            (
                f"`{to_epi(a.greater, model.names, model)} {sign} {to_epi(a.lesser, model.names, model)}`",
                f"lambda v: {text(a.greater - a.lesser)} {sign} 0",
            )
            for a in model.overrides.assumptions
            for sign in [">" if a.strict else ">="]
        ],
        **_r0(model, threshold),
    }


def _formulas(model: Model, chosen: Values | None) -> tuple[Formulas, Mapping[str, Formulas]]:
    """The defaults and the scenarios, once the chosen values have become the defaults.

    A formula stays where it gives the chosen value, and so goes on following what it uses. Every scenario still
    starts from the model's own formulas, not from those of the chosen scenario.
    """
    own = {p.symbol: p.default for p in model.parameters} | {c.symbol: c.initial for c in model.compartments}
    scenarios = {scenario.name: scenario.values for scenario in model.scenarios}
    if chosen is None:
        return own, scenarios
    changed = {} if chosen.scenario is None else scenarios[chosen.scenario]
    formulas = {**own, **changed}
    pinned = dict(_pinned(model, formulas, chosen))
    families = dict.fromkeys(family for family in map(family_of, changed) if family not in pinned)
    undone = {symbol: own[symbol] for symbol in families}
    undone |= {place: value for place, value in pinned.items() if family_of(place) in families}
    kept = {place: value for place, value in formulas.items() if place.is_Symbol or place.family not in pinned}
    return kept | pinned, {
        name: {place: v for place, v in undone.items() if family_of(place) not in values} | dict(values)
        for name, values in scenarios.items()
    }


def _pinned(model: Model, formulas: Formulas, chosen: Values) -> Iterator[tuple[Expr, Expr]]:
    """The chosen values that the formulas do not give."""
    exact = {**chosen.parameters, **chosen.initial}
    known: dict[Expr, Any] = {**{symbol: float(number) for symbol, number in exact.items()}, **chosen.arrays}
    for symbol, value in known.items():
        indices, formula = model.indices[symbol], formulas[symbol]
        if not indices and not (formula is not None and formula.has(Member, Total)):
            if formula is None or formula.xreplace(exact) != exact[symbol]:
                yield symbol, exact[symbol]
            continue
        follows = np.full(np.shape(value), np.nan)
        for place, part in formulas.items():
            if family_of(place) == symbol and part is not None:
                at = tuple(int(s) - index.group.first for s, index in zip(place.args[1:], indices, strict=False))
                with np.errstate(all="ignore"), contextlib.suppress(KeyError):  # it uses what has no value
                    follows[at] = Arrays(model, known | {symbol: follows})(part, () if at else indices)
        differ = np.argwhere(~np.isclose(follows, value, rtol=1e-14, atol=0))
        if len(differ) == follows.size or len(differ) > _MAX_MEMBERS:
            yield (
                symbol,
                data_function(symbol.name, np.asarray(value))(*positions(indices)) if indices else exact[symbol],
            )
            continue
        for row in differ.tolist():
            subscripts = (k + index.group.first for k, index in zip(row, indices, strict=True))
            yield Member(symbol, *subscripts), Float(float(np.asarray(value)[tuple(row)]))


def _r0(model: Model, threshold: Threshold | Absent) -> dict[str, Any]:
    if isinstance(threshold, Absent):
        return {"r0": quoted(threshold.reason), "requires": []}
    names = {symbol: f"v[{quoted(symbol.name)}]" for symbol in model.names}
    constants = threshold.disease_free.constants
    order = Order([*model.names, *constants])
    starts = {symbol: f"({ValuePrinter(names, order, [], {})(value)})" for symbol, value in constants.items()}
    text = ValuePrinter({**names, **starts}, order, [], {})

    def rows(matrix: ImmutableMatrix) -> str:
        return "".join(f"        [{', '.join(map(text, row))}],\n" for row in matrix.tolist())

    if threshold.formula is None:
        formula = f"spectral_radius(\n    F=[\n{rows(threshold.F)}    ],\n    V=[\n{rows(threshold.V)}    ],\n)"
    else:
        formula = text(threshold.formula)
    return {
        "r0": f"lambda v: {formula}",
        "requires": [(f"`{to_epi(value, model.names)}`", f"lambda v: {text(value)}") for value in threshold.requires],
    }
