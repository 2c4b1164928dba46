"""The checked, immutable model that every later stage reads.

Expressions are sympy trees over plain `Symbol(name)`s and `TIME`, with exact rationals and units already converted.
Besides sums, products and powers they hold `exp log sin cos tanh Abs Min Max floor Mod pi`, and `Piecewise` for `if`,
and the nodes of `groups.py`. A model with `groups` has no `odes` of its own: see `expand.py` and `arrays.py`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Literal

import sympy
from sympy import Expr, Symbol

from epilang.compiler.ir.binding import inline
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.groups import Group, Index, family_of
from epilang.compiler.syntax.diagnostics import Diagnostic, Source, Span

TIME = Symbol("t")


@dataclass(frozen=True)
class Compartment:
    symbol: Symbol
    initial: Expr  # over parameters and compartments, which stand for their start values here
    description: str
    span: Span
    indices: tuple[Index, ...] = ()  # one for each of its groups; its value may use them


@dataclass(frozen=True)
class Parameter:
    symbol: Symbol
    default: Expr | None  # over other parameters
    low: Expr  # the closed range, as numbers; 0..oo where none is given
    high: Expr
    description: str
    span: Span
    indices: tuple[Index, ...] = ()  # one for each of its groups; its value may use them


@dataclass(frozen=True)
class Definition:
    """An entry of `where:`."""

    symbol: Symbol
    value: Expr  # over compartments, parameters, time and earlier definitions
    description: str
    span: Span
    indices: tuple[Index, ...] = ()  # one for each of its groups; its value may use them


@dataclass(frozen=True)
class Flow:
    """A line with several sources gives one flow per source, all with its label."""

    label: str | None
    source: Symbol | None  # or a `Member`
    target: Symbol | None
    rate: Expr  # the total per unit time, with definitions left as their symbols
    span: Span
    indices: tuple[Index, ...] = ()  # it stands for one flow for each combination of their values


@dataclass(frozen=True)
class Set:
    place: Expr  # a parameter or a compartment, a `Member` of one with numbers as subscripts, or a whole family
    value: Expr  # for a whole family, it may use the family's indices


@dataclass(frozen=True)
class Move:
    """It never takes more than there is, nor less than nothing."""

    amount: Expr
    source: Expr  # a compartment, or a `Member` of one with numbers as subscripts
    target: Expr


@dataclass(frozen=True)
class Event:
    """`on time, every period` or `when condition`. Each action sees what the ones before it did."""

    time: Expr | None  # over parameters, which have their start values here; a date is already a time
    period: Expr | None
    condition: Expr | None  # over compartments, parameters, definitions and time
    actions: tuple[Set | Move, ...]
    text: str  # as written
    span: Span


@dataclass(frozen=True)
class Observation:
    """A line of `observe:` that binds indices gives one for each member, with a column such as `cases[child]`."""

    column: str
    distribution: str  # a key of `observations.DISTRIBUTIONS`, which names the arguments
    arguments: tuple[Expr, ...]  # over compartments, parameters, definitions, time and `Incidence`
    text: str  # as written
    span: Span


@dataclass(frozen=True)
class Scenario:
    name: str
    # Replaces the default of a parameter or the start value of a compartment. As in `Set`, a key may be a `Member`.
    values: Mapping[Symbol, Expr]
    until: Expr | None
    span: Span


@dataclass(frozen=True)
class Assumption:
    """`assume a > b`, `a >= b` or their mirror images, over parameters."""

    greater: Expr
    lesser: Expr
    strict: bool
    span: Span


@dataclass(frozen=True)
class Overrides:
    """The `analysis:` section. `None` leaves the choice to the compiler."""

    infected: tuple[Symbol, ...] | None
    infections: tuple[str, ...] | None  # labels of flows
    assumptions: tuple[Assumption, ...]
    disease_free: Mapping[Symbol, Expr]  # over parameters and the constants `N0`, `S0`, ...
    span: Span | None


@dataclass(frozen=True)
class Claim:
    """An entry of `expect:`."""

    subject: Literal["r0", "endemic", "disease_free"]
    compartment: Symbol | None
    value: Expr  # over parameters and the constants `N0`, `S0`, ...; `Symbol("R0")` is the computed R0
    last_digit: Expr | None  # for a plain number, the place value of its last digit: 1/100 for 1.94
    scenario: str | None
    text: str  # the claim as written
    span: Span


@dataclass(frozen=True, eq=False)
class Model:
    name: str  # the file's stem, or "model"
    title: str | None
    citation: str | None
    time_unit: str | None
    until: Expr | None
    start: date | None
    compartments: tuple[Compartment, ...]
    parameters: tuple[Parameter, ...]
    definitions: tuple[Definition, ...]  # each after those that it uses
    flows: tuple[Flow, ...]  # for `equations:`, the flows recovered from them
    scenarios: tuple[Scenario, ...]
    overrides: Overrides
    claims: tuple[Claim, ...]
    source: Source
    warnings: tuple[Diagnostic, ...]
    groups: tuple[Group, ...] = ()
    events: tuple[Event, ...] = ()
    # `E stages 3` is the compartments `E[1]`, `E[2]` and `E[3]`, their flows, and the definition `E` of their sum.
    stages: Mapping[Symbol, tuple[Symbol, ...]] = field(default_factory=dict)
    observations: tuple[Observation, ...] = ()
    inputs: tuple[Path, ...] = ()  # the files that it was read from

    @cached_property
    def states(self) -> tuple[Symbol, ...]:
        return tuple(compartment.symbol for compartment in self.compartments)

    @cached_property
    def names(self) -> tuple[Symbol, ...]:
        """Every declared name: parameters, compartments, then definitions."""
        return (*(p.symbol for p in self.parameters), *self.states, *(d.symbol for d in self.definitions))

    @cached_property
    def _inlined(self) -> Mapping[Symbol, Expr]:
        inlined: dict[Symbol, Expr] = {}
        for definition in self.definitions:
            inlined[definition.symbol] = self._replace(definition.value, inlined)
        return inlined

    def _replace(self, expression: Expr, meanings: Mapping[Symbol, Expr]) -> Expr:
        return inline(expression, meanings, self.indices) if self.groups else expression.xreplace(meanings)

    def inline(self, expression: Expr) -> Expr:
        """The expression with every definition written out."""
        return self._replace(expression, self._inlined)

    @cached_property
    def equations(self) -> Mapping[Symbol, Expr]:
        """The right-hand side of each compartment, with definitions left as their symbols."""
        terms: dict[Symbol, list[Expr]] = {state: [] for state in self.states}
        for flow in self.flows:
            if flow.source is not None:
                terms[flow.source].append(-flow.rate)
            if flow.target is not None:
                terms[flow.target].append(flow.rate)
        return MappingProxyType({state: sympy.Add(*parts) for state, parts in terms.items()})

    @cached_property
    def odes(self) -> Mapping[Symbol, Expr]:
        """The right-hand side of each compartment over compartments, parameters and time alone."""
        return MappingProxyType({state: self.inline(rate) for state, rate in self.equations.items()})

    @cached_property
    def jacobian(self) -> sympy.ImmutableMatrix:
        place = {state: k for k, state in enumerate(self.states)}
        rows = enumerate(self.odes.values())
        slopes = {(i, place[s]): derivative(rate, s) for i, rate in rows for s in rate.free_symbols & place.keys()}
        return sympy.ImmutableMatrix(sympy.SparseMatrix(len(place), len(place), slopes))

    @cached_property
    def autonomous(self) -> bool:
        used = (*(flow.rate for flow in self.flows), *(definition.value for definition in self.definitions))
        timed = any(rate.has(TIME) for rate in (used if self.groups else self.odes.values()))
        return not timed and not self.events

    @cached_property
    def observed_only(self) -> frozenset[Symbol]:
        """The parameters that `observe:` needs and the course of the model does not."""
        if not self.observations:
            return frozenset()
        meanings = [(p.symbol, p.default) for p in self.parameters] + [(d.symbol, d.value) for d in self.definitions]
        meanings += [(family_of(place), value) for s in self.scenarios for place, value in s.values.items()]

        def reach(values: Iterable[Expr | None]) -> set[Symbol]:
            found: set[Symbol] = set()
            while new := {s for value in values if value is not None for s in value.free_symbols} - found:
                found |= new
                values = [value for name, value in meanings if name in new]
            return found

        course = [*self.states, *(c.initial for c in self.compartments), *(flow.rate for flow in self.flows)]
        course += [side for a in self.overrides.assumptions for side in (a.greater, a.lesser)]
        course += self.overrides.disease_free.values()
        for event in self.events:
            course += [event.time, event.period, event.condition]
            course += [action.value if isinstance(action, Set) else action.amount for action in event.actions]
        observed = reach(argument for observation in self.observations for argument in observation.arguments)
        return frozenset((observed - reach(course)) & {p.symbol for p in self.parameters})

    @cached_property
    def indices(self) -> Mapping[Symbol, tuple[Index, ...]]:
        """Those of every declared name."""
        entries: tuple[Parameter | Compartment | Definition, ...] = (
            *self.parameters,
            *self.compartments,
            *self.definitions,
        )
        return {entry.symbol: entry.indices for entry in entries}
