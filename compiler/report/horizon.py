"""How long to run a model."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import sympy

from epilang.compiler.analysis.algebra.exact import OverBudget
from epilang.compiler.analysis.algebra.substitution import put
from epilang.compiler.ir.arrays import Arrays
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.groups import Member, Series, family_of
from epilang.compiler.ir.model import TIME, Model
from epilang.compiler.ir.values import Values
from epilang.compiler.report.clock import known, schedule
from epilang.compiler.report.families import by_family, family

_FALLBACK = 100.0
_STAYS = 20  # an epidemic takes about this many generations to rise and fall


def horizon(model: Model, values: Values) -> float:
    """`until` if there is one; else a round number that covers an outbreak, the series and the timed events."""
    if values.until is not None:
        return float(values.until)
    exits = _exits_in_numbers(model, values) if model.groups else _exits(model, values)
    # A family is one stay, however many members it has; its stages follow one another.
    stages = {family(total): len(parts) for total, parts in model.stages.items()}
    rates = np.array([np.mean([exits[s] for s in parts]) / stages.get(f, 1) for f, parts in by_family(exits).items()])
    rates = rates[rates > 0]
    # Stays that are far longer than the shortest are lifetimes, not stages of the disease.
    stays = 1 / rates[rates >= rates.max(initial=0) / 30]
    length = _STAYS * max(np.median(stays), stays.sum() / 3) if stays.size else _FALLBACK
    return rounded(min(max(length, *_landmarks(model, values)), 1e300))


def rounded(length: float) -> float:
    """The next round number."""
    unit = 10.0 ** math.floor(math.log10(length))
    return next(step * unit for step in (1, 2, 3, 5, 10) if step * unit >= length * (1 - 1e-9))


def _exits(model: Model, values: Values) -> dict[sympy.Symbol, float]:
    """The rate per head at which each compartment is left at the start."""
    start = {**values.parameters, **values.initial, TIME: sympy.S.Zero}
    exits = dict.fromkeys(model.states, 0.0)
    for flow in model.flows:
        if flow.source is not None:
            exits[flow.source] += abs(_number(derivative(model.inline(flow.rate), flow.source), start))
    return exits


def _exits_in_numbers(model: Model, values: Values) -> dict[sympy.Symbol, float]:
    """The same for families, as a mean over their members: by how much the flows grow when each member does."""
    start: dict[sympy.Symbol, Any] = known(values)
    exits = dict.fromkeys(model.states, 0.0)
    for flow in model.flows:
        if flow.source is not None and (source := family_of(flow.source)) in start:
            step = 1e-4 * max(float(np.mean(start[source])), 1e-3)
            with np.errstate(all="ignore"), suppress(KeyError):
                before, after = (
                    Arrays(model, start | {source: start[source] + h})(flow.rate, flow.indices) for h in (0, step)
                )
                slope = abs(float((after - before).sum())) / step / np.size(start[source])
                exits[source] += float(f"{slope:.8g}") if math.isfinite(slope) else 0
    return exits


def _landmarks(model: Model, values: Values) -> Iterator[float]:
    """Times that a run should reach."""
    yield 0.0
    formulas = [*(flow.rate for flow in model.flows), *(d.value for d in model.definitions)]
    for formula in [*formulas, *(event.condition for event in model.events if event.condition is not None)]:
        yield from (float(series.times[-1]) for series in formula.atoms(Series))
        for test in formula.atoms(sympy.Rel):
            gap = test.lhs - test.rhs if model.groups else model.inline(test.lhs - test.rhs)
            if gap.has(TIME) and not gap.has(Member, Series):
                yield 2 * _number(TIME - gap / derivative(gap, TIME), {**values.parameters, **values.initial})
    for time, period in filter(None, (schedule(model, values, event) for event in model.events)):
        yield max(2 * time, time + 2.5 * period)


def _number(expression: sympy.Expr, given: dict[sympy.Symbol, sympy.Expr]) -> float:
    """Zero if it has no finite value."""
    try:
        value = float(put(expression, given))
    except (TypeError, ValueError, ZeroDivisionError, OverBudget):
        return 0.0
    return value if math.isfinite(value) else 0.0
