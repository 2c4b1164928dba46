"""A model's equations as the checker sees them, with the facts of a `Frame` checked before they are used."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import sympy
from sympy import Expr, S, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import Field, Ratio
from epilang.compiler.analysis.algebra.substitution import put
from epilang.compiler.analysis.checker.certificates import Frame, Hypothesis, Limit
from epilang.compiler.analysis.checker.signs import Signs, ensure
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.model import TIME, Model

Result = TypeVar("Result")

DISTANCE = Symbol("distance from the threshold")
_SCALE = Symbol("common scale")


class System:
    def __init__(self, model: Model, frame: Frame, field: Field, hypotheses: Sequence[Hypothesis] = ()) -> None:
        self.model, self.frame, self.field, self.states = model, frame, field, frame.states
        self.hypotheses, self.signs = tuple(hypotheses), Signs(model, field, hypotheses)
        self.totals = dict(frame.totals)
        self._memory: dict[Hashable, Any] = {}
        moved = {state: state - amount for state, amount in frame.shift.items()}
        self.odes = {state: rate.xreplace(moved) for state, rate in model.odes.items()}
        tallies = set(model.states) - set(frame.states)
        ensure(all(rate.free_symbols.isdisjoint(tallies) for rate in self.odes.values()), "a rate depends on a tally")
        given = [*frame.shift.values(), *frame.disease_free.values(), *self.totals.values(), frame.threshold or S.One]
        ensure(self.is_constant(*given), "the frame is not constant")
        for total in self.totals:
            ensure(not self.change(total), "a total is not conserved")

    def assuming(self, hypotheses: Sequence[Hypothesis]) -> System:
        other = copy.copy(self)
        other.hypotheses, other.signs = tuple(hypotheses), Signs(self.model, self.field, hypotheses)
        return other

    def limited(self, limits: Sequence[Limit]) -> System:
        """The system on the set where every total has its final value, which holds all limit sets."""
        other = copy.copy(self)
        for limit in limits:
            ensure(self.is_constant(limit.value, limit.rate), "a limit is not constant")
            ensure(self.change(limit.total) == self.field(limit.rate * (limit.value - limit.total)), "a limit is wrong")
            self.signs.require([self.field(limit.rate)], "a total does not settle", strict=True)
        other.totals = self.totals | {limit.total: limit.value for limit in limits}
        other.odes = {state: rate.xreplace(other.totals) for state, rate in self.odes.items()}
        other._memory = self.remember(("limited", *limits), dict)
        return other

    def remember(self, key: Hashable, work: Callable[[], Result]) -> Result:
        """For algebra that does not depend on the hypotheses."""
        if key not in self._memory:
            self._memory[key] = work()
        result: Result = self._memory[key]
        return result

    def is_constant(self, *values: Expr) -> bool:
        return all(value.free_symbols.isdisjoint([TIME, *self.model.states]) for value in values)

    def present(self, value: Ratio) -> list[Symbol]:
        """The compartments that the value depends on."""
        used = set().union(*(atom.free_symbols for atom in value.atoms))
        return [state for state in self.model.states if state in used]

    def is_rational(self, value: Ratio) -> bool:
        return all(atom.is_Symbol or self.is_constant(atom) for atom in value.atoms) and not value.has(TIME)

    def rate(self, state: Symbol, at: Mapping[Symbol, Expr] | None = None) -> Ratio:
        return self.field(put(self.odes[state], at or {}))

    def weights(self, total: Expr) -> dict[Symbol, Ratio]:
        """The constant coefficients of a linear combination of compartments."""
        exact = self.field(total)
        found = {state: exact.derivative(state) for state in self.present(exact)}
        linear = self.is_rational(exact) and not any(map(self.present, found.values()))
        ensure(linear and exact == self.combine(found, self.field), "a total is not linear")
        return found

    def combine(self, weights: Mapping[Symbol, Ratio], value: Callable[[Symbol], Ratio]) -> Ratio:
        return sum((weight * value(state) for state, weight in weights.items()), self.field.zero)

    def change(self, total: Expr) -> Ratio:
        return self.combine(self.weights(total), self.rate)

    def at_rest(self, rows: Sequence[Symbol], columns: Sequence[Symbol]) -> list[list[Ratio]]:
        """Part of the Jacobian at the disease-free state, once that is confirmed as one."""
        self.remember("disease-free", self._confirm)
        point = self.frame.disease_free
        self.signs.require(
            (self.field(point[state]) for state in self.states), "the disease-free state may be negative"
        )
        return [[self.field(put(derivative(self.odes[row], x), point)) for x in columns] for row in rows]

    def _confirm(self) -> None:
        point, zeros = self.frame.disease_free, zero(self.frame.infected)
        ensure(self.model.autonomous, "the rates change with time")
        ensure(is_smooth(self.model), "a rate is not smooth")
        ensure(zeros and all(point[state] == 0 for state in zeros), "the disease-free state holds infection")
        ensure(not any(self.rate(state, zeros) for state in zeros), "infection is imported")
        at_rest = not any(self.rate(state, point) for state in self.states)
        ensure(at_rest, "the disease-free state could not be confirmed as an equilibrium")
        ensure(not any(self.field(t.xreplace(point) - v) for t, v in self.totals.items()), "it has other totals")

    @property
    def threshold(self) -> Ratio:
        ensure(self.frame.threshold is not None, "R0 is not a rational function of the parameters")
        return self.field(self.frame.threshold)

    def require_threshold(self) -> None:
        """The frame's threshold is below one exactly where det(V - F) is positive, as it is wherever R0 < 1."""
        block = self.at_rest(self.frame.infected, self.frame.infected)
        determinant = self.remember("determinant", lambda: linear.determinant([[-e for e in row] for row in block]))
        self.signs.require([determinant / (-self.threshold + 1)], "R0 is no threshold", strict=True)

    def regime(self, value: Ratio, side: int) -> Ratio:
        """The value for R0 above, at or below one, as `side` is 1, 0 or -1.

        The scaled parameters are multiplied by powers of r / threshold, where r runs over that side of one. At any
        point of the regime, r = threshold changes nothing, so a sign of the result is a sign of the value there.
        """
        ensure(all(self.is_constant(name) for name in self.frame.scaled), "only parameters can be scaled")
        scale, threshold = self.field(_SCALE), self.threshold
        self.signs.require([threshold], "R0 may not be positive", strict=True)
        scaled = value.substitute({name: self.field(name) * scale**n for name, n in self.frame.scaled.items()})
        return scaled.substitute({_SCALE: self.field(DISTANCE + 1) ** side / threshold})

    def within_totals(self, matrix: Sequence[Sequence[Ratio]], states: Sequence[Symbol]) -> list[list[Ratio]]:
        """A Jacobian on the set where the totals are fixed: each total stands in for its first compartment."""
        leaders = self.leaders(states)
        return restrict(matrix, states, [state for state in states if state not in leaders], leaders)

    def leaders(self, states: Collection[Symbol]) -> dict[Symbol, dict[Symbol, Ratio]]:
        weights = [{s: w for s, w in self.weights(total).items() if s in states} for total in self.totals]
        leaders = {next(iter(found)): found for found in weights if found}
        apart = all(sum(leader in found for found in weights) == 1 for leader in leaders)
        ensure(apart, "the totals overlap")
        return leaders


def restrict(
    matrix: Sequence[Sequence[Ratio]],
    states: Sequence[Symbol],
    kept: Sequence[Symbol],
    eliminated: Mapping[Symbol, Mapping[Symbol, Ratio]],
) -> list[list[Ratio]]:
    """The chain rule, where each eliminated compartment follows from a total with the given weights."""
    rows = [dict(zip(states, matrix[states.index(state)], strict=True)) for state in kept]
    return [
        [row[x] - sum((row[z] * w[x] / w[z] for z, w in eliminated.items() if x in w), row[x] * 0) for x in kept]
        for row in rows
    ]


def is_smooth(model: Model) -> bool:
    """Whether no kink or jump depends on a compartment. At one, a derivative does not describe the flow."""
    kinks = (sympy.Piecewise, sympy.Abs, sympy.Min, sympy.Max, sympy.floor, sympy.Mod)
    return all(
        kink.free_symbols.isdisjoint(model.states) for rate in model.odes.values() for kink in rate.atoms(*kinks)
    )


def zero(states: Iterable[Symbol]) -> dict[Symbol, Expr]:
    return dict.fromkeys(states, S.Zero)
