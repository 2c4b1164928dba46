"""Signs of rational functions over a set of parameter values.

A `Domain` maps the positive orthant onto a set that holds every admissible point: p in 0..1 is u / (1 + u), and a > b
is a = b + u. A sign is proved when, after this substitution, all coefficients share it. Compartments and every other
variable without a range count as positive.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import Field, Polynomial, Ratio
from epilang.compiler.ir.model import Model


@dataclass(frozen=True)
class Domain:
    field: Field
    # In each step a variable is replaced by a value in which the same variable stands for the new unknown u.
    steps: tuple[tuple[Symbol, Ratio], ...]
    parameters: tuple[Symbol, ...]
    unsigned: frozenset[Symbol]  # parameters that may be any real number

    @staticmethod
    def of(model: Model, field: Field) -> Domain:
        """The interior of the declared ranges, within as many `assume` lines as can be expressed."""
        steps, unsigned = [], set()
        for parameter in model.parameters:
            u, low, high = parameter.symbol, parameter.low, parameter.high
            if low.is_infinite and high.is_infinite:
                unsigned.add(u)
            elif high.is_finite:
                steps.append((u, field(high - u if low.is_infinite else (low + high * u) / (1 + u))))
            elif low != 0:
                steps.append((u, field(low + u)))
        domain = Domain(field, tuple(steps), tuple(p.symbol for p in model.parameters), frozenset(unsigned))
        for assumption in model.overrides.assumptions:
            domain = domain.given(field(assumption.greater - assumption.lesser)) or domain
        return domain

    def pull(self, value: Ratio) -> Ratio:
        """The value in terms of the positive unknowns."""
        for variable, replacement in self.steps:
            value = value.substitute({variable: replacement})
        return value

    def sign(self, value: Ratio) -> int | None:
        """1, -1 or 0 if the value has that sign everywhere; None if that could not be shown."""
        if not value:
            return 0
        return self._evident(value) if not self.steps else self._evident(self.pull(value))

    def _evident(self, value: Ratio) -> int | None:
        if any(atom in self.unsigned or not _is_positive(atom) for atom in value.atoms):
            return None
        top, bottom = _shared_sign(value.top), _shared_sign(value.bottom)
        return None if top is None or bottom is None else top * bottom

    def given(self, margin: Ratio) -> Domain | None:
        """The part where `margin > 0`; None if it is empty or no substitution describes it."""
        pulled = self.pull(margin)
        if self._evident(pulled) == 1:
            return self
        side = self._evident(pulled.denominator)
        for variable in self.parameters:
            if side is None or variable in self.unsigned or pulled.degree(variable) != 1:
                continue
            rest, slope = (pulled.numerator * side).coefficients(variable)
            u, signs = self.field(variable), (self._evident(slope), self._evident(rest))
            if signs in ((1, -1), (-1, 1)):
                bound = -rest / slope
                step = bound * (u + 1) if signs[0] == 1 else bound / (u + 1)
                return replace(self, steps=(*self.steps, (variable, step)))
        return None


def _is_positive(atom: Expr) -> bool:
    return bool(atom.is_Symbol or isinstance(atom, sympy.exp) or atom.is_positive)


def _shared_sign(polynomial: Polynomial) -> int | None:
    signs = {1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()}
    return None if len(signs) > 1 else next(iter(signs), 0)


def rate_conditions(model: Model, domain: Domain) -> list[Ratio]:
    """The factors, such as `1 - p` without a range for p, that must be positive for the rates to be."""
    found: list[Ratio] = []
    for flow in model.flows:
        constant = domain.field(model.inline(flow.rate).as_independent(*model.states, as_Add=False)[0])
        number, factors = constant.factors()
        doubtful = [factor for factor, power in factors if power % 2 and domain.sign(factor) is None]
        if len(doubtful) == 1 and number:
            side = domain.sign(constant / doubtful[0])
            if side and doubtful[0] * side not in found:
                found.append(doubtful[0] * side)
    return found


def sensible(model: Model, field: Field) -> Domain:
    """The declared domain, where also no rate has a negative constant factor."""
    domain = Domain.of(model, field)
    for condition in rate_conditions(model, domain):
        domain = domain.given(condition) or domain
    return domain
