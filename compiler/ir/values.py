"""A model, a scenario and the user's overrides to exact, checked numbers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr, Symbol

from epilang.compiler.ir.arithmetic import substitute
from epilang.compiler.ir.arrays import ROUNDING, Array, Cancelling
from epilang.compiler.ir.dependencies import dependency_order, describe_cycle
from epilang.compiler.ir.groups import Member, Total, data_function, family_of, member_name, member_of, positions, shape
from epilang.compiler.ir.keys import place_of, suggest
from epilang.compiler.ir.model import Model, Scenario, Set
from epilang.compiler.syntax.diagnostics import ModelError, Span


@dataclass(frozen=True)
class Values:
    """Whatever has no value, or depends on something that has none, is left out."""

    scenario: str | None
    parameters: Mapping[Symbol, Expr]
    initial: Mapping[Symbol, Expr]
    until: Expr | None
    missing: tuple[Symbol, ...]  # parameters that were given no value, but for those that only `observe:` needs
    # The parameters and start values that have groups, with an axis for each; they are in neither mapping above.
    arrays: Mapping[Symbol, NDArray[np.float64]] = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    """Why some values cannot be used. `place` is where the model declares what they break."""

    code: str
    symbols: tuple[Symbol, ...]
    place: Span
    message: str
    hint: str


def resolve(model: Model, scenario: str | None = None, overrides: Mapping[str, Any] | None = None) -> Values:
    """Overrides win over the scenario, the scenario over the defaults, and within each a member over its family.

    A family takes one number or an array. Raises `ModelError`.
    """
    formulas = defaults(model)
    until = model.until
    if scenario is not None:
        chosen = _scenario(model, scenario)
        formulas |= chosen.values
        until = until if chosen.until is None else chosen.until
    given = dict(_override(model, key, value) for key, value in (overrides or {}).items())
    formulas = {place: value for place, value in formulas.items() if place.is_Symbol or place.family not in given}
    formulas |= given
    known, problems = evaluate(model, formulas)
    if problems:
        raise ModelError("\n".join(f"{problem.message}; {problem.hint}" for problem in problems))
    exact = {symbol: value for symbol, value in known.items() if not model.indices[symbol]}
    accounted = {*known, *model.observed_only}
    return Values(
        scenario,
        {p.symbol: exact[p.symbol] for p in model.parameters if p.symbol in exact},
        {state: exact[state] for state in model.states if state in exact},
        until,
        tuple(symbol for symbol, formula in formulas.items() if formula is None and symbol not in accounted),
        {symbol: known[symbol] for symbol in model.names if symbol in known and symbol not in exact},
    )


def defaults(model: Model) -> dict[Symbol, Expr | None]:
    return {p.symbol: p.default for p in model.parameters} | {c.symbol: c.initial for c in model.compartments}


def _scenario(model: Model, name: str) -> Scenario:
    for scenario in model.scenarios:
        if scenario.name == name:
            return scenario
    advice = suggest(name, (s.name for s in model.scenarios)) if model.scenarios else "the model has none"
    raise ModelError(f"there is no scenario `{name}`; {advice}")


def _override(model: Model, key: str, value: Any) -> tuple[Expr, Expr]:
    place = place_of(model, key)
    if not isinstance(value, list | tuple | range) and not (hasattr(value, "__array__") and np.ndim(value)):
        return place, _exact(key, value)
    if not (indices := model.indices.get(place)):
        raise ModelError(f"`{key}` needs one number, not a list")
    wanted = " by ".join(f"{len(index.values)} ({index.group.name})" for index in indices)
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"`{key}` needs one number, or numbers in the shape {wanted}") from None
    if array.shape != shape(indices):
        raise ModelError(f"`{key}` needs one number or {wanted} of them, not {' by '.join(map(str, array.shape))}")
    if not np.isfinite(array).all():
        raise ModelError(f"`{key}` needs finite numbers, not {array[~np.isfinite(array)][0]}")
    return place, data_function(place.name, array)(*positions(indices))


def _exact(name: str, value: float | Expr) -> Expr:
    """A float means the decimal that it prints as, so 0.1 is 1/10 as it is in a model's text."""
    if isinstance(value, Expr) and (value.is_real or not value.is_number):
        return value
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"`{name}` needs a finite number, not {value!r}")
    return sympy.Rational(repr(number))


def evaluate(model: Model, formulas: Mapping[Expr, Expr | None]) -> tuple[dict[Symbol, Any], list[Problem]]:
    """The numbers and arrays that follow from the formulas, and what is wrong with them. A wrong one is left out."""
    places = {p.symbol: p.span for p in model.parameters} | {c.symbol: c.span for c in model.compartments}
    ranges = {p.symbol: (p.low, p.high) for p in model.parameters}
    given: dict[Symbol, dict[Expr, Expr]] = {}
    for place, formula in formulas.items():
        if formula is not None:
            given.setdefault(family_of(place), {})[place] = formula
    needs = {symbol: _needs(model, symbol, parts) for symbol, parts in given.items()}
    order, cycles = dependency_order({symbol: sympy.Tuple(*used) for symbol, used in needs.items()})
    problems = [
        Problem("E009", tuple(cycle), places[cycle[0]], describe_cycle(cycle), "give one of them a number")
        for cycle in cycles
    ]
    known: dict[Symbol, Any] = {}
    for symbol in order:
        parts, size = given[symbol], math.prod(shape(model.indices[symbol]))
        if not needs[symbol] <= known.keys() or (symbol not in parts and len(parts) < size):
            continue
        name = symbol.name
        try:
            if model.indices[symbol]:
                value = _array(model, symbol, parts, known, ranges.get(symbol, ()))
                name, number = _worst(model, symbol, value, ranges.get(symbol))
                number = _decimal(number)
            else:
                value = number = _number(model, parts[symbol], known)
        except ArithmeticError as error:
            message = f"`{name}` is not a finite real number at these values"
            code = "E006" if isinstance(error, OverflowError) else "E013"
            problems.append(Problem(code, (symbol,), places[symbol], message, f"its formula {error}"))
            continue
        if complaint := _out_of_range(name, number, ranges.get(symbol), rounded=number is not value):
            problems.append(Problem("E017", (symbol,), places[symbol], *complaint))
        else:
            known[symbol] = value
    return known, [*problems, *_broken_assumptions(model, known), *_broken_events(model, known, ranges)]


def _needs(model: Model, symbol: Symbol, parts: Mapping[Expr, Expr]) -> set[Symbol]:
    """A member may be given in terms of the rest of its family."""
    own = {index.symbol for index in model.indices[symbol]}
    rest = {symbol} if symbol in parts else set()
    return {s for place, formula in parts.items() for s in formula.free_symbols - (own if place == symbol else rest)}


def _floats(model: Model, formula: Expr, known: Mapping[Symbol, Any], symbol: Symbol | None = None) -> Array:
    used = {s: known[s] if model.indices[s] else float(known[s]) for s in formula.free_symbols if s in known}
    with np.errstate(all="ignore"):
        return np.array(Cancelling(model, used)(formula, model.indices.get(symbol, ())), dtype=float)


def _number(model: Model, formula: Expr, known: Mapping[Symbol, Any]) -> Expr:
    if not model.groups or not (formula.has(Member) or formula.has(Total)):
        return substitute(formula, known)
    return _decimal(float(_floats(model, formula, known)))


def _decimal(number: float) -> Expr:
    if not math.isfinite(number):
        raise ArithmeticError("divides by zero, overflows or has no real value")
    return sympy.Rational(repr(number))


def _array(
    model: Model, symbol: Symbol, parts: Mapping[Expr, Expr], known: Mapping[Symbol, Any], ends: Sequence[Expr]
) -> Array:
    array = _floats(model, parts.get(symbol, sympy.S.Zero), known, symbol)
    for place in (place for place in parts if place != symbol):
        at = tuple(int(s) - index.group.first for s, index in zip(place.subscripts, model.indices[symbol], strict=True))
        array[at] = _floats(model, parts[place], {**known, symbol: array})
    for end in (float(end) for end in ends if end.is_finite and end != 0):
        array[np.abs(array - end) <= ROUNDING * abs(end)] = end
    array.flags.writeable = False
    return array


def _worst(model: Model, symbol: Symbol, array: Array, bounds: tuple[Expr, Expr] | None) -> tuple[str, float]:
    """The first member that is not allowed, or any if all are."""
    low, high = map(float, bounds or (0, math.inf))
    allowed = np.isfinite(array) & ((array == 0) | ((low <= array) & (array <= high)))
    at = np.unravel_index(np.argmin(allowed), array.shape)
    labels = [index.group.labels[k] for index, k in zip(model.indices[symbol], at, strict=True)]
    return member_name(symbol, labels), float(array[at])


def _out_of_range(
    symbol: str, value: Expr, bounds: tuple[Expr, Expr] | None, rounded: bool = False
) -> tuple[str, str] | None:
    if rounded and float(value) in map(float, bounds or ()):
        return None
    # Sympy cannot always order irrational numbers.
    value = value if value.is_Rational or value in (bounds or ()) else sympy.Rational(float(value))
    if bounds is None:
        return (f"`{symbol}` starts at {float(value):g}", "a compartment cannot be negative") if value < 0 else None
    low, high = bounds
    if value == 0 or low <= value <= high:
        return None
    message = f"`{symbol}` = {float(value):g} is outside its range {float(low):g}..{float(high):g}"
    return message, "change the value, or declare another range with `in low..high`"


def _broken_assumptions(model: Model, known: Mapping[Symbol, Expr]) -> Iterator[Problem]:
    for assumption in model.overrides.assumptions:
        margin = assumption.greater - assumption.lesser
        if not margin.free_symbols <= known.keys():
            continue
        try:
            value = _number(model, margin, known)
        except ArithmeticError:
            value = sympy.nan
        if not (value.is_positive or (value.is_zero and not assumption.strict)):
            message = f"these values break the assumption on line {assumption.span.line} of {model.source.file}"
            symbols = tuple(sorted(margin.free_symbols, key=str))
            yield Problem("E017", symbols, assumption.span, message, "change the values or the assumption")


def _broken_events(
    model: Model, known: Mapping[Symbol, Any], ranges: Mapping[Symbol, tuple[Expr, Expr]]
) -> Iterator[Problem]:
    for event in model.events:
        where, used = f"the event on line {event.span.line}", set()
        try:
            for noun, formula in (("period", event.period), ("time", event.time)):
                if formula is not None and (used := formula.free_symbols) <= known.keys():
                    value = float(_number(model, formula, known))
                    if value < 0 or (value == 0 and noun == "period"):
                        hint = "a period must be positive" if noun == "period" else "a run starts at `t` = 0"
                        yield Problem("E017", tuple(used), event.span, f"{where} has the {noun} {value:g}", hint)
                        break
        except ArithmeticError as error:
            yield Problem(
                "E013", tuple(used), event.span, f"{where} has no time at these values", f"its formula {error}"
            )
        for action in event.actions:
            if isinstance(action, Set) and action.value.is_number:
                name, bounds = member_of(action.place, model.indices), ranges.get(family_of(action.place))
                if complaint := _out_of_range(name, action.value, bounds):
                    message = complaint[0] if bounds else f"`{name}` = {float(action.value):g}"
                    yield Problem("E017", (), event.span, f"after {where}, {message}", complaint[1])
