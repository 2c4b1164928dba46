"""The times at which a solver must stop, so that it cannot step over a jump or a pulse.

A switch is a time, a series, or a formula in time whose value is a whole number; the solver stops wherever that value
changes. A formula is a number, "t", a series, or a tuple of an operation and its operands. Interval arithmetic shows
where a formula is constant and the rest is subdivided, so the search misses no change, however brief, and needs no
solvable equation.
"""

import functools
from typing import Any

import numpy as np

from epilang.runtime.arrays import Timeseries
from epilang.runtime.limits import MAX_SWITCHES
from epilang.runtime.outcome import Array, SolverError


def find_stops(switches: tuple[Any, ...], start: float, end: float) -> tuple[Array, float]:
    """The stops strictly between start and end, and the longest pulse that may have been missed: normally 0."""
    found, doubt = switch_times(switches, start, end)
    stops, unit = [start], min(end - start, 1)
    for time in sorted(time for time in found if start < time < end):
        if min(time - stops[-1], end - time) > 4e-15 * abs(time) + 4e-18 * unit:
            stops.append(time)
    return np.array(stops[1:], float), doubt


def switch_times(switches: tuple[Any, ...], start: float, end: float) -> tuple[list[float], float]:
    """The same in any order, with repeats, and with some times that lie at the ends or beyond."""
    found, doubt = [], 0.0
    for switch in switches:
        if isinstance(switch, tuple):
            times, unsure = _changes(switch, start, end)
            found += times
            doubt = max(doubt, unsure)
        elif isinstance(switch, Timeseries):
            found += switch.times[slice(*switch.times.searchsorted([start, end]))].tolist()
        else:
            found.append(switch)
    return found, doubt


def for_members(switch: Any) -> list[Any]:
    """A switch that has arrays for numbers, as the distinct switches of their members."""

    def arrays(part: Any) -> list[Any]:
        return (
            [a for inner in part for a in arrays(inner)] if isinstance(part, tuple) else [part] * hasattr(part, "shape")
        )

    def filled(part: Any, numbers: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(filled(inner, numbers) for inner in part)
        return next(numbers) if hasattr(part, "shape") else part

    rows = zip(*(array.ravel().tolist() for array in np.broadcast_arrays(0, *arrays(switch))), strict=True)
    return [filled(switch, iter(row[1:])) for row in dict.fromkeys(rows)]


@functools.lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _changes(formula: tuple[Any, ...], start: float, end: float) -> tuple[list[float], float]:
    low, high = np.array([start]), np.array([end])
    found, doubt = [], 0.0
    while len(low):
        if len(low) > MAX_SWITCHES:
            if doubt:
                raise SolverError(
                    f"the rates switch over {MAX_SWITCHES:,} times from t = {low[0]:.6g} on; solve a shorter stretch"
                )
            # Intervals cannot settle a formula such as sin(t)^2 + cos(t)^2 > 1. From here on the cells' ends decide.
            doubt = float((high - low).max())
        else:
            parts = max(2, min(64, 2048 // len(low)))
            edges = low[:, None] + (high - low)[:, None] * (np.arange(parts + 1) / parts)
            edges[:, -1] = high
            low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        if doubt:
            least, most = enclose(formula, low, low)[0], enclose(formula, high, high)[0]
        else:
            least, most = enclose(formula, low, high)
        changes = (least != most) & ~(np.isnan(least) & np.isnan(most))
        narrow = high - low <= 1e-15 * abs(high) + 1e-18 * min(end - start, 1)
        found += high[changes & narrow].tolist()
        low, high = low[changes & ~narrow], high[changes & ~narrow]
    return found, doubt


def enclose(formula: Any, low: Array, high: Array) -> tuple[Any, Any]:
    """Bounds on the formula for times from `low` to `high`."""
    if isinstance(formula, Timeseries):
        knots, (least, most) = formula.times, _hull(formula.level(low), formula.level(high))
        bends = knots.searchsorted(low, "right") < knots.searchsorted(high, "right")
        return np.where(bends, formula.levels.min(), least), np.where(bends, formula.levels.max(), most)
    if not isinstance(formula, tuple):
        return (low, high) if isinstance(formula, str) else (np.float64(formula), np.float64(formula))
    operation, *operands = formula
    (a, b), *rest = (enclose(operand, low, high) for operand in operands)
    match operation:
        case "+":
            return a + sum(c for c, _ in rest), b + sum(d for _, d in rest)
        case "*":
            for c, d in rest:
                a, b = _hull(a * c, a * d, b * c, b * d)
            return a, b
        case "max":
            for c, d in rest:
                a, b = np.maximum(a, c), np.maximum(b, d)
            return a, b
        case "positive":
            return 1.0 * (a > 0), 1.0 - (b <= 0)
        case "if":
            (c, d), (e, f) = rest
            return _hull(*(np.where(holds > 0, *ends) for holds in (a, b) for ends in ((c, e), (d, f))))
        case "^":
            power = rest[0][0]
            if power % 1:
                a, b = np.maximum(a, 0), np.maximum(b, 0)
            zero = (a <= 0) & (b >= 0)
            return _hull(
                a**power, b**power, np.where(zero, 0.0, a) ** power, np.where(zero & (a < 0), -0.0, a) ** power
            )
        case "sin":
            least, most = _hull(np.sin(a), np.sin(b))
            trough, crest = (np.floor(a / (2 * np.pi) + s) < np.floor(b / (2 * np.pi) + s) for s in (0.25, -0.25))
            return np.where(trough, -1, least), np.where(crest, 1, most)
        case "log":
            return np.log(np.maximum(a, 0)), np.log(np.maximum(b, 0))
    rising = {"exp": np.exp, "tanh": np.tanh, "floor": np.floor}[operation]
    return rising(a), rising(b)


def _hull(*values: Any) -> tuple[Any, Any]:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)
