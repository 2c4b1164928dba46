"""The nonlinear part of a model, as a few forces.

A force is a rate per head that depends on compartments, such as the force of infection. Rates that are proportional
share one force. With the forces held fixed the equations are linear, and so a rest state is a function of the forces.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, S, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import Field, Ratio
from epilang.compiler.analysis.algebra.shorten import gather, tidy
from epilang.compiler.analysis.structure import active, fresh, leaders, parts, vanishes
from epilang.compiler.ir.model import Model

Ends = tuple[Symbol | None, Symbol | None]


@dataclass(frozen=True)
class Forces:
    values: Mapping[Symbol, Expr]  # what each force stands for
    rates: Mapping[Symbol, Expr]  # the right-hand sides but those of tallies, linear in the compartments

    def balance(self, totals: Mapping[Expr, Expr], field: Field) -> list[Ratio]:
        """As many equations as compartments: each conserved total replaces the equation that it makes redundant."""
        replaced = {state: law - totals[law] for state, law in leaders(totals, list(self.rates)).items()}
        return [field(replaced.get(state, rate)) for state, rate in self.rates.items()]


def find_forces(model: Model, field: Field) -> Forces:
    states = active(model)
    fixed: list[tuple[Ends, Expr]] = []
    nonlinear: dict[Ends, list[Expr]] = {}
    for flow in parts(model):
        ends = (flow.source, flow.target)
        if linear.is_linear(field(flow.rate), states):
            fixed.append((ends, flow.rate))
        elif not set(ends).isdisjoint(states):
            nonlinear.setdefault(ends, []).append(flow.rate)
    merged = {ends: gather(terms) for ends, terms in nonlinear.items()}
    heads = {
        ends: ends[0] if ends[0] is not None and vanishes(rate, [ends[0]]) else S.One for ends, rate in merged.items()
    }
    values: dict[Symbol, Expr] = {}
    for ends in sorted(merged, key=lambda ends: (heads[ends] == 1, _place(ends, model.states))):
        rate, head = merged[ends], heads[ends]
        holders = [head] if head != 1 else [head, *(state for state in states if rate.has(state))]
        term = _multiple(rate, holders, values, states, field)
        if term is None:
            # The force is all that the source loses in this way, so that a split p : 1 - p stays outside it.
            alike = [r for e, r in merged.items() if e[0] == ends[0] and _is_constant(field(r) / field(rate), states)]
            force = fresh("ell" + str(len(values) + 1) * bool(values), [*model.names, *values])
            values[force] = tidy(gather(alike) / head) if head != 1 and field(sympy.Add(*alike)) else rate / head
            term = _multiple(rate, [head], {force: values[force]}, states, field)
            if term is None:  # sympy has merged powers, as in sqrt(S) / S
                term = force * head * (rate / (values[force] * head))
        fixed.append((ends, term))
    rates = {s: sympy.Add(*(r for e, r in fixed if e[1] == s), *(-r for e, r in fixed if e[0] == s)) for s in states}
    return Forces(values, rates)


def _place(ends: Ends, states: Sequence[Symbol]) -> tuple[int, ...]:
    return tuple(len(states) if end is None else states.index(end) for end in ends)


def _is_constant(value: Ratio, states: Sequence[Symbol]) -> bool:
    return not any(atom.has(*states) for atom in value.atoms)


def _multiple(
    rate: Expr, holders: Sequence[Expr], forces: Mapping[Symbol, Expr], states: Sequence[Symbol], field: Field
) -> Expr | None:
    """The rate as a constant times a force times one of the holders."""
    for force, value in forces.items():
        for holder in holders:
            scale = field(rate) / (field(value) * field(holder))
            if _is_constant(scale, states):
                return tidy(scale.expression()) * force * holder
    return None
