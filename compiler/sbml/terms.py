"""Formulas on their way from SBML to `.epi`. Unlike sympy's, they keep order and numbers as they were written."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import count

_MAX_SIZE = 20_000
_MAX_DEPTH = 80
COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
_BINDING = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5, "neg": 6, "*": 7, "inv": 7, "^": 8}
_VALUES: dict[str, Callable[..., float]] = {
    **COMPARISONS,
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "floor")},
    "+": lambda *parts: math.fsum(parts),
    "*": lambda *parts: math.prod(parts),
    "neg": operator.neg,
    "inv": lambda x: 1 / x,
    "^": math.pow,
    "abs": abs,
    "min": min,
    "max": max,
    "mod": operator.mod,
    "and": lambda *parts: all(parts),
    "or": lambda *parts: any(parts),
    "not": operator.not_,
    "if": lambda holds, yes, no: yes if holds else no,
}


class Unsupported(Exception):
    """Its text completes "the rule for `x` ..."."""


@dataclass(frozen=True)
class Term:
    """`op` is "name", "number", an operator or a function. `a - b` holds a "neg", and `a / b` an "inv"."""

    op: str
    args: tuple["Term", ...] = ()
    text: str = ""
    size: int = field(default=1, compare=False)
    depth: int = field(default=1, compare=False)
    names: frozenset[str] = field(default=frozenset(), compare=False)

    @property
    def is_condition(self) -> bool:
        return _BINDING.get(self.op, 9) < _BINDING["+"]

    def parts(self, op: str) -> tuple["Term", ...]:
        return self.args if self.op == op else (self,)

    def walk(self) -> list["Term"]:
        return [self, *(part for argument in self.args for part in argument.walk())]

    def __str__(self) -> str:
        op, args = self.op, self.args
        if not args:
            return self.text
        if op == "+":
            rest = (f" - {a.args[0].within(6)}" if a.op == "neg" else f" + {a}" for a in args[1:])
            return str(args[0]) + "".join(rest)
        if op in ("*", "inv"):
            first, *others = self.parts("*")
            factors = [first, *others] if first.op == "inv" else others
            rest = (f" / {a.args[0].within(8)}" if a.op == "inv" else f" * {a.within(8)}" for a in factors)
            return ("1" if first.op == "inv" else first.within(8)) + "".join(rest)
        if op in ("neg", "not"):
            return f"-{args[0].within(7)}" if op == "neg" else f"not {args[0].within(5)}"
        if op in _BINDING:
            return ("^" if op == "^" else f" {op} ").join(a.within(max(_BINDING[op] + 1, 3)) for a in args)
        return f"{op}({', '.join(map(str, args))})"

    def within(self, binding: int) -> str:
        return f"({self})" if _BINDING.get(self.op, 9) < binding else str(self)


def name(text: str) -> Term:
    return Term("name", text=text, names=frozenset([text]))


def number(value: float | Decimal) -> Term:
    """A double is the shortest decimal that means it. Infinity and NaN are kept, to be refused where they are used."""
    exact = Decimal(str(value)).normalize()
    if not exact.is_nan() and exact < 0:
        return neg(number(-exact))
    plain = exact == 0 or (-5 < exact.adjusted() < 10)
    return Term("number", text=format(abs(exact), "f" if plain else "e").replace("e+", "e"))


ZERO, ONE, TWO, TIME = number(0), number(1), number(2), name("t")
PI = Term("number", text="pi")


def call(op: str, *args: Term) -> Term:
    size, depth = 1 + sum(a.size for a in args), 1 + max(a.depth for a in args)
    if size > _MAX_SIZE:
        raise Unsupported(f"is too large: it has over {_MAX_SIZE} parts once its functions are written out")
    if depth > _MAX_DEPTH:
        raise Unsupported(f"is nested over {_MAX_DEPTH} deep")
    return Term(op, args, "", size, depth, frozenset().union(*(a.names for a in args)))


def neg(term: Term) -> Term:
    return term.args[0] if term.op == "neg" else term if term == ZERO else call("neg", term)


def inv(term: Term) -> Term:
    if term.op == "neg":
        return neg(inv(term.args[0]))
    return term.args[0] if term.op == "inv" else term if term == ONE else call("inv", term)


def add(*terms: Term) -> Term:
    parts = [part for term in terms for part in term.parts("+") if part != ZERO]
    return call("+", *parts) if len(parts) > 1 else parts[0] if parts else ZERO


def mul(*terms: Term) -> Term:
    """A name cancels against its inverse, as a volume does."""
    parts: list[Term] = []
    for part in (part for term in terms for part in term.parts("neg")[0].parts("*") if part != ONE):
        if part.parts("inv")[0].op == "name" and inv(part) in parts:
            parts.remove(inv(part))
        else:
            parts.append(part)
    product = ZERO if ZERO in parts else call("*", *parts) if len(parts) > 1 else parts[0] if parts else ONE
    return neg(product) if sum(term.op == "neg" for term in terms) % 2 else product


def sub(left: Term, right: Term) -> Term:
    return add(left, neg(right))


def div(above: Term, below: Term) -> Term:
    return mul(above, inv(below))


def substitute(term: Term, meaning: Callable[[Term], Term]) -> Term:
    """Puts `meaning(name)` for each name."""
    if not term.args or not term.names:
        return meaning(term) if term.names else term
    args = [substitute(argument, meaning) for argument in term.args]
    makers: dict[str, Callable[..., Term]] = {"+": add, "*": mul, "neg": neg, "inv": inv}
    return makers[term.op](*args) if term.op in makers else call(term.op, *args)


def evaluate(term: Term, value: Callable[[str], float]) -> float:
    """NaN where there is no value."""
    if not term.args:
        return value(term.text) if term.names else math.pi if term == PI else float(term.text)
    try:
        return float(_VALUES[term.op](*(evaluate(argument, value) for argument in term.args)))
    except (ArithmeticError, ValueError):
        return math.nan


def derivative(term: Term, rate: Callable[[str], Term]) -> Term:
    """With respect to time, given that of each name. Raises `Unsupported` for what may jump."""
    if not term.args:
        return rate(term.text) if term.names else ZERO
    if all(rate(text) == ZERO for text in sorted(term.names)):
        return ZERO
    op, args, x = term.op, term.args, term.args[0]
    if op == "if" and derivative(x, rate) == ZERO:
        return call("if", x, derivative(args[1], rate), derivative(args[2], rate))
    if op in ("if", "floor", "mod") or term.is_condition:
        raise Unsupported("may jump")
    slopes = [derivative(argument, rate) for argument in args]
    if op == "+":
        return add(*slopes)
    if op == "*":
        return add(*(mul(*args[:k], slope, *args[k + 1 :]) for k, slope in zip(count(), slopes)))
    if op == "^":
        base = mul(args[1], call("^", x, sub(args[1], ONE)), slopes[0])
        return add(base, mul(term, call("log", x), slopes[1]))
    if op in ("min", "max"):
        return call("if", call("<" if op == "min" else ">", *args), *slopes)
    outer = {
        "neg": neg(ONE),
        "inv": neg(inv(call("^", x, TWO))),
        "exp": term,
        "log": inv(x),
        "sqrt": inv(mul(TWO, term)),
        "abs": call("if", call("<", x, ZERO), neg(ONE), ONE),
        "sin": call("cos", x),
        "cos": neg(call("sin", x)),
        "tanh": sub(ONE, call("^", term, TWO)),
    }
    return mul(slopes[0], outer[op])
