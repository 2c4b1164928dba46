"""A model, its solver and a table to a `Fit`."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import starmap
from types import ModuleType
from typing import Any

import numpy as np
from sympy import Expr

from epilang._fit import doubts
from epilang._fit.columns import SD, Column, read_columns
from epilang._fit.data import Rows, explain, read_rows
from epilang._fit.likelihood import Likelihood, Point
from epilang._fit.prediction import RTOL, Prediction, Setting
from epilang._fit.profiles import Ends, Profiles, coordinate, log_r0
from epilang._fit.result import Fit, Interval
from epilang._fit.scenario import section
from epilang._fit.search import polish, search
from epilang._fit.unknowns import Unknown, read_unknowns, value_at
from epilang.compiler.ir.groups import family_of, member_of
from epilang.compiler.ir.keys import place_of
from epilang.compiler.ir.model import Model
from epilang.compiler.ir.values import Values, resolve
from epilang.compiler.syntax.data.tables import DataError
from epilang.compiler.syntax.text import listing

_RESTARTS = 8


def fit(
    model: Model, solver: ModuleType, data: Any, free: str | Iterable[str], time: str | None, scenario: str | None,
    parameters: Mapping[str, Any] | None, engine: str, until: float | None = None,
) -> Fit:  # fmt: skip
    """Rows after `until` are left out. Raises `ValueError`."""
    values, notes = resolve(model, scenario, parameters), list[str]()
    unknowns = read_unknowns(model, values, free)
    setting = Setting(model, solver, scenario, {}, engine)
    setting = replace(setting, fixed=dict(_fixed(setting, values, parameters or {}, unknowns)))
    try:
        rows = read_rows(model, data, time, until, notes)
        columns = read_columns(model, rows, notes)
        # Trial points are often absurd, and what the solver says of them is of no interest.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            likelihood, best = _maximum(setting, _with_scatter(unknowns, columns), columns, rows, notes)
            return _result(setting, likelihood, best, rows, notes)
    except DataError as error:
        raise ValueError(explain(error)) from None


def _fixed(
    setting: Setting, values: Values, overrides: Mapping[str, Any], unknowns: Sequence[Unknown]
) -> Iterator[tuple[str, Any]]:
    """The overrides as numbers. One for a free name is only its first guess."""
    model, places = setting.model, {unknown.place for unknown in unknowns}
    free = set(map(family_of, places))
    given = {place_of(model, key): (key, value) for key, value in overrides.items()}
    valued = {*free, *values.parameters, *values.arrays, *map(family_of, given)}
    lacking = [p.symbol for p in model.parameters if p.symbol not in valued]
    if lacking := [name for name in lacking if name in values.missing or name not in dict(setting.formulas)]:
        raise ValueError(f"no value for {listing(lacking)}; give one, or make it free too")
    for place, (key, value) in given.items():
        if place not in places:
            if isinstance(value, Expr) and (used := value.free_symbols & setting.followers(free)):
                raise ValueError(
                    f"the value for `{key}` uses {listing(used)}, which the fit changes; put it in the model"
                )
            number = values.arrays.get(place) if model.indices.get(place) else value_at(model, values, place)
            yield member_of(place, model.indices), value if number is None else number


def _with_scatter(unknowns: Sequence[Unknown], columns: Sequence[Column]) -> list[Unknown]:
    """With the sd of a least-squares fit, and with a guess from the data for any sd that has none."""
    spreads = {c.arguments[1]: float(c.y.std()) or 1.0 for c in columns if c.distribution == "normal"}
    unknowns = [*unknowns, *[Unknown("sd", SD, 0, math.inf, None)] * (SD in spreads)]
    return [u if u.guess else replace(u, guess=spreads.get(u.place, u.guess)) for u in unknowns]


def _maximum(
    setting: Setting, unknowns: Sequence[Unknown], columns: Sequence[Column], rows: Rows, notes: list[str]
) -> tuple[Likelihood, Point]:
    likelihood = Likelihood(setting, unknowns, columns, rows)
    if likelihood.size < len(unknowns):
        raise ValueError(f"{len(unknowns)} unknowns cannot be estimated from {likelihood.size} values; free fewer")
    if likelihood.scatter and not any(column.y.any() for column in columns):
        raise ValueError(f"every value of {listing(c.heading for c in columns)} is 0, so no scatter can be estimated")
    best = search(likelihood)
    arguments, kept = likelihood.prediction.arguments(likelihood.values(best.x)), []
    for column, one, given in zip(columns, likelihood.distributions, arguments, strict=True):
        reason = f"which `{column.text}` cannot give at the best fit ({one.limit}); that can bias the estimates"
        kept.append(column.without(one.impossible(*given), rows, reason, notes))
    if sum(len(column.y) for column in kept) < likelihood.size:
        return _maximum(setting, unknowns, kept, rows, notes)
    return likelihood, best


def _intervals(likelihood: Likelihood, best: Point, notes: list[str]) -> tuple[Point, Profiles, list[Ends]]:
    """Those of the named unknowns and then of log R0, as coordinates. A better point on the way starts them anew."""
    named = [coordinate(likelihood, k) for k, unknown in enumerate(likelihood.unknowns) if unknown.place != SD]
    r0, rivals = log_r0(likelihood), list[Point]()
    for turn in range(_RESTARTS + 1):
        profiles, intervals = Profiles(likelihood, best), list[Ends]()
        margin = 0.01 + 1e-7 * abs(best.cost)
        for quantity in (*named, r0):
            intervals.append(profiles.ends(quantity))
            if turn < _RESTARTS and likelihood.best.cost < best.cost - margin:
                break
        else:
            pairs = list(zip((*named, r0), intervals, strict=True))
            rivals = [p for q, ends in pairs[:-1] for p in profiles.outside(q, ends, likelihood.optima).values()]
            intervals = list(starmap(profiles.widened, pairs))
        if likelihood.best.cost >= best.cost - margin:
            break
        if turn < _RESTARTS:
            best = polish(likelihood, likelihood.best)
        else:
            notes.append("the search kept finding better values, so this may not be the best fit; start from others")
    notes += doubts.rival(likelihood, best, rivals)
    return best, profiles, intervals


def _result(setting: Setting, likelihood: Likelihood, best: Point, rows: Rows, notes: list[str]) -> Fit:
    best, profiles, (*intervals, r0_ends) = _intervals(likelihood, best, notes)
    notes += [*doubts.undetermined(likelihood, profiles, intervals), *doubts.misfits(setting.model, likelihood, best)]
    unknowns, values = likelihood.unknowns, _on_bounds(setting, likelihood, best, profiles)
    estimates: dict[str, Interval] = {}
    for unknown, value, ends in zip(unknowns, values, intervals, strict=False):
        low, high = (None if end is None else unknown.value(end) for end in ends)
        estimates[unknown.name] = {"estimate": value, "low": low, "high": high}
    heading = [f"Fitted to {likelihood.size} values of {rows.table.name} ({rows.reading})"]
    if setting.model.observations:
        heading += (f"  {text}" for text in dict.fromkeys(column.text for column in likelihood.columns))
    else:
        fitted = listing(column.heading for column in likelihood.columns)
        heading.append(f"  no `observe:` section: least squares on {fitted}, with one estimated sd of {values[-1]:.4g}")
    r0: Interval | None = None
    try:
        estimate = likelihood.prediction.r0(values)
        low, high = (math.exp(end) if end is not None and math.isfinite(end) else None for end in r0_ends)
        r0 = {"estimate": estimate, "low": low, "high": high}
        r0 = dict.fromkeys(r0, estimate) if low is not None and low == high else r0
    except ValueError as error:
        heading.append(f"  {error}")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        log_likelihood = likelihood.log_likelihood(likelihood.prediction.arguments(values, RTOL / 10))
    notes += (f"at the estimates, {warning.message}" for warning in caught)
    data = {
        "schema": 1,
        "parameters": estimates,
        "r0": r0,
        "log_likelihood": log_likelihood,
        "aic": 2 * len(unknowns) - 2 * log_likelihood,
        "scenario": section(setting, {u.place: v for u, v in zip(unknowns, values, strict=True) if u.place != SD}),
        "warnings": notes,
    }
    return Fit(data, heading, partial(_draw, setting, likelihood, rows, values))


def _on_bounds(setting: Setting, likelihood: Likelihood, best: Point, profiles: Profiles) -> list[float]:
    """The estimates, with those that have run off to a bound put on it, if the fit is as good there."""
    values = likelihood.values(best.x)
    for k in np.flatnonzero(profiles.edges).tolist():
        unknown, trial = likelihood.unknowns[k], values.copy()
        trial[k] = unknown.low if profiles.edges[k] < 0 else unknown.high
        try:
            old, new = (likelihood.log_likelihood(likelihood.prediction.arguments(v)) for v in (values, trial))
        except (ValueError, setting.solver.SolverError):
            continue
        if math.isfinite(trial[k]) and k not in likelihood.scatter and abs(new - old) < 0.01:
            values = trial
    return values


def _draw(setting: Setting, likelihood: Likelihood, rows: Rows, values: Sequence[float], figure: Any) -> None:
    from epilang.compiler.report.figures.plots_fit import Panel, draw

    panels, dense = [], np.linspace(0, rows.times[-1], 400)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for column, one in zip(likelihood.columns, likelihood.distributions, strict=True):
            # An incidence has a value only for the interval of a row.
            shown = rows.times[rows.begins >= 0] if column.counted else dense[dense <= rows.times[column.rows[-1]]]
            shown = shown[shown <= rows.times[column.rows[-1]]]
            shown = np.union1d(shown, rows.times[column.rows])
            times = np.union1d([0, *rows.begins[rows.begins >= 0][:1]], shown)
            prediction = Prediction(setting, likelihood.unknowns, [column], times, [times.searchsorted(shown)])
            given = [np.broadcast_to(part, shown.shape) for part in prediction.arguments(values)[0]]
            curve = shown, one.centre(*given), *one.band(*given)
            panels.append(Panel(column.heading, rows.times[column.rows], column.y, *curve))
    unit = setting.model.time_unit or ("day" if rows.start else None)
    draw(figure, replace(setting.model, start=rows.start, time_unit=unit), panels)
