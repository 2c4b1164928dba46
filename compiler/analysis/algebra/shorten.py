"""Exact values to formulas as a paper would print them: factored, with familiar sums kept whole."""

import math
from collections.abc import Callable, Sequence

import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import Field, OverBudget, Ratio

_MAX_REGROUPED_TERMS = 40
_MAX_PRINTED_TERMS = 600


def length(expression: Expr) -> int:
    """How many names and numbers are printed; a minus sign counts as one more."""
    if expression.is_Pow and expression.exp == -1:
        return length(expression.base)
    return sum(map(length, expression.args)) if expression.args else 1


def shorten(value: Ratio, sums: Sequence[Ratio] = ()) -> Expr:
    """`sums` are polynomials that the reader knows, such as total exit rates."""
    number, factors = value.factors()
    if sum(factor.size for factor, _ in factors) > _MAX_PRINTED_TERMS:
        raise OverBudget
    parts = []
    for factor, power in factors:
        if _reads_backwards(factor):
            factor, number = -factor, number * (-1) ** abs(power)
        parts.append((factor, power))
    mixed = [i for i, (factor, power) in enumerate(parts) if power % 2 and not _balance(factor)]
    if number < 0 and mixed:
        parts[mixed[0]], number = (-parts[mixed[0]][0], parts[mixed[0]][1]), -number
    return product(number, *(_regroup(factor, sums) ** power for factor, power in parts))


def product(*factors: Expr) -> Expr:
    """A product in which a number is not multiplied into a lone sum."""
    number, rest = sympy.S.One, sympy.S.One
    for factor in factors:
        coefficient, other = factor.as_coeff_Mul()
        number, rest = number * coefficient, rest * other
    return sympy.Mul(number, rest, evaluate=False) if rest.is_Add and number not in (0, 1) else number * rest


def _balance(factor: Ratio) -> int:
    return sum(1 if coefficient > 0 else -1 for coefficient in factor.top.coeffs())


def _reads_backwards(factor: Ratio) -> bool:
    """Most terms should be positive, and `p - 1` should be `1 - p`."""
    balance = _balance(factor)
    return balance < 0 or (balance == 0 and factor.top.coeffs()[-1] < 0 and not any(factor.top.monoms()[-1]))


def _regroup(polynomial: Ratio, sums: Sequence[Ratio]) -> Expr:
    """Splits an irreducible polynomial in two parts that factor well, if that is shorter."""
    field = polynomial.field
    if not 2 < len(polynomial.top) <= _MAX_REGROUPED_TERMS:
        return polynomial.expression()
    rests = [polynomial.substitute({atom: field.zero}) for atom in polynomial.atoms]
    for known in sums:
        for atom in known.atoms:
            if known.degree(atom) == 1 and polynomial.has(atom) and not known.derivative(atom).atoms:
                rests.append(polynomial.substitute({atom: field(atom) - known / known.derivative(atom)}))
    rests = [rest for rest in rests if rest and rest != polynomial]
    best = min(rests, key=lambda rest: _factored_length(rest) + _factored_length(polynomial - rest), default=None)
    if best is None or _factored_length(best) + _factored_length(polynomial - best) >= _factored_length(polynomial):
        return polynomial.expression()
    return shorten(polynomial - best, sums) + shorten(best, sums)


def _factored_length(value: Ratio) -> int:
    monomials = (powers for factor, _ in value.factors()[1] for powers in factor.top.monoms())
    return sum(max(1, len(powers) - powers.count(0)) for powers in monomials)


def tidy(expression: Expr, sums: Sequence[Expr] = ()) -> Expr:
    """The expression as it is, or a shorter one of equal value."""
    if not expression.has(sympy.Add):
        return expression
    try:
        field = Field(sorted(expression.free_symbols, key=str), budget=1_000_000)
        known = [field(total) for total in sums if total.free_symbols <= expression.free_symbols]
        return min(expression, shorten(field(expression), known), key=length)
    except OverBudget:
        return expression


def signed(total: Expr) -> Expr:
    """Tidies, and keeps a minus sign in front of a sum."""
    negated = tidy(-total)
    if all(term.could_extract_minus_sign() for term in sympy.Add.make_args(total)):
        return product(sympy.S.NegativeOne, negated)
    return tidy(total)


def gather(terms: Sequence[Expr]) -> Expr:
    """The sum of the terms, with the factors that they all share taken out."""
    powers = [term.as_coeff_Mul()[1].as_powers_dict() for term in terms if term != 0]
    shared = sympy.S.One
    for base in powers[0] if len(powers) > 1 else ():
        exponents = [found.get(base, sympy.S.Zero) for found in powers]
        if all(n.is_Integer and n * exponents[0] > 0 for n in exponents):
            shared *= base ** min(exponents, key=abs)
    numbers = [term.as_coeff_Mul()[0] for term in terms if term != 0]
    if shared != 1 and all(number.is_Integer for number in numbers):
        shared *= math.gcd(*map(int, numbers))
    return shared * sympy.Add(*(term / shared for term in terms))


def with_r0(value: Ratio, r0: Symbol, power: int, formula: Ratio, sums: Sequence[Ratio]) -> Expr:
    """The shortest form of the value that shows the threshold, given that `r0 ** power` equals `formula`."""
    field = value.field
    excess, named = formula - 1, field(r0) ** power
    options = []
    if excess.numerator.size > 2 and (value / excess.numerator).denominator.size <= value.denominator.size:
        options.append(value / excess * (named - 1))
    for atom in formula.atoms:
        if formula.degree(atom) == 1 and not formula.denominator.has(atom) and value.has(atom):
            rest, slope = formula.coefficients(atom)
            options.append(value.substitute({atom: (named - rest) / slope}))
    forms = [_threshold_outside(option, r0, named - 1, sums) for option in sorted(options, key=_factored_length)[:2]]
    shows = [form for form in forms if form.has(r0**power - 1, 1 - r0**power)]
    return min(shows or [shorten(value, sums), *forms], key=length)


def _threshold_outside(value: Ratio, r0: Symbol, excess: Ratio, sums: Sequence[Ratio]) -> Expr:
    """Keeps `R0^2 - 1` in one piece, and prefers it to its negative."""
    rest = value / excess
    if rest.degree(r0) >= value.degree(r0):
        return shorten(value, sums)
    others = shorten(rest, sums)
    if others.could_extract_minus_sign():
        return product(shorten(-rest, sums), -excess.expression())
    return product(others, excess.expression())


def as_inequality(margin: Expr, show: Callable[[Expr], str]) -> str:
    """`margin > 0` with no minus signs in front, and a lone number on the right. `show` prints one side."""
    terms = sympy.Add.make_args(margin)
    negative = sympy.Add(*(-term for term in terms if term.could_extract_minus_sign()))
    greater, lesser = tidy(margin + negative), tidy(negative)
    return f"{show(lesser)} < {show(greater)}" if greater.is_number else f"{show(greater)} > {show(lesser)}"


def compact(expression: Expr) -> Expr:
    """A chain of equal stages as a power of the chance to pass one: (n s / (n s + m))^k, and not n^k s^k / ...."""
    number, rest = expression.as_coeff_Mul()
    powers = dict(rest.as_powers_dict()) if expression.is_Mul else {}
    chances = []
    for total, power in [item for item in powers.items() if item[0].is_Add and item[1].is_Integer and item[1] < -1]:
        for term in total.args:
            count, factors = term.as_coeff_Mul()[0], term.as_coeff_Mul()[1].as_powers_dict()
            if count > 1 and all(n.is_Integer and powers.get(base, 0) == -power * n for base, n in factors.items()):
                powers = {base: n for base, n in powers.items() if base != total and base not in factors}
                number *= count**power
                chances.append(sympy.Pow(term / total, -power, evaluate=False))
                break
    others = product(number, *(base**power for base, power in powers.items()))
    return sympy.Mul(*sympy.Mul.make_args(others), *chances, evaluate=False) if chances else expression
