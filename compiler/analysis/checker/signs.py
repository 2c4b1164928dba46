"""Signs of rational functions for all admissible parameters and all positive values of every other variable.

Each range and each hypothesis becomes a substitution that maps the positive numbers onto the values that it allows.
A sign is accepted when all coefficients share it afterwards.
"""

from collections.abc import Iterable, Sequence

import sympy
from sympy import Expr

from epilang.compiler.analysis.algebra.exact import Field, Ratio
from epilang.compiler.analysis.checker.certificates import Hypothesis
from epilang.compiler.ir.model import TIME, Model


class Unproved(Exception):
    """`reason` is a clause that can follow "because". `values` are those that were not shown to be positive."""

    def __init__(self, reason: str, values: Sequence[Ratio] = ()) -> None:
        super().__init__(reason)
        self.reason, self.values = reason, tuple(values)


def ensure(condition: object, reason: str) -> None:
    if not condition:
        raise Unproved(reason)


def _is_wave(atom: Expr) -> bool:
    """It is taken as strictly between -1 and 1, which a constant such as cos(phi) need not be."""
    return isinstance(atom, sympy.sin | sympy.cos) and bool(atom.has(TIME))


class Signs:
    def __init__(self, model: Model, field: Field, hypotheses: Iterable[Hypothesis]) -> None:
        self._field = field
        self._steps: list[dict[Expr, Ratio]] = []
        self._unsigned = {p.symbol for p in model.parameters if p.low.is_infinite and p.high.is_infinite}
        for p in model.parameters:
            u = p.symbol
            if p.high.is_finite:
                self._steps.append({u: field(p.high - u if p.low.is_infinite else (p.low + p.high * u) / (1 + u))})
            elif p.low.is_finite and p.low != 0:
                self._steps.append({u: field(p.low + u)})
        self._ranges = len(self._steps)
        for hypothesis in hypotheses:
            self._impose(hypothesis)

    def _impose(self, hypothesis: Hypothesis) -> None:
        margin, u = self.pull(self._field(hypothesis.margin)), hypothesis.variable
        side = self._evident(margin.denominator)
        ensure(side and margin.degree(u) == 1 and u not in self._unsigned, "a hypothesis cannot be solved")
        rest, slope = (margin.numerator * (side or 0)).coefficients(u)
        signs = self._evident(slope), self._evident(rest)
        ensure(signs in ((1, -1), (-1, 1)), "a hypothesis cannot be solved")
        bound, stretch = -rest / slope, self._field(u + 1)
        self._steps.append({u: bound * stretch if signs[0] == 1 else bound / stretch})

    def pull(self, value: Ratio, steps: int | None = None) -> Ratio:
        """The value in terms of variables that are free and positive.

        Only the ranges decide whether an exponential is below one, so that it means the same in every hypothesis.
        """
        for atom in value.atoms:
            u = self._field(atom)
            if _is_wave(atom):
                value = value.substitute({atom: (u - 1) / (u + 1)})
            elif isinstance(atom, sympy.exp) and self._evident(self.pull(self._field(atom.exp), self._ranges)) == -1:
                value = value.substitute({atom: self._field.one / (u + 1)})
        for step in self._steps[:steps]:
            value = value.substitute(step)
        return value

    def _evident(self, value: Ratio) -> int | None:
        if not all(map(self._is_positive, value.atoms)):
            return None
        top, bottom = ({coefficient > 0 for coefficient in part.coeffs()} for part in (value.top, value.bottom))
        return None if len(top) > 1 or len(bottom) > 1 else 0 if not top else 1 if top == bottom else -1

    def _is_positive(self, atom: Expr) -> bool:
        if isinstance(atom, sympy.Piecewise):
            return all(self.sign(self._field(value)) == 1 for value, _ in atom.args)
        if atom.is_Pow:
            return self.sign(self._field(atom.base)) == 1
        if atom.is_Symbol:
            return atom not in self._unsigned
        return isinstance(atom, sympy.exp) or _is_wave(atom) or bool(atom.is_number and atom.is_positive)

    def sign(self, value: Ratio) -> int | None:
        """1, -1 or 0 if the value has that sign throughout; None if that is not shown."""
        return self._evident(self.pull(value))

    def require(self, values: Iterable[Ratio], reason: str, strict: bool = False) -> None:
        failed = [value for value in values if self.sign(value) not in ((1,) if strict else (0, 1))]
        if failed:
            raise Unproved(reason, failed)
