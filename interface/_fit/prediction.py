"""Values of the unknowns to the arguments of each column's distribution, and to R0, through the solver module."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from epilang._fit.columns import SD, Column, families
from epilang._fit.unknowns import Unknown
from epilang.compiler.ir.arrays import Array, Arrays
from epilang.compiler.ir.expand import count, members
from epilang.compiler.ir.groups import Incidence, family_of, shape
from epilang.compiler.ir.model import TIME, Model, Set

RTOL = 1e-8


@dataclass(frozen=True)
class Setting:
    """All that stays the same throughout a fit."""

    model: Model
    solver: ModuleType
    scenario: str | None
    fixed: Mapping[str, Any]  # numbers that win over the scenario
    engine: str

    @cached_property
    def formulas(self) -> list[tuple[Symbol, Expr]]:
        """Each parameter with each formula that may give it its value, at the start or by an event."""
        model = self.model
        pairs = [(p.symbol, p.default) for p in model.parameters if p.default is not None]
        pairs += [pair for s in model.scenarios if s.name == self.scenario for pair in s.values.items()]
        pairs += [(a.place, a.value) for event in model.events for a in event.actions if isinstance(a, Set)]
        return [(family_of(place), value) for place, value in pairs]

    def followers(self, names: set[Symbol]) -> set[Symbol]:
        """These names, and those whose values follow them."""
        while new := {name for name, value in self.formulas if not names.isdisjoint(value.free_symbols)} - names:
            names = names | new
        return names


class _Courses(Arrays):
    """For expressions that are written out, where each name is a number or has a value for each time."""

    def __init__(self, known: dict[Expr, Any]) -> None:
        self._known = known

    def __call__(self, expression: Expr, indices: Sequence[Any] = ()) -> Any:
        return self._value(expression, {})

    def _value(self, node: Any, bound: Any) -> Any:
        if node.args:
            return super()._value(node, bound)
        if (found := self._known.get(node)) is None:  # a number, which sympy is slow to convert
            found = self._known[node] = super()._value(node, bound)
        return found


class Prediction:
    """At the `times`, of which the first is 0. `picks` holds the positions among them that each column needs."""

    def __init__(
        self, setting: Setting, unknowns: Sequence[Unknown], columns: Sequence[Column], times: Array,
        picks: Sequence[Any],
    ) -> None:  # fmt: skip
        model = setting.model
        self._setting, self._times, self._picks = setting, times, picks
        parts = [part for column in columns for part in column.arguments]
        flows = {node: Symbol(f"({node.label} flow)") for part in parts for node in part.atoms(Incidence)}
        self._flows = {symbol: node.label for node, symbol in flows.items()}
        self._labels = sorted(self._flows.values()) or None
        self._arguments = [[part.xreplace(flows) for part in column.arguments] for column in columns]
        used = set().union(*(part.free_symbols for part in parts))
        # A change in one of these needs no new solve.
        changed = {family_of(a.place) for event in model.events for a in event.actions if isinstance(a, Set)}
        alone = {SD, *(name for name in model.observed_only - changed if setting.followers({name}) == {name})}
        self.direct = [k for k, unknown in enumerate(unknowns) if unknown.place in alone]
        self._direct = [(unknowns[k].place, k) for k in self.direct]
        self._solved = [(unknown.name, k) for k, unknown in enumerate(unknowns) if k not in self.direct]
        self._given = dict(setting.fixed)
        self._given |= {u.name: u.value(u.centre) for u in unknowns if u.place in alone - {SD}}
        self._states = [(Symbol(name), i) for i, name in enumerate(setting.solver.COMPARTMENTS) if Symbol(name) in used]
        wanted = set().union(*map(families, parts)) - {place for place, _ in self._direct}
        self._parameters: list[tuple[Symbol, int]] = []
        offset = 0
        for p in model.parameters:
            if p.symbol in wanted:
                self._parameters += [(s, offset + k) for k, s in enumerate(members(model, p.symbol)) if s in used]
            offset += count(p.indices)
        self._latest: tuple[dict[str, float], float] | None = None
        self._known: dict[Expr, Any] = {TIME: times}
        self._courses = _Courses(self._known)

    def arguments(self, values: Sequence[float], rtol: float = RTOL) -> list[list[Any]]:
        """Each is a number, or has one for each of the column's rows. Raises `ValueError` or `SolverError`."""
        given = {name: values[k] for name, k in self._solved}
        if (given, rtol) != self._latest:
            self._solve(given, rtol)
        for symbol, k in self._direct:
            self._known[symbol] = values[k]
        found = []
        for parts, pick in zip(self._arguments, self._picks, strict=True):
            courses = map(self._courses, parts)
            found.append([course[pick] if getattr(course, "ndim", 0) else course for course in courses])
        return found

    def _solve(self, given: dict[str, Any], rtol: float) -> None:
        setting, known = self._setting, self._known
        solution = setting.solver.solve(
            self._times, self._given | given, scenario=setting.scenario, rtol=rtol, engine=setting.engine,
            incidence=self._labels,
        )  # fmt: skip
        for symbol, i in self._states:
            known[symbol] = solution.y[:, i]
        for symbol, label in self._flows.items():
            known[symbol] = solution.incidence[label]
        if self._parameters:
            firsts, starts = zip(*solution._epochs, strict=True)
            lengths = np.diff([*firsts, len(self._times)]) if len(starts) > 1 else None
            for symbol, i in self._parameters:
                known[symbol] = starts[0].p[i] if lengths is None else np.repeat([s.p[i] for s in starts], lengths)
        self._latest = given, rtol

    def r0(self, values: Sequence[float]) -> float:
        """Raises `ValueError` where there is none."""
        setting = self._setting
        given = self._given | {name: values[k] for name, k in self._solved}
        if setting.scenario is not None:  # which `r0` does not take, and whose formulas must follow the unknowns
            start, model = setting.solver._defaults.start(given, None, setting.scenario), setting.model
            flat, given = np.concatenate([start.y, start.p]), {}
            for name in (*model.states, *(p.symbol for p in model.parameters)):
                part, flat = np.split(flat, [count(model.indices[name])])
                given[name.name] = part.reshape(shape(model.indices[name]))
        return float(setting.solver.r0(given))
