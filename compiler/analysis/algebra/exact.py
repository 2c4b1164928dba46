"""Exact rational functions of many variables, on FLINT's integer polynomials, under a work budget.

Whatever is not rational in a sympy expression (`exp(-mu * tau)`, a square root) becomes one more variable, and so does
a huge power. An identity found here is therefore true, while a difference that is not zero here may still vanish.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import flint
import sympy
from flint.utils.flint_exceptions import DomainError
from sympy import Expr

from epilang.compiler.ir.model import Model

Polynomial: TypeAlias = Any  # flint.fmpz_mpoly

_MAX_TERMS = 150_000
_MAX_FACTORED_TERMS = 4_000
_MAX_DEGREE = 200


class OverBudget(Exception):
    """A step needs more terms than it may use. Budgets count terms, never time, so results are reproducible."""


class Field:
    """The rational functions in `symbols` and in up to `spare` more variables, which are added as they are met."""

    def __init__(self, symbols: Iterable[Expr], spare: int = 24, budget: int = 30_000_000) -> None:
        self.atoms: list[Expr] = list(dict.fromkeys(symbols))
        self._index = {atom: i for i, atom in enumerate(self.atoms)}
        self.context = flint.fmpz_mpoly_ctx.get(("x", len(self.atoms) + spare), "lex")
        self._generators = self.context.gens()
        self._converted: dict[Expr, Ratio] = {}
        self._factored: dict[str, tuple[Any, list[tuple[Polynomial, int]]]] = {}
        self.budget = budget
        self.zero, self.one = self.number(0), self.number(1)

    def number(self, top: int, bottom: int = 1) -> Ratio:
        return Ratio(self, self.context.constant(top), self.context.constant(bottom))

    def index(self, atom: Expr) -> int:
        if atom not in self._index:
            if len(self.atoms) == len(self._generators):
                raise OverBudget
            self._index[atom] = len(self.atoms)
            self.atoms.append(atom)
        return self._index[atom]

    def __call__(self, expression: Expr) -> Ratio:
        if expression not in self._converted:
            self._converted[expression] = self._convert(expression)
        return self._converted[expression]

    def _convert(self, expression: Expr) -> Ratio:
        if expression.is_Rational:
            return self.number(expression.p, expression.q)
        if expression.is_Add:
            return sum(map(self, expression.args), self.zero)
        if expression.is_Mul:
            return self.product(map(self, expression.args))
        if expression.is_Pow and expression.exp.is_Rational and expression.exp.p != 1:
            base, power = expression.args
            if abs(power.p) <= _MAX_DEGREE:
                return self(sympy.Pow(base, sympy.Rational(1, power.q))) ** int(power.p)
        if expression in (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise ZeroDivisionError
        return self.whole(self._generators[self.index(expression)])

    def whole(self, polynomial: Polynomial) -> Ratio:
        return Ratio(self, polynomial, self.context.constant(1))

    def product(self, factors: Iterable[Ratio]) -> Ratio:
        result = self.one
        for factor in factors:
            result *= factor
        return result

    def multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        self.budget -= len(left) * len(right) + 20
        if self.budget < 0:
            raise OverBudget
        result = left * right
        if len(result) > _MAX_TERMS:
            raise OverBudget
        return result

    def gcd(self, left: Polynomial, right: Polynomial) -> Polynomial:
        """Where one is long and the other short, trial division by the short one's factors is far quicker."""
        short, long = sorted((left, right), key=len)
        self.budget -= 30 * (len(left) + len(right))
        if not (0 < len(short) < 40 and len(long) > 400):
            self.budget -= len(left) * len(right) // 4
            if self.budget < 0:
                raise OverBudget
            return left.gcd(right)
        number, factors = self.factor(short)
        common = self.context.constant(long.content().gcd(number))
        for factor, power in factors:
            with suppress(DomainError):
                for _ in range(power):
                    long = long / factor
                    common *= factor
        return common

    def factor(self, polynomial: Polynomial) -> tuple[Any, list[tuple[Polynomial, int]]]:
        key = str(polynomial)
        if key not in self._factored:
            self._factored[key] = _factor(polynomial)
        return self._factored[key]

    def powers(self, polynomial: Polynomial, atom: Expr) -> list[Polynomial]:
        """The coefficients of a polynomial in one of its variables, lowest power first."""
        generator, found = self._generators[self.index(atom)], []
        while not polynomial.is_zero():
            polynomial, rest = divmod(polynomial, generator)
            found.append(rest)
        return found

    def expression(self, polynomial: Polynomial) -> Expr:
        return sympy.Add(
            *(
                sympy.Mul(int(coefficient), *(self.atoms[i] ** int(n) for i, n in enumerate(powers) if n))
                for powers, coefficient in polynomial.terms()
            )
        )

    def sample(self, seed: int) -> list[int]:
        """A point in general position, the same for the same seed."""
        generator = random.Random(seed)
        return [generator.getrandbits(60) + 2 for _ in self._generators]


def field_for(model: Model, spare: int = 0, budget: int = 30_000_000) -> Field:
    """With room for the model's constants and functions, and for `spare` more variables."""
    opaque = set().union(*(rate.atoms(sympy.Function, sympy.Pow, sympy.Min, sympy.Max) for rate in model.odes.values()))
    return Field(model.names, spare + 24 + len(model.states) + min(len(opaque), 200), budget)


class Ratio:
    """A quotient of polynomials in lowest terms."""

    __slots__ = ("_atoms", "bottom", "field", "top")

    def __init__(self, field: Field, top: Polynomial, bottom: Polynomial) -> None:
        if bottom.is_zero():
            raise ZeroDivisionError
        if not bottom.is_one():
            common = field.gcd(top, bottom)
            if bottom.leading_coefficient() < 0:
                common = -common
            top, bottom = top / common, bottom / common
        self.field, self.top, self.bottom = field, top, bottom
        self._atoms: list[Expr] | None = None

    def _lift(self, other: Ratio | int) -> Ratio:
        return other if isinstance(other, Ratio) else self.field.number(other)

    def __add__(self, other: Ratio | int) -> Ratio:
        other, times = self._lift(other), self.field.multiply
        if self.bottom == other.bottom:
            return Ratio(self.field, self.top + other.top, self.bottom)
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return Ratio(self.field, times(self.top, theirs) + times(other.top, mine), times(self.bottom, theirs))

    def __neg__(self) -> Ratio:
        return Ratio(self.field, -self.top, self.bottom)

    def __sub__(self, other: Ratio | int) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio | int) -> Ratio:
        other, times = self._lift(other), self.field.multiply
        return Ratio(self.field, times(self.top, other.top), times(self.bottom, other.bottom))

    def __truediv__(self, other: Ratio | int) -> Ratio:
        other = self._lift(other)
        return self * Ratio(self.field, other.bottom, other.top)

    def __pow__(self, power: int) -> Ratio:
        if abs(power) > _MAX_DEGREE:
            raise OverBudget
        return self.field.product([self if power >= 0 else self.field.one / self] * abs(power))

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and self.top == other.top and self.bottom == other.bottom

    def __repr__(self) -> str:
        return str(self.expression())

    @property
    def size(self) -> int:
        return len(self.top) + len(self.bottom)

    @property
    def numerator(self) -> Ratio:
        return self.field.whole(self.top)

    @property
    def denominator(self) -> Ratio:
        return self.field.whole(self.bottom)

    @property
    def atoms(self) -> list[Expr]:
        if self._atoms is None:
            degrees = zip(self.field.atoms, self.top.degrees(), self.bottom.degrees(), strict=False)
            self._atoms = [atom for atom, above, below in degrees if above > 0 or below > 0]
        return self._atoms

    def has(self, *atoms: Expr) -> bool:
        return not set(atoms).isdisjoint(self.atoms)

    def degree(self, atom: Expr) -> int:
        """The numerator's degree."""
        return int(self.top.degrees()[self.field.index(atom)])

    def coefficients(self, atom: Expr) -> list[Ratio]:
        """Lowest power first. The denominator must be free of the variable."""
        return [Ratio(self.field, part, self.bottom) for part in self.field.powers(self.top, atom)]

    def monomials(self, atoms: Iterable[Expr]) -> dict[tuple[int, ...], Ratio]:
        """The coefficient of each product of powers of `atoms`. The denominator must be free of them."""
        found: dict[tuple[int, ...], Ratio] = {(): self} if self else {}
        for atom in atoms:
            found = {(*key, n): c for key, part in found.items() for n, c in enumerate(part.coefficients(atom)) if c}
        return found

    def derivative(self, atom: Expr) -> Ratio:
        i, times = self.field.index(atom), self.field.multiply
        if self.bottom.degrees()[i] <= 0:
            return Ratio(self.field, self.top.derivative(i), self.bottom)
        top = times(self.top.derivative(i), self.bottom) - times(self.top, self.bottom.derivative(i))
        return Ratio(self.field, top, times(self.bottom, self.bottom))

    def substitute(self, values: Mapping[Expr, Ratio]) -> Ratio:
        """Replaces the variables one after another, so a value may hold its own variable or a later one."""
        result, present = self, set(self.atoms)
        for atom, value in values.items():
            if atom in present:
                result = result._replace(atom, value)
                present = set(result.atoms)
        return result

    def _replace(self, atom: Expr, value: Ratio) -> Ratio:
        field, times = self.field, self.field.multiply
        parts = [field.powers(self.top, atom), field.powers(self.bottom, atom)]
        length, cleared = max(map(len, parts)), []
        for coefficients in parts:
            total, scale = field.zero.top, field.one.top
            for coefficient in reversed(coefficients + [field.zero.top] * (length - len(coefficients))):
                total = times(total, value.top) + times(coefficient, scale)
                scale = times(scale, value.bottom)
            cleared.append(total)
        return Ratio(field, *cleared)

    def at(self, point: list[int]) -> flint.fmpq:
        return flint.fmpq(self.top(*point), self.bottom(*point))

    def evaluate(self, values: Mapping[Expr, flint.fmpq]) -> flint.fmpq:
        """At rational values, which `at` cannot take."""
        used = [(self.field.index(atom), values[atom]) for atom in self.atoms]
        top, bottom = (
            sum((c * math.prod(x ** int(powers[i]) for i, x in used) for powers, c in part.terms()), flint.fmpq(0))
            for part in (self.top, self.bottom)
        )
        return top / bottom

    def factors(self) -> tuple[Expr, list[tuple[Ratio, int]]]:
        """A number, and the irreducible factors with their powers, which are negative below the line."""
        if self.size > _MAX_FACTORED_TERMS:
            raise OverBudget
        self.field.budget -= 300 * self.size
        (top, above), (bottom, below) = self.field.factor(self.top), self.field.factor(self.bottom)
        powers = [(factor, int(n)) for factor, n in above] + [(factor, -int(n)) for factor, n in below]
        return sympy.Rational(int(top), int(bottom)), [(self.field.whole(factor), n) for factor, n in powers]

    def expression(self) -> Expr:
        return self.field.expression(self.top) / self.field.expression(self.bottom)


def _factor(polynomial: Polynomial) -> tuple[Any, list[tuple[Polynomial, int]]]:
    try:
        number, factors = polynomial.factor()
        return number, factors
    except OverflowError:
        # python-flint 0.9 fails to sort integer factors with large coefficients, but can sort rational ones.
        context = polynomial.context()
        number, factors = flint.fmpq_mpoly(polynomial, flint.fmpq_mpoly_ctx.get(context.names(), "lex")).factor()
        return number.p, [(context.from_dict({m: c.p for m, c in factor.terms()}), n) for factor, n in factors]
